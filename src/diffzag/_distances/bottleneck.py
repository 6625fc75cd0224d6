"""The bottleneck distance of two diagrams, by SciPy's maximum flow.

A level is achievable when the bars of `a` that are further than it from the diagonal can be matched within it, and so
can those of `b`. By the Mendelsohn–Dulmage theorem the two conditions can be tested apart, with no diagonal copies.
Where one fails, Hall's theorem gives a group of bars with too few places, and the level rises to the least that gives
the group enough. So every level tried is a lower bound, and the first that is achievable is the distance.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from diffzag._distances.pairs import Diagram, farthest_from_all, least_relief, within
from diffzag.engine.jit import Flags, Ints, Longs, kernel


class Pair(NamedTuple):
    """A bar of each diagram, with -1 for the diagonal. Both are -1 if the cost is 0."""

    cost: float
    in_a: int
    in_b: int

    def flipped(self) -> "Pair":
        return Pair(self.cost, self.in_b, self.in_a)


def lower_bound(a: Diagram, b: Diagram, p: float) -> Pair:
    """The dearest of the bars' cheapest choices. No matching does without a pair that costs as much."""
    return max(Pair(*farthest_from_all(a, b, p)), Pair(*farthest_from_all(b, a, p)).flipped())


def bottleneck(a: Diagram, b: Diagram, p: float) -> Pair:
    """The pair whose cost is the bottleneck distance, with costs in the `p`-norm."""
    return _cover(b, a, p, _cover(a, b, p, lower_bound(a, b, p)).flipped()).flipped()


def _cover(a: Diagram, b: Diagram, p: float, bound: Pair) -> Pair:
    """The least level, from `bound` up, at which every bar of `a` has the diagonal or its own bar of `b`."""
    while True:
        starts, columns = within(a, b, p, bound.cost)
        needy = a.alone > bound.cost
        owner = _first_come(starts, columns, len(b.birth))
        maximum, rows, group = _crowded_groups(starts, columns, owner, needy)
        if not maximum:
            owner = _maximum_matching(starts, columns, len(b.birth))
            _, rows, group = _crowded_groups(starts, columns, owner, needy)
        if not len(rows):
            return bound
        bound = Pair(*least_relief(a, b, p, rows, group))


def _maximum_matching(starts: Longs, columns: Ints, width: int) -> Longs:
    """The row of each column in a maximum matching of a CSR graph, or -1.

    SciPy's `maximum_bipartite_matching` would be the obvious choice, but it can take minutes on a few hundred rows.
    """
    n = len(starts) - 1
    rows = np.flatnonzero(np.diff(starts))
    source = n + width
    sink = n + width + 1
    heads = np.concatenate((columns + n, np.full(width, sink), rows), dtype=np.int32)
    offsets = np.concatenate((starts, len(columns) + np.arange(1, width + 1), [len(heads)] * 2), dtype=np.int32)
    network = csr_array((np.ones(len(heads), dtype=np.int32), heads, offsets), shape=(sink + 1, sink + 1))
    flow = maximum_flow(network, source, sink).flow
    used = np.flatnonzero(flow.data[: flow.indptr[n]] > 0)
    owner = np.full(width, -1)
    owner[flow.indices[used] - n] = np.searchsorted(flow.indptr, used, side="right") - 1
    return owner


@kernel
def _first_come(starts: Longs, columns: Ints, width: int) -> Longs:
    """The row of each column, or -1, when each row in turn takes its first free column.

    It is often maximum, and always if all bars are born together (Glover, 1967).
    """
    owner = np.full(width, -1)
    for row in range(len(starts) - 1):
        for column in columns[starts[row] : starts[row + 1]]:
            if owner[column] < 0:
                owner[column] = row
                break
    return owner


@kernel
def _crowded_groups(starts: Longs, columns: Ints, owner: Longs, needy: Flags) -> tuple[bool, Longs, Longs]:
    """Whether the matching is maximum; if so, the rows that alternating paths reach from unmatched `needy` ones.

    They come with their connected groups, and sorted by group. Every column beside a group belongs to one of its rows,
    so the group has fewer columns than rows.
    """
    waiting = needy.copy()
    waiting[owner[owner >= 0]] = False
    unmatched = np.flatnonzero(waiting)
    tree = np.full(len(starts) - 1, -1)
    joined = np.arange(len(unmatched))  # A union-find forest over the trees.
    queue = np.empty(len(tree), dtype=np.int64)
    size = 0
    for root in range(len(unmatched)):
        head = size
        queue[size] = unmatched[root]
        tree[unmatched[root]] = root
        size += 1
        while head < size:
            for column in columns[starts[queue[head]] : starts[queue[head] + 1]]:
                row = owner[column]
                if row < 0:
                    return False, queue[:0], queue[:0]
                if tree[row] < 0:
                    queue[size] = row
                    tree[row] = root
                    size += 1
                other = tree[row]
                while joined[other] != root:
                    above = joined[other]
                    joined[other] = root
                    other = above
            head += 1
    for root in range(len(unmatched) - 1, -1, -1):
        joined[root] = joined[joined[root]]
    group = joined[tree[queue[:size]]]
    order = np.argsort(group)
    return True, queue[order], group[order]
