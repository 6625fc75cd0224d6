"""The stages that `between` adds: stage `2 * f` is frame `f`, and an odd stage joins the frames on either side."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.stays import Between
from diffzag.engine.jit import Flags, Ints, Longs


def join(earlier: NDArray[Any], later: NDArray[Any], between: Between) -> NDArray[Any]:
    """Return the values halfway between two frames."""
    return np.maximum(earlier, later) if between == "union" else np.minimum(earlier, later)


def later_decides(earlier: NDArray[Any], later: NDArray[Any], between: Between) -> Flags:
    """Where `join` takes the later value. The earlier one wins a tie."""
    return later > earlier if between == "union" else later < earlier


def staged(values: NDArray[Any], between: Between) -> NDArray[Any]:
    """Return the (items, stages, columns) values of (items, frames, columns) ones."""
    if not between:
        return values
    out = np.empty((len(values), 2 * values.shape[1] - 1, values.shape[2]), dtype=values.dtype)
    out[:, ::2], out[:, 1::2] = values, join(values[:, :-1], values[:, 1:], between)
    return out


def unstaged(entries: Longs, values: NDArray[Any], between: Between) -> Longs:
    """Map places in the flattened `staged(values)` to the places in `values` that they copy; -1 stays."""
    if not between or not values.size:
        return entries
    _, frames, columns = values.shape
    item, stage, column = np.unravel_index(entries.clip(min=0), (len(values), 2 * frames - 1, columns))
    frame = stage // 2
    frame += later_decides(values[item, frame, column], values[item, (stage + 1) // 2, column], between)
    return np.where(entries < 0, -1, (item * frames + frame) * columns + column)


def staged_runs(runs: Ints, frames: int, between: Between) -> Ints:
    """Convert the last two columns of runs, their first and last slot, from frames to stages."""
    item, frame = np.divmod(runs[:, -2:] - 1, frames + 1)
    stage = (2 * frame + [-1, 1]).clip(0, 2 * frames - 2) if between == "union" else 2 * frame
    return np.column_stack([runs[:, :-2], item * 2 * frames + stage + 1]).astype(np.int32)


def merged_runs(sightings: NDArray[Any]) -> Ints:
    """Merge rows (vertices..., slot), unsorted and with repeats, into sorted rows (vertices..., first, last slot)."""
    rows = sightings[np.lexsort(sightings.T[::-1])]
    apart = (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1) | (rows[1:, -1] > rows[:-1, -1] + 1)
    first, last = np.append(True, apart)[: len(rows)], np.append(apart, True)[: len(rows)]
    return np.column_stack([rows[first], rows[last, -1]]).astype(np.int32)
