"""The stays of the cliques of a changing graph, and of no simplex that is never present.

Stays form a simplex tree (Boissonnat and Maria): the *prefix* of a simplex is its face without the last vertex, and
each dimension is sorted by (prefix, last vertex, time). Two overlapping stays with one prefix span a candidate one
dimension up, which is present whenever its face without the first vertex is present too.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.events.stays import Rule, Stays
from diffzag.engine.interface import Cells
from diffzag.engine.jit import Flags, Ints, Longs, borrowed, kernel, part, signed, step, unsigned
from diffzag.engine.limits import TooManyCells

ALWAYS = np.empty((0, 0, 0), dtype=bool)  # The mask of vertices that are never absent.


class _Tree(NamedTuple):
    span: Ints
    faces: Ints  # Column i is the face without vertex i.
    vertices: Ints


class _Index(NamedTuple):
    """The stays of one dimension, for search. Places in these arrays count from the stay `first`."""

    children: Ints  # Those with the prefix p are children[p]:children[p + 1].
    by_time: Ints  # The stays of each prefix, by first slot.
    key: Longs  # Last vertex and last slot, which increase within a prefix.
    first: int


def top_dimension(rule: Rule, vertices: int) -> int:
    """Return the highest dimension of the cliques that the rule's degrees need. It is at least 1."""
    return max(1, min(rule.dims[-1] + 1, vertices - 1))


def clique_stays(
    vertex_runs: Ints, edge_runs: Ints, top: int, slots: int, limit: int, remedy: str
) -> tuple[Stays, Ints]:
    """Return the stays up to dimension `top`, which is at least 1, and for each edge stay its row of `edge_runs`.

    Args:
        vertex_runs: rows (vertex, first slot, last slot), sorted.
        edge_runs: rows (lower vertex, higher vertex, first slot, last slot), those of one edge in order of time.
    """
    # A simplex of dimension d has 2 ** (d + 1) - 1 faces, so there is no room for a higher one than this.
    top = min(top, limit.bit_length())
    count = len(vertex_runs) + len(edge_runs)
    if count <= limit:
        count, bounds, span, faces, vertices, run = grow_tree(vertex_runs, edge_runs, top, slots, limit)
    if count > limit:
        raise TooManyCells(count, limit, remedy)
    return Stays(Cells(bounds, faces, np.arange(count, dtype=np.int32), vertices, False), span), run


def vertex_runs(present: Flags, items: int, frames: int, vertices: int) -> Ints:
    """Return rows (vertex, first slot, last slot) of an (items, frames, vertices) mask, or of `ALWAYS`."""
    if present.size:
        return _masked_runs(present)
    runs = np.empty((vertices, items, 3), np.int32)
    runs[:, :, 0] = np.arange(vertices)[:, None]
    runs[:, :, 1] = np.arange(1, items * (frames + 1), frames + 1)
    runs[:, :, 2] = np.arange(frames, items * (frames + 1), frames + 1)
    return runs.reshape(-1, 3)


@kernel
def _masked_runs(present: Flags) -> Ints:
    items, frames, vertices = present.shape
    count = 0
    for item in range(items):
        for frame in range(frames):
            for vertex in range(vertices):
                count += present[item, frame, vertex] and (frame == 0 or not present[item, frame - 1, vertex])
    runs = np.empty((count, 3), np.int32)
    run = -1
    for vertex in range(vertices):
        for item in range(items):
            start = item * (frames + 1) + 1
            for frame in range(frames):
                if present[item, frame, vertex]:
                    if frame == 0 or not present[item, frame - 1, vertex]:
                        run += 1
                        runs[run, 0], runs[run, 1] = vertex, start + frame
                    runs[run, 2] = start + frame
    return runs


@part
def _counting_sort(order: Ints, key: Ints, keys: int) -> tuple[Ints, Ints]:
    """`order` sorted stably by `key[order]`, and where each key starts."""
    starts = np.empty(keys + 2, np.int32)
    for value in range(keys + 2):
        starts[value] = 0
    for place in range(len(order)):
        starts[unsigned(key[unsigned(order[place])] + 2)] += 1
    total = 0
    for value in range(keys + 2):
        total += starts[value]
        starts[value] = total
    out = np.empty(len(order), np.int32)
    for place in range(len(order)):
        next_of = unsigned(key[unsigned(order[place])] + 1)
        out[unsigned(starts[next_of])] = order[place]
        starts[next_of] += 1
    return out, starts


@part
def _numbers(count: int) -> Ints:
    out = np.empty(count, np.int32)
    for place in range(count):
        out[place] = place
    return out


@part
def _enlarged(table: Ints, rows: int) -> Ints:
    """Return a copy whose new rows are -1."""
    out = np.empty((rows, table.shape[1]), np.int32)
    source = table.reshape(table.size)
    target = out.reshape(out.size)
    for place in range(table.size):
        target[place] = source[place]
    for place in range(unsigned(table.size), unsigned(out.size)):
        target[place] = -1
    return out


@step
def _key(vertex: int, slot: int) -> int:
    return (signed(vertex) << 32) + slot


@step
def _seek(key: Longs, start: int, stop: int, target: int) -> int:
    """Return the first place from `start` to `stop` whose key is not below `target`."""
    place = signed(start)
    size = signed(stop - start)
    while size > 8:
        half = size >> 1
        place += (key[unsigned(place + half)] < target) * (size - half)
        size = half
    below = 0
    for ahead in range(8):  # A fixed count has no branch to mispredict. `key` is padded for it.
        below += (key[unsigned(place + ahead)] < target) & (ahead < size)
    return place + below


@step
def _join(tree: _Tree, index: _Index, dim: int, active: Ints, found: Ints, limit: int) -> int:
    """Count the simplices above dimension `dim`, and list in `found` those that fit before its last row.

    A row of `found` is the faces without the last, the last but one and the first vertex. Beyond `limit`, the count is
    extrapolated from the pairs with a common prefix that have been tried.
    """
    tree = borrowed(tree)
    index = borrowed(index)
    children = index.children
    key = index.key
    base = index.first
    count = 0
    tried = 0.0
    pairs = 0.0
    for prefix in range(base):
        pairs += float(children[prefix + 1] - children[prefix]) ** 2
    for prefix in range(base):
        size = 0
        for place in range(children[prefix], children[prefix + 1]):
            new = index.by_time[unsigned(place)]
            kept = 0
            first = tree.span[unsigned(new), 0]
            for row in range(size):
                old = active[unsigned(kept)] = active[row]
                kept += tree.span[unsigned(old), 1] >= first
            for row in range(kept):
                low, high = unsigned(min(active[row], new)), unsigned(max(active[row], new))
                vertex = tree.vertices[high, dim]
                last = min(tree.span[low, 1], tree.span[high, 1])
                rest = tree.faces[low, 0]
                stop = children[unsigned(rest + 1)]
                face = _seek(key, children[unsigned(rest)], stop, _key(vertex, first))
                while (face < stop) & (key[unsigned(face)] >> 32 == vertex):
                    if tree.span[unsigned(base + face), 0] > last:
                        break
                    out = unsigned(min(count, len(found) - 1))
                    found[out, 0], found[out, 1], found[out, 2] = low, high, base + face
                    count += 1
                    face += 1
            active[unsigned(kept)] = new
            size = kept + 1
            tried += 2 * (place - children[prefix]) + 1
            if count > limit:
                return max(count, int(min(count * pairs / tried, 2.0**62)))
    return count


@step
def _write_simplices(tree: _Tree, index: _Index, dim: int, found: Ints, order: Ints) -> None:
    """Fill in the tree's last stays, of dimension `dim + 1`, from the rows that `_join` found."""
    tree = borrowed(tree)
    index = borrowed(index)
    for place in range(len(order)):
        stay = unsigned(len(tree.span) - len(order) + place)
        row = unsigned(order[place])
        low, high, face = unsigned(found[row, 0]), unsigned(found[row, 1]), unsigned(found[row, 2])
        first = tree.span[stay, 0] = max(tree.span[low, 0], tree.span[high, 0], tree.span[face, 0])
        tree.span[stay, 1] = min(tree.span[low, 1], tree.span[high, 1], tree.span[face, 1])
        tree.vertices[stay, 0], tree.vertices[stay, 1] = tree.vertices[low, 0], tree.vertices[low, 1]
        vertex = tree.vertices[stay, dim + 1] = tree.vertices[high, dim]
        tree.faces[stay, 0], tree.faces[stay, dim], tree.faces[stay, dim + 1] = face, high, low
        for corner in range(1, dim):
            tree.vertices[stay, corner + 1] = tree.vertices[low, corner + 1]
            start, stop = index.children[tree.faces[low, corner]], index.children[tree.faces[low, corner] + 1]
            tree.faces[stay, corner] = index.first + _seek(index.key, start, stop, _key(vertex, first))


@step
def _find_ends(tree: _Tree, key: Longs, starts: Ints, edge_runs: Ints, recent: Ints, ends: Ints) -> None:
    """The stay of each end of each edge run. It is often the one that was last found for that vertex."""
    for run in range(len(edge_runs)):
        for side in range(2):
            vertex = unsigned(edge_runs[run, side])
            slot = edge_runs[run, 2]
            stay = unsigned(recent[vertex])
            if (tree.span[stay, 0] > slot) | (tree.span[stay, 1] < slot):
                recent[vertex] = _seek(key, starts[vertex], starts[vertex + unsigned(1)], _key(vertex, slot))
            ends[side, run] = recent[vertex]


@part
def _plant(vertex_runs: Ints, edge_runs: Ints, width: int) -> tuple[_Tree, Ints]:
    """Return the tree of the vertices and edges, and for each edge stay its row of `edge_runs`."""
    base = len(vertex_runs)
    edges = len(edge_runs)
    blank = np.empty((0, width), np.int32)
    tree = _Tree(np.empty((base + edges, 2), np.int32), _enlarged(blank, base + edges), _enlarged(blank, base + edges))
    vertex_of = np.empty(base, np.int32)
    key = np.zeros(base + 8, np.int64)
    for stay in range(base):
        vertex_of[stay] = tree.vertices[stay, 0] = vertex_runs[stay, 0]
        tree.span[stay, 0], tree.span[stay, 1] = vertex_runs[stay, 1], vertex_runs[stay, 2]
        key[stay] = _key(vertex_runs[stay, 0], vertex_runs[stay, 2])
    starts = _counting_sort(_numbers(base), vertex_of, vertex_of[-1] + 1 if base else 0)[1]
    ends = np.empty((2, edges), np.int32)
    _find_ends(tree, key, starts, edge_runs, starts.copy(), ends)
    order = _counting_sort(_counting_sort(_numbers(edges), ends[1], base)[0], ends[0], base)[0]
    for place in range(edges):
        stay = unsigned(base + place)
        run = unsigned(order[place])
        for side in range(2):
            tree.vertices[stay, side] = edge_runs[run, side]
            tree.span[stay, side] = edge_runs[run, 2 + side]
            tree.faces[stay, 1 - side] = ends[side, run]
    return tree, order


@part
def _index(tree: _Tree, dim: int, start: int, slots: int) -> _Index:
    """Index the tree's last stays, which have dimension `dim`."""
    size = len(tree.span) - start
    first = np.empty(size, np.int32)
    prefix = np.empty(size, np.int32)
    key = np.zeros(size + 8, np.int64)
    for place in range(size):
        stay = unsigned(start + place)
        first[place] = tree.span[stay, 0]
        prefix[place] = tree.faces[stay, dim]
        key[place] = _key(tree.vertices[stay, dim], tree.span[stay, 1])
    by_time, children = _counting_sort(_counting_sort(_numbers(size), first, slots)[0], prefix, start)
    for place in range(size):
        by_time[place] += start
    return _Index(children, by_time, key, start)


@part
def _with_simplices(tree: _Tree, index: _Index, dim: int, found: Ints, is_prefix: bool) -> _Tree:
    """Return the tree with the simplices that `_join` found. They are sorted if they are prefixes of others."""
    order = _numbers(len(found))
    key = np.empty(len(found), np.int32)
    for column in range(2 * is_prefix - 1, -1, -1):
        for row in range(len(found)):
            key[row] = found[row, column]
        order = _counting_sort(order, key, len(tree.span))[0]
    rows = len(tree.span) + len(found)
    tree = _Tree(_enlarged(tree.span, rows), _enlarged(tree.faces, rows), _enlarged(tree.vertices, rows))
    _write_simplices(tree, index, dim, found, order)
    return tree


@kernel
def grow_tree(
    vertex_runs: Ints, edge_runs: Ints, top: int, slots: int, limit: int
) -> tuple[int, Longs, Ints, Ints, Ints, Ints]:
    """Return the number of stays, then, if that is within the limit, their bounds and tree and the edges' rows."""
    tree, run = _plant(vertex_runs, edge_runs, top + 1)
    bounds = np.zeros(top + 2, np.int64)
    bounds[1], bounds[2] = len(vertex_runs), len(tree.span)
    for dim in range(1, top):
        start, stop = bounds[dim], bounds[dim + 1]
        index = _index(tree, dim, start, slots)
        count = min(6 * (stop - start), limit - stop)
        active = np.empty(stop - start, np.int32)
        while True:
            found = np.empty((count + 1, 3), np.int32)
            count = _join(tree, index, dim, active, found, limit - stop)
            if stop + count > limit:
                return stop + count, bounds, tree.span, tree.faces, tree.vertices, run
            if count < len(found):
                break

        bounds[dim + 2] = stop + count
        tree = _with_simplices(tree, index, dim, found[:count], dim + 1 < top)
    return len(tree.span), bounds, tree.span, tree.faces, tree.vertices, run
