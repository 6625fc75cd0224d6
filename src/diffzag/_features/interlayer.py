"""The descriptors of Gardinazzi et al. (arXiv 2410.11042), for a barcode whose times are a network's layers."""

import math

import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._features.survival import checked_times, survival
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag._torch.eager import eager


@eager
def interlayer_persistence(bars: Barcode, times: Array, *, smoothing: float = 0.0) -> Tensor:
    """The share of the bars alive at `times[i]` that are alive at `times[j]` too; `(batch, degrees, n, n)`.

    Row `i` is 0 if no bar is alive at `times[i]`. The arguments are those of `survival`.

    Example:
        >>> interlayer_persistence(Barcode.from_diagrams([(0, 3), (1, 2)]), range(3))[0, 0].tolist()
        [[1.0, 1.0, 1.0], [0.5, 1.0, 0.5], [1.0, 1.0, 1.0]]
    """
    both = survival(bars, times, smoothing=smoothing)
    return _share(both, both.diagonal(dim1=2, dim2=3).unsqueeze(3))


@eager
def persistence_profile(bars: Barcode, times: Array, *, exponent: float = -1.0, smoothing: float = 0.0) -> Tensor:
    """The weighted mean of each row of `interlayer_persistence`, without the diagonal; `(batch, degrees, n)`.

    It is high where the bars of a layer are also those of the layers around it.

    Args:
        bars, times, smoothing: as in `survival`.
        exponent: time `j` weighs `abs(times[i] - times[j]) ** exponent` in row `i`. A negative one favours near layers.

    Example:
        >>> persistence_profile(Barcode.from_diagrams([(0, 2)]), range(3), exponent=0).tolist()
        [[[0.5, 0.5, 0.0]]]
    """
    shares = interlayer_persistence(bars, times, smoothing=smoothing)
    grid = checked_times(times)[1]
    gaps = (grid - grid.unsqueeze(1)).abs()
    return (shares * _log_weights(gaps, exponent).softmax(1).to(shares)).sum(3)


@eager
def birth_frequency(bars: Barcode, times: Array, *, exponent: float = 0.0, smoothing: float = 0.0) -> Tensor:
    """The share of the bars that are first alive at each time, of shape `(batch, degrees, n)`.

    Bars that are alive at none of the times do not count. The shares sum to 1, or are all 0 if no bar counts.

    Args:
        bars, times, smoothing: as in `survival`.
        exponent: a bar weighs `length ** exponent`. Its length runs from the first of the times at which it is alive
            to the first at which it is dead, or to one more step after the last.

    Example:
        >>> birth_frequency(Barcode.from_diagrams([(0, 3), (0.5, 2)]), range(3), exponent=1).round(decimals=6).tolist()
        [[[0.75, 0.25, 0.0]]]
    """
    both = torch.nn.functional.pad(survival(bars, times, smoothing=smoothing), (0, 1, 1, 0))
    spanning = -both.diff(dim=2).diff(dim=3)  # For i <= j, the bars that are first alive at i and last at j.
    grid = checked_times(times)[1]
    lengths = torch.cat((grid[1:], grid[-1:] + (grid[-1:] - grid[-2:-1]))) - grid.unsqueeze(1)
    # Weights relative to the heaviest bar give the same shares, and neither overflow nor all vanish.
    logs = _log_weights(lengths, exponent).to(spanning)
    heaviest = torch.where(spanning > 0, logs.detach(), -math.inf).amax((2, 3), keepdim=True).nan_to_num(neginf=0)
    births = (spanning * (logs - heaviest).clamp(max=0).exp()).sum(3)
    return _share(births, births.sum(2, keepdim=True))


def checked_exponent(exponent: float) -> float:
    """Any finite number."""
    return checks.constant(exponent, "exponent", minimum=-math.inf, strict=True)


def _log_weights(lengths: Tensor, exponent: float) -> Tensor:
    """`log(lengths ** exponent)`, which cannot overflow, with the weight 0 where a length is not positive."""
    unused = lengths <= 0
    return (lengths.masked_fill(unused, 1).log() * checked_exponent(exponent)).masked_fill(unused, -math.inf)


def _share(part: Tensor, whole: Tensor) -> Tensor:
    return part / torch.where(whole > 0, whole, 1)
