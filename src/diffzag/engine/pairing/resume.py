"""Pairs a stretch of a zigzag, from the holes that were open before it.

The next stretch may come in other `Events`, whose cells have other numbers. So between stretches a cell is known by
its place among the present cells of its dimension, in the order of their vertices.
"""

from collections.abc import Mapping

import numpy as np

from diffzag.engine.interface import Events
from diffzag.engine.jit import Longs
from diffzag.engine.pairing.graph.stretch import pair_graph_stretch
from diffzag.engine.pairing.modp.forward import Holes, Outcome, Stretch, outcome, passes


def pair_stretch(
    events: Events, dims: tuple[int, ...], prime: int, ranks: tuple[int, int], holes: Mapping[int, Holes]
) -> dict[int, Outcome]:
    """Return the outcome of the ranks `start:stop`, for each of `dims` that the cells reach."""
    start, stop = ranks
    seeds = {degree: _renumbered(old, _present(events, degree, start)) for degree, old in holes.items()}
    stretch = Stretch(start, stop, seeds)
    is_graph = len(events.cells.bounds) <= 3
    reached = [degree for degree in dims if degree < len(events.cells.bounds) - 1]
    found = pair_graph_stretch(events, prime, stretch, is_graph) if is_graph or 0 in dims else {}
    for swept in passes(events, [degree for degree in reached if degree not in found], prime, stretch, False):
        found[swept.degree] = outcome(swept, stop)

    outcomes = {}
    place = np.empty(len(events.cells.row), np.int64)
    for degree in reached:
        present = _present(events, degree, stop)
        place[present] = np.arange(len(present))
        outcomes[degree] = found[degree]._replace(holes=_renumbered(found[degree].holes, place))
    return outcomes


def _present(events: Events, dim: int, state: int) -> Longs:
    """Return the cells of one dimension that are present after `state` events, in the order of their vertices."""
    cells = events.cells
    start, stop = cells.bounds[dim : dim + 2]
    rank = events.order.rank[start:stop]
    present = start + np.flatnonzero((rank[:, 0] < state) & (rank[:, 1] >= state))
    if dim < 2:  # Every construction on frames lists its vertices and edges in that order.
        return present
    return present[np.lexsort(cells.vertices[cells.row[present], : 2**dim if cells.cubical else dim + 1].T[::-1])]


def _renumbered(holes: Holes, number: Longs) -> Holes:
    return holes._replace(cycles=holes.cycles._replace(cell=number[holes.cycles.cell]))
