"""Betti curves, exact and smoothed."""

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import by_item, endpoints, num_slots, slot_of
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag._torch.eager import eager


@eager
def betti_curve(bars: Barcode, time_range: Range, resolution: int = 100, *, smoothing: float = 0.0) -> Tensor:
    """The number of bars alive at evenly spaced times, of shape `(batch, degrees, resolution)`.

    A bar is alive for `birth <= t < death`, and also at its death if it was cut at the last frame.

    Args:
        bars: the barcodes.
        time_range: the first and last time.
        resolution: the number of times.
        smoothing: 0 gives the exact count, whose gradient is zero. Otherwise each sample is the mean of the count
            over the part of `time_range` within `smoothing` of it, under a parabolic (Epanechnikov) kernel.
            With at least one grid step, every endpoint inside the range gets a gradient.

    Example:
        >>> bars = Barcode.from_diagrams([(0, 4), (1, 2)])
        >>> betti_curve(bars, (0, 3), 4).tolist()
        [[[1.0, 2.0, 1.0, 1.0]]]
        >>> betti_curve(bars, (0, 3), 4, smoothing=1).tolist()
        [[[1.0, 1.5, 1.5, 1.0]]]
    """
    ends = torch.stack(endpoints(bars))
    low, high = checks.interval(time_range, "time_range")
    resolution = checks.count(resolution, "resolution", least=2)
    smoothing = checks.constant(smoothing, "smoothing")
    grid = torch.as_tensor(np.linspace(low, high, resolution), dtype=ends.dtype, device=ends.device)
    if smoothing == 0:
        first = first_samples(bars, ends, grid)
        return _steps(bars, first, resolution, ends.dtype) + ends[:, :0].sum()  # The empty sum keeps the graph.

    # Each endpoint is a ramp across a few samples, followed by a step: the cost does not grow with a bar's length.
    ends = ends.clamp(low, high)
    width = int(min(resolution, 2 * smoothing * (resolution - 1) / (high - low) + 2))
    first = torch.searchsorted(grid, ends.detach() - smoothing).clamp(max=resolution - width)
    samples = first.unsqueeze(2) + torch.arange(width, device=ends.device)
    ramps = ramp((grid[samples] - ends.unsqueeze(2)) / smoothing) * ends.new_tensor([1, -1]).view(2, 1, 1)
    index = samples + (slot_of(bars) * resolution).unsqueeze(1)
    near = ends.new_zeros(num_slots(bars) * resolution).index_add(0, index.flatten(), ramps.flatten())
    curve = _steps(bars, first + width, resolution, ends.dtype) + by_item(bars, near.view(-1, resolution))
    return curve / (ramp((grid - low) / smoothing) - ramp((grid - high) / smoothing))


def first_samples(bars: Barcode, ends: Tensor, grid: Tensor) -> Tensor:
    """`(2, bars)`: the first sample of `grid` at which each bar has been born, and the first at which it has died."""
    first = torch.searchsorted(grid, ends.detach())
    cut = (bars.death_sign == 0) & (grid[first[1].clamp(max=len(grid) - 1)] == ends[1])
    return torch.stack((first[0], first[1] + cut))


def _steps(bars: Barcode, first: Tensor, resolution: int, dtype: torch.dtype) -> Tensor:
    """Count each bar from sample `first[0]` up to, not including, sample `first[1]`."""
    index = first + slot_of(bars) * (resolution + 1)
    step = index.new_tensor([[1], [-1]]).expand_as(index)
    change = index.new_zeros(num_slots(bars) * (resolution + 1)).index_add(0, index.flatten(), step.flatten())
    return by_item(bars, change.view(-1, resolution + 1)[:, :-1].cumsum(dim=1).to(dtype))


def ramp(x: Tensor) -> Tensor:
    """The integral of the Epanechnikov kernel: 0 up to -1, and 1 from 1 on."""
    x = torch.nn.functional.hardtanh(x)
    return 0.5 + x * (0.75 - 0.25 * x.square())
