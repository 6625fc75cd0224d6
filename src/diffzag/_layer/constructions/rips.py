"""Zigzags of moving point clouds."""

from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import NUMPY, Times
from diffzag._layer.barcode import barcode
from diffzag._layer.batches import Inputs, Lengths, Level
from diffzag._layer.constructions.box import Walls
from diffzag._layer.constructions.points import checked_radius, pair_lengths, point_array, point_tensor
from diffzag._layer.description import Clip, Construction, EntriesOf, Frames, Others
from diffzag._layer.ends import Levels
from diffzag._layer.entries import counted_from
from diffzag._layer.gaps import SLACK, FrameEdges, Gaps, rips_gaps
from diffzag._layer.options import Options
from diffzag._torch import checks, ragged
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import Explain
from diffzag.engine.cuts.points import rips_values
from diffzag.engine.cuts.window import CellValues, Reach
from diffzag.engine.events.cliques import ALWAYS
from diffzag.engine.events.close_pairs import close_runs
from diffzag.engine.events.metric import Box, box_lengths, is_upright, nearest_gaps, pull_together
from diffzag.engine.events.rips import rips_events
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Flags, Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS, LARGEST_MAX_CELLS


@eager
def rips_zigzag(
    points: Array,
    radius: Level,
    present: Array | None = None,
    *,
    box: Array | float | None = None,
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
    """The zigzag barcode of the Vietoris–Rips complex of moving points.

    At each frame a simplex has the value `2 * radius - diameter`, and the threshold is `radius`: it is present when
    its points are all closer than `radius`. These values are interpolated between frames, not the positions.

    Args:
        points: `([batch,] frames, points, coordinates)`.
        radius: a positive number, or `(batch,)` of them.
        present: `([batch,] frames, points)`, boolean. Where it is false, the point's vertex and edges have the value 0
            and its coordinates are ignored, even NaN.
        box: a periodic box, in which distances are to the nearest image. It is the side lengths `(coordinates,)`, with
            infinity where an axis does not wrap, or the lattice vectors as rows `(coordinates, coordinates)`. Leading
            axes `([batch,] frames)` give each frame its own. The radius may be at most half its narrowest width.
        dims, times, lengths, boundary, between, snap, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> points = torch.tensor([[[0.0], [3.0]], [[0.0], [1.0]]], requires_grad=True)
        >>> bars = rips_zigzag(points, 1.5, dims=0)  # The second point comes near and merges with the first.
        >>> bars.death.tolist()
        [1.0, 0.75]
        >>> torch.autograd.grad(bars.death[1], points)[0][1].tolist()
        [[-0.375], [0.375]]
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    return barcode(Rips(), Inputs(points, radius, {"present": present, "box": box}, lengths, times), options)


class Rips(Construction):
    """A simplex has the value `2 * radius - diameter`. Its entries are the two rows of points that far apart."""

    input_name = "points"
    level_name = "radius"
    per_frame = ("present", "box")
    may_be_fixed = ("box",)
    copies = False
    axes = ("points", "coordinates")

    @staticmethod
    def threshold(level: Any, dtype: torch.dtype) -> float:
        return checked_radius(level, dtype)

    def tensor(self, x: Array, others: Others) -> Tensor:
        return point_tensor(x)

    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        present = _presence(others.get("present"), x)
        points = point_array(x, np.float64, present)
        items, frames, size, axes = points.shape
        arrays = {"frames": points} if present is None else {"frames": points, "present": present}
        if (box := others.get("box")) is None:
            return Frames(arrays, (x,), frames * size * axes)
        walls = box if isinstance(box, Walls) else Walls.of(box, items, frames, axes)
        lattice = walls.lattice(points, rule.threshold)
        arrays["box"] = as_array(lattice).reshape(items, frames, axes, axes)
        return Frames(arrays, (x, lattice), frames * size * axes)

    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        points = frames.arrays["frames"][start:stop]
        present = frames.arrays["present"][start:stop] if "present" in frames.arrays else None
        single = frames.tensors[0].dtype is torch.float32
        box = _engine_box(frames, start, stop)
        timeline, explain = rips_events(points, present, box, single, rule)
        return timeline, counted_from(start * points.shape[1] * points.shape[2], explain)

    def levels(self, frames: Frames, value: Floats, entries: Longs) -> Levels:
        if "box" in frames.arrays:
            return Levels(value, frames.tensors, partial(_formula_in_box, frames, entries))
        return open_levels(frames.tensors[0], frames.arrays["frames"], value, entries)

    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        points = frames.arrays["frames"][0]
        present = frames.arrays["present"][0] if "present" in frames.arrays else np.ones(points.shape[:2], bool)
        boxes = _engine_box(frames, 0, 1)
        radius = rule.threshold
        size = points.shape[1]

        def edges_of(frame: int, depth: float) -> FrameEdges:
            here = present[frame]
            box = None if boxes is None else Box(*(field[frame : frame + 1] for field in boxes))
            if depth > radius:  # An edge to an absent point has the value 0, and so is within this depth.
                low, high = np.triu_indices(size, 1)
            else:
                cutoff = (SLACK * (radius + depth)) ** 2
                mask = ALWAYS if here.all() else here[None, None]
                runs = close_runs(
                    points[frame][None, None], mask, box, cutoff, 1, LARGEST_MAX_CELLS, "use fewer points"
                )
                low, high = np.divmod(np.sort(runs[:, 0].astype(np.int64) * size + runs[:, 1]), size)
            value = 2 * radius - box_lengths(points[frame], box, low, high).astype(NUMPY[frames.tensors[0].dtype])
            return FrameEdges(low * size + high, np.where(here[low] & here[high], value, 0).astype(np.float64) - radius)

        return rips_gaps(edges_of, present, radius, rule)

    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        _, length, size, _ = frames.arrays["frames"].shape
        present = frames.arrays["present"][item, span] if "present" in frames.arrays else None
        boxes = _engine_box(frames, item, item + 1)
        box = None if boxes is None else Box(*(field[span] for field in boxes))
        single = frames.tensors[0].dtype is torch.float32
        values = rips_values(frames.arrays["frames"][item, span], present, box, single, reach, movable)
        return values, lambda row, frame: values.vertices[row].T + (item * length + span.start + frame) * size

    @staticmethod
    def default_limit(threshold: float) -> float:
        return threshold / 2

    def split(self, x: Tensor | list[Tensor], others: Others) -> list[Clip]:
        box = others.get("box")
        clips = super().split(x, others | {"box": None})
        if box is None or not clips:
            return clips
        longest = max(len(clip.x) for clip in clips)
        if ragged.is_ragged(box, 2) or ragged.is_ragged(box, 3):
            rows = zip(checks.per_item(box, "box", len(clips)), clips, strict=True)
            walls = [Walls.of(checks.floats(row, "box")[None], 1, len(row), clip.x.shape[-1])[0] for row, clip in rows]
        else:
            shared = Walls.of(box, len(clips), longest, clips[0].x.shape[-1])
            walls = [Walls(values, shared.is_lattice) for values in shared.values.unbind()]
        return [clip._replace(others=clip.others | {"box": own}) for clip, own in zip(clips, walls, strict=True)]


def open_levels(points: Tensor, array: Floats, value: Floats, pair: Longs) -> Levels:
    """Return the `Levels` of points without a box, whose checked values are `array`."""
    return Levels(value, (points,), partial(_formula, pair), partial(_pull_back, array, pair, points.dtype))


def _presence(present: Array | None, points: Tensor) -> Flags | None:
    """Return the checked mask, as an array (items, frames, points)."""
    if present is None:
        return None
    mask = np.array(as_array(present) if isinstance(present, Tensor) else present, order="C")
    if mask.dtype != bool and not (mask.dtype.kind in "iu" and np.isin(mask, (0, 1)).all()):
        raise TypeError(f"present must be boolean; got {mask.dtype}. Use present.bool().")
    if mask.shape != points.shape[:-1]:
        raise ValueError(f"present must have the shape {tuple(points.shape[:-1])} of the points; got {mask.shape}")
    return mask.astype(bool, copy=False)[(None,) * (3 - mask.ndim)]


def _engine_box(frames: Frames, start: int, stop: int) -> Box | None:
    """Return the boxes of a range of items, for all their frames in turn."""
    if "box" not in frames.arrays:
        return None
    lattice = frames.arrays["box"][start:stop]
    lattice = lattice.reshape(-1, *lattice.shape[2:])
    if not lattice.any(axis=2).all() and not is_upright(lattice):  # Only the chunks of a stream can differ so.
        raise ValueError(
            "box must not be skewed next to a frame in which a side is infinite. Give a long side instead."
        )
    return Box.of(lattice)


def _formula(pair: Longs, radius: float | Tensor, points: Tensor, offset: Tensor | float = 0.0) -> Tensor:
    return (2 * radius - pair_lengths(points, pair, offset)).where(torch.from_numpy(pair[0] >= 0), 0)


def _formula_in_box(frames: Frames, pair: Longs, radius: float | Tensor, points: Tensor, lattice: Tensor) -> Tensor:
    """As `_formula`, to the nearest image. That is a constant, whole number of each lattice vector away."""
    array = frames.arrays["frames"]
    boxes = Box.of(as_array(lattice))
    rows = array.reshape(-1, array.shape[3])
    u, v = pair.clip(min=0).reshape(2, -1)
    frame = u // array.shape[2]
    moved = rows[u] - rows[v] - nearest_gaps(rows, boxes, frame, u, v)
    steps = np.rint(moved[:, None] @ np.linalg.pinv(as_array(lattice))[frame])
    offset = torch.from_numpy(steps) @ lattice[torch.from_numpy(frame)]
    return _formula(pair, radius, points, offset.view(*pair.shape[1:], rows.shape[1]))


def _pull_back(array: Floats, pair: Longs, dtype: torch.dtype, slopes: Floats) -> list[NDArray[Any]]:
    rows = array.reshape(-1, array.shape[3])
    out = np.zeros(rows.shape)
    pull_together(rows, pair.reshape(2, 2, -1), slopes.reshape(2, -1), out)
    return [out.astype(NUMPY[dtype], copy=False)]
