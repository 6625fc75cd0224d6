"""Bars grouped by slot, the flat index of a (batch item, degree) pair in the output of a feature, loss or distance."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode


def endpoints(bars: Barcode, name: str = "bars") -> tuple[Tensor, Tensor]:
    """Births and deaths in the dtype to compute in: half precision becomes float32, and integers float64."""
    if not isinstance(bars, Barcode):
        raise TypeError(f"{name} must be a Barcode, got {type(bars).__name__}; see Barcode.from_diagrams")
    if not bars.birth.is_floating_point():
        return bars.birth.double(), bars.death.double()
    if bars.birth.dtype.itemsize < 4:
        return bars.birth.float(), bars.death.float()
    return bars.birth, bars.death


def lifetimes(bars: Barcode) -> Tensor:
    """`(bars,)`: death minus birth, in the dtype to compute in."""
    birth, death = endpoints(bars)
    return death - birth


def num_slots(bars: Barcode) -> int:
    """Items times degrees."""
    return bars.batch_size * len(bars.dims)


def slot_of(bars: Barcode) -> Tensor:
    """`(bars,)`: the slot of each bar."""
    degrees = len(bars.dims)
    if degrees == 1:
        return bars.batch
    position = bars.dim
    if bars.dims != tuple(range(degrees)):
        table = [bars.dims.index(dim) if dim in bars.dims else 0 for dim in range(max(bars.dims) + 1)]
        position = bars.dim.new_tensor(table)[bars.dim]
    return torch.add(position, bars.batch, alpha=degrees)


def by_item(bars: Barcode, per_slot: Tensor) -> Tensor:
    """`(slots, ...)` as `(batch, degrees, ...)`."""
    return per_slot.reshape(bars.batch_size, len(bars.dims), *per_slot.shape[1:])


def sum_by_slot(bars: Barcode, per_bar: Tensor) -> Tensor:
    """Sum `(bars, ...)` into `(batch, degrees, ...)`.

    On the CPU each slot's bars are added one by one, in order, so a sum does not depend on the rest of the batch.
    """
    total = per_bar.new_zeros((num_slots(bars), *per_bar.shape[1:]))
    return by_item(bars, total.index_add(0, slot_of(bars), per_bar))


def rank_in_slot(slot: NDArray[np.int64], order: NDArray[np.int64], counts: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each bar's position among its slot's bars, given an `order` that sorts by slot and each slot's bar count."""
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank - (counts.cumsum() - counts)[slot]


def gather_or_zero(per_bar: Tensor, rows: Tensor) -> Tensor:
    """`per_bar[rows]` for a `(bars,)` tensor, with 0 where `rows` is `len(per_bar)`."""
    return torch.nn.functional.pad(per_bar, (0, 1)).index_select(0, rows.flatten()).view(rows.shape)


def raised(base: Tensor, exponent: float) -> Tensor:
    """`base ** exponent` for `base >= 0`, with a finite gradient at 0 and the same rounding at every position.

    `torch.pow` rounds differently in the vectorised body of a tensor and in its tail; `exp` and `log` do not.
    """
    if exponent == 1:
        return base
    if exponent == 2:
        return base.square()
    zero = base <= 0
    return (base.masked_fill(zero, 1).log() * exponent).exp().masked_fill(zero, 0)
