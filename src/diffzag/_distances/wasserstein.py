"""The optimal matching of two diagrams, by SciPy's shortest augmenting paths (Jonker and Volgenant, 1987).

Every bar starts at the diagonal, and the solver picks the disjoint pairs that save the most. Only bars that overlap in
time can save anything, so the problem is sparse and needs no diagonal copies of the other side.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from diffzag._distances.bottleneck import bottleneck, lower_bound
from diffzag._distances.pairs import Diagram, Prices, savings
from diffzag.engine.jit import Floats, Longs

# The solver adds and subtracts powers of costs. Those up to this factor above the answer leave it 12 digits.
_HEADROOM = 2.0**12
# The dense solver is faster on a problem with this share of its pairs, or with this few entries.
_DENSE_SHARE = 0.125
_DENSE_SIZE = 1 << 14


def wasserstein_matching(a: Diagram, b: Diagram, p: float, order: float) -> Longs:
    """`(2, pairs)`: a matching with the least sum of costs to the power `order`; -1 is the diagonal.

    Costs are measured in a unit no larger than the distance, and capped where no optimal matching could afford them.
    So neither the powers nor their sums lose the bars that decide the distance, whatever the scale and the order.
    """
    unit = lower_bound(a, b, p)
    cap = math.inf
    if max(a.alone.max(initial=0), b.alone.max(initial=0)) / _HEADROOM ** (1 / order) > unit.cost:
        # The bottleneck matching has at most one pair per bar, and each costs at most 1 in this unit.
        unit = bottleneck(a, b, p)
        cap = len(a.birth) + len(b.birth) + 1
    if unit.cost in (0, math.inf):
        return np.array([[unit.in_a], [unit.in_b]])[:, : int(unit.cost > 0)]
    with np.errstate(over="ignore", under="ignore"):
        alone_a, alone_b = (np.minimum((each.alone / unit.cost) ** order, cap) for each in (a, b))
    prices = Prices(p, order, unit.cost, unit.cost * cap ** (1 / order))
    i, j, saved = savings(a, alone_a, b, alone_b, prices, True)
    later_j, later_i, later_saved = savings(b, alone_b, a, alone_a, prices, False)
    in_a, in_b = _best_pairs(np.append(i, later_i), np.append(j, later_j), np.append(saved, later_saved))
    partner = np.full(len(a.birth), -1)
    lone = np.ones(len(b.birth), dtype=bool)
    partner[in_a] = in_b
    lone[in_b] = False
    lone_b = np.flatnonzero(lone)
    return np.array([np.append(np.arange(len(partner)), np.full(len(lone_b), -1)), np.append(partner, lone_b)])


def _best_pairs(i: Longs, j: Longs, saved: Floats) -> tuple[Longs, Longs]:
    """The pairs `(i, j)` with no `i` or `j` twice and the greatest sum of `saved`, which is positive."""
    if not len(i):
        return i, j
    rows, columns = np.flatnonzero(np.bincount(i)), np.flatnonzero(np.bincount(j))
    if len(rows) > len(columns):
        return _best_pairs(j, i, saved)[::-1]
    # Rows taken in order of time push each other along in long chains. Golden-ratio steps scatter them.
    rows = rows[np.argsort(np.arange(len(rows)) * 0.6180339887498949 % 1)]
    n = len(rows)
    m = len(columns)
    i, j = _positions(rows)[i], _positions(columns)[j]
    if n * m <= max(_DENSE_SIZE, len(i) / _DENSE_SHARE):
        cost = np.zeros((n, m))
        cost[i, j] = -saved
        row, column = linear_sum_assignment(cost)
        paired = cost[row, column] < 0
    else:
        # Each row also has a column of its own, for staying alone. SciPy takes a weight of 0 for a missing edge.
        weights = np.append(-saved, np.full(n, np.finfo(np.float64).tiny))
        ends = np.append(i, np.arange(n)).astype(np.int32), np.append(j, m + np.arange(n)).astype(np.int32)
        row, column = min_weight_full_bipartite_matching(csr_array((weights, ends), shape=(n, m + n)))
        paired = column < m
    return rows[row[paired]], columns[column[paired]]


def _positions(distinct: Longs) -> Longs:
    """A table from each of the numbers to its position."""
    table = np.empty(distinct.max() + 1, dtype=np.int64)
    table[distinct] = np.arange(len(distinct))
    return table
