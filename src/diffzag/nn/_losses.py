"""Losses and distances as modules. Each returns `(batch, degrees)`, for the caller to weigh and reduce."""

import math

from numpy.typing import ArrayLike
from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._distances.distances import bottleneck_distance, wasserstein_distance
from diffzag._losses.betti import as_target, betti_loss
from diffzag._losses.lifetimes import lifetime_loss, total_persistence
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag.nn._ranges import TimeRangedModule, settings


class TotalPersistence(nn.Module):
    """`diffzag.total_persistence` as a module."""

    extra_repr = settings

    def __init__(self, power: float = 1.0) -> None:
        super().__init__()
        self.power = checks.constant(power, "power", strict=True)

    def forward(self, bars: Barcode) -> Tensor:
        return total_persistence(bars, self.power)


class LifetimeLoss(nn.Module):
    """`diffzag.lifetime_loss` as a module."""

    extra_repr = settings

    def __init__(self, tolerance: float, power: float = 2.0) -> None:
        super().__init__()
        self.tolerance = checks.constant(tolerance, "tolerance")
        self.power = checks.constant(power, "power", strict=True)

    def forward(self, bars: Barcode) -> Tensor:
        return lifetime_loss(bars, self.tolerance, self.power)


class BettiLoss(TimeRangedModule):
    """`diffzag.betti_loss` as a module, which keeps `target` as a buffer. A range left as None is set by `fit`."""

    target: Tensor

    def __init__(
        self,
        target: Tensor | ArrayLike,
        time_range: Range | None = None,
        resolution: int | None = None,
        *,
        smoothing: float | None = None,
    ) -> None:
        super().__init__(time_range)
        self.register_buffer("target", as_target(target).detach().clone())
        self.resolution = None if resolution is None else checks.count(resolution, "resolution", least=2)
        self.smoothing = None if smoothing is None else checks.constant(smoothing, "smoothing")

    def forward(self, bars: Barcode) -> Tensor:
        return betti_loss(bars, self.target, self._range("time_range"), self.resolution, smoothing=self.smoothing)


class WassersteinDistance(nn.Module):
    """`diffzag.wasserstein_distance` as a module of two barcodes."""

    extra_repr = settings

    def __init__(self, order: float = 1.0, *, internal_p: float = math.inf) -> None:
        super().__init__()
        self.order = checks.constant(order, "order", minimum=1, infinite=True)
        self.internal_p = checks.constant(internal_p, "internal_p", minimum=1, infinite=True)

    def forward(self, a: Barcode, b: Barcode) -> Tensor:
        return wasserstein_distance(a, b, self.order, internal_p=self.internal_p)


class BottleneckDistance(nn.Module):
    """`diffzag.bottleneck_distance` as a module of two barcodes."""

    def forward(self, a: Barcode, b: Barcode) -> Tensor:
        return bottleneck_distance(a, b)
