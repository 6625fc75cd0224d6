"""Permutation-invariant pooling of learned features of each bar."""

from collections.abc import Callable

import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import by_item, endpoints, num_slots, slot_of, sum_by_slot
from diffzag._torch import checks

REDUCTIONS = ("sum", "mean", "max")


def perslay(
    bars: Barcode,
    transform: Callable[[Tensor], Tensor],
    weight: Callable[[Tensor], Tensor] | None = None,
    *,
    reduce: str = "sum",
) -> Tensor:
    """Pool `weight(bar) * transform(bar)` over each item's bars in each degree; `(batch, degrees, features)`.

    After PersLay (Carrière et al., 2020). `diffzag.nn.PersLay` brings a learnable transform and weight.

    Args:
        bars: the barcodes.
        transform: maps the `(bars, 2)` points (birth, lifetime) to `(bars, features)`, each row on its own.
        weight: maps the same points to `(bars,)` weights; by default the lifetime. If it vanishes with the lifetime,
            the output does not jump when a bar appears beside others.
        reduce: `"sum"`, `"mean"` (the sum over the sum of weights) or `"max"` (of the bars and the diagonal, so at
            least 0). Each gives 0 where there are no bars.

    Example:
        >>> perslay(Barcode.from_diagrams([(1, 2), (3, 6)]), lambda points: points, reduce="mean").tolist()
        [[[2.5, 2.5]]]
    """
    birth, death = endpoints(bars)
    reduce = checks.choice(reduce, "reduce", REDUCTIONS)
    points = torch.stack((birth, death - birth), dim=1)
    with torch.autocast(points.device.type, enabled=False):
        features = _call("transform", transform, points, axes=2)
        weights = (points[:, 1] if weight is None else _call("weight", weight, points, axes=1)).unsqueeze(1)
    weighted = weights * features
    if reduce == "max":
        index = slot_of(bars).unsqueeze(1).expand_as(weighted)
        zeros = weighted.new_zeros((num_slots(bars), weighted.shape[1]))
        return by_item(bars, zeros.scatter_reduce(0, index, weighted, "amax"))
    pooled = sum_by_slot(bars, weighted)
    if reduce == "sum":
        return pooled
    total = sum_by_slot(bars, weights)
    return pooled / torch.where(total != 0, total, 1)


def _call(name: str, function: Callable[[Tensor], Tensor], points: Tensor, axes: int) -> Tensor:
    if not callable(function):
        raise ValueError(f"{name} must be a function of the (bars, 2) points, got {function!r}")
    result = function(points)
    if not isinstance(result, Tensor) or result.ndim != axes or len(result) != len(points):
        expected = f"({len(points)}, features)" if axes == 2 else f"({len(points)},)"
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(f"{name} must return a tensor of shape {expected}, one row per bar, got {found}")
    return result
