"""The bars that last from one time to another, exact and smoothed."""

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import by_item, endpoints, num_slots, slot_of
from diffzag._features.betti import first_samples, ramp
from diffzag._layer.axis import stamps
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag._torch.eager import eager
from diffzag.engine.jit import Floats


@eager
def survival(bars: Barcode, times: Array, *, smoothing: float = 0.0) -> Tensor:
    """The number of bars alive at both `times[i]` and `times[j]`, of shape `(batch, degrees, n, n)`.

    It is symmetric, and at evenly spaced times its diagonal is `betti_curve`, with or without smoothing.

    Args:
        bars: the barcodes.
        times: `(n,)`, two or more increasing times, such as `range(layers)`.
        smoothing: 0 gives the exact count, whose gradient is zero. Otherwise each time is spread over the part of
            `[times[0], times[-1]]` within `smoothing` of it, under a parabolic (Epanechnikov) kernel. The count is
            then averaged while both times move through the quantiles of their kernels together.

    Example:
        >>> bars = Barcode.from_diagrams([(0, 3), (1, 2)])
        >>> survival(bars, range(3))[0, 0].tolist()
        [[1.0, 1.0, 1.0], [1.0, 2.0, 1.0], [1.0, 1.0, 1.0]]
    """
    ends = torch.stack(endpoints(bars))
    values, grid = checked_times(times)
    grid = grid.to(ends)
    n = len(values)
    smoothing = checks.constant(smoothing, "smoothing")

    # Each end has a window of `width` samples from `first` on, across which the chance of being past it rises to 1.
    if smoothing == 0:
        width = 0
        first = first_samples(bars, ends, grid.detach())
        past = ends.unsqueeze(2)[:, :, :0]  # Empty, but it keeps the graph.
    else:
        width = int((np.searchsorted(values, values + 2 * smoothing, "right") - np.arange(n)).max())
        ends = ends.clamp(grid[0], grid[-1])
        first = torch.searchsorted(grid.detach(), ends.detach() - smoothing).clamp(max=n - width)
        window = grid[first.unsqueeze(2) + torch.arange(width, device=ends.device)]
        at_end, at_low, at_high = (ramp((window - t) / smoothing) for t in (ends.unsqueeze(2), grid[0], grid[-1]))
        past = (at_end - at_high) / (at_low - at_high)

    # One more entry stands for all samples after the birth's window, and one for all before the death's. These go to
    # a second half of the rows and of the columns, from which running sums spread them. So the cost does not grow
    # with a bar's length, and as nothing is subtracted, a count of 0 is exact.
    born = torch.nn.functional.pad(past[0], (0, 1), value=1)
    dead = torch.nn.functional.pad(past[1], (0, 1), value=0)
    rows = first[0].unsqueeze(1) + first.new_tensor([*range(width), n + 1 + width])
    columns = first[1].unsqueeze(1) + first.new_tensor([*range(width), n + 1])
    side = 2 * (n + 1)
    index = ((slot_of(bars).unsqueeze(1) * side + rows) * side).unsqueeze(2) + columns.unsqueeze(1)
    alive = (born.unsqueeze(2) - dead.unsqueeze(1)).relu()
    table = ends.new_zeros(num_slots(bars) * side**2).index_add(0, index.flatten(), alive.flatten())
    table = table.view(num_slots(bars), side, side)
    table = table[:, :n] + table[:, n + 1 : -1].cumsum(1)
    table = table[:, :, :n] + table[:, :, n + 2 :].flip(2).cumsum(2).flip(2)
    return by_item(bars, table.triu() + table.triu(1).mT)


def checked_times(times: Array) -> tuple[Floats, Tensor]:
    """Two or more increasing times, as a float64 array and as a tensor that keeps their gradient."""
    values, live = stamps(times, torch.float64)
    if len(values) < 2:
        raise ValueError(f"times must hold at least two times; got {values.tolist()}")
    return values.astype(np.float64), torch.from_numpy(values) if live is None else live.contiguous()
