"""Formats that hold the particles of a simulation."""
