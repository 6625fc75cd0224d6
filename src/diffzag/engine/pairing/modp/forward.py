"""Runs `sweep` through the degrees, on all of a zigzag or on a stretch of it."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Events
from diffzag.engine.jit import Flags, Ints, Longs, kernel
from diffzag.engine.pairing.graph.forest import PATIENCE, Graph, pair_graph
from diffzag.engine.pairing.modp.chains import Chains, joined, no_chains, selected
from diffzag.engine.pairing.modp.ledger import closed_cycles
from diffzag.engine.pairing.modp.loops import shortest_loops
from diffzag.engine.pairing.modp.sweep import Swept, Turns, sweep


class Holes(NamedTuple):
    """The bars of one degree that are open between two events, in order of birth, with a cycle for each.

    Their order, their kinds and their cycles are all that later bars depend on.
    """

    by_exit: Longs  # 1 for a bar that an exit began, and 0 for one that an entry began.
    cycles: Chains


class Stretch(NamedTuple):
    """The ranks `start:stop` of a zigzag, and the holes that are open before them, by degree."""

    start: int
    stop: int
    holes: Mapping[int, Holes]


class Outcome(NamedTuple):
    """The bars of one degree in a stretch. A birth below 0 is one of the `Holes` given, counted from their end."""

    birth: Longs
    death: Longs  # The first `len(death)` bars end in the stretch, at these ranks. The others make up `holes`.
    holes: Holes


class Pass(NamedTuple):
    """One degree's sweep. The age of an event is its rank plus `offset`."""

    degree: int
    offset: int
    turns: Turns
    cycles: Chains
    swept: Swept
    apparent: Longs  # (2, pairs): the ranks of the bars that needed no sweep.


NO_HOLES = Holes(np.empty(0, np.int64), no_chains())


def whole(events: Events) -> Stretch:
    """Return all of a zigzag."""
    return Stretch(0, len(events.order.event), {})


def evicted_edges(events: Events) -> Ints:
    """For each edge that closes a loop, the first edge of the longest-lasting such loop to leave; otherwise -1."""
    bounds, faces, *_ = events.cells
    order = events.order
    edges = slice(bounds[1], bounds[2])
    graph = Graph(order.rank, faces, order.by_entry[edges], order.by_exit[edges], int(bounds[1]))
    return pair_graph(graph, np.empty(0, np.int32), order.event, PATIENCE)


def passes(events: Events, degrees: Collection[int], prime: int, stretch: Stretch, traced: bool) -> Iterator[Pass]:
    """Sweep each of `degrees` that the cells reach, and those from 1 up to it, which find the cycles that it needs.

    Only if `traced` does every bar get its nodes in the ledger.
    """
    cells, order, _ = events
    start, stop, holes = stretch
    degrees = [degree for degree in degrees if degree < len(cells.bounds) - 1]
    highest = max(degrees, default=-1)
    below = None
    for degree in range(0 if 0 in degrees else 1, highest + 1):
        cofaces = order.by_entry[cells.bounds[degree + 1] : cells.bounds[min(degree + 2, len(cells.bounds) - 1)]]
        cofaces = cofaces[(order.rank[cofaces, 0] < stop) & (order.rank[cofaces, 1] >= start)]
        closing = _closing_cells(events, degree, below)
        fresh = (start <= order.rank[closing, 0]) & (order.rank[closing, 0] < stop)
        partner, comes = _pair_apparent(cells.faces, order.rank, cofaces, stop if traced else start)
        fresh &= partner[closing] < 0
        closing = closing[fresh]
        old = holes.get(degree, NO_HOLES)
        cycles = joined(old.cycles, _cycles_closed(events, closing, fresh, degree, below, prime))

        number = np.arange(len(cycles.ends) - 1)
        entry = order.rank[closing, 0]
        seeds = number[: len(old.by_exit)]
        offset = len(old.by_exit) + 1
        now = np.concatenate([np.full(len(seeds), start), entry, comes])
        label = np.concatenate([(seeds + 1) * (2 * old.by_exit - 1), -offset - entry, order.rank[cofaces, 1] + offset])
        source = np.concatenate([2 * number + 1, 2 * cofaces.astype(np.int64)])
        by_time = np.argsort(now, kind="stable")
        turns = Turns(now[by_time], label[by_time], source[by_time])
        swept = sweep(events, degree, turns, cycles, prime, stop, traced or 0 < degree < highest)
        early = np.flatnonzero(comes < order.rank[cofaces, 0])
        below = Pass(degree, offset, turns, cycles, swept, np.stack([comes[early], order.rank[cofaces[early], 0]]))
        if degree in degrees:
            yield below


def outcome(found: Pass, stop: int) -> Outcome:
    """Return the bars of a sweep that ended at the rank `stop`."""
    swept = found.swept
    now = found.turns.now
    filled = np.flatnonzero((swept.dropped != 0) & (swept.dropped - found.offset < now))
    gone = len(swept.label) - (len(swept.living.ends) - 1)
    born = np.abs(swept.label) - found.offset
    is_open = np.flatnonzero(born[gone:] < stop)
    is_open = is_open[np.argsort(born[gone:][is_open])]
    birth = [found.apparent[0], np.abs(swept.dropped[filled]) - found.offset, born[:gone], born[gone:][is_open]]
    death = np.concatenate([found.apparent[1], now[filled], swept.leaves[:gone]])
    holes = Holes((swept.label[gone:][is_open] > 0).astype(np.int64), selected(swept.living, is_open))
    return Outcome(np.concatenate(birth), death, holes)


def _closers(found: Pass) -> Longs:
    """Return the turns whose coface closed a cycle."""
    return np.flatnonzero(found.swept.dropped - found.offset > found.turns.now)


def _closing_cells(events: Events, degree: int, below: Pass | None) -> Ints:
    """Return the cells of one dimension that close a cycle as they enter, in order of entry."""
    bounds = events.cells.bounds
    by_entry = events.order.by_entry[bounds[degree] : bounds[degree + 1]]
    if degree < 2 or below is None:
        return by_entry[evicted_edges(events)[by_entry - bounds[1]] >= 0] if degree else by_entry
    return (below.turns.source[_closers(below)] >> 1).astype(np.int32)


def _cycles_closed(events: Events, cells: Ints, kept: Flags, degree: int, below: Pass | None, prime: int) -> Chains:
    """Return the cycles that `cells` close. They are those of `_closing_cells` that were `kept`."""
    if degree == 0:
        return Chains(np.arange(len(cells) + 1), cells.astype(np.int64), np.ones(len(cells), np.int64))
    if degree == 1 or below is None:
        return shortest_loops(events, cells, events.order.rank[cells, 0], prime)
    return closed_cycles(below.swept.ledger, below.swept.zero[_closers(below)[kept]], prime)


@kernel
def _pair_apparent(faces: Ints, rank: Ints, cofaces: Ints, start: int) -> tuple[Ints, Longs]:
    """Match each cell that enters from `start` on with its first coface, if it is that coface's last face to enter.

    These are Ripser's apparent pairs (Bauer 2021). The two make a bar, and the coface's boundary can join the basis as
    soon as the face enters, in place of another cycle through it. Returns each cell's partner or -1, and the rank at
    which each of `cofaces` then comes.
    """
    partner = np.full(len(rank), -1, np.int32)
    comes = np.empty(len(cofaces), np.int64)
    has_coface = np.zeros(len(rank), np.bool_)
    for place in range(len(cofaces)):
        coface = cofaces[place]
        latest = 0
        entry = -1
        taken = False
        for face in faces[coface]:
            if face >= 0:
                if rank[face, 0] > entry:
                    latest = face
                    entry = rank[face, 0]
                    taken = has_coface[face]
                has_coface[face] = True
        comes[place] = rank[coface, 0]
        if not taken and entry >= start:
            partner[latest] = coface
            comes[place] = entry
    return partner, comes
