"""The values of the edges between moving points that come within reach."""

import numpy as np

from diffzag.engine.cuts import REMEDY
from diffzag.engine.cuts.window import CellValues, Reach, graph_values
from diffzag.engine.events.cliques import ALWAYS
from diffzag.engine.events.close_pairs import close_runs
from diffzag.engine.events.metric import Box, squared_in_box
from diffzag.engine.events.rips import edge_value
from diffzag.engine.jit import Flags, Floats, Longs, kernel
from diffzag.engine.limits import TooManyCells

_SLACK = 1 + 1e-5  # More than float32's rounding.


def rips_values(
    points: Floats, present: Flags | None, box: Box | None, single: bool, reach: Reach, movable: Flags | None
) -> CellValues:
    """Return the Rips complex of (frames, points, coordinates), where a vertex that is not `present` never comes in."""
    frames, size, _ = points.shape
    longest = _SLACK * (reach.threshold + reach.limit)
    mask = ALWAYS if present is None else present[None]
    keys = np.empty(0, np.int64)
    if longest == np.inf or (box is not None and 2 * longest > box.heights.min()):
        marked = np.arange(size) if movable is None else np.flatnonzero(movable)
        check_size(len(marked) * size // 2, frames, reach)
        u, v = np.meshgrid(marked, np.arange(size))
        keys = (np.minimum(u, v) * size + np.maximum(u, v))[u != v]
        longest = _SLACK * reach.threshold  # Two unmarked points matter only if they are linked.
    runs = close_runs(points[None], mask, box, longest**2, reach.top, reach.max_cells, REMEDY)
    low, high = distinct_pairs(np.append(keys, runs[:, 0].astype(np.int64) * size + runs[:, 1]), size)
    check_size(len(low), frames, reach)
    table = np.empty((size + len(low), frames))
    table[:size] = np.inf if present is None else np.where(present.T, np.inf, -np.inf)
    _write_edges(points.reshape(-1, points.shape[2]), size, box, low, high, reach.threshold, single, table)
    return graph_values(table, low, high, movable, cliques=True)


def distinct_pairs(keys: Longs, size: int) -> tuple[Longs, Longs]:
    """Return the two ends of the distinct keys `low * size + high`, in order."""
    keys = np.sort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return np.divmod(keys[is_new], size)


def check_size(cells: int, frames: int, reach: Reach) -> None:
    """Refuse a table of values that is much larger than a window may be."""
    if cells * frames > 4 * reach.max_cells:
        raise TooManyCells(cells * frames, reach.max_cells, REMEDY)


@kernel
def _write_edges(
    rows: Floats, size: int, box: Box | None, low: Longs, high: Longs, radius: float, single: bool, table: Floats
) -> None:
    for edge in range(len(low)):
        for frame in range(table.shape[1]):
            squared = squared_in_box(rows, box, frame, frame * size + low[edge], frame * size + high[edge])
            table[size + edge, frame] = edge_value(squared, radius, single)
