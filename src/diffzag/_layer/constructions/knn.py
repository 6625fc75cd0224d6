"""Zigzags of nearest-neighbour graphs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import NUMPY, Times
from diffzag._layer.barcode import barcode
from diffzag._layer.batches import Inputs, Lengths
from diffzag._layer.constructions.points import pair_lengths, point_array, point_tensor
from diffzag._layer.description import Construction, EntriesOf, Frames, Others
from diffzag._layer.ends import Levels
from diffzag._layer.entries import counted_from
from diffzag._layer.gaps import SLACK, FrameEdges, Gaps, rips_gaps
from diffzag._layer.options import Options
from diffzag._torch import checks
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag.engine.bars import Explain
from diffzag.engine.cuts.points import check_size, distinct_pairs
from diffzag.engine.cuts.window import CellValues, Reach, graph_values
from diffzag.engine.events import metric
from diffzag.engine.events.knn import THRESHOLD, edge_values, knn_events
from diffzag.engine.events.nearest import Reaches, find_neighbours
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Flags, Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS

_CHEAP_DEPTH = 0.01  # In many dimensions, all pairs are within twice the reach.
_FEW_POINTS = 1000


@eager
def knn_zigzag(
    points: Array,
    k: int,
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
    """The zigzag barcode of the k-nearest-neighbour graph of moving points, with its cliques filled.

    A point's reach is the mean of its distances to its `k`-th and `(k + 1)`-th neighbours. A pair's dissimilarity is
    its distance over the larger reach, and the barcode is that of `distance_zigzag` with the radius 1. So two points
    are linked at a frame if either is among the other's `k` nearest, whatever the frame's scale.

    A point does not choose among neighbours that tie for its `k`-th and `(k + 1)`-th place: it takes none of them.
    Copies of one point are always linked to one another.

    Args:
        points: `([batch,] frames, points, coordinates)`.
        k: from 1 to the number of points less 2.
        dims, times, lengths, boundary, between, snap, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> points = torch.tensor([[0.0, 1.0, 5.0, 6.0], [0.0, 1.0, 3.0, 6.0]])[..., None]
        >>> knn_zigzag(points, 1, dims=0, snap=True).diagram(0)  # Two pairs become a chain.
        tensor([[0., 2.],
                [0., 1.]])
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    return barcode(NearestNeighbours(k), Inputs(points, None, {}, lengths, times), options)


class NearestNeighbours(Construction):
    """An edge has the value `2 - distance / reach`. Its entries are four rows of points, as `knn_events` gives them."""

    input_name = "points"
    level_name = None
    copies = False
    axes = ("points", "coordinates")

    def __init__(self, k: int) -> None:
        self.k = checks.count(k, "k")

    @staticmethod
    def threshold(level: Any, dtype: torch.dtype) -> float:
        return THRESHOLD

    def tensor(self, x: Array, others: Others) -> Tensor:
        return point_tensor(x)

    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        points = point_array(x, NUMPY[x.dtype])
        _, frames, size, _ = points.shape
        if self.k >= size - 1:
            raise ValueError(
                f"k must be less than {size - 1} for {size} points, since a point's reach needs its (k + 1)-th "
                f"neighbour; got {self.k}"
            )
        return Frames({"frames": points}, (x,), frames * size * self.k)

    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        points = frames.arrays["frames"][start:stop]
        timeline, explain = knn_events(points, self.k, rule)
        return timeline, counted_from(start * points.shape[1] * points.shape[2], explain)

    def levels(self, frames: Frames, value: Floats, entries: Longs) -> Levels:
        points = frames.arrays["frames"]
        pull_back = partial(_pull_back, points.reshape(-1, points.shape[3]), value, entries)
        return Levels(value, frames.tensors, partial(_formula, entries), pull_back)

    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        points = frames.arrays["frames"][0]
        reaches = [find_neighbours(cloud, self.k)[1] for cloud in points]
        size = points.shape[1]

        def edges_of(frame: int, depth: float) -> FrameEdges:
            low, high = np.divmod(_near_pairs(points[frame], reaches[frame], depth), size)
            return FrameEdges(low * size + high, edge_values(points[frame], reaches[frame], low, high) - THRESHOLD)

        return rips_gaps(edges_of, np.ones(points.shape[:2], bool), _CHEAP_DEPTH, rule)

    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        _, length, size, _ = frames.arrays["frames"].shape
        points = frames.arrays["frames"][item, span]
        reaches = [find_neighbours(cloud, self.k)[1] for cloud in points]
        low = high = np.empty(0, np.int64)
        for cloud, own in zip(points, reaches, strict=True):
            check_size(_count_near(cloud, own, reach.limit) // 2, len(points), reach)
            low, high = distinct_pairs(np.append(low * size + high, _near_pairs(cloud, own, reach.limit)), size)
        check_size(len(low), len(points), reach)
        table = np.full((size + len(low), len(points)), np.inf)
        for frame, own in enumerate(reaches):
            table[size:, frame] = edge_values(points[frame], own, low, high)
        joined = Reaches.joined(reaches)

        def entries_of(row: Longs, frame: Longs) -> Longs:
            u, v = low[row - size] + frame * size, high[row - size] + frame * size
            owner = np.where(joined.mean[v] > joined.mean[u], v, u)
            rows = np.stack([owner, u + v - owner, *(joined.neighbour[:, owner] + frame * size)])
            return rows + (item * length + span.start) * size

        return graph_values(table, low, high, movable, cliques=True), entries_of

    @staticmethod
    def default_limit(threshold: float) -> float:
        return threshold / 2


def _count_near(cloud: NDArray[Any], reaches: Reaches, depth: float) -> int:
    """Return about twice the number of `_near_pairs` without listing them, or 0 if they cannot be many."""
    if depth == np.inf or len(cloud) <= _FEW_POINTS:
        return len(cloud) ** 2 if depth == np.inf else 0
    return int(KDTree(cloud).query_ball_point(cloud, SLACK * (1 + depth) * reaches.mean, return_length=True).sum())


def _near_pairs(cloud: NDArray[Any], reaches: Reaches, depth: float) -> Longs:
    """Return the increasing keys `low * size + high` of at least the pairs within `depth` of the threshold."""
    size = len(cloud)
    if depth == np.inf:
        low, high = np.triu_indices(size, 1)
        return low * size + high
    near = KDTree(cloud).query_ball_point(cloud, SLACK * (1 + depth) * reaches.mean)
    u = np.repeat(np.arange(size), [len(others) for others in near])
    v = np.concatenate(near).astype(np.int64)
    return np.unique((np.minimum(u, v) * size + np.maximum(u, v))[u != v])


class _Pairs(NamedTuple):
    """The distinct pairs of rows to measure. Many ends share one, and each costs two rows of coordinates."""

    edges: Longs  # (2, edges), the owner of the reach first.
    edge_of: Longs  # For each of the flattened values.
    reaches: Longs  # (2, 2, owners): each owner, paired with its k-th and with its (k + 1)-th neighbour.
    owner_of: Longs  # For each edge.

    @staticmethod
    def of(entries: Longs) -> "_Pairs":
        rows = entries.reshape(4, -1)
        keys, edge_of = np.unique(rows[0] * (rows.max(initial=0) + 2) + rows[1], return_inverse=True)
        example = np.empty(len(keys), np.int64)
        example[edge_of] = np.arange(len(edge_of))
        rows = rows.take(example, axis=1)
        is_new = np.diff(rows[0], prepend=-2) > 0
        return _Pairs(rows[:2], edge_of, rows.compress(is_new, axis=1)[[[0, 0], [2, 3]], :], is_new.cumsum() - 1)


def _formula(entries: Longs, threshold: float, points: Tensor) -> Tensor:
    pairs = _Pairs.of(entries)
    reach = pair_lengths(points, pairs.reaches).mean(0)[torch.from_numpy(pairs.owner_of)]
    value = 2 - pair_lengths(points, pairs.edges) / reach.where(reach > 0, 1)
    return value[torch.from_numpy(pairs.edge_of.reshape(entries.shape[1:]))]


def _pull_back(rows: NDArray[Any], value: Floats, entries: Longs, slopes: Floats) -> list[NDArray[Any]]:
    pairs = _Pairs.of(entries)
    owners, neighbours = pairs.reaches.clip(min=0).reshape(2, -1)  # A constant value gets the reach 0.
    reach = metric.lengths(rows, owners, neighbours).reshape(2, -1).mean(axis=0)[pairs.owner_of]
    ratio = np.zeros(len(reach))
    ratio[pairs.edge_of] = 2 - value.ravel()
    measured = reach > 0
    in_length = np.bincount(pairs.edge_of, slopes.ravel())[measured] / reach[measured]
    in_reach = np.bincount(pairs.owner_of[measured], -ratio[measured] * in_length, pairs.reaches.shape[2])
    out = np.zeros(rows.shape, rows.dtype)
    metric.pull_together(rows, np.ascontiguousarray(pairs.edges[:, None, measured]), in_length[None], out)
    metric.pull_together(rows, np.ascontiguousarray(pairs.reaches), np.stack([in_reach / 2] * 2), out)
    return [out]
