"""Pairing in any degree over any prime field, by one sweep through the events. Cycles and streams use it too."""
