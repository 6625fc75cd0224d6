"""Degree 0, graphs, and what Alexander duality turns into them: pairing by spanning forests, over every field."""
