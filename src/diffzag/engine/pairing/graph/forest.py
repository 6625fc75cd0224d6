"""Zigzag pairing on a graph in near-linear time.

The reduction to spanning forests is Dey, Hou and Parsa's (arXiv 2302.12796): union-find over the entries, union-find
over the reversed exits, and a forest of the latest-leaving edges, from which each edge that closes a cycle evicts the
earliest-leaving edge of that cycle. They keep the forest in a link-cut tree. Only the evicted edge is needed, not the
cycle, so we keep the forest's merge tree instead, as parent pointers in the manner of Smirnov and Morozov's triplet
merge trees. Parents outrank their children in a scrambled order, which keeps the expected depth logarithmic.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Ints, kernel, scrambled, signed, step, unsigned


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
def _line_up(graph: Graph, edges: Ints, side: int) -> Ints:
    """Return a queue with a row (vertex, vertex, rank) for each of `edges`.

    On a large graph these reads miss the cache. Here they overlap; between the branches of a search they could not.
    """
    queue = np.empty((len(edges), 3), np.int32)
    for place in range(len(edges)):
        edge = unsigned(edges[place])
        queue[place, 0], queue[place, 1] = graph.ends[edge, 0], graph.ends[edge, 1]
        queue[place, 2] = graph.rank[edge, side]
    return queue


@step
def _merge_on_entry(rank: Ints, queue: Ints, parent: Ints, death: Ints) -> None:
    """The elder rule: an edge that joins two components ends the one that entered later."""
    for place in range(len(queue)):
        elder, younger = find_root(parent, queue[place, 0]), find_root(parent, queue[place, 1])
        if elder != younger:
            if rank[elder, 0] > rank[younger, 0]:
                elder, younger = younger, elder
            parent[younger] = elder
            _record(death, rank[younger, 0], queue[place, 2])


@step
def _merge_on_exit(rank: Ints, queue: Ints, parent: Ints, death: Ints) -> None:
    """The elder rule backwards in time: an edge that splits a component starts the part that leaves sooner."""
    for place in range(len(queue) - 1, -1, -1):
        elder, younger = find_root(parent, queue[place, 0]), find_root(parent, queue[place, 1])
        if elder != younger:
            if rank[elder, 1] < rank[younger, 1]:
                elder, younger = younger, elder
            parent[younger] = elder
            _record(death, queue[place, 2], rank[younger, 1])


@step
def _climb(tree: Ints, vertex: int, weight: int) -> int:
    """The representative of `vertex` in the forest of edges heavier than `weight`; shortens the links it passes."""
    while tree[vertex, 1] > weight:
        parent = unsigned(tree[vertex, 0])
        while tree[parent, 1] > tree[vertex, 1]:
            parent = unsigned(tree[parent, 0])
        tree[vertex, 0] = parent
        vertex = parent
    return vertex


@step
def _insert(tree: Ints, u: int, v: int, weight: int) -> int:
    """Add an edge to the maximum spanning forest, and return the weight that drops out, or -1.

    `tree[x]` is (parent, weight): the two are connected by edges of at least that weight. Roots have weight -1.
    """
    while weight >= 0:
        u, v = _climb(tree, u, weight), _climb(tree, v, weight)
        if u == v:
            break
        if scrambled(u) > scrambled(v):
            u, v = v, u
        parent = unsigned(tree[u, 0])
        lighter = signed(tree[u, 1])
        tree[u, 0], tree[u, 1] = v, weight
        u = parent
        weight = lighter
    return weight


@step
def _evict(graph: Graph, entries: Ints, exits: Ints, tree: Ints, death: Ints) -> Ints:
    """Insert the edges of the queue `entries` in turn, each weighted by its place in the queue `exits`."""
    edges = len(entries)
    weight_of = np.empty(edges, np.int32)
    weights = np.empty(edges, np.int32)
    dropped = np.empty(edges, np.int32)
    for place in range(edges):
        weight_of[unsigned(graph.by_exit[place] - graph.vertices)] = place
    for place in range(edges):
        weights[place] = weight_of[unsigned(graph.by_entry[place] - graph.vertices)]
    for place in range(edges):
        dropped[place] = _insert(tree, unsigned(entries[place, 0]), unsigned(entries[place, 1]), signed(weights[place]))
    evicts = np.empty(edges, np.int32)
    for place in range(edges):
        lightest = unsigned(dropped[place])
        evicted = -1
        if dropped[place] >= 0:
            if exits[lightest, 2] < entries[place, 2]:
                _record(death, exits[lightest, 2], entries[place, 2])
            else:
                evicted = graph.by_exit[lightest]
        evicts[unsigned(graph.by_entry[place] - graph.vertices)] = evicted
    return evicts


@kernel
def pair_graph(graph: Graph, death: Ints) -> Ints:
    """Write each degree-0 bar as `death[rank of birth] = rank of death`.

    Returns, for each edge that closes a cycle of present edges, the first edge of that cycle to leave, else -1.
    """
    first, last = np.empty(graph.vertices, np.int32), np.empty(graph.vertices, np.int32)
    tree = np.empty((graph.vertices, 2), np.int32)
    for vertex in range(graph.vertices):
        first[vertex] = last[vertex] = tree[vertex, 0] = vertex
        tree[vertex, 1] = -1
    entries, exits = _line_up(graph, graph.by_entry, 0), _line_up(graph, graph.by_exit, 1)
    _merge_on_exit(graph.rank, exits, last, death)
    _merge_on_entry(graph.rank, entries, first, death)
    for vertex in range(graph.vertices):
        if first[vertex] == vertex:
            _record(death, graph.rank[vertex, 0], graph.rank[find_root(last, vertex), 1])
    return _evict(graph, entries, exits, tree, death)
