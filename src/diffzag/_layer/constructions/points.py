"""Shared by the constructions on points: the checks of points and radii, and distances in torch operations."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._layer.ends import wide
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag.engine.jit import Flags, Longs, kernel

# Lengths beyond this factor of 1 would overflow or vanish: as float32 distances, or when squared in float64.
_SCALE = {torch.float32: 1e35, torch.float64: 1e150}


def point_tensor(points: Array) -> Tensor:
    """Return `points` as a floating-point tensor."""
    if isinstance(points, list | tuple) and len({len(part) for part in points if hasattr(part, "__len__")}) > 1:
        raise TypeError(
            "points must have the same points in every frame, but their sizes differ. Give each individual a row of "
            "its own and mark with present= when it is there, or use cloud_zigzag if points are not tracked."
        )
    return checks.floats(points, "points")


def point_array(points: Tensor, dtype: Any, present: Flags | None = None) -> NDArray[Any]:
    """Return the checked (items, frames, points, coordinates) in `dtype`, with 0 where absent. It may be a view."""
    array = checks.batched(points, "points", {"points": None, "coordinates": None})
    if not array.shape[2] or not array.shape[3]:
        raise ValueError(f"points must have at least one point and one coordinate; got the shape {tuple(points.shape)}")
    checks.cell_count(array.shape[2], "the number of points", 1)
    array = np.ascontiguousarray(array, dtype)
    if present is not None and array[~present].any():
        array = np.ascontiguousarray(np.where(present.reshape(*array.shape[:3], 1), array, 0))
    require_in_range(array, "points", points, "Mark missing points with present= of rips_zigzag.")
    return array


def require_in_range(array: NDArray[Any], name: str, given: Tensor, remedy: str) -> None:
    """Refuse coordinates, held in the contiguous `array`, whose distances would not be finite."""
    if not _all_within(array.reshape(-1), _SCALE[given.dtype] / 2):
        low, high = checks.finite(array, name, given.shape, remedy)
        raise ValueError(f"{name} run from {low:g} to {high:g}, so their distances overflow. Rescale them.")


@kernel
def _all_within(values: NDArray[Any], bound: float) -> bool:
    inside = 0
    for place in range(len(values)):
        inside += abs(values[place]) <= bound
    return inside == len(values)


def checked_radius(radius: float | Tensor, dtype: torch.dtype, name: str = "radius") -> float:
    """Check a radius, and return it rounded to `dtype`."""
    scale = _SCALE[dtype]
    reach = checks.number(radius, name, dtype)
    if not 1 / scale <= reach <= scale:
        learned = isinstance(radius, Tensor) and radius.requires_grad
        raise ValueError(
            f"{name} must be positive, from {1 / scale:g} to {scale:g} in {dtype}; got {reach}"
            + (". Clamp a learned radius after each step, or learn its logarithm." if learned else "")
        )
    return reach


def pair_lengths(points: Tensor, pair: Longs, offset: Tensor | float = 0.0) -> Tensor:
    """Return the lengths of `points[pair[0]] - points[pair[1]] - offset`, where `pair` counts the flattened points.

    A length of 0 has the gradient 0. A pair that names one row twice, even row -1, has that length.
    """
    ends = wide(points.reshape(-1, points.shape[-1])[torch.from_numpy(pair).to(points.device)])
    gaps = (ends[0] - ends[1] - offset).where(torch.from_numpy(pair[0] != pair[1])[..., None], 0)
    squared = gaps.square().sum(-1)
    return squared.where(squared > 0, 1).sqrt().where(squared > 0, 0)
