"""The topological objectives: the paper's two, a steeper one, and the longest wait itself.

An objective is a function `(bars, tolerance) -> (seeds,)`. `bars` holds degree 1, with one batch item per seed.
"""

from collections.abc import Callable

from torch import Tensor

import diffzag as dz
from diffzag._barcode.slots import raised

Objective = Callable[[dz.Barcode, float], Tensor]


def lifetime(bars: dz.Barcode, tolerance: float) -> Tensor:
    """The squared time by which holes outlast the tolerance."""
    return dz.lifetime_loss(bars, tolerance).view(-1)


def steep_lifetime(bars: dz.Barcode, tolerance: float, power: float, weight: float) -> Tensor:
    """As `lifetime` with a higher power, which spends more of the gradient on the longest bars."""
    return weight * dz.lifetime_loss(bars, tolerance, power).view(-1)


def count(bars: dz.Barcode, tolerance: float) -> Tensor:
    """The total time for which holes are open, whatever the tolerance."""
    return dz.total_persistence(bars).view(-1)


def longest(bars: dz.Barcode, tolerance: float, power: float, weight: float) -> Tensor:
    """The longest bar, plus `weight` times a norm of all the bars' lengths, whatever the tolerance.

    The norm lets every long bar pull, and tells apart two patrols whose longest bars are equal.
    """
    norm = raised(dz.total_persistence(bars, power), 1 / power)
    most = bars.birth.new_zeros(bars.batch_size).scatter_reduce(0, bars.batch, bars.lifetime, "amax")
    return most + weight * norm.view(-1)
