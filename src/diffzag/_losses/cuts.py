"""The loss on cut depths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode.cuts import Cuts
from diffzag._barcode.slots import raised
from diffzag._torch import checks
from diffzag._torch.values import as_array


def cut_loss(cuts: Cuts, keep: int | Sequence[int] = 0, power: float = 1.0, margin: float = 0.0) -> Tensor:
    """The sum of `(depth + margin) ** power` over all windows, of shape `(batch, degrees)`.

    Infinite depths are left out. With `chains=True`, the other cells of each counted cut's chain add their terms too.

    Args:
        cuts: from `cut_depths`.
        keep: spares this many of each window's deepest classes. It is one number, or one per degree: 1 in degree 0 asks
            for a single component.
        margin: pulls a cell this far beyond the threshold, so that the pull does not fade before the cut is made.

    Example:
        >>> from diffzag import cut_depths, rips_zigzag
        >>> points = torch.tensor([[0.0, 2.0], [0.0, 1.25], [0.0, 3.0]])[..., None]
        >>> cut_loss(cut_depths(rips_zigzag, points, 1.0, window=2, dims=0), keep=1).tolist()
        [[0.25]]
    """
    if not isinstance(cuts, Cuts):
        raise TypeError(f"cuts must be what cut_depths returns; got {type(cuts).__name__}")
    power = checks.constant(power, "power", strict=True)
    margin = checks.constant(margin, "margin")
    degree = np.searchsorted(cuts.dims, as_array(cuts.dim))
    slot = as_array(cuts.batch) * len(cuts.dims) + degree
    is_counted = as_array(cuts.deeper) >= np.array(kept_classes(keep, len(cuts.dims)))[degree]
    is_counted &= np.isfinite(as_array(cuts.depth))
    depth = cuts.depth
    if len(cuts.chain_cut):
        owner = as_array(cuts.chain_cut)
        depth = torch.cat([depth, cuts.chain_depth])
        slot = np.append(slot, slot[owner])
        is_counted = np.append(is_counted, is_counted[owner])
    if not is_counted.all():
        depth = depth[torch.as_tensor(np.flatnonzero(is_counted), device=depth.device)]
    terms = raised(depth + margin if margin else depth, power)
    slots = torch.as_tensor(slot[is_counted], device=depth.device)
    return terms.new_zeros(cuts.batch_size * len(cuts.dims)).index_add(0, slots, terms).view(-1, len(cuts.dims))


def kept_classes(keep: Any, degrees: int) -> list[int]:
    """Check `keep`, and return one number per degree."""
    if not isinstance(keep, Sequence) and not np.ndim(keep):
        return [checks.count(keep, "keep", 0)] * degrees
    if len(keep) != degrees:
        raise ValueError(f"keep must be one number, or one for each of the {degrees} degrees; got {len(keep)}")
    return [checks.count(each, "keep", 0) for each in keep]
