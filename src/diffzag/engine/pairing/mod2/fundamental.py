"""The 1-cycles that edges close, read off the spanning forest of the latest-leaving present edges.

A fundamental cycle of that forest has the evicted edge as its pivot, so `reduction` seldom has to change it.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Flags, Ints, Longs, borrowed, doubled, kernel, signed, step, unsigned
from diffzag.engine.pairing.graph.forest import Graph


class _Forest(NamedTuple):
    parent: Ints
    via: Ints  # The edge to the parent.
    until: Ints  # The rank of that edge's exit, after which it is no link, or -1.
    visitor: Ints  # The last edge whose search passed each vertex.


@step
def _is_root(forest: _Forest, vertex: int, now: int) -> bool:
    return forest.until[vertex] < now


@step
def _trace(forest: _Forest, edge: int, ends: tuple[int, int], now: int, path: Ints, start: int) -> int:
    """Write the cycle that `edge` closes into `path` from `start` on, and return its length."""
    u, v = ends
    forest.visitor[u] = forest.visitor[v] = edge
    while True:  # The two ends climb in turns until one meets the other's trail.
        if not _is_root(forest, u, now):
            u = unsigned(forest.parent[u])
            if forest.visitor[u] == edge:
                break
            forest.visitor[u] = edge
        u, v = v, u
    path[start] = edge
    place = start + 1
    for vertex in ends:
        while vertex != u:
            path[unsigned(place)] = forest.via[vertex]
            vertex = unsigned(forest.parent[vertex])
            place += 1
    return place - start


@step
def _link(forest: _Forest, edge: int, ends: tuple[int, int], now: int, until: int, evicted: int) -> None:
    """Put `edge` in the place of `evicted`, or join two trees by it if that is -1."""
    vertex, other = ends
    top, other_top = vertex, other
    while True:  # Find the end that is below the evicted edge, or nearer to its root.
        if _is_root(forest, top, now):
            if evicted < 0:
                break
        elif forest.via[top] == evicted:
            break
        else:
            top = unsigned(forest.parent[top])
        vertex, other, top, other_top = other, vertex, other_top, top
    while other != top:  # Reverse the path from that end to the top.
        parent = unsigned(forest.parent[vertex])
        via = forest.via[vertex]
        leaves = forest.until[vertex]
        forest.parent[vertex] = other
        forest.via[vertex] = edge
        forest.until[vertex] = until
        other = vertex
        vertex = parent
        edge = via
        until = leaves


@kernel
def fundamental_cycles(graph: Graph, evicts: Ints, wanted: Flags, room: int) -> tuple[Longs, Ints]:
    """The fields of the `Columns` that the edges close, in order of entry; empty for those that are not `wanted`."""
    columns = np.empty((4, graph.vertices), np.int32)
    forest = _Forest(columns[0], columns[1], columns[2], columns[3])
    for vertex in range(graph.vertices):
        forest.until[vertex] = forest.visitor[vertex] = -1
    cycle_ends = np.zeros(len(evicts) + 1, np.int64)
    cycles = np.empty(room * len(evicts) // 4, np.int32)
    for place in range(len(evicts)):
        edge = graph.by_entry[place]
        used = cycle_ends[place]
        row = unsigned(edge)
        number = unsigned(edge - graph.vertices)
        ends = (unsigned(graph.ends[row, 0]), unsigned(graph.ends[row, 1]))
        now = signed(graph.rank[row, 0])
        if wanted[number]:
            if used + graph.vertices > len(cycles):
                cycles = doubled(cycles, graph.vertices)
            used += _trace(borrowed(forest), edge, ends, now, cycles, used)
        cycle_ends[place + 1] = used
        if evicts[number] != edge:
            _link(borrowed(forest), edge, ends, now, graph.rank[row, 1], evicts[number])
    return cycle_ends, cycles
