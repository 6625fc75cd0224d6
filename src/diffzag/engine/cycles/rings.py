"""Pulls a 1-cycle tight around its holes, without leaving its class.

The cycle's *patch* is the present complex within a few edges of it. A breadth-first tree of the patch gives every other
edge a loop through the root, and a cycle is the sum of the loops of its edges. Reducing it against the patch's 2-cells,
longest loop first, leaves the shortest loops of which its class is a sum; around one hole, that is the shortest way
round from the root. This is repeated from other roots, and in new patches, until the cycle gets no shorter.

Of equally long ways, the one whose edges have the fewest 2-cells counts as shorter. On a grid that is the staircase
along a hole's rim, and not the box around it.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.cycles.ground import Ground, is_present
from diffzag.engine.jit import Longs, borrowed, part, signed, step
from diffzag.engine.pairing.modp.chains import add, cancelling, drain, lowest, no_terms, pop, table, times, zero_vector

_ROOTS = 6  # The most vertices of the cycle that are tried as the root.
_EDGE = 1 << 32  # The length of an edge, to which each of its 2-cells adds 1.
_DEPTH = 8  # The most edges by which a patch reaches out.


class _Patch(NamedTuple):
    """`Ground.mark` numbers its vertices and its edges. The half-edge `2 * e + side` starts at `ends[e, side]`."""

    vertices: Longs  # The cycle's own come first.
    own: int
    edges: Longs
    lengths: Longs
    fillings: Longs  # The 2-cells.
    ends: Longs
    first: Longs  # A half-edge at each vertex,
    following: Longs  # and the next at the same vertex, or -1.


@part
def _surroundings(ground: Ground, cycle: Longs, state: int) -> tuple[Longs, int, Longs]:
    """Mark and return the patch's vertices, how many of them are the cycle's, and its edges."""
    ground = borrowed(ground)
    depth = min(1 + len(cycle) // 8, _DEPTH)
    vertices: list[int] = []
    edges: list[int] = []
    for term in range(len(cycle)):
        for side in range(2):
            vertex = signed(ground.faces[cycle[term, 0], side])
            if ground.mark[vertex] < 0:
                ground.mark[vertex] = len(vertices)
                vertices.append(vertex)
    own = len(vertices)
    start = 0
    for level in range(depth + 1):
        stop = len(vertices)
        for place in range(start, stop):
            vertex = vertices[place]
            for edge in ground.cofaces[ground.first[vertex] : ground.first[vertex + 1]]:
                if ground.rank[edge, 0] >= state:
                    break
                if ground.rank[edge, 1] >= state and ground.mark[edge] < 0:
                    other = signed(ground.faces[edge, 0]) + ground.faces[edge, 1] - vertex
                    if ground.mark[other] < 0 and level < depth:
                        ground.mark[other] = len(vertices)
                        vertices.append(other)
                    if ground.mark[other] >= 0:
                        ground.mark[edge] = len(edges)
                        edges.append(signed(edge))
        start = stop
    return np.array(vertices), own, np.array(edges)


@part
def _patch(ground: Ground, cycle: Longs, state: int) -> _Patch:
    ground = borrowed(ground)
    vertices, own, edges = _surroundings(ground, cycle, state)
    ends = np.empty((len(edges), 2), np.int64)
    following = np.empty(2 * len(edges), np.int64)
    first = np.full(len(vertices), -1)
    lengths = np.full(len(edges), _EDGE)
    fillings = []
    for number in range(len(edges)):
        edge = edges[number]
        for side in range(2):
            vertex = ends[number, side] = ground.mark[ground.faces[edge, side]]
            following[2 * number + side] = first[vertex]
            first[vertex] = 2 * number + side
        for coface in ground.cofaces[ground.first[edge] : ground.first[edge + 1]]:
            inside = is_present(ground, coface, state)
            lengths[number] += inside
            inside &= ground.faces[coface, 0] == edge
            for side in range(1, ground.faces.shape[1] if inside else 0):
                inside &= ground.faces[coface, side] < 0 or ground.mark[ground.faces[coface, side]] >= 0
            if inside:
                fillings.append(signed(coface))
    return _Patch(vertices, own, edges, lengths, np.array(fillings), ends, first, following)


@part
def _plant(patch: _Patch, root: int) -> tuple[Longs, Longs]:
    """Return a breadth-first forest, as the half-edge that reaches each vertex or -1, and each other edge's row or -1.

    Rows count from the edge with the longest loop.
    """
    count = len(patch.vertices)
    lengths, _, ends, first, following = borrowed(patch[3:])
    via = np.full(count, -1)
    reach = np.full(count, -1)
    queue = np.empty(count, np.int64)
    size = 0
    for head in range(count):
        while head == size:
            if reach[root] < 0:
                queue[size] = root
                reach[root] = 0
                size += 1
            root = (root + 1) % patch.own
        half = first[queue[head]]
        while half >= 0:
            other = ends[half >> 1, ~half & 1]
            further = reach[queue[head]] + lengths[half >> 1]
            if reach[other] < 0:
                queue[size] = other
                size += 1
            if reach[other] < 0 or further < reach[other]:
                reach[other] = further
                via[other] = half
            half = following[half]
    row = np.empty(len(ends), np.int64)
    for edge in range(len(ends)):
        in_tree = via[ends[edge, 0]] >> 1 == edge or via[ends[edge, 1]] >> 1 == edge
        row[edge] = 0 if in_tree else reach[ends[edge, 0]] + reach[ends[edge, 1]] + lengths[edge]
    order = np.argsort(row)
    for place in range(len(order)):
        row[order[place]] = len(order) - 1 - place if row[order[place]] else -1
    return via, row


@part
def _reduced(ground: Ground, patch: _Patch, row: Longs, cycle: Longs) -> Longs:
    """Return the cycle's coefficient at each row, once no boundary can cancel a row of it for later ones."""
    prime = ground.prime
    ground = borrowed(ground)
    column = zero_vector(len(row))
    pool = no_terms()
    extent = np.zeros((len(row), 2), np.int64)
    kept = np.zeros(len(row), np.int64)
    work = borrowed(column)
    for turn in range(len(patch.fillings) + 1):
        is_boundary = turn < len(patch.fillings)
        for term in range(ground.faces.shape[1] if is_boundary else len(cycle)):
            edge = ground.faces[patch.fillings[turn], term] if is_boundary else cycle[term, 0]
            if edge >= 0 and row[ground.mark[edge]] >= 0:
                add(work, row[ground.mark[edge]], ground.signs[term] if is_boundary else cycle[term, 1], prime)
        while column.tally[0]:
            pivot = lowest(work)
            start, stop = extent[pivot, 0], extent[pivot, 1]
            if start < stop:
                factor = cancelling(work.value[pivot], pool[start][1], prime)
                for place in range(start, stop):
                    add(work, pool[place][0], times(pool[place][1], factor, prime), prime)
            elif is_boundary:
                extent[pivot, 0], extent[pivot, 1] = len(pool), len(pool) + work.tally[0]
                drain(column, pool)
            else:
                kept[pivot] = pop(work)[1]
    return kept


@part
def _from_root(ground: Ground, patch: _Patch, root: int, cycle: Longs) -> Longs:
    """Return the cycle of the same class that is a sum of the shortest loops through `root`."""
    via, row = _plant(patch, root)
    kept = _reduced(ground, patch, row, cycle)
    ground = borrowed(ground)
    terms = no_terms()
    for edge in range(len(row)):
        if row[edge] >= 0 and kept[row[edge]]:
            amount = kept[row[edge]]
            add(ground.total, patch.edges[edge], amount, ground.prime)
            for side in range(2):  # An edge runs from its side 1 to its side 0.
                half = via[patch.ends[edge, side]]
                while half >= 0:
                    oriented = amount if half & 1 == side else ground.prime - amount
                    add(ground.total, patch.edges[half >> 1], oriented, ground.prime)
                    half = via[patch.ends[half >> 1, half & 1]]
    drain(ground.total, terms)
    return table(terms)


@step
def _length(ground: Ground, patch: _Patch, cycle: Longs) -> int:
    total = 0
    for term in range(len(cycle)):
        total += patch.lengths[ground.mark[cycle[term, 0]]]
    return total


@part
def tightened(ground: Ground, cycle: Longs, state: int) -> Longs:
    """Return a 1-cycle of the same class that is no longer."""
    improved = True
    while improved and len(cycle) > 3:
        improved = False
        patch = _patch(ground, cycle, state)
        roots = min(patch.own, _ROOTS) if len(patch.fillings) else 0
        for attempt in range(roots):
            found = _from_root(ground, patch, attempt * patch.own // roots, cycle)
            if _length(ground, patch, found) < _length(ground, patch, cycle):
                improved = True
                cycle = found
                break
        for vertex in patch.vertices:
            ground.mark[vertex] = -1
        for edge in patch.edges:
            ground.mark[edge] = -1
    return cycle
