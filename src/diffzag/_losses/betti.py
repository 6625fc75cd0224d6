"""The loss that matches a Betti curve to a target."""

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import endpoints
from diffzag._features.betti import betti_curve
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag._torch.eager import eager
from diffzag._torch.values import indices


@eager
def betti_loss(
    bars: Barcode,
    target: Tensor | ArrayLike,
    time_range: Range,
    resolution: int | None = None,
    *,
    smoothing: float | None = None,
) -> Tensor:
    """The mean squared difference between the smoothed Betti curve and a target, of shape `(batch, degrees)`.

    Args:
        bars: the barcodes.
        target: anything that broadcasts to `(batch, degrees, resolution)`: a number, a curve, or `[[1], [0]]` for
            one component and no loop at all times. It is used as it is, not smoothed.
        time_range: the times of the first and last sample.
        resolution: by default the target's last axis, or 100 for a constant target.
        smoothing: as in `betti_curve`; by default one grid step.

    Example:
        >>> betti_loss(Barcode.from_diagrams([(0, 8)] * 3), target=1, time_range=(2, 6)).tolist()
        [[4.0]]
    """
    birth, _ = endpoints(bars)
    goal = as_target(target).to(birth)
    if resolution is None and goal.ndim == 1 and len(goal) == len(bars.dims) > 1:
        raise ValueError(
            f"target={goal.tolist()} is ambiguous: write {goal[:, None].tolist()} for one number per degree, "
            f"or give resolution={len(goal)} for a curve"
        )
    if resolution is None:
        resolution = goal.shape[-1] if goal.ndim and goal.shape[-1] > 1 else 100
    shape = (bars.batch_size, len(bars.dims), checks.count(resolution, "resolution", least=2))
    if goal.ndim > 3 or any(have not in (1, want) for have, want in zip(goal.shape[::-1], shape[::-1], strict=False)):
        raise ValueError(f"target must broadcast to (batch, degrees, resolution) = {shape}, got {tuple(goal.shape)}")
    low, high = checks.interval(time_range, "time_range")
    if smoothing is None:
        smoothing = (high - low) / (resolution - 1)
    return (betti_curve(bars, (low, high), resolution, smoothing=smoothing) - goal).square().mean(dim=2)


def as_target(target: Tensor | ArrayLike) -> Tensor:
    """A target Betti curve as a tensor of finite numbers."""
    try:
        goal = target if isinstance(target, Tensor) else torch.from_numpy(np.array(target, dtype=np.float64))
    except (TypeError, ValueError):
        raise ValueError(f"target must be a number or an array of numbers, got {type(target).__name__}") from None
    indices(_require_all, goal.isfinite())  # Unlike an `if` on the tensor, this also works under vmap.
    return goal


def _require_all(finite: NDArray[np.bool_]) -> NDArray[np.int64]:
    if not finite.all():
        raise ValueError("target must be finite, but it holds NaN or infinity")
    return np.empty(0, dtype=np.int64)
