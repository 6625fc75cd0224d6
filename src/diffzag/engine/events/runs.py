"""The *runs* of a table of values: the stretches of slots in which a column is above the threshold."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.stages import staged_runs
from diffzag.engine.events.stays import Rule
from diffzag.engine.jit import Ints, Longs, kernel, unsigned


class Runs(NamedTuple):
    """Runs sorted by column, and then by time."""

    first: Longs  # (columns + 1,): the first run of each column.
    span: Ints  # (runs, 2): the first and the last slot.


def column_runs(values: NDArray[Any], rule: Rule) -> Runs:
    """Return the runs of (items, frames, columns) values. Only the entries that change are ever transposed."""
    items, frames, columns = values.shape
    rows = items * (frames + 1)
    above = np.zeros((rows + 1, columns), bool)
    np.greater(values, rule.threshold, out=above[1:].reshape(items, frames + 1, columns)[:, :frames])
    changes = np.flatnonzero(above[1:] != above[:-1])
    # After row r of `above`, a run begins at the slot r + 1 or ends at the slot r.
    slots = np.arange(rows, dtype=np.int32)[:, None] + np.array([1, 0], np.int32)
    return Runs(*_by_column(changes, staged_runs(slots, frames, rule.between) if rule.between else slots, columns))


@kernel
def _by_column(changes: Longs, slots: Ints, columns: int) -> tuple[Longs, Ints]:
    """Counting-sort the increasing places `row * columns + column`. In a column, beginnings and ends take turns."""
    starts = np.zeros(columns + 2, np.int64)
    row = 0
    for change in changes:
        while change >= (row + 1) * columns:
            row += 1
        starts[unsigned(change - row * columns + 2)] += 1
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    span = np.empty((len(changes) // 2, 2), np.int32)
    row = 0
    for change in changes:
        while change >= (row + 1) * columns:
            row += 1
        following = unsigned(change - row * columns + 1)
        place = starts[following]
        span[unsigned(place >> 1), unsigned(place & 1)] = slots[unsigned(row), unsigned(place & 1)]
        starts[following] += 1
    for column in range(columns + 1):
        starts[column] >>= 1
    return starts[: columns + 1], span
