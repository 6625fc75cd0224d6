"""Zigzags of point clouds in which no point is tracked from frame to frame."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times, time_axis
from diffzag._layer.constructions.points import checked_radius, require_in_range
from diffzag._layer.ends import snapped
from diffzag._layer.options import Options
from diffzag._layer.threads import Result, over_batch
from diffzag._torch import checks
from diffzag._torch.checks import Array, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import find_bars
from diffzag.engine.events.clouds import cloud_events
from diffzag.engine.jit import Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS


@eager
def cloud_zigzag(
    clouds: Iterable[Array] | Tensor,
    radius: float | Array,
    times: Times = None,
    *,
    dims: Dims = (0, 1),
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of the Rips complexes of some clouds, with that of each two clouds' union between them.

    Points closer than the radius are linked. The barcode is snapped (see `zigzag`), so it has a gradient in the times
    only. `Barcode.cell` numbers the points of all clouds in turn.

    Args:
        clouds: a `(points, coordinates)` cloud per frame, of any sizes; or one array `([batch,] frames, points,
            coordinates)`.
        radius: one positive number, or one per frame. A union takes the larger of its two.
        times, dims, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> square = torch.tensor([[0.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]])
        >>> cloud_zigzag([square, square + 0.01, square[:3]], 1.1).diagram(1)
        tensor([[0., 2.]])
    """
    rule = Options(dims, "clip", "union", True, coefficients, cycles, max_cells).rule()
    if getattr(clouds, "ndim", 0) == 4:
        if not len(batch := checks.floats(clouds, "clouds")):  # type: ignore[arg-type]
            raise ValueError(f"clouds must have at least one item; got the shape {tuple(batch.shape)}")
        items = [_joined(item) for item in batch]
    else:
        items = [_joined(clouds)]
    points, sizes, like = items[0]
    radii = frame_radii(radius, len(sizes), like.dtype)
    axis = time_axis(times, len(sizes), like, rule)

    def run(start: int, stop: int) -> Result:
        points, sizes, _ = items[start]
        return (find_bars(cloud_events(points, sizes, radii, like.dtype is torch.float32, rule), rule)[0],)

    (bars,) = over_batch(run, len(items), points.size, singly=True)
    return snapped(bars, axis, len(items), rule)


def frame_radii(radius: Any, frames: int | None, dtype: torch.dtype) -> list[float]:
    """Return the checked radius of each of `frames`, or of as many as it has."""
    if not isinstance(radius, list | tuple) and getattr(radius, "ndim", None) in (None, 0):
        return [checked_radius(radius, dtype)] * (frames or 1)
    given = as_array(checks.floats(radius, "radius"))
    if given.shape != (frames or len(given),):
        raise ValueError(f"radius must be one number, or have the shape (frames={frames},); got {given.shape}")
    return [checked_radius(each, dtype, f"radius[{frame}]") for frame, each in enumerate(given.tolist())]


def _joined(clouds: Iterable[Array] | Tensor) -> tuple[Floats, Longs, Tensor]:
    """Return the checked points of all frames, the size of each frame, and the cloud of the widest dtype."""
    if not isinstance(clouds, Iterable):
        raise TypeError(f"clouds must be a list with a (points, coordinates) array per frame; got {clouds!r}")
    frames = [checks.floats(cloud, f"clouds[{frame}]") for frame, cloud in enumerate(clouds)]
    if not frames:
        raise ValueError("clouds is empty; give at least one frame")
    filled = [cloud for cloud in frames if cloud.shape[:1] != (0,)]
    axes = filled[0].shape[-1] if filled and filled[0].ndim == 2 else None
    arrays = [np.empty((0, axes or 1))]
    for frame, cloud in enumerate(frames):
        if cloud.shape[:1] != (0,):
            if not axes or cloud.shape[1:] != (axes,):
                expected = f"coordinates={axes}" if axes else "coordinates"
                raise ValueError(f"clouds[{frame}] must have the shape (points, {expected}); got {tuple(cloud.shape)}")
            arrays.append(np.ascontiguousarray(as_array(cloud), np.float64))
            require_in_range(arrays[-1], f"clouds[{frame}]", cloud, "Leave out the points that are missing.")
    sizes = np.array([len(cloud) for cloud in frames])
    checks.cell_count(int(sizes.sum()), "the number of points", 0)
    return np.concatenate(arrays), sizes, max(filled or frames, key=lambda cloud: cloud.dtype.itemsize)
