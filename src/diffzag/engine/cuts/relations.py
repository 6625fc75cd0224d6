"""The relations of one degree p in a window, among the *copies* of its p-cells.

The definition has a copy per cell and frame. But along a run of frames in which a cell's cost only rises or only
falls, any relation that uses a copy costs at least as much as carrying it to the run's lowest point. So there is one
copy per valley of the cost, a *carry* relation at each peak between two, and a *fill* relation for a (p + 1)-cell only
where its cost has a local minimum.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.cuts.window import FREE, Window, cost_rows, highest_cost
from diffzag.engine.jit import Floats, Ints, borrowed, part, step, unsigned

_DIGIT = 11  # Bits per pass of the radix sort.
_KEY_BITS = np.uint64(0xFFFFFFFF00000000)


class Relations(NamedTuple):
    """A relation of a p-cell carries it from `frame` to the next. That of a (p + 1)-cell fills it at `frame`."""

    copy_of: Ints  # (p-cells, frames), where the cost is finite.
    cell: Ints
    frame: Ints
    cost: Floats
    free: int  # How many cost nothing.


@part
def list_relations(window: Window, degree: int) -> tuple[Relations, Ints, int]:
    """Return the relations, their numbers with the free ones first, and the number of copies."""
    start, middle, stop = window.bounds[degree], window.bounds[degree + 1], window.bounds[degree + 2]
    frames = window.cost.shape[1]
    most = (stop - start) * (frames // 2 + 1) + 1
    copy_of = np.empty((middle - start, frames), np.int32)
    relations = Relations(copy_of, np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, np.float64), 0)
    count, copies = _list_carries(window.cost, start, middle, relations)
    count = _list_fills(window, degree + 1, relations, count)

    order = np.empty(count, np.int32)
    free = 0
    for relation in range(count):
        free += relations.cost[relation] == FREE
    next_free = 0
    next_costly = free
    for relation in range(count):
        is_free = relations.cost[relation] == FREE
        order[unsigned(next_free if is_free else next_costly)] = relation
        next_free += is_free
        next_costly += not is_free
    return Relations(copy_of, relations.cell, relations.frame, relations.cost, free), order, copies


@step
def _write(relations: Relations, number: int, cell: int, frame: int, cost: float) -> None:
    relations.cell[unsigned(number)] = cell
    relations.frame[unsigned(number)] = frame
    relations.cost[unsigned(number)] = cost


@part
def _list_carries(cost: Floats, start: int, stop: int, relations: Relations) -> tuple[int, int]:
    """Number the copies and list the carries. Return the number of each."""
    cost, relations = borrowed((cost, relations))
    count = 0
    copy = -1
    for cell in range(start, stop):
        before = np.inf
        has_risen = True
        for frame in range(cost.shape[1]):
            now = cost[unsigned(cell), frame]
            is_new = has_risen & (now < before)
            _write(relations, count, cell, frame - 1, before)  # It counts only if there is a peak to cross.
            count += is_new & (before < np.inf)
            copy += is_new
            relations.copy_of[unsigned(cell - start), frame] = copy
            has_risen = (now > before) | (has_risen & (now == before))
            before = now
    return count, copy + 1


@part
def _list_fills(window: Window, dim: int, relations: Relations, count: int) -> int:
    """Append the fills by the cells of one dimension, and return the number of all relations."""
    window, relations = borrowed((window, relations))
    frames = window.cost.shape[1]
    for cell in range(window.bounds[dim], window.bounds[dim + 1]):
        rows = cost_rows(window, cell)
        before = np.inf
        now = highest_cost(window, rows, 0)
        for frame in range(frames):
            after = highest_cost(window, rows, frame + 1) if frame + 1 < frames else np.inf
            _write(relations, count, cell, frame, now)
            count += (now < before) & (now <= after)
            before, now = now, after
    return count


@part
def sort_by_cost(cost: Floats, relations: Ints) -> None:
    """Sort relations that are not free, in place and stably.

    A radix sort orders them by the leading bits of their costs, and an insertion sort settles the rest.
    """
    count = len(relations)
    bits = cost.view(np.uint64)
    keyed = np.empty(count, np.uint64)  # The leading 32 bits of a cost, and then the relation.
    for place in range(count):
        keyed[place] = (bits[unsigned(relations[place])] << unsigned(1)) & _KEY_BITS | unsigned(relations[place])
    spare = np.empty(count, np.uint64)
    digit_bits = _DIGIT if count > 1 << _DIGIT else 8
    mask = unsigned((1 << digit_bits) - 1)
    starts = np.empty((1 << digit_bits) + 1, np.int32)
    for shift in range(32, 64, digit_bits):
        for digit in range(len(starts)):
            starts[digit] = 0
        for place in range(count):
            starts[(keyed[place] >> unsigned(shift) & mask) + unsigned(1)] += 1
        for digit in range(1, len(starts)):
            starts[digit] += starts[digit - 1]
        for place in range(count):
            own = keyed[place] >> unsigned(shift) & mask
            spare[unsigned(starts[own])] = keyed[place]
            starts[own] += 1
        keyed, spare = spare, keyed

    for place in range(count):
        relation = np.int32(keyed[place] & ~_KEY_BITS)
        earlier = place
        while earlier > 0 and cost[unsigned(relations[earlier - 1])] > cost[unsigned(relation)]:
            relations[earlier] = relations[earlier - 1]
            earlier -= 1
        relations[earlier] = relation
