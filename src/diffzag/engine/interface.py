"""`Events` and `Pairs`, the input and the output of the pairing. Nothing here knows of frames, thresholds or points.

A cell that enters several times counts as a new cell each time (Dey and Hou, arXiv 2204.11080). So cell `c` makes just
two *events*, its entry `2 * c` and its exit `2 * c + 1`, and an event's *rank* is its place in the zigzag. The items of
a batch follow one another, each starting and ending with the empty complex.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.dual import Dual
from diffzag.engine.jit import Ints, Longs


class Cells(NamedTuple):
    """Cells sorted by dimension. Each enters after its faces, and leaves before them."""

    bounds: Longs  # (top + 2,): those of dimension d are bounds[d]:bounds[d + 1].
    faces: Ints  # (cells, 2 or more): the boundary of each, padded with -1.
    row: Ints  # (cells,): the row of `vertices` that describes each.
    vertices: Ints  # (rows, width): increasing, and padded with -1.
    cubical: bool

    @property
    def signs(self) -> Longs:
        """The coefficient over the integers with which each column of `faces` counts in a boundary.

        Column `i` of a simplex is its face without vertex `i`. A cube has the near and the far face of each axis.
        """
        column = np.arange(self.faces.shape[1])
        return (-1) ** (column // 2 + column + 1 if self.cubical else column)


class Order(NamedTuple):
    """A total order of the events, in which every prefix leaves a valid complex."""

    rank: Ints  # (cells, 2): of each cell's entry and exit.
    event: Ints  # (2 * cells,): the event of each rank.
    by_entry: Ints  # (cells,): the cells of each dimension, within that dimension's bounds, in order of entry.
    by_exit: Ints  # The same in order of exit.
    moment: Ints  # (2 * cells,): for each rank, the first rank that is simultaneous with it.
    starts: Longs  # (items + 1,): the first rank of each item.


class Events(NamedTuple):
    """A zigzag that changes by one cell at a time."""

    cells: Cells
    order: Order
    # Set if the rows of `cells.vertices` form a complex in which Alexander duality holds. The cells are then sorted by
    # row, and those of one row by entry.
    dual: Dual | None


class Pairs(NamedTuple):
    """The bars whose two events are not simultaneous, sorted by (item, degree, rank of birth)."""

    item: Longs  # (bars,)
    dim: Longs  # (bars,)
    event: Ints  # (2, bars): the events of the birth and of the death.
