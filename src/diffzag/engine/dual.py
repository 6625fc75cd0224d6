"""The dual graph of a complex, through which `pairing.graph.duality` finds its holes."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from diffzag.engine.jit import Ints, Longs


class Dual(NamedTuple):
    """The dual graph of a complex of dimension d that has no homology in the degrees d - 1 and d."""

    cofaces: Ints  # (facets, 2): the top cells on either side, counted from the first of them, or -1 for the outside.
    first_facet: int  # The facets, then the top cells, are the last cells of the complex.
    top_cells: int


def find_dual(bounds: Longs, faces: Ints, ball: bool) -> Dual | None:
    """The dual graph of a complex known to be a `ball`, or of a surface with a boundary and no hole; otherwise None."""
    dimension = len(bounds) - 2
    if dimension < 2 or (dimension > 2 and not ball):
        return None
    first_facet, first_top, cells = bounds[-3:].tolist()
    facets = first_top - first_facet
    tops = cells - first_top
    sides = faces[first_top:].ravel() - first_facet
    if np.bincount(sides).max() > 2:
        return None
    order = np.argsort(sides, kind="stable")
    second = np.append(False, sides[order[1:]] == sides[order[:-1]])
    cofaces = np.full((facets, 2), -1, dtype=np.int32)
    cofaces[sides[order], second.astype(int)] = order // faces.shape[1]
    if not ball:
        # A dual graph connected to the outside rules out 2-cycles, and Euler's formula then counts the holes.
        holes = _components(faces[first_facet:first_top, :2], first_facet) - (first_facet - facets + tops)
        if holes or _components(cofaces + 1, tops + 1) > 1:
            return None
    return Dual(cofaces, first_facet, tops)


def _components(edges: Ints, vertices: int) -> int:
    adjacency = coo_array((np.ones(len(edges), dtype=bool), (edges[:, 0], edges[:, 1])), shape=(vertices, vertices))
    return int(connected_components(adjacency, directed=False)[0])
