"""How a construction describes all its cells, present or not. A cell's *gap* is its value minus the threshold."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.stages import join, staged
from diffzag.engine.events.stays import Rule
from diffzag.engine.jit import Flags, Floats, Ints, Longs

SLACK = 1.00001  # A search for edges goes this much further than asked, since values are rounded.


class ListedCells(NamedTuple):
    """Cells of one dimension that are few enough to list."""

    dim: int
    vertices: Ints | Longs  # (cells, width)
    gaps: Callable[[slice], Floats]  # Gives the (stages, cells) gaps of a range of them.


class FrameEdges(NamedTuple):
    """Some edges of one frame or stage: increasing keys `low * vertices + high`, and their gaps."""

    keys: Longs
    gaps: Floats

    def lookup(self, keys: Longs) -> Floats:
        """Return the gaps at `keys`. An edge that is not listed is infinitely far below the threshold."""
        if not len(self.keys):
            return np.full(keys.shape, -np.inf)
        place = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[place] == keys, self.gaps[place], -np.inf)


# Given a frame or stage and a depth, lists at least the edges whose gap is above minus that depth.
EdgesOf = Callable[[int, float], FrameEdges]


class GraphGaps(NamedTuple):
    """Edges that are too many to list, and perhaps their cliques. A clique has the gap of its lowest edge."""

    vertices: int
    edges_of: EdgesOf  # By stage.
    cliques: bool
    cheap_depth: float  # Down to which edges are quick to list.


class Gaps(NamedTuple):
    """All cells of one item."""

    listed: list[ListedCells]
    graph: GraphGaps | None = None


def listed_cells(
    dim: int, vertices: Ints | Longs, values: NDArray[Any], columns: Ints | Longs, reduce: Any, threshold: float
) -> ListedCells:
    """Describe cells whose value is `reduce` over some `columns`, padded with -1, of (stages, columns) `values`."""

    def gaps(rows: slice) -> Floats:
        used = np.where(columns[rows] < 0, columns[rows, :1], columns[rows])
        return reduce(values[:, used.T], axis=1).astype(np.float64) - threshold

    return ListedCells(dim, vertices, gaps)


def listed_vertices(values: NDArray[Any], threshold: float) -> ListedCells:
    """Describe vertices with the given (stages, vertices) values."""
    vertices = np.arange(values.shape[1])[:, None]
    return listed_cells(0, vertices, values, vertices, np.min, threshold)


def rips_gaps(edges_of: EdgesOf, present: Flags, cheap_depth: float, rule: Rule) -> Gaps:
    """Describe a clique complex from each frame's edges. A vertex has twice the threshold where it is `present`."""
    of_frame = lru_cache(maxsize=2)(edges_of)

    def of_stage(stage: int, depth: float) -> FrameEdges:
        earlier, later = of_frame(stage // 2, depth), of_frame((stage + 1) // 2, depth)
        keys = np.union1d(earlier.keys, later.keys)
        return FrameEdges(keys, join(earlier.lookup(keys), later.lookup(keys), rule.between))

    on_vertices = staged(np.where(present, 2 * rule.threshold, 0)[None], rule.between)[0]
    graph = GraphGaps(present.shape[1], of_stage if rule.between else edges_of, True, cheap_depth)
    return Gaps([listed_vertices(on_vertices, rule.threshold)], graph)
