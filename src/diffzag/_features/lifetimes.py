"""Features that depend on the bars' lengths alone.

On the CPU, an item's value and gradient are bit for bit the same in any batch as alone.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import gather_or_zero, lifetimes, num_slots, rank_in_slot, slot_of, sum_by_slot
from diffzag._torch import checks
from diffzag._torch.eager import eager
from diffzag._torch.values import indices


@eager
def longest_lifetimes(bars: Barcode, k: int = 1) -> Tensor:
    """The `k` greatest `death - birth`, longest first and padded with 0, of shape `(batch, degrees, k)`.

    Among bars of equal length, the earlier one comes first and takes the gradient.

    Example:
        >>> longest_lifetimes(Barcode.from_diagrams([(0, 1), (2, 5)]), k=3).tolist()
        [[[3.0, 1.0, 0.0]]]
    """
    k = checks.count(k, "k")
    lifetime = lifetimes(bars)

    def longest(length: NDArray[np.floating], slot: NDArray[np.int64]) -> NDArray[np.int64]:
        rank = rank_in_slot(slot, np.lexsort((-length, slot)), np.bincount(slot))
        kept = np.flatnonzero(rank < k)
        rows = np.full(num_slots(bars) * k, len(slot))
        rows[slot[kept] * k + rank[kept]] = kept
        return rows.reshape(bars.batch_size, len(bars.dims), k)

    return gather_or_zero(lifetime, indices(longest, lifetime, slot_of(bars)))


def entropy(bars: Barcode) -> Tensor:
    """Persistent entropy `-sum(p * log(p))`, where `p` is a bar's share of the total length; `(batch, degrees)`.

    It is in nats, and 0 where there are no bars.

    Example:
        >>> round(entropy(Barcode.from_diagrams([(0, 3), (2, 5)])).item(), 4)
        0.6931
    """
    lifetime = lifetimes(bars)
    total = sum_by_slot(bars, lifetime).flatten().index_select(0, slot_of(bars))
    share = lifetime / torch.where(total > 0, total, 1)
    return sum_by_slot(bars, -share * torch.where(share > 0, share, 1).log())
