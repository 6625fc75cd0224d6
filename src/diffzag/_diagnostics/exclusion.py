"""The search for the nearest point of the exclusion set, on plain arrays.

A cell's gap at a frame is its value minus the threshold. In the greatest change of any value, a cell is

- `max(|now|, -before, -after)` from a dip that touches the threshold from above,
- `max(|now|, before, after)` from a peak that touches it from below,
- `max(|now|, |after|)` from a plateau on it.

Moving all cells of a frame together keeps faces above cofaces, so these distances are attained by valid inputs.
Each is at least `|now|`: only cells nearer to the threshold than the best distance so far need a look.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from diffzag._layer.gaps import FrameEdges, Gaps, GraphGaps, ListedCells
from diffzag.engine.events.stays import Rule
from diffzag.engine.jit import Floats, Ints, Longs

_KINDS = ("plateau", "dip", "peak")
_BLOCK = 1 << 18  # Entries in the largest temporary array.


@dataclass
class Search:
    """The nearest critical cell of one item found so far. Only distances below `distance` are still of interest."""

    dims: tuple[int, ...]
    frames: int
    padded: bool
    distance: float = np.inf
    frame: int = -1
    cell: tuple[int, ...] = ()
    kind: str = "none"

    def concerns(self, cell_dim: int) -> bool:
        """Return whether cells of this dimension can split or create a bar in one of `dims`."""
        return cell_dim in self.dims or cell_dim - 1 in self.dims

    def offer(
        self, cell_dim: int, cells: Ints | Longs, frame: Longs | int, before: Floats, now: Floats, after: Floats
    ) -> None:
        """Consider cells, one per row, with their gaps around `frame`. Gaps beyond the recording are unused."""
        if not len(cells) or not self.concerns(cell_dim):
            return
        first, last = frame == 0, frame == self.frames - 1
        # Padding lies below the threshold. Without it, a peak at either end only moves an endpoint a little.
        outside = -np.inf if self.padded else np.inf
        distances = np.full((3, len(cells)), np.inf)
        distances[0] = np.where(last, np.inf, np.abs(after))
        if cell_dim in self.dims:
            distances[1] = np.where(first | last, np.inf, -np.minimum(before, after))
        if cell_dim - 1 in self.dims:
            distances[2] = np.maximum(np.where(first, outside, before), np.where(last, outside, after))
        distances = np.maximum(distances, np.abs(now))
        kind, row = divmod(int(distances.argmin()), len(cells))
        if distances[kind, row] < self.distance:
            self.distance = float(distances[kind, row])
            self.kind = _KINDS[kind]
            self.frame = int(np.broadcast_to(frame, len(cells))[row])
            self.cell = tuple(int(vertex) for vertex in cells[row] if vertex >= 0)


def search_item(gaps: Gaps, stages: int, rule: Rule) -> Search:
    """Return the critical cell of one item that is nearest to the exclusion set."""
    search = Search(rule.dims, stages, padded=not rule.clip)
    for listed in gaps.listed:
        _search_cells(search, listed)
    if gaps.graph is not None:
        _search_graph(search, gaps.graph)
    return search


def _search_cells(search: Search, listed: ListedCells) -> None:
    """Search listed cells a block at a time."""
    cell_dim, cells, gaps = listed
    if not search.concerns(cell_dim):
        return
    size = max(1, _BLOCK // (search.frames * max(cells.shape[1], 1)))
    for start in range(0, len(cells), size):
        block = gaps(slice(start, start + size))
        frame, column = np.nonzero(np.abs(block) < search.distance)
        around = (block[np.clip(frame + shift, 0, search.frames - 1), column] for shift in (-1, 0, 1))
        search.offer(cell_dim, cells[start + column], frame, *around)


def _search_graph(search: Search, graph: GraphGaps) -> None:
    """Search the edges and any cliques, holding three frames at a time.

    An edge further below the threshold than some depth cannot be part of anything nearer than that. So the depth grows
    only while nothing is found.
    """
    vertices, edges_of, cliques, cheap_depth = graph
    for depth in (cheap_depth, 8 * cheap_depth, np.inf):
        known = search.distance
        search.distance = min(known, depth)
        before = now = edges_of(0, search.distance)
        for frame in range(search.frames):
            after = edges_of(frame + 1, search.distance) if frame + 1 < search.frames else now
            _search_frame(search, frame, vertices, (before, now, after), cliques)
            before = now
            now = after
        if search.distance < depth or known <= depth:
            return
        search.distance = known


def _search_frame(
    search: Search, frame: int, vertices: int, window: tuple[FrameEdges, FrameEdges, FrameEdges], cliques: bool
) -> None:
    """A clique's gap is that of its lowest edge, so grow cliques from the edges near the threshold, nearest first."""

    def offer(cells: Longs) -> None:
        cells = np.sort(cells, axis=1)
        low, high = np.triu_indices(cells.shape[1], 1)
        keys = cells[:, low] * vertices + cells[:, high]
        search.offer(cells.shape[1] - 1, cells, frame, *(edges.lookup(keys).min(axis=1) for edges in window))

    now = window[1]
    near = np.flatnonzero(np.abs(now.gaps) < search.distance)
    if not len(near):
        return
    near = near[np.argsort(np.abs(now.gaps[near]), kind="stable")]
    seeds = np.stack(np.divmod(now.keys[near], vertices), axis=1)
    levels = now.gaps[near]
    offer(seeds)
    if not cliques or max(search.dims) == 0:
        return
    graph = _Graph.of(now, vertices)
    start = 0
    while start < len(near) and abs(levels[start]) < search.distance:
        stop = min(2 * start + 8, start + 1024)
        for cells in _grow(graph, seeds[start:stop], levels[start:stop], max(search.dims) + 2):
            offer(cells)
        start = stop


class _Graph(NamedTuple):
    """A frame's edges and the same in both directions, as (source, target) pairs sorted by source."""

    edges: FrameEdges
    vertices: int
    source: Longs
    target: Longs

    @classmethod
    def of(cls, edges: FrameEdges, vertices: int) -> "_Graph":
        low, high = np.divmod(edges.keys, vertices)
        source, target = np.divmod(np.sort(np.concatenate((edges.keys, high * vertices + low))), vertices)
        return cls(edges, vertices, source, target)


def _grow(graph: _Graph, cells: Longs, levels: Floats, width: int) -> Iterator[Longs]:
    """Every clique of up to `width` vertices that extends one of `cells` with no edge below that cell's level."""
    if not len(cells) or cells.shape[1] == width:
        return
    start = np.searchsorted(graph.source, cells[:, 0])
    counts = np.searchsorted(graph.source, cells[:, 0], side="right") - start
    if counts.sum() > _BLOCK and len(cells) > 1:
        for half in (slice(len(cells) // 2), slice(len(cells) // 2, None)):
            yield from _grow(graph, cells[half], levels[half], width)
        return
    parent = np.repeat(np.arange(len(cells)), counts)
    apex = graph.target[np.arange(len(parent)) + (start + counts - counts.cumsum())[parent]][:, None]
    base = cells[parent]
    gaps = graph.edges.lookup(np.minimum(base, apex) * graph.vertices + np.maximum(base, apex))
    keep = gaps.min(axis=1) >= levels[parent]
    if cells.shape[1] > 2:  # Vertices beyond the first edge are added in increasing order, so each clique comes once.
        keep &= apex[:, 0] > base[:, -1]
    larger = np.hstack((base, apex))[keep]
    yield larger
    yield from _grow(graph, larger, levels[parent[keep]], width)
