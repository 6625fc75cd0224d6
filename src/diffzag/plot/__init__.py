"""Figures of barcodes and their features.

Each function draws on `ax` or on a new figure, accepts tensors that require grad, and leaves matplotlib's settings
alone. With `ax` given, pyplot is not used. Titles and labels are plain text: `$` is a dollar sign. With
`dates=True`, times are read as seconds since 1970 and shown as dates in UTC.
"""

from diffzag.plot._animation import animation
from diffzag.plot._bars import barcode, betti_curves, diagram
from diffzag.plot._cuts import cuts
from diffzag.plot._cycles import cycles
from diffzag.plot._heatmap import betti_heatmap
from diffzag.plot._image import persistence_image
from diffzag.plot._style import COLORS
from diffzag.plot._survival import profile, survival

__all__ = [
    "COLORS",
    "animation",
    "barcode",
    "betti_curves",
    "betti_heatmap",
    "cuts",
    "cycles",
    "diagram",
    "persistence_image",
    "profile",
    "survival",
]
