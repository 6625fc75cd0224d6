"""Zigzags of distance matrices."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times
from diffzag._layer.barcode import barcode
from diffzag._layer.batches import Inputs, Lengths, Level
from diffzag._layer.constructions.points import checked_radius
from diffzag._layer.description import Construction, EntriesOf, Frames, Others
from diffzag._layer.ends import Levels
from diffzag._layer.entries import counted_from, scatter, take
from diffzag._layer.gaps import SLACK, FrameEdges, Gaps, rips_gaps
from diffzag._layer.options import Options
from diffzag._torch import checks
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag.engine.bars import Explain
from diffzag.engine.cuts.points import check_size
from diffzag.engine.cuts.window import CellValues, Reach, graph_values
from diffzag.engine.events.distances import distance_events, edge_values
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Flags, Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS

_ROUNDING = 1e-3  # Of the radius. Formulas such as 1 - cosine leave negative distances well within this.


@eager
def distance_zigzag(
    distances: Array,
    radius: Level,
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
    """The zigzag barcode of the Vietoris–Rips complex of any dissimilarity, with the values of `rips_zigzag`.

    Args:
        distances: `([batch,] frames, n, n)`. The smaller of a pair's two entries counts, and the diagonal is ignored.
            Infinity means not linked: next to such a frame, a link starts or ends at the neighbouring frame itself.
        radius: a positive number, or `(batch,)` of them.
        dims, times, lengths, boundary, between, snap, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> distances = torch.tensor([[[0.0, 3.0], [3.0, 0.0]], [[0.0, 1.0], [1.0, 0.0]]])
        >>> distance_zigzag(distances, 1.5, dims=0).death.tolist()
        [1.0, 0.75]
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    return barcode(Distances(), Inputs(distances, radius, {}, lengths, times), options)


class Distances(Construction):
    """An edge has the value `2 * radius - distance`, and a clique that of its lowest edge."""

    input_name = "distances"
    level_name = "radius"
    copies = False
    axes = ("rows", "columns")

    @staticmethod
    def threshold(level: Any, dtype: torch.dtype) -> float:
        return checked_radius(level, dtype)

    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        size = x.shape[-1] if x.ndim else None
        array = checks.batched(x, "distances", dict.fromkeys(self.axes, size))
        if not size:
            raise ValueError(f"distances must have at least one row; got the shape {tuple(x.shape)}")
        least = -_ROUNDING * rule.threshold
        if not array.min(initial=0) >= least and (wrong := ~(array >= least) & ~np.eye(size, dtype=bool)).any():
            place = ", ".join(map(str, np.unravel_index(wrong.argmax(), x.shape)))
            raise ValueError(
                f"distances must be 0 or more, but distances[{place}] is {array.flat[wrong.argmax()]}. "
                "Use inf for a pair that is not linked, and graph_zigzag for similarities."
            )
        return Frames({"frames": array}, (x,), math.prod(array.shape[1:]))

    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        distances = frames.arrays["frames"]
        timeline, explain = distance_events(distances[start:stop], rule)
        return timeline, counted_from(start * math.prod(distances.shape[1:]), explain)

    def levels(self, frames: Frames, value: Floats, entries: Longs) -> Levels:
        return Levels(
            value,
            frames.tensors,
            lambda radius, live: (2 * radius - take((live,), entries)).where(torch.from_numpy(entries != -1), 0),
            lambda slopes: scatter(-slopes, frames.tensors, entries),
        )

    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        matrices = frames.arrays["frames"][0]
        radius = rule.threshold

        def edges_of(frame: int, depth: float) -> FrameEdges:
            near = matrices[frame] < np.float64(SLACK * (radius + depth))
            low, high = np.nonzero(np.triu(near | near.T, 1))
            value = edge_values(matrices[frame], low, high, radius)
            return FrameEdges(low * len(near) + high, value.astype(np.float64) - radius)

        return rips_gaps(edges_of, np.ones(matrices.shape[:2], bool), radius, rule)

    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        _, length, size, _ = frames.arrays["frames"].shape
        matrices = frames.arrays["frames"][item, span]
        near = matrices.min(axis=0) < np.float64(SLACK * (reach.threshold + reach.limit))
        low, high = np.nonzero(np.triu(near | near.T, 1))
        check_size(len(low), len(matrices), reach)
        table = np.full((size + len(low), len(matrices)), np.inf)
        table[size:] = edge_values(matrices, low, high, reach.threshold).T

        def entries_of(row: Longs, frame: Longs) -> Longs:
            u, v = low[row - size], high[row - size]
            place = np.where(matrices[frame, v, u] < matrices[frame, u, v], v * size + u, u * size + v)
            return (item * length + span.start + frame) * size * size + place

        return graph_values(table, low, high, movable, cliques=True), entries_of

    @staticmethod
    def default_limit(threshold: float) -> float:
        return threshold / 2
