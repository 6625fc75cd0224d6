"""Zigzags of temporal graphs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times
from diffzag._layer.barcode import barcode
from diffzag._layer.batches import Inputs, Lengths, Level
from diffzag._layer.description import Clip, Construction, EntriesOf, Frames, Others
from diffzag._layer.entries import shifted
from diffzag._layer.gaps import FrameEdges, Gaps, GraphGaps, listed_vertices
from diffzag._layer.options import Options
from diffzag._torch import checks, ragged
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import Explain
from diffzag.engine.cuts.points import check_size
from diffzag.engine.cuts.window import CellValues, Reach, graph_values
from diffzag.engine.events.graph import Edges, Sparse, distinct_edges, graph_events, staged_sparse
from diffzag.engine.events.stages import staged
from diffzag.engine.events.stays import Rule, Sites, Timeline
from diffzag.engine.jit import Flags, Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS, TooManyCells

_CHANGING_EDGES = "List every edge that ever exists, and give it the weight 0 in the frames where it is absent."


@eager
def graph_zigzag(
    weights: Array,
    edge_index: Array,
    threshold: Level,
    num_vertices: int | None = None,
    vertex_values: Array | None = None,
    cliques: bool = False,
    batch: Array | None = None,
    *,
    dims: Dims = (0, 1),
    times: Times = None,
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
    snap: bool = False,
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of the edges whose weight is above the threshold.

    Args:
        weights: `([batch,] frames, edges)`. In a sparse tensor the missing weights are 0, and memory follows the
            stored ones; the threshold must then not be negative.
        edge_index: `(2, edges)`. Self-loops are ignored, and an edge listed several times, in either direction, takes
            the largest of its weights.
        threshold: a number, or `(batch,)` of them.
        num_vertices: by default as many as `vertex_values`, `batch` or else `edge_index` has.
        vertex_values: `([batch,] frames, vertices)`; an edge is capped by its ends. Without them, every vertex is
            always present.
        cliques: whether to fill each clique, with the minimum over its edges.
        batch: `(vertices,)`, the graph of each vertex, as in PyTorch Geometric. Each graph is one item of the barcode,
            and `weights` has no batch axis.
        dims, times, lengths, boundary, between, snap, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> triangle = torch.tensor([[0, 1, 2], [1, 2, 0]])
        >>> weights = torch.tensor([[1.0, 1.0, 0.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]])
        >>> graph_zigzag(weights, triangle, 0.25).diagram(1)
        tensor([[0.2500, 1.7500]])
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    inputs = Inputs(weights, threshold, {"vertex_values": vertex_values}, lengths, times)
    return barcode(Graph(edge_index, num_vertices, cliques, batch), inputs, options)


class Graph(Construction):
    """An edge has its weight, capped by its ends' values. The entries count the stored weights, then those values."""

    input_name = "weights"
    per_frame = ("vertex_values",)
    axes = ("edges",)

    def __init__(self, edge_index: Array, num_vertices: int | None, cliques: bool, batch: Array | None) -> None:
        self.ends = _edge_ends(edge_index)
        self.num_vertices = num_vertices
        self.cliques = bool(cliques)
        self.item_of_vertex = None if batch is None else checks.indices(batch, "batch")
        if self.item_of_vertex is not None and self.item_of_vertex.ndim != 1:
            raise ValueError(f"batch must have the shape (vertices,); got {self.item_of_vertex.shape}")
        self.edges = distinct_edges(self.ends, self._count_vertices(None))
        if self.item_of_vertex is not None:
            _check_separate(self.ends, self.item_of_vertex)

    def tensor(self, x: Array, others: Others) -> Tensor:
        weights = checks.floats(x, "weights")
        caps = others.get("vertex_values")
        if caps is None or ragged.is_ragged(caps, 2):
            return weights
        return weights.to(torch.promote_types(weights.dtype, checks.floats(caps, "vertex_values").dtype))

    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        self._check_union(x)
        stored, weights = _stored_weights(x, self.ends.shape[1], rule.threshold)
        item_size = weights.shape[1] * weights.shape[2] + self.edges.vertices
        if (caps := self._caps(x, others)) is None:
            if self.edges.vertices > rule.max_cells:
                raise TooManyCells(self.edges.vertices, rule.max_cells, "number the vertices from 0 without gaps")
            return Frames({"frames": weights}, (stored,), item_size)
        on_vertices = checks.batched(caps, "vertex_values", {"vertices": None})
        checks.levels(on_vertices, "vertex_values", caps, rule.threshold)
        return Frames({"frames": weights, "vertex_values": on_vertices}, (stored, caps), item_size)

    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        weights = frames.arrays["frames"]
        caps = frames.arrays.get("vertex_values")
        edges = self._edges(frames)
        if isinstance(weights, Sparse):
            part = weights.narrow(0, start, stop)
            first_weight = int(np.searchsorted(weights.indices[0], start))
        else:
            part = weights[start:stop]
            first_weight = start * weights.shape[1] * weights.shape[2]
        first_cap = frames.tensors[0].numel() + start * weights.shape[1] * edges.vertices
        timeline, explain = graph_events(part, None if caps is None else caps[start:stop], edges, self.cliques, rule)

        def entries(sites: Sites) -> tuple[Floats, Longs]:
            value, weight, cap = explain(sites)
            return value, np.maximum(shifted(weight, first_weight), shifted(cap, first_cap))

        return timeline, entries

    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        weights = frames.arrays["frames"]
        edges = self._edges(frames)
        caps = staged(frames.arrays["vertex_values"], rule.between)[0] if "vertex_values" in frames.arrays else None
        owner = np.repeat(np.arange(len(edges.ends)), np.diff(edges.starts))  # The edge of each of `edges.columns`.
        is_sparse = isinstance(weights, Sparse)
        columns_of = (_sparse_columns if is_sparse else _dense_columns)(weights, edges.columns, rule)

        def edges_of(stage: int, depth: float) -> FrameEdges:
            """Return an edge has the greatest gap among its columns, but no more than either of its ends has."""
            columns, gaps = columns_of(stage, depth)
            first = np.flatnonzero(np.diff(owner[columns], prepend=-1))
            ends = edges.ends[owner[columns[first]]]
            gaps = np.maximum.reduceat(gaps, first)
            if caps is not None:
                gaps = np.minimum(gaps, caps[stage][ends].min(axis=1).astype(np.float64) - rule.threshold)
            return FrameEdges(ends[:, 0] * edges.vertices + ends[:, 1], gaps)

        listed = [] if caps is None else [listed_vertices(caps, rule.threshold)]
        return Gaps(listed, GraphGaps(edges.vertices, edges_of, self.cliques, rule.threshold if is_sparse else np.inf))

    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        weights = frames.arrays["frames"]
        edges = self._edges(frames)
        size = edges.vertices
        _, length, columns = weights.shape
        check_size(columns, span.stop - span.start, reach)
        block, stored = _dense_block(weights, item, span)
        table = np.full((size + len(edges.ends), len(block)), np.inf)
        if "vertex_values" in frames.arrays:
            table[:size] = frames.arrays["vertex_values"][item, span].T
        table[size:] = block.T[edges.columns[edges.starts[:-1]]]
        copies = np.diff(edges.starts)
        for copy in range(1, copies.max(initial=1)):
            repeated = np.flatnonzero(copies > copy)
            rival = block.T[edges.columns[edges.starts[repeated] + copy]]
            table[size + repeated] = np.maximum(table[size + repeated], rival)

        def entries_of(row: Longs, frame: Longs) -> Longs:
            entries = frames.tensors[0].numel() + (item * length + span.start + frame) * size + row
            by_edge = np.flatnonzero(row >= size)
            row, frame = row[by_edge], frame[by_edge]
            place = edges.starts[row - size]
            while (is_lower := block[frame, edges.columns[place]] < table[row, frame]).any():
                place += is_lower  # On to the edge's next column.
            column = edges.columns[place]
            dense = (item * length + span.start + frame) * columns + column
            entries[by_edge] = dense if stored is None else stored[frame, column]
            return entries

        return graph_values(table, edges.ends[:, 0], edges.ends[:, 1], movable, self.cliques), entries_of

    def movable_shape(self, frames: Frames) -> tuple[int, ...]:
        return (self._edges(frames).vertices,)

    def split(self, x: Tensor | list[Tensor], others: Others) -> list[Clip]:
        if (graph_of := self.item_of_vertex) is None:
            return super().split(x, others)
        if isinstance(x, list):
            raise TypeError("with batch=, weights must be one (frames, edges) tensor. Pad it, and give lengths=.")
        self._check_union(x)
        checks.batched_shape(x, "weights", {"edges": self.ends.shape[1]})
        if not (count := int(graph_of.max(initial=-1)) + 1):
            return []
        caps = self._caps(x, others)
        own_caps = [None] * count if caps is None else ragged.split_columns(caps, graph_of, count)
        own_weights = ragged.split_columns(x, graph_of[self.ends[0]], count)
        own_columns = ragged.groups(graph_of[self.ends[0]], count)
        clips = []
        for number, vertices in enumerate(ragged.groups(graph_of, count)):
            edge_index = np.searchsorted(vertices, self.ends[:, own_columns[number]])
            graph = Graph(edge_index, len(vertices), self.cliques, None)
            clips.append(Clip(graph, own_weights[number], {"vertex_values": own_caps[number]}, vertices))
        return clips

    def _check_union(self, weights: Tensor) -> None:
        if self.item_of_vertex is not None and weights.ndim != 2:
            raise ValueError(f"with batch=, weights must have the shape (frames, edges); got {tuple(weights.shape)}")

    def _caps(self, weights: Tensor, others: Others) -> Tensor | None:
        """Return any `vertex_values`, with a checked shape and with the dtype and the device of the weights."""
        if others.get("vertex_values") is None:
            return None
        caps = checks.floats(others["vertex_values"], "vertex_values").to(weights.device, weights.dtype)
        if caps.shape != (shape := (*weights.shape[:-1], self._count_vertices(caps))):
            raise ValueError(f"vertex_values must have the shape {shape}; got {tuple(caps.shape)}")
        return caps

    def _edges(self, frames: Frames) -> Edges:
        caps = frames.arrays.get("vertex_values")
        return self.edges if caps is None else self.edges._replace(vertices=caps.shape[2])

    def _count_vertices(self, caps: Tensor | None) -> int:
        """Return the number of vertices, on which all arguments must agree."""
        counts = {}
        if self.num_vertices is not None:
            counts["num_vertices"] = checks.cell_count(self.num_vertices, "num_vertices", 0)
        if caps is not None and caps.ndim:
            counts["vertex_values"] = caps.shape[-1]
        if self.item_of_vertex is not None:
            counts["batch"] = len(self.item_of_vertex)
        if len(set(counts.values())) > 1:
            raise ValueError("the numbers of vertices disagree: " + ", ".join(f"{n} in {k}" for k, n in counts.items()))
        needed = int(self.ends.max(initial=-1)) + 1
        name, count = next(iter(counts.items()), ("edge_index", needed))
        if needed > count:
            raise ValueError(
                f"edge_index has the vertex {needed - 1}, but {name} says there are {count}, numbered from 0"
            )
        return count


def _edge_ends(edge_index: Array) -> Longs:
    """Return the checked `edge_index`, as an array."""
    if isinstance(edge_index, list | tuple) and any(getattr(part, "ndim", 0) > 1 for part in edge_index):
        raise TypeError(f"edge_index must be one tensor for all frames; got a list of them. {_CHANGING_EDGES}")
    ends = checks.indices(edge_index, "edge_index")
    if ends.ndim != 2 or len(ends) != 2:
        remedy = "Transpose a list of pairs." if ends.ndim < 3 else _CHANGING_EDGES
        raise ValueError(f"edge_index must have the shape (2, edges); got {ends.shape}. {remedy}")
    return ends


def _stored_weights(weights: Tensor, columns: int, threshold: float) -> tuple[Tensor, NDArray[Any] | Sparse]:
    """Return the tensor of the stored weights, and the engine's checked view of them."""
    if weights.layout == torch.strided:
        array = checks.batched(weights, "weights", {"edges": columns})
        checks.levels(array, "weights", weights, threshold)
        return weights, array
    shape = checks.batched_shape(weights, "weights", {"edges": columns})
    if threshold < 0:
        raise ValueError(f"sparse weights need a threshold of 0 or more, as missing ones are 0; got {threshold}")
    weights = (weights if weights.is_sparse else weights.to_sparse()).coalesce()
    if weights.dense_dim():
        raise ValueError("sparse weights must be sparse along every axis. Use weights.to_dense().to_sparse().")
    stored = weights.values()
    indices = as_array(weights.indices())
    if ((indices < 0) | (indices >= np.array(weights.shape)[:, None])).any():
        raise ValueError(f"sparse weights have an index outside their shape {tuple(weights.shape)}")
    checks.levels(as_array(stored), "weights.values()", stored, threshold)
    return stored, Sparse(np.pad(indices, ((3 - len(indices), 0), (0, 0))), as_array(stored), shape)


def _dense_block(weights: NDArray[Any] | Sparse, item: int, span: slice) -> tuple[NDArray[Any], Longs | None]:
    """Return one item's (frames, columns) weights in a span and, if sparse, the stored entry of each or -1."""
    if not isinstance(weights, Sparse):
        return weights[item, span], None
    start, stop = np.searchsorted(weights.indices[0], [item, item + 1])
    start, stop = start + np.searchsorted(weights.indices[1, start:stop], [span.start, span.stop])
    stored = np.full((span.stop - span.start, weights.shape[2]), -1)
    stored[weights.indices[1, start:stop] - span.start, weights.indices[2, start:stop]] = np.arange(start, stop)
    return np.append(weights.values[start:stop], 0)[np.where(stored < 0, -1, stored - start)], stored


def _check_separate(ends: Longs, graph_of: Longs) -> None:
    """Refuse an edge between two graphs."""
    graphs = graph_of[ends]
    if len(wrong := np.flatnonzero(graphs[0] != graphs[1])):
        u, v = ends[:, wrong[0]]
        a, b = graphs[:, wrong[0]]
        raise ValueError(
            f"edge {wrong[0]} joins vertex {u} of graph {a} to vertex {v} of graph {b}. "
            "Offset each graph's vertex numbers by the vertices before it."
        )


# Given a stage and a depth, returns the increasing places of some columns and their gaps, as `EdgesOf` does for edges.
_ColumnsOf = Callable[[int, float], tuple[Longs, Floats]]


def _dense_columns(weights: NDArray[Any], columns: Longs, rule: Rule) -> _ColumnsOf:
    matrix = staged(weights, rule.between)[0]

    def columns_of(stage: int, depth: float) -> tuple[Longs, Floats]:
        gaps = matrix[stage, columns].astype(np.float64) - rule.threshold
        near = np.flatnonzero(gaps > -depth)
        return near, gaps[near]

    return columns_of


def _sparse_columns(weights: Sparse, columns: Longs, rule: Rule) -> _ColumnsOf:
    """Missing entries are filled in only when their gap is within the depth."""
    weights = staged_sparse(weights, rule.between)[0]
    matrix = csr_array((weights.values, tuple(weights.indices[1:])), shape=weights.shape[1:])
    matrix = matrix[:, columns].sorted_indices()

    def columns_of(stage: int, depth: float) -> tuple[Longs, NDArray[Any]]:
        stored = slice(*matrix.indptr[stage : stage + 2])
        places = matrix.indices[stored]
        values = matrix.data[stored].astype(np.float64)
        if depth > rule.threshold:
            return np.arange(len(columns)), np.bincount(places, values, minlength=len(columns)) - rule.threshold
        return places, values - rule.threshold

    return columns_of
