"""Kernels that list the pairs of bars worth matching, without looking at those that are far apart in time.

A pair's cost is at least the difference of its births, so the candidates for one bar are a run of the other diagram.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.jit import Floats, Ints, Longs, kernel


class Diagram(NamedTuple):
    """The bars of one item and degree, sorted by (birth, death), and the cost of sending each to the diagonal."""

    birth: Floats
    death: Floats
    alone: Floats


class Prices(NamedTuple):
    """A move of length `x` in the `p`-norm is priced at `(x / unit) ** order`, and ruled out above `limit`."""

    p: float
    order: float
    unit: float
    limit: float


@kernel
def _cost(a: Diagram, i: int, b: Diagram, j: int, p: float) -> float:
    """The `p`-norm of the move from one bar to the other. Only a ratio is raised, so no scale overflows."""
    across = abs(a.birth[i] - b.birth[j])
    up = abs(a.death[i] - b.death[j])
    larger = max(across, up)
    smaller = min(across, up)
    if p == np.inf or smaller == 0 or larger == np.inf:
        return larger
    if p == 1:
        return larger + smaller
    ratio = smaller / larger
    return larger * (np.sqrt(1 + ratio * ratio) if p == 2 else (1 + ratio**p) ** (1 / p))


@kernel
def _born_near(births: Floats, birth: float, reach: float) -> tuple[int, int]:
    """The run of `births` within `reach` of `birth`. It compares the differences that `_cost` computes."""
    start = 0
    high = len(births)
    while start < high:
        middle = (start + high) // 2
        start, high = (middle + 1, high) if birth - births[middle] > reach else (start, middle)
    stop = start
    high = len(births)
    while stop < high:
        middle = (stop + high) // 2
        stop, high = (stop, middle) if births[middle] - birth > reach else (middle + 1, high)
    return start, stop


@kernel
def farthest_from_all(a: Diagram, b: Diagram, p: float) -> tuple[float, int, int]:
    """The greatest cost that a bar of `a` must pay even for its best choice, that bar, and its choice or -1."""
    level = 0.0
    row = -1
    column = -1
    for i in np.argsort(-a.alone):
        if a.alone[i] <= level:
            break
        best = a.alone[i]
        choice = -1
        middle = np.searchsorted(b.birth, a.birth[i])
        for j, step in ((middle, 1), (middle - 1, -1)):
            while 0 <= j < len(b.birth) and abs(a.birth[i] - b.birth[j]) < best and best > level:
                cost = _cost(a, i, b, j, p)
                if cost < best:
                    best = cost
                    choice = j
                j += step
        if best > level:
            level = best
            row = i
            column = choice
    return level, row, column


@kernel
def within(a: Diagram, b: Diagram, p: float, level: float) -> tuple[Longs, Ints]:
    """In CSR form, the bars of `b` within `level` of each bar of `a` that is further than that from the diagonal."""
    starts = np.zeros(len(a.birth) + 1, dtype=np.int64)
    columns = np.empty(1024, dtype=np.int32)
    for i in range(len(a.birth)):
        size = starts[i]
        if a.alone[i] > level:
            start, stop = _born_near(b.birth, a.birth[i], level)
            if size + stop - start > len(columns):
                columns = _longer(columns, size + stop - start)
            size = _append_within(a, i, b, start, stop, p, level, columns, size)
        starts[i + 1] = size
    return starts, columns[: starts[-1]]


@kernel
def _append_within(
    a: Diagram, i: int, b: Diagram, start: int, stop: int, p: float, level: float, columns: Ints, size: int
) -> int:
    for j in range(start, stop):
        if abs(a.death[i] - b.death[j]) <= level and _cost(a, i, b, j, p) <= level:
            columns[size] = j
            size += 1
    return size


@kernel
def least_relief(a: Diagram, b: Diagram, p: float, rows: Longs, group: Longs) -> tuple[float, int, int]:
    """The least level at which every group of `rows` has as many places as bars, and the pair that costs that much.

    A place is a bar of `b` within the level of a bar of the group, or the diagonal for one of them. `group` is sorted.
    """
    level = 0.0
    row = -1
    column = -1
    price = np.full(len(b.birth), np.inf)
    bidder = np.empty(len(b.birth), dtype=np.int64)
    reached = np.empty(len(b.birth), dtype=np.int64)
    first = 0
    while first < len(rows):
        members = rows[first : np.searchsorted(group, group[first], side="right")]
        first += len(members)
        size = 0
        for i in members:
            start, stop = _born_near(b.birth, a.birth[i], a.alone[i])
            for j in range(start, stop):
                if abs(a.death[i] - b.death[j]) < min(price[j], a.alone[i]):
                    cost = _cost(a, i, b, j, p)
                    if cost < min(price[j], a.alone[i]):
                        if price[j] == np.inf:
                            reached[size] = j
                            size += 1
                        price[j] = cost
                        bidder[j] = i
        prices = np.concatenate((price[reached[:size]], a.alone[members]))
        last = np.argsort(prices)[len(members) - 1]
        if prices[last] > level:
            level = prices[last]
            row, column = (bidder[reached[last]], reached[last]) if last < size else (members[last - size], -1)
        price[reached[:size]] = np.inf
    return level, row, column


@kernel
def savings(
    a: Diagram, alone_a: Floats, b: Diagram, alone_b: Floats, prices: Prices, ties: bool
) -> tuple[Longs, Longs, Floats]:
    """The pairs that cost less than both bars' prices at the diagonal, `alone_a` and `alone_b`, and what each saves.

    The bars of such a pair overlap in time. These are the pairs whose bar of `b` is born during that of `a`, and with
    `ties` also at its birth; a call with the sides exchanged finds the others.
    """
    size = 0
    rows = np.empty(1024, dtype=np.int64)
    columns = np.empty(1024, dtype=np.int64)
    saved = np.empty(1024)
    starts = np.searchsorted(b.birth, a.birth) if ties else np.searchsorted(b.birth, a.birth, side="right")
    for i in range(len(a.birth)):
        stop = _born_near(b.birth, a.birth[i], min(a.death[i] - a.birth[i], prices.limit))[1]
        if size + stop - starts[i] > len(saved):
            more = size + stop - starts[i]
            rows, columns = _longer(rows, more), _longer(columns, more)
            saved = _longer(saved, more)
        filled = _append_savings(a, i, alone_a[i], b, starts[i], stop, alone_b, prices, columns, saved, size)
        rows[size:filled] = i
        size = filled
    return rows[:size], columns[:size], saved[:size]


@kernel
def _append_savings(
    a: Diagram,
    i: int,
    alone: float,
    b: Diagram,
    start: int,
    stop: int,
    alone_b: Floats,
    prices: Prices,
    columns: Longs,
    saved: Floats,
    size: int,
) -> int:
    for j in range(start, stop):
        reach = min(a.alone[i] + b.alone[j], prices.limit)
        if abs(a.death[i] - b.death[j]) > reach:
            continue
        cost = _cost(a, i, b, j, prices.p)
        if cost <= reach:
            cost /= prices.unit
            price = cost if prices.order == 1 else cost * cost if prices.order == 2 else cost**prices.order
            if price < alone + alone_b[j]:
                columns[size] = j
                saved[size] = alone + alone_b[j] - price
                size += 1
    return size


@kernel
def _longer(array: NDArray[Any], by: int) -> NDArray[Any]:
    longer = np.empty(len(array) + by, dtype=array.dtype)
    longer[: len(array)] = array
    return longer
