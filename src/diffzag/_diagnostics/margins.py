"""How far an input is from the set where its barcode can jump."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from diffzag._diagnostics.exclusion import search_item
from diffzag._layer.batches import Inputs, Lengths, Level, read_batches
from diffzag._layer.constructions import Cells, Distances, Graph, NearestNeighbours, Rips, Stars
from diffzag._layer.description import Construction
from diffzag._layer.options import Options
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag.engine.complex import Complex
from diffzag.engine.limits import LARGEST_MAX_CELLS


@dataclass(frozen=True, eq=False)
class Margin:
    """Each item's distance from the exclusion set of Ferrari, Bannwart and Biagetti, and where it is attained.

    While no cell's value changes by as much as `distance`, the barcode moves continuously. The set is an outer bound:
    the barcode need not jump at every point of it.

    Attributes:
        distance: `(batch,)`, in the units of the values; infinite if no cell can be critical. It has no gradient.
        frame: `(batch,)`, the responsible frame (the first of a plateau's two), or -1. With `between` it counts
            stages, so frame `f` is `2 * f`.
        cell: `(batch, width)`, the vertices of the responsible cell, padded with -1.
        kind: for each item, `"dip"` (a cell of dimension `p`, for a degree `p` in `dims`, touches the threshold
            from above for one frame), `"peak"` (one of dimension `p + 1` touches it from below), `"plateau"`
            (either lies on it for two frames) or `"none"`.
    """

    distance: Tensor
    frame: Tensor
    cell: Tensor
    kind: tuple[str, ...]


@eager
def margin(
    values: Array,
    complex: Complex,
    threshold: Level,
    *,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `zigzag`.

    Example:
        >>> found = margin(torch.tensor([[3.0], [1.25], [3.0]]), Complex.from_simplices([(0,)]), 1.0)
        >>> found.distance.item(), found.frame.item(), found.kind
        (0.25, 1, ('dip',))
    """
    return _margin(Cells(complex), Inputs(values, threshold, {}, lengths), Options(dims, boundary, between))


@eager
def star_margin(
    x: Array,
    complex: Complex,
    threshold: Level,
    *,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `star_zigzag`: no change of `x` below it, entry by entry, makes the barcode jump."""
    return _margin(Stars(complex), Inputs(x, threshold, {}, lengths), Options(dims, boundary, between))


@eager
def rips_margin(
    points: Array,
    radius: Level,
    present: Array | None = None,
    *,
    box: Array | float | None = None,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `rips_zigzag`, over all simplices, including those that are never present.

    It is a change of diameter, so every point can safely move by less than half of it.
    """
    inputs = Inputs(points, radius, {"present": present, "box": box}, lengths)
    return _margin(Rips(), inputs, Options(dims, boundary, between))


@eager
def distance_margin(
    distances: Array,
    radius: Level,
    *,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `distance_zigzag`: no smaller change of any distance makes the barcode jump."""
    return _margin(Distances(), Inputs(distances, radius, {}, lengths), Options(dims, boundary, between))


@eager
def knn_margin(
    points: Array,
    k: int,
    *,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `knn_zigzag`, as a change of dissimilarity: a distance over a reach."""
    return _margin(NearestNeighbours(k), Inputs(points, None, {}, lengths), Options(dims, boundary, between))


@eager
def graph_margin(
    weights: Array,
    edge_index: Array,
    threshold: Level,
    num_vertices: int | None = None,
    vertex_values: Array | None = None,
    cliques: bool = False,
    batch: Array | None = None,
    *,
    dims: Dims = (0, 1),
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
) -> Margin:
    """The margin of the input of `graph_zigzag`, over all listed edges and, with `cliques`, all their cliques.

    The missing entries of sparse weights count as zeros that could change like any other weight.
    """
    inputs = Inputs(weights, threshold, {"vertex_values": vertex_values}, lengths)
    return _margin(Graph(edge_index, num_vertices, cliques, batch), inputs, Options(dims, boundary, between))


def _margin(construction: Construction, inputs: Inputs, options: Options) -> Margin:
    """Return the margin of any construction. No cells are inserted, so `max_cells` does not apply."""
    batches = read_batches(construction, inputs, options._replace(max_cells=LARGEST_MAX_CELLS), singly=True)
    searches = []
    for batch in batches:
        stages = batch.rule.stages(batch.frames.arrays["frames"].shape[1])
        search = search_item(batch.construction.gaps(batch.frames, batch.rule), stages, batch.rule)
        if batch.vertex_numbers is not None:
            search.cell = tuple(batch.vertex_numbers[list(search.cell)].tolist())
        searches.append(search)
    device = batches[0].frames.tensors[0].device if batches else torch.device("cpu")
    cell = np.full((len(searches), max((len(search.cell) for search in searches), default=0)), -1, dtype=np.int64)
    for row, search in zip(cell, searches, strict=True):
        row[: len(search.cell)] = search.cell
    dtype = torch.float32 if device.type == "mps" else torch.float64
    return Margin(
        torch.tensor([search.distance for search in searches], dtype=dtype, device=device),
        torch.tensor([search.frame for search in searches], dtype=torch.int64, device=device),
        torch.as_tensor(cell, device=device),
        tuple(search.kind for search in searches),
    )
