"""Pairs a stretch of a graph's zigzag with the merge tree of `forest`, from the bars that were open before it.

An open bar of degree 0 is one more edge of the forest, and lighter than all present edges. If a split began the bar,
that edge joins the two parts, and the latest split is the heaviest. If a vertex began it, the edge joins that vertex to
an extra one, the *ground*, and the oldest is the heaviest. These weights are the labels of `modp.sweep`, shifted.

The open bars of degree 1 depend only on the order in which the present edges entered. So the chain that `Holes` keeps
for such a bar need not be a cycle. It must only have the edges that its loop adds to the loops before it.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Events
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, scrambled, signed, step, unsigned
from diffzag.engine.pairing.graph.forest import PARENT, PRIORITY, WEIGHT, insert_edge
from diffzag.engine.pairing.modp.chains import Chains
from diffzag.engine.pairing.modp.forward import NO_HOLES, Holes, Outcome, Stretch


class _Scale(NamedTuple):
    """A rank has the weight `zero + offset + rank` as an exit, and `zero - offset - rank` as a vertex's entry."""

    zero: int
    offset: int  # The bars that were open before have the ranks from 1 - offset to -1.


def pair_graph_stretch(events: Events, prime: int, stretch: Stretch, loops: bool) -> dict[int, Outcome]:
    """Return the outcome in degree 0 and, with `loops`, in degree 1 as if no cell filled any."""
    cells, order, _ = events
    start, stop, holes = stretch
    vertices = int(cells.bounds[1])
    components = holes.get(0, NO_HOLES)
    earlier_loops = holes.get(1, NO_HOLES) if loops else NO_HOLES
    offset = len(components.by_exit) + 1
    scale = _Scale(offset + len(order.event), offset)

    edges = order.by_entry[vertices : cells.bounds[min(2, len(cells.bounds) - 1)]]
    entry, leaves = order.rank.take(edges, axis=0).T
    present = _listed_first(edges[(entry < start) & (leaves >= start)], earlier_loops.cycles.cell, len(cells.row))
    edges = np.concatenate([present, edges[(entry >= start) & (entry < stop)]])
    tree, dropped, ended = _sweep(events, components, edges, len(present), start, stop, scale)

    outcomes = {0: _components(order.rank[:vertices], tree, ended, stop, scale, prime)}
    if loops:
        outcomes[1] = _loops(edges, order.rank.take(edges, axis=0), dropped - scale.zero - offset, start, stop)
    return outcomes


def _listed_first(edges: Ints, listed: Longs, cells: int) -> Ints:
    """Return `edges`, with those that are `listed` first, in the order in which they first appear there."""
    place = np.full(cells, len(listed))
    np.minimum.at(place, listed, np.arange(len(listed)))
    first = listed[place[listed] == np.arange(len(listed))]
    return np.concatenate([first.astype(np.int32), edges[place[edges] == len(listed)]])


def _components(rank: Ints, tree: Longs, ended: Longs, stop: int, scale: _Scale, prime: int) -> Outcome:
    """Return the bars that `ended`, and an open bar for each present vertex whose link is no present edge."""
    present = np.flatnonzero((rank[:, 0] < stop) & (rank[:, 1] >= stop))
    label = tree[present, WEIGHT] - scale.zero
    birth = np.abs(label) - scale.offset
    is_open = np.flatnonzero(birth < stop)
    is_open = is_open[np.argsort(birth[is_open])]
    by_exit = (label[is_open] > 0).astype(np.int64)
    links = np.column_stack([present[is_open], tree[present[is_open], PARENT]])
    link, side = np.nonzero(links < len(rank))  # The ground is no cell.
    chains = Chains(np.append(0, np.cumsum(1 + by_exit)), links[link, side], np.where(side, prime - 1, 1))
    return Outcome(np.append(ended[0], birth[is_open]), ended[1], Holes(by_exit, chains))


def _loops(edges: Ints, rank: Ints, evicted: Longs, start: int, stop: int) -> Outcome:
    """Return the bars of the `edges` that closed a loop, given the rank at which the edge that each evicted leaves."""
    birth = rank[:, 0].astype(np.int64)
    closes = evicted >= np.maximum(birth, start)
    earlier = np.flatnonzero(closes & (birth < start))
    birth[earlier] = np.arange(-len(earlier), 0)
    ended = np.flatnonzero(closes & (evicted < stop))
    staying = np.flatnonzero(rank[:, 1] >= stop)
    is_open = np.flatnonzero(evicted[staying] >= stop)
    ends = np.append(0, is_open + 1)
    chains = Chains(ends, edges[staying[: ends[-1]]].astype(np.int64), np.ones(ends[-1], np.int64))
    holes = Holes(np.zeros(len(is_open), np.int64), chains)
    return Outcome(np.append(birth[ended], birth[staying[is_open]]), evicted[ended], holes)


@step
def _plant(events: Events, earlier: Holes, tree: Longs, scale: _Scale) -> None:
    """Fill in the tree of the bars that were open. Vertices that leave together get scrambled priorities."""
    ground = len(tree) - 1
    for vertex in range(len(tree)):
        moment = len(events.order.event) if vertex == ground else events.order.moment[events.order.rank[vertex, 1]]
        tree[vertex, PARENT], tree[vertex, WEIGHT] = vertex, -1
        tree[vertex, PRIORITY] = (signed(moment) << 31) + signed(scrambled(vertex) >> unsigned(33))
    chains = earlier.cycles
    for bar in range(len(earlier.by_exit)):
        u = chains.cell[chains.ends[bar]]
        v = chains.cell[chains.ends[bar] + 1] if earlier.by_exit[bar] else ground
        insert_edge(tree, unsigned(u), unsigned(v), scale.zero + (bar + 1) * (2 * earlier.by_exit[bar] - 1))


@step
def _insert(events: Events, tree: Longs, edge: int, scale: _Scale) -> int:
    u, v = unsigned(events.cells.faces[edge, 0]), unsigned(events.cells.faces[edge, 1])
    return insert_edge(tree, u, v, scale.zero + scale.offset + events.order.rank[edge, 1])[0]


@kernel
def _sweep(
    events: Events, earlier: Holes, edges: Ints, present: int, start: int, stop: int, scale: _Scale
) -> tuple[Longs, Longs, Longs]:
    """Insert the first `present` edges, and then follow the events, in which the other `edges` enter in turn.

    Returns the tree, the weight that each edge dropped, and the (2, bars) ranks of the bars of degree 0 that ended.
    """
    events = borrowed(events)
    ground = events.cells.bounds[1]
    tree = np.empty((ground + 1, 3), np.int64)
    dropped = np.empty(len(edges), np.int64)
    ended = np.empty((2, stop - start + 1), np.int64)
    _plant(events, earlier, tree, scale)
    for place in range(present):
        dropped[place] = _insert(events, tree, unsigned(edges[place]), scale)
    done = present
    count = 0
    for now in range(start, stop):
        cell, leaves = events.order.event[now] >> 1, events.order.event[now] & 1
        if cell < ground and not leaves:
            insert_edge(tree, unsigned(cell), unsigned(ground), scale.zero - scale.offset - now)
            continue
        if cell < ground:
            weight = tree[cell, WEIGHT]
        elif done < len(edges) and cell == edges[done]:
            weight = dropped[done] = _insert(events, tree, unsigned(cell), scale)
            done += 1
        else:
            continue
        ended[0, count], ended[1, count] = abs(weight - scale.zero) - scale.offset, now
        count += ended[0, count] < now
    return tree, dropped, ended[:, :count].copy()
