"""Alexander duality: the holes of a subcomplex of a ball are the components of what it leaves out.

Let K have dimension d and no homology in degrees d - 1 and d, with at most two cofaces on each (d - 1)-cell. The exact
sequence of a pair gives H_{d-1}(A) = H_d(K, A) for every subcomplex A. That group has a generator for each component,
other than the outside's, of the graph whose vertices are the absent d-cells and the outside, and whose edges are the
absent (d - 1)-cells. So bars of degree d - 1 are degree-0 bars of that graph, and take near-linear time.
"""

import numpy as np

from diffzag.engine.dual import Dual
from diffzag.engine.interface import Cells, Order
from diffzag.engine.jit import Ints, Longs, kernel, step


@step
def _list_gaps(
    cells: Cells, order: Order, dim: int, first_row: int, first_gap: Longs, rank: Ints, gap_before: Ints
) -> None:
    """Number the gaps of each row of one dimension, from `first_gap[0]`: one before each cell and one at the end."""
    cell = cells.bounds[dim]
    gap = first_gap[0]
    for row in range(len(first_gap) - 1):
        rank[gap, 0] = -1
        while cell < cells.bounds[dim + 1] and cells.row[cell] == first_row + row:
            rank[gap, 1], rank[gap + 1, 0] = order.rank[cell, 0], order.rank[cell, 1]
            gap_before[cell] = gap
            cell += 1
            gap += 1
        rank[gap, 1] = len(order.event)
        gap += 1
        first_gap[row + 1] = gap


@kernel
def dual_graph(cells: Cells, order: Order, dual: Dual) -> tuple[Ints, Ints, Ints, Ints, int]:
    """Return the fields of the `Graph` of gaps, the stretches in which a cell of the complex is absent."""
    top = len(cells.bounds) - 2
    facets = len(dual.cofaces)
    start, middle, stop = cells.bounds[top - 1], cells.bounds[top], cells.bounds[top + 1]
    vertices = 1 + dual.top_cells + stop - middle
    edges = facets + middle - start
    rank = np.empty((vertices + edges, 2), np.int32)
    gap_before = np.empty(stop, np.int32)
    top_gaps = np.empty(dual.top_cells + 1, np.int64)
    facet_gaps = np.empty(facets + 1, np.int64)
    rank[0, 0], rank[0, 1] = -2, len(order.event) + 1  # Vertex 0 is the outside.
    top_gaps[0] = 1
    facet_gaps[0] = vertices
    _list_gaps(cells, order, top, dual.first_facet + facets, top_gaps, rank, gap_before)
    _list_gaps(cells, order, top - 1, dual.first_facet, facet_gaps, rank, gap_before)

    ends = np.empty((vertices + edges, 2), np.int32)
    by_entry, by_exit = np.empty(edges, np.int32), np.empty(edges, np.int32)
    for facet in range(facets):
        for side in range(2):
            coface = dual.cofaces[facet, side]
            vertex = 0 if coface < 0 else top_gaps[coface]
            for gap in range(facet_gaps[facet], facet_gaps[facet + 1]):
                while rank[vertex, 1] < rank[gap, 1]:
                    vertex += 1
                ends[gap, side] = vertex
        by_entry[facet] = facet_gaps[facet]
        by_exit[middle - start + facet] = facet_gaps[facet + 1] - 1
    for place in range(middle - start):
        by_entry[facets + place] = gap_before[order.by_exit[start + place]] + 1
        by_exit[place] = gap_before[order.by_entry[start + place]]
    return rank, ends, by_entry, by_exit, vertices
