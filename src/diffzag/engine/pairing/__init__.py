"""Turns `Events` into `Pairs`, choosing for each degree the fastest algorithm that applies.

Every algorithm writes its bars as `death[rank of birth] = rank of death`.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from diffzag.engine.dual import Dual
from diffzag.engine.interface import Events, Order, Pairs
from diffzag.engine.jit import Flags, Ints, Longs, kernel, unsigned
from diffzag.engine.pairing.graph.duality import dual_graph
from diffzag.engine.pairing.graph.forest import PATIENCE, Graph, pair_graph
from diffzag.engine.pairing.mod2.fundamental import fundamental_cycles
from diffzag.engine.pairing.mod2.reduction import Columns, pair_cofaces, pair_unfilled
from diffzag.engine.pairing.modp.forward import outcome, passes, whole
from diffzag.engine.threads import side_by_side

ROOM = 8  # The first guess at the length of a cycle. Buffers that run out are enlarged.
_UNWANTED = np.empty(0, dtype=np.int32)


def pair(events: Events, dims: tuple[int, ...], prime: int = 2, threads: int = 1) -> Pairs:
    """Return the bars over Z/`prime` in the increasing degrees `dims`."""
    deaths, wanted = _blank_deaths(events, dims)
    jobs = []
    if events.dual is not None:
        top = len(events.cells.bounds) - 2
        wanted.pop(top, None)  # A subcomplex of a ball has no cycle of full dimension.
        if top - 1 in wanted:
            jobs.append(partial(_pair_by_duality, events, events.dual, wanted.pop(top - 1)))
    if wanted:
        jobs.append(partial(_pair_upwards, events, prime, wanted))
    if threads > 1 and len(jobs) > 1:
        side_by_side(*jobs)
    else:
        for job in jobs:
            job()
    return Pairs(*list_pairs(events.order, np.array(dims), deaths))


def _pair_by_duality(events: Events, dual: Dual, death: Ints) -> None:
    pair_graph(Graph(*dual_graph(events.cells, events.order, dual)), death, _UNWANTED, PATIENCE)


def _pair_upwards(events: Events, prime: int, wanted: dict[int, Ints]) -> None:
    """Pair the graph, and then the degrees above it, which start from its cycles."""
    cells, order, _ = events
    bounds = cells.bounds.tolist()
    if prime != 2 and len(bounds) > 3 and bounds[2] < bounds[-1]:  # The other routes hold over every field.
        for found in passes(events, [degree for degree in wanted if degree], prime, whole(events), False):
            bars = outcome(found, len(order.event))
            wanted.pop(found.degree)[bars.birth] = bars.death
    if not wanted:
        return
    vertices = bounds[1]
    stop = bounds[min(2, len(bounds) - 1)]
    graph = Graph(order.rank, cells.faces, order.by_entry[vertices:stop], order.by_exit[vertices:stop], vertices)
    components = wanted.pop(0, _UNWANTED)
    evicts = pair_graph(graph, components, order.event if wanted else _UNWANTED, PATIENCE)
    if stop == bounds[-1] and 1 in wanted:
        closing = np.flatnonzero(evicts >= 0)
        wanted[1][order.rank[vertices + closing, 0]] = order.rank[evicts[closing], 1]
    elif stop < bounds[-1] and wanted:
        _reduce(events, 1, evicts, lambda unfilled: fundamental_cycles(graph, evicts, unfilled, ROOM), wanted)


def pair_by_reduction(events: Events, dims: tuple[int, ...]) -> Pairs:
    """Return the same as `pair` over Z/2, by the general reduction alone: the reference for every fast path."""
    deaths, wanted = _blank_deaths(events, dims)
    cells, order, _ = events
    if wanted:
        vertices = np.arange(cells.bounds[1], dtype=np.int32)
        _reduce(events, 0, vertices, lambda _: (np.arange(len(vertices) + 1), order.by_entry[: len(vertices)]), wanted)
    return Pairs(*list_pairs(order, np.array(dims), deaths))


def _blank_deaths(events: Events, dims: tuple[int, ...]) -> tuple[Ints, dict[int, Ints]]:
    """Return a row of -1 for each degree, and those rows by degree, for the degrees that the cells reach."""
    deaths = np.empty((len(dims), len(events.order.event)), dtype=np.int32)
    deaths.fill(-1)
    return deaths, {degree: deaths[row] for row, degree in enumerate(dims) if degree < len(events.cells.bounds) - 1}


def _reduce(
    events: Events, lowest: int, evicts: Ints, cycles_of: Callable[[Flags], tuple[Longs, Ints]], wanted: dict[int, Ints]
) -> None:
    """Reduce each degree from `lowest` up, since each finds the cycles that the next starts from.

    `cycles_of` gives the `Columns` that the cells of the lowest degree close, at least for the flagged ones.
    """
    cells, order, _ = events
    highest = max(wanted)
    cycles = None
    for degree in range(lowest, highest + 1):
        death = wanted[degree] if degree in wanted else np.empty(len(order.event), dtype=np.int32)
        unfilled, state, (evicts, *traced) = pair_cofaces(cells, order, degree, evicts, death, degree < highest, ROOM)
        if degree in wanted:
            pair_unfilled(order, cells.bounds[degree], unfilled, Columns(*cycles or cycles_of(unfilled)), state, death)
        cycles = traced


@kernel
def list_pairs(order: Order, dims: Longs, deaths: Ints) -> tuple[Longs, Longs, Ints]:
    """Return the fields of `Pairs`."""
    items = len(order.starts) - 1
    count = 0
    births = np.empty(len(order.rank) + 1, np.int32)
    group_ends = np.empty((items, len(dims)), np.int64)
    for item in range(items):
        for row in range(len(dims)):
            for born in range(order.starts[item], order.starts[item + 1]):
                births[unsigned(count)] = born
                count += order.moment[unsigned(max(deaths[row, unsigned(born)], 0))] > born
            group_ends[item, row] = count
    item_of = np.empty(count, np.int64)
    dim = np.empty(count, np.int64)
    event = np.empty((2, count), np.int32)
    start = 0
    for item in range(items):
        for row in range(len(dims)):
            for bar in range(unsigned(start), unsigned(group_ends[item, row])):
                born = unsigned(births[bar])
                event[0, bar], event[1, bar] = order.event[born], order.event[unsigned(deaths[row, born])]
                item_of[bar] = item
                dim[bar] = dims[row]
            start = group_ends[item, row]
    return item_of, dim, event
