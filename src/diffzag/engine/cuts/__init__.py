"""Cut depths over Z/2: how far absent cells must rise before a class that spans a window of frames dies in it.

docs/cuts.md has the definition. `window` lists a window's cells with their costs, `relations` turns them into linear
relations, and `depths` admits those, cheapest first, to a `quotient` space.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.cuts.depths import window_cuts
from diffzag.engine.cuts.window import CellValues, Reach, deciding_cell, list_cells, write_vertices
from diffzag.engine.jit import Ints, Longs, doubled, kernel
from diffzag.engine.limits import TooManyCells

REMEDY = "use a smaller limit or window, fewer points or lower dims"

_COLUMNS = 5  # Of a row of the kernel's output, before the vertices.
_FIRST_ROOM = 8
_NO_ROOM = -1


class FoundCuts(NamedTuple):
    """A row per cut, in order of window, degree and depth. The other cells of their chains follow a window's cuts."""

    first: Ints  # The window's first frame.
    dim: Ints
    frame: Ints  # That of the cell which makes the cut, or -1 if nothing within the limit does.
    source: Ints  # The row of `CellValues.table` that decides the cell's cost.
    owner: Ints  # -1 for a cut. For a cell of a chain, the row of its cut.
    vertices: Ints  # (rows, width), padded with -1.


def find_cuts(
    values: CellValues, reach: Reach, firsts: Longs, window: int, dims: tuple[int, ...], chains: bool
) -> FoundCuts:
    """Return the cuts of the windows from each of `firsts` to `window` frames later."""
    degrees = np.array(dims, np.int64)
    width = max(values.vertices.shape[1], reach.top + 1)
    room = _FIRST_ROOM
    while True:
        rows, needed = _find_cuts(values, reach, firsts, window, degrees, width, room, chains)
        if not needed:
            table = rows.reshape(-1, _COLUMNS + width)
            return FoundCuts(*table.T[:_COLUMNS], table[:, _COLUMNS:])  # type: ignore[call-arg]
        if needed != _NO_ROOM:
            raise TooManyCells(needed, reach.max_cells, REMEDY)
        room *= 4


@kernel
def _find_cuts(
    values: CellValues, reach: Reach, firsts: Longs, window: int, degrees: Longs, width: int, room: int, chains: bool
) -> tuple[Ints, int]:
    """Return the flattened rows and 0. On failure return `_NO_ROOM`, or a number of cells beyond `max_cells`."""
    stride = _COLUMNS + width
    out = np.empty(64 * stride, np.int32)
    rows = 0
    for first in firsts:
        cells, count = list_cells(values, reach, first, window + 1)
        if count > reach.max_cells:
            return out[:0], count
        for degree in degrees:
            if degree > reach.top:
                continue
            found, shortage = window_cuts(cells, degree, room, chains)
            if shortage:
                return out[:0], shortage if shortage > 16 * reach.max_cells else _NO_ROOM
            if (rows + len(found)) * stride > len(out):
                out = doubled(out, len(found) * stride)
            for number in range(len(found)):
                cell, frame, owner = found[number, 0], found[number, 1], found[number, 2]
                row = out[(rows + number) * stride : (rows + number + 1) * stride]
                row[0] = first
                row[1] = degree
                row[2] = first + frame if cell >= 0 else -1
                row[3] = deciding_cell(cells, values, reach, cell, first, frame) if cell >= 0 else -1
                row[4] = rows + owner if owner >= 0 else -1
                write_vertices(cells, values, cell, row[_COLUMNS:])
            rows += len(found)
    return out[: rows * stride], 0
