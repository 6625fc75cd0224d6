"""Landscapes and silhouettes, both made of each bar's tent `max(0, min(t - birth, death - t))`."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import by_item, endpoints, gather_or_zero, num_slots, raised, slot_of, sum_by_slot
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag._torch.eager import eager
from diffzag._torch.values import indices
from diffzag.engine.jit import kernel


@eager
def landscape(bars: Barcode, time_range: Range, resolution: int = 100, *, k: int = 5) -> Tensor:
    """The `k` highest tents at evenly spaced times (Bubenik, 2015), of shape `(batch, degrees, k, resolution)`.

    GUDHI's values are `sqrt(2)` times these. The backward pass costs the size of the output.

    Example:
        >>> landscape(Barcode.from_diagrams([(0, 4), (1, 3)]), (0, 4), 5, k=2).tolist()
        [[[[0.0, 1.0, 2.0, 1.0, 0.0], [0.0, 0.0, 1.0, 0.0, 0.0]]]]
    """
    birth, death = endpoints(bars)
    grid = _grid(time_range, resolution, birth)
    k = checks.count(k, "k")
    slots = num_slots(bars)

    def highest(slot: NDArray[np.int64], *floats: NDArray[np.floating]) -> NDArray[np.int64]:
        births, deaths, times = (np.array(x, dtype=np.float64) for x in floats)
        if slot.shape != births.shape or slot.shape != deaths.shape or ((slot < 0) | (slot >= slots)).any():
            raise ValueError("bars is inconsistent: each field needs one entry per bar, and batch < batch_size")
        rows = _highest_tents(births, deaths, times, np.array(slot, dtype=np.int64), slots, k)
        return np.ascontiguousarray(rows.transpose(0, 2, 1))

    rows = indices(highest, slot_of(bars), birth, death, grid)
    # Where there is no tent, birth = death = 0, whose tent is 0 everywhere.
    birth, death = gather_or_zero(birth, rows), gather_or_zero(death, rows)
    return by_item(bars, torch.minimum(grid - birth, death - grid).relu())


@eager
def silhouette(bars: Barcode, time_range: Range, resolution: int = 100, *, power: float = 1.0) -> Tensor:
    """The mean tent under the weights `lifetime ** power` (Chazal et al., 2014); `(batch, degrees, resolution)`.

    It is 0 where there are no bars, and bars of length zero have no weight. GUDHI's values are `sqrt(2)` times these.

    Example:
        >>> silhouette(Barcode.from_diagrams([(0, 2), (2, 8)]), (1, 5), 2)
        tensor([[[0.2500, 2.2500]]], dtype=torch.float64)
    """
    birth, death = endpoints(bars)
    dtype = birth.dtype
    power = checks.constant(power, "power")
    if birth.device.type != "mps":  # The running sums below cancel, so they are kept in float64 where there is one.
        birth, death = birth.double(), death.double()
    grid = _grid(time_range, resolution, birth)
    birth = birth - grid[0]
    death = death - grid[0]
    grid = grid - grid[0]
    slot = slot_of(bars)
    lifetime = death - birth
    # Weights relative to the slot's longest bar give the same mean, and cannot overflow.
    longest = birth.new_zeros(num_slots(bars)).scatter_reduce(0, slot, lifetime.detach(), "amax")
    weight = raised(lifetime / torch.where(longest > 0, longest, 1)[slot], power)

    # A tent is three hinges, (t - birth)+ - 2 (t - middle)+ + (t - death)+, and a sum of hinges is a running sum of
    # slopes and offsets: the cost is bars + resolution, not their product.
    knots = torch.stack((birth, (birth + death) / 2, death))
    bends = knots.new_tensor([[1], [-2], [1]]) * weight
    index = (torch.searchsorted(grid, knots.detach()) + slot * (len(grid) + 1)).flatten()

    def running(per_knot: Tensor) -> Tensor:
        sums = grid.new_zeros(num_slots(bars) * (len(grid) + 1)).index_add(0, index, per_knot.flatten())
        return by_item(bars, sums.view(-1, len(grid) + 1)[:, :-1].cumsum(dim=1))

    covered = running(knots.new_tensor([[1], [0], [-1]]).expand_as(knots)) > 0
    tents = torch.where(covered, running(bends) * grid - running(bends * knots), 0)
    total = sum_by_slot(bars, weight).unsqueeze(2)
    return (tents / torch.where(total > 0, total, 1)).to(dtype)


def _grid(time_range: Range, resolution: int, like: Tensor) -> Tensor:
    low, high = checks.interval(time_range, "time_range")
    times = np.linspace(low, high, checks.count(resolution, "resolution", least=2))
    return torch.as_tensor(times, dtype=like.dtype, device=like.device)


@kernel
def _highest_tents(
    birth: NDArray[np.float64],
    death: NDArray[np.float64],
    grid: NDArray[np.float64],
    slot: NDArray[np.int64],
    slots: int,
    k: int,
) -> NDArray[np.int64]:
    """`(slots, times, k)`: the bars with the highest positive tents, highest first, padded with the number of bars.

    Invariant: `height[s, t]` is decreasing and holds the `k` highest tents among the bars seen so far.
    """
    rows = np.full((slots, len(grid), k), len(birth), dtype=np.int64)
    height = np.zeros((slots, len(grid), k))
    for bar in range(len(birth)):
        s = slot[bar]
        for t in range(len(grid)):
            if grid[t] >= death[bar]:
                break
            tent = min(grid[t] - birth[bar], death[bar] - grid[t])
            if tent > height[s, t, k - 1]:
                place = k - 1
                while place > 0 and tent > height[s, t, place - 1]:
                    height[s, t, place] = height[s, t, place - 1]
                    rows[s, t, place] = rows[s, t, place - 1]
                    place -= 1
                height[s, t, place] = tent
                rows[s, t, place] = bar
    return rows
