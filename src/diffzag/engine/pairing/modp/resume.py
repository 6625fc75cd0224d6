"""Pairs a stretch of a zigzag, from the holes that were open before it.

The next stretch may come in other `Events`, whose cells have other numbers. So between stretches a cell is known by
its place among the present cells of its dimension, in the order of their vertices.
"""

from collections.abc import Mapping

import numpy as np

from diffzag.engine.interface import Events
from diffzag.engine.jit import Longs
from diffzag.engine.pairing.modp.forward import Holes, Outcome, Stretch, outcome, passes


def pair_stretch(
    events: Events, dims: tuple[int, ...], prime: int, ranks: tuple[int, int], holes: Mapping[int, Holes]
) -> dict[int, Outcome]:
    """Return the outcome of the ranks `start:stop`, for each of `dims` that the cells reach."""
    start, stop = ranks
    seeds = {degree: _renumbered(old, _present(events, degree, start)) for degree, old in holes.items()}
    outcomes = {}
    place = np.empty(len(events.cells.row), np.int64)
    for swept in passes(events, dims, prime, Stretch(start, stop, seeds), False):
        found = outcome(swept, stop)
        present = _present(events, swept.degree, stop)
        place[present] = np.arange(len(present))
        outcomes[swept.degree] = found._replace(holes=_renumbered(found.holes, place))
    return outcomes


def _present(events: Events, dim: int, state: int) -> Longs:
    """Return the cells of one dimension that are present after `state` events, in the order of their vertices."""
    cells = events.cells
    start, stop = cells.bounds[dim : dim + 2]
    rank = events.order.rank[start:stop]
    present = start + np.flatnonzero((rank[:, 0] < state) & (rank[:, 1] >= state))
    return present[np.lexsort(cells.vertices[cells.row[present], : 2**dim if cells.cubical else dim + 1].T[::-1])]


def _renumbered(holes: Holes, number: Longs) -> Holes:
    return holes._replace(cycles=holes.cycles._replace(cell=number[holes.cycles.cell]))
