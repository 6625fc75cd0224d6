"""Losses that depend on the bars' lengths alone.

On the CPU, an item's value and gradient are bit for bit the same in any batch as alone.
"""

from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.slots import lifetimes, raised, sum_by_slot
from diffzag._torch import checks


def total_persistence(bars: Barcode, power: float = 1.0) -> Tensor:
    """The sum of `(death - birth) ** power`, of shape `(batch, degrees)`.

    With `power=1` it is the count loss of Ferrari, Bannwart and Biagetti.

    Example:
        >>> total_persistence(Barcode.from_diagrams([(0, 1), (2, 5)]), power=2).tolist()
        [[10.0]]
    """
    return sum_by_slot(bars, raised(lifetimes(bars), checks.constant(power, "power", strict=True)))


def lifetime_loss(bars: Barcode, tolerance: float, power: float = 2.0) -> Tensor:
    """The sum of `max(0, death - birth - tolerance) ** power`, of shape `(batch, degrees)`.

    With `power=2` it is the lifetime loss of Ferrari, Bannwart and Biagetti: short bars cost nothing.

    Example:
        >>> lifetime_loss(Barcode.from_diagrams([(0, 1), (2, 7)]), tolerance=2).tolist()
        [[9.0]]
    """
    excess = (lifetimes(bars) - checks.constant(tolerance, "tolerance")).relu()
    return sum_by_slot(bars, raised(excess, checks.constant(power, "power", strict=True)))
