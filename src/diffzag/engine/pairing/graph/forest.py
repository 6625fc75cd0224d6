"""Zigzag pairing on a graph in near-linear time.

The reduction to spanning forests is Dey, Hou and Parsa's (arXiv 2302.12796). Edges join a forest of the latest-leaving
edges in order of entry, and one that closes a cycle evicts the earliest-leaving edge of that cycle. They keep the
forest in a link-cut tree. Only the evicted edge is needed, not the cycle, so we keep the forest's merge tree instead,
as parent pointers in the manner of Smirnov and Morozov's triplet merge trees.

A parent has a higher *priority* than its children. With the exits as priorities, vertices that have left are never
visited again, and the final tree lists the bars that end with a vertex's exit. On the rare graph where that makes the
tree deep, we start again with scrambled priorities, under which its expected depth is logarithmic.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.jit import Ints, kernel, part, scrambled, signed, step, unsigned

PARENT, WEIGHT, PRIORITY = range(3)  # The columns of a merge tree.
_ENTRY, _EXIT = 2, 3  # The columns of a queue of edges, after their two vertices.
PATIENCE = 32  # The steps per edge after which a tree counts as deep.
_NO_LIMIT = 2**62


class Graph(NamedTuple):
    """Vertices and edges that each enter and leave once, in one numbering that starts with the vertices."""

    rank: Ints  # (cells, 2): when each enters and leaves.
    ends: Ints  # (cells, 2 or more): an edge's vertices.
    by_entry: Ints  # (edges,)
    by_exit: Ints  # (edges,)
    vertices: int


@step
def find_root(parent: Ints, vertex: int) -> int:
    """Return the root of a vertex in a union-find forest, and shorten the path to it."""
    here = unsigned(vertex)
    above = unsigned(parent[here])
    while unsigned(parent[above]) != above:
        parent[here] = parent[above]
        here = above
        above = unsigned(parent[above])
    return above


@step
def _record(death: Ints, born: int, dies: int) -> None:
    """Ranks beyond the range of `death` stand for "always", and make no bar."""
    if born >= 0 and dies < len(death):
        death[born] = dies


@step
def _climb(tree: NDArray[Any], vertex: int, weight: int) -> tuple[int, int]:
    """Return the top of `vertex` in the forest of edges heavier than `weight`, and the steps taken. Links shorten."""
    steps = 0
    while tree[vertex, WEIGHT] > weight:
        parent = unsigned(tree[vertex, PARENT])
        while tree[parent, WEIGHT] > tree[vertex, WEIGHT]:
            parent = unsigned(tree[parent, PARENT])
            steps += 1
        tree[vertex, PARENT] = parent
        vertex = parent
        steps += 1
    return vertex, steps


@step
def insert_edge(tree: NDArray[Any], u: int, v: int, weight: int) -> tuple[int, int]:
    """Add an edge to the maximum spanning forest. Return the weight that drops out, or -1, and the steps taken.

    A vertex and its parent are connected by edges of at least its weight. Roots have the weight -1.
    """
    steps = 0
    while weight >= 0:
        u, up_from_u = _climb(tree, u, weight)
        v, up_from_v = _climb(tree, v, weight)
        steps += 1 + up_from_u + up_from_v
        if u == v:
            break
        if (tree[u, PRIORITY] > tree[v, PRIORITY]) | ((tree[u, PRIORITY] == tree[v, PRIORITY]) & (u < v)):
            u, v = v, u
        parent = unsigned(tree[u, PARENT])
        lighter = signed(tree[u, WEIGHT])
        tree[u, PARENT], tree[u, WEIGHT] = v, weight
        u = parent
        weight = lighter
    return weight, steps


@step
def _line_up(graph: Graph) -> Ints:
    """Return a queue of the edges in order of entry, as rows (vertex, vertex, entry, exit).

    On a large graph these reads miss the cache. Here they overlap; between the branches of a search they could not.
    """
    queue = np.empty((len(graph.by_entry), 4), np.int32)
    for place in range(len(queue)):
        edge = unsigned(graph.by_entry[place])
        queue[place, 0], queue[place, 1] = graph.ends[edge, 0], graph.ends[edge, 1]
        queue[place, _ENTRY], queue[place, _EXIT] = graph.rank[edge, 0], graph.rank[edge, 1]
    return queue


@part
def _grow(tree: Ints, queue: Ints, dropped: Ints, limit: int) -> bool:
    """Insert the edges into an empty forest, weighted by their exits. Return False if that takes `limit` steps."""
    for vertex in range(len(tree)):
        tree[vertex, PARENT], tree[vertex, WEIGHT] = vertex, -1
    for place in range(len(queue)):
        u, v = unsigned(queue[place, 0]), unsigned(queue[place, 1])
        dropped[place], steps = insert_edge(tree, u, v, signed(queue[place, _EXIT]))
        limit -= steps
        if limit < 0:
            return False
    return True


@step
def _split_on_exit(graph: Graph, tree: Ints, leader: Ints) -> None:
    """Rebuild the tree with the exits as priorities, by the elder rule backwards in time."""
    for vertex in range(len(tree)):
        leader[vertex] = vertex
        tree[vertex, PARENT], tree[vertex, WEIGHT] = vertex, -1
    for place in range(len(graph.by_exit) - 1, -1, -1):
        edge = graph.by_exit[place]
        later, sooner = find_root(leader, graph.ends[edge, 0]), find_root(leader, graph.ends[edge, 1])
        if later != sooner:
            if graph.rank[later, 1] < graph.rank[sooner, 1]:
                later, sooner = sooner, later
            leader[sooner] = later
            tree[sooner, PARENT], tree[sooner, WEIGHT] = later, graph.rank[edge, 1]


@step
def _merge_on_entry(rank: Ints, queue: Ints, merging: Ints, leader: Ints, death: Ints) -> None:
    """The elder rule: an edge that joins two components ends the one that entered later."""
    for vertex in range(len(leader)):
        leader[vertex] = vertex
    for place in merging:
        elder, younger = find_root(leader, queue[unsigned(place), 0]), find_root(leader, queue[unsigned(place), 1])
        swapped = rank[elder, 0] > rank[younger, 0]
        elder, younger = (younger, elder) if swapped else (elder, younger)
        leader[younger] = elder
        _record(death, rank[younger, 0], queue[unsigned(place), _ENTRY])


@kernel
def pair_graph(graph: Graph, death: Ints, event: Ints, patience: int) -> Ints:
    """Write each degree-0 bar as `death[rank of birth] = rank of death`.

    Given the `event` of each rank, it returns for each edge that closes a cycle of present edges the first edge of that
    cycle to leave, and -1 for the others.
    """
    rank = graph.rank
    queue = _line_up(graph)
    tree = np.empty((graph.vertices, 3), np.int32)
    leader = np.empty(graph.vertices, np.int32)
    dropped = np.empty(len(queue), np.int32)
    for vertex in range(graph.vertices):
        tree[vertex, PRIORITY] = rank[vertex, 1]
    if not _grow(tree, queue, dropped, patience * len(queue)):
        for vertex in range(graph.vertices):
            tree[vertex, PRIORITY] = scrambled(vertex) >> unsigned(33)
        _grow(tree, queue, dropped, signed(_NO_LIMIT))
        _split_on_exit(graph, tree, leader)

    evicts = np.empty(len(queue) if len(event) else 0, np.int32)
    for place in range(len(evicts)):
        evicted = event[unsigned(dropped[place])] >> 1 if dropped[place] > queue[place, _ENTRY] else -1
        evicts[unsigned(graph.by_entry[place] - graph.vertices)] = evicted
    if not len(death):
        return evicts

    merging = 0  # The edges that dropped nothing move to the front of `dropped`.
    for place in range(len(queue)):
        left = dropped[place]
        if (left >= 0) & (left < queue[place, _ENTRY]):  # The edge heals the split that this exit made.
            death[left] = queue[place, _ENTRY]
        dropped[unsigned(merging)] = place
        merging += left < 0
    _merge_on_entry(rank, queue, dropped[:merging], leader, death)
    for vertex in range(graph.vertices):
        split = tree[vertex, WEIGHT]
        _record(death, split if split >= 0 else rank[find_root(leader, vertex), 0], rank[vertex, 1])
    return evicts
