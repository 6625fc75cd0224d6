"""Zigzag pairing in any degree p, by three matrix reductions over Z/2.

Moving all exits after all entries turns a zigzag into extended persistence (Dey and Hou, arXiv 2204.11080), whose bars
are of three kinds. Each has a reduction of its own, on the labelled cycles of `basis`.

1. Holes that a (p + 1)-cell opens as it leaves. The boundaries come in order of entry, labelled by their exits, and a
   cycle's pivot is its first cell to leave. So the reduction meets only cells that are present, and its cost follows
   the size of the complex and not the length of its history. A dropped label of the past is a hole that the new cell
   has filled, and one of the future means that the new cell has closed a (p + 1)-cycle. What remains ends with its
   pivot.
2. Holes that a p-cell closes and a (p + 1)-cell fills. This is ordinary persistence, whose pivot is the last cell to
   enter. It skips the boundaries that dropped a label above, as they would reduce to zero (Chen and Kerber's clearing).
3. Holes that a p-cell closes and nothing fills. Their cycles join the basis of the first reduction, below all its
   boundaries and in order of entry, and end with their pivots.

Only the first reduction ever runs a column down to zero, and it holds no cycle around a hole. That keeps the columns
short where holes are many, as in nearest-neighbour graphs. Cells that are never a pivot have no row (compression).
"""

import numpy as np

from diffzag.engine.interface import Cells, Order
from diffzag.engine.jit import Flags, Ints, Longs, kernel, part, unsigned
from diffzag.engine.pairing.mod2.basis import FREE, Basis, Columns, absorb, absorb_together, empty_basis

LONG = 96  # The length in rows from which cycles are reduced together.
_ANY = 2**62  # No limit on the length of a cycle.
# From the first reduction: the row of each p-cell, the p-cell of each row, the fields of `Basis`, and its `used`.
_State = tuple[Ints, Ints, Ints, Longs, Ints, int]


@part
def _number_rows(listed: Ints, first: int, wanted: Flags, backwards: bool) -> tuple[Ints, Ints]:
    """The row of each cell, counted from `first`, or -1; and the cell of each row. Rows follow the order `listed`."""
    row_of = np.empty(len(listed), np.int32)
    cell_of = np.empty(len(listed), np.int32)
    rows = 0
    for place in range(len(listed)):
        cell = listed[unsigned(len(listed) - 1 - place if backwards else place)]
        has_row = wanted[unsigned(cell - first)]
        row_of[unsigned(cell - first)] = rows if has_row else -1
        cell_of[unsigned(rows)] = cell
        rows += has_row
    return row_of, cell_of[:rows]


@part
def _boundaries(faces: Ints, cofaces: Ints, row_of: Ints, first: int) -> Columns:
    """Return the boundaries of some cofaces, as rows. In this short loop the reads at random places overlap."""
    width = faces.shape[1]
    ends = np.empty(len(cofaces) + 1, np.int64)
    rows = np.empty(len(cofaces) * width, np.int32)
    for place in range(len(ends)):
        ends[place] = place * width
    for place in range(len(cofaces)):
        for side in range(width):
            face = faces[unsigned(cofaces[place]), side]
            rows[unsigned(place * width + side)] = row_of[unsigned(face - first)] if face >= 0 else -1
    return Columns(ends, rows)


@kernel
def pair_cofaces(
    cells: Cells, order: Order, degree: int, evicts: Ints, death: Ints, trace: bool, room: int
) -> tuple[Flags, _State, tuple[Ints, Longs, Ints]]:
    """Run the first two reductions, which write the bars with a coface at either end into `death`.

    Args:
        evicts: for each p-cell, the pivot that the space of present cycles gains as it enters, or -1 if it closes none.
        room: the first guess at the length of a cycle.

    Returns:
        Which p-cells close a hole that is never filled; the state that `pair_unfilled` goes on from; and, with `trace`,
        the next dimension's `evicts` and the fields of the `Columns` that its cells close, in order of entry.
    """
    first, middle = cells.bounds[degree], cells.bounds[degree + 1]
    cofaces = order.by_entry[middle : cells.bounds[min(degree + 2, len(cells.bounds) - 1)]]
    closes = np.empty(len(evicts), np.bool_)
    is_pivot = np.zeros(len(evicts) + 1, np.bool_)
    for cell in range(len(evicts)):
        closes[cell] = evicts[cell] >= 0
        is_pivot[unsigned(evicts[cell] - first if evicts[cell] >= 0 else len(evicts))] = True
    entries, exits = np.empty(len(cofaces), np.int32), np.empty(len(cofaces), np.int32)
    for place in range(len(cofaces)):
        entries[place] = order.rank[unsigned(cofaces[place]), 0]
        exits[place] = order.rank[unsigned(cofaces[place]), 1]

    row_of, pivots = _number_rows(order.by_exit[first:middle], first, is_pivot, False)
    chains = _boundaries(cells.faces, cofaces, row_of, first)
    basis, used, dropped, sums = absorb(empty_basis(len(pivots), room * len(exits)), 0, chains, exits, trace, _ANY)
    next_evicts = np.empty(trace * len(cofaces), np.int32)
    fillers = np.empty(len(cofaces), np.int32)
    ages = np.empty(len(cofaces), np.int32)
    count = 0
    for place in range(len(cofaces)):
        label = dropped[place]
        now = entries[place]
        fillers[unsigned(count)] = cofaces[place]
        ages[unsigned(count)] = ~now
        count += label == FREE
        if unsigned(label) < unsigned(now):
            death[label] = now
        if trace:
            next_evicts[cofaces[place] - middle] = order.event[label] >> 1 if label > now else -1
    for place in range(sums.ends[-1]):
        sums.entries[place] = cofaces[sums.entries[place] - len(pivots)]

    late_row_of, closers = _number_rows(order.by_entry[first:middle], first, closes, True)
    chains = _boundaries(cells.faces, fillers[:count], late_row_of, first)
    filled = absorb(empty_basis(len(closers), room * count), 0, chains, ages[:count], False, _ANY)[0]
    unfilled = np.zeros(len(evicts), np.bool_)
    for row in range(len(closers)):
        cell = unsigned(closers[row])
        label = filled.label[row]
        unfilled[unsigned(closers[row] - first)] = label == FREE
        death[unsigned(order.rank[cell, 0])] = -1 if label == FREE else ~label
    state = (row_of, pivots, basis.label, basis.extent, basis.pool, used)
    return unfilled, state, (next_evicts, sums.ends, sums.entries)


def pair_unfilled(order: Order, first: int, unfilled: Flags, cycles: Columns, state: _State, death: Ints) -> None:
    """Run the third reduction, given the cycles that the p-cells, which count from `first`, close in order of entry."""
    _, pivots, label, extent, _, _ = state
    pool, used, labels, ends, rows = absorb_short(order, first, unfilled, cycles, state, LONG)
    if ends[-1]:
        long = np.flatnonzero(np.diff(ends))
        absorb_together(Basis(label, extent, pool), used, Columns(np.append(0, ends[long + 1]), rows), labels[long])
    end_with_pivots(order.rank, label, pivots, death)


@kernel
def end_with_pivots(rank: Ints, label: Ints, pivots: Ints, death: Ints) -> None:
    """Write the bar of each cycle that is left in the basis, which ends as its pivot leaves."""
    for row in range(len(label)):
        death[unsigned(label[row] if label[row] >= 0 else ~label[row])] = rank[unsigned(pivots[row]), 1]


@kernel
def absorb_short(
    order: Order, first: int, unfilled: Flags, cycles: Columns, state: _State, longest: int
) -> tuple[Ints, int, Ints, Longs, Ints]:
    """Reduce the cycles that never grow beyond `longest` rows. Returns the pool, and what `absorb` left over."""
    row_of, _, label, extent, pool, used = state
    for row in range(len(label)):  # Which boundaries were summed is of no more interest.
        while extent[row, 1] > extent[row, 0] and pool[extent[row, 1] - 1] >= len(label):
            extent[row, 1] -= 1
    ends = np.zeros(len(unfilled) + 1, np.int64)
    rows = np.empty(cycles.ends[-1], np.int32)
    ages = np.empty(len(unfilled), np.int32)
    count = 0
    for place in range(len(unfilled)):
        cell = order.by_entry[unsigned(first + place)]
        if unfilled[unsigned(cell - first)]:
            shift = ends[count] - cycles.ends[place]
            for entry in range(cycles.ends[place], cycles.ends[place + 1]):
                rows[unsigned(entry + shift)] = row_of[unsigned(cycles.entries[unsigned(entry)] - first)]
            ends[count + 1] = cycles.ends[place + 1] + shift
            ages[count] = ~order.rank[cell, 0]
            count += 1
    basis, used, labels, left = absorb(
        Basis(label, extent, pool), used, Columns(ends, rows), ages[:count], False, longest
    )
    return basis.pool, used, labels, left.ends, left.entries
