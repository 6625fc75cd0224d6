"""The shortest loop that an edge closes as it enters, by a breadth-first search from both of its ends."""

from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Events
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, step, unsigned
from diffzag.engine.pairing.modp.chains import Chains


class _Search(NamedTuple):
    """The *half-edge* `2 * edge + side` starts at the vertex `ends[edge, side]`."""

    ends: Ints
    rank: Ints
    first: Ints  # The newest half-edge at each vertex, or -1.
    following: Ints  # The next older one at the same vertex. Those that have left are unlinked when they are met.
    visitor: Ints  # The half-edge whose search last reached each vertex.
    via: Ints  # The half-edge by which it did, or -1 at the start.
    queue: Ints  # (2, vertices): the vertices that each end's search has reached.


def shortest_loops(events: Events, edges: Ints, until: Ints, prime: int) -> Chains:
    """For each of `edges`, in order of entry, the shortest loop through it among those that leave from `until` on.

    Such a loop must exist when the edge has just entered.
    """
    bounds, faces, *_ = events.cells
    order = events.order
    vertices = bounds[1]
    stop = bounds[2]
    first, visitor, via = np.full((3, vertices), -1, np.int32)
    following = np.empty(2 * stop, np.int32)
    queue = np.empty((2, vertices), np.int32)
    search = _Search(faces, order.rank, first, following, visitor, via, queue)
    ends, halves = _search_all(search, order.by_entry[vertices:stop], edges, until)
    return Chains(ends, halves >> 1, np.where(halves & 1, 1, prime - 1))


@step
def _advance(search: _Search, start: int, head: int, tail: int, until: int) -> tuple[int, int]:
    """Widen by one level the search from the half-edge `start`, whose last level is `head:tail` of its queue.

    Returns the queue's new length, and the half-edge that reaches the other end's search, or -1.
    """
    now = search.rank[start >> 1, 0]
    size = tail
    for place in range(head, tail):
        vertex = search.queue[start & 1, unsigned(place)]
        previous = -1
        half = search.first[unsigned(vertex)]
        while half >= 0:
            leaves = search.rank[unsigned(half >> 1), 1]
            later = search.following[unsigned(half)]
            if leaves > now:
                previous = half
            elif previous < 0:
                search.first[unsigned(vertex)] = later
            else:
                search.following[unsigned(previous)] = later
            other = search.ends[unsigned(half >> 1), unsigned(~half & 1)]
            if (leaves >= until) & (search.visitor[unsigned(other)] != start):
                if search.visitor[unsigned(other)] == start ^ 1:
                    return size, half
                search.visitor[unsigned(other)] = start
                search.via[unsigned(other)] = half
                search.queue[start & 1, unsigned(size)] = other
                size += 1
            half = later
    return size, -1


@step
def _meet(search: _Search, edge: int, until: int) -> int:
    """Return the half-edge by which the search from side 0 of `edge` reaches that from side 1."""
    for side in range(2):
        vertex = search.queue[side, 0] = search.ends[edge, side]
        search.visitor[vertex] = 2 * edge + side
        search.via[vertex] = -1
    side = 0
    head = 0
    tail = 1
    other_head = 0
    other_tail = 1
    half = -1
    while half < 0:
        if tail - head > other_tail - other_head:
            side, head, tail, other_head, other_tail = 1 - side, other_head, other_tail, head, tail
        size, half = _advance(search, 2 * edge + side, head, tail, until)
        head, tail = tail, size
    return half ^ side


@kernel
def _search_all(search: _Search, by_entry: Ints, edges: Ints, until: Ints) -> tuple[Longs, Longs]:
    """Return the loops end to end, as half-edges that all point the same way around."""
    search = borrowed(search)
    ends = np.zeros(len(edges) + 1, np.int64)
    done = 0
    halves = []
    for edge in by_entry:
        if done < len(edges) and edges[done] == edge:
            bridge = _meet(search, edge, until[done])
            halves.append(2 * edge + 1)
            halves.append(bridge)
            for side in range(2):
                half = search.via[search.ends[bridge >> 1, (bridge & 1) ^ side]]
                while half >= 0:
                    halves.append(half ^ side)
                    half = search.via[search.ends[half >> 1, half & 1]]
            done += 1
            ends[done] = len(halves)
        for side in range(2):
            vertex = unsigned(search.ends[edge, side])
            search.following[2 * edge + side] = search.first[vertex]
            search.first[vertex] = 2 * edge + side
    return ends, np.array(halves)
