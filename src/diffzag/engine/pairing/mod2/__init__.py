"""Pairing in any degree over Z/2, by matrix reduction."""
