"""Vectorisations as modules. Each takes a `Barcode` and returns `(batch, degrees, ...)`."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._features.betti import betti_curve
from diffzag._features.image import Weight, image_options, persistence_image
from diffzag._features.lifetimes import entropy, longest_lifetimes
from diffzag._features.pooling import REDUCTIONS, perslay
from diffzag._features.tents import landscape, silhouette
from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag.nn._ranges import RangedModule, TimeRangedModule, settings


class PersistenceImage(RangedModule):
    """`diffzag.persistence_image` as a module. Ranges left as None are set by `fit`.

    A weight that is a module is trained and saved with this one.

    Example:
        >>> bars = Barcode.from_diagrams([(1, 4), (2, 3)])
        >>> image = PersistenceImage(resolution=8).fit(bars)
        >>> image.birth_range, image.persistence_range, image(bars).shape
        ((1.0, 2.0), (0.0, 3.0), torch.Size([1, 1, 8, 8]))
    """

    def __init__(
        self,
        birth_range: Range | None = None,
        persistence_range: Range | None = None,
        resolution: int | tuple[int, int] = 20,
        *,
        sigma: float | tuple[float, float] | None = None,
        weight: Weight | Sequence[Weight] = "persistence",
        cap: float = 1.0,
    ) -> None:
        super().__init__(birth_range=birth_range, persistence_range=persistence_range)
        options = image_options(resolution, sigma, weight, cap)
        self.resolution = options.resolution
        self.sigma = options.sigma
        self.cap = options.cap
        # Not named `weight`, which initialisers and weight-decay rules take for a tensor.
        self.weighting = weight if isinstance(weight, str) or callable(weight) else options.weights
        if isinstance(self.weighting, list):
            for index, each in enumerate(self.weighting):
                if isinstance(each, nn.Module):
                    self.add_module(f"weighting_{index}", each)

    @property
    def birth_range(self) -> Range | None:
        """The births at the first and last column, or None until they are fitted."""
        return self._ranges["birth_range"]

    @property
    def persistence_range(self) -> Range | None:
        """The lifetimes at the first and last row, or None until they are fitted."""
        return self._ranges["persistence_range"]

    def forward(self, bars: Barcode) -> Tensor:
        ranges = self._range("birth_range"), self._range("persistence_range")
        return persistence_image(bars, *ranges, self.resolution, sigma=self.sigma, weight=self.weighting, cap=self.cap)


class _Curve(TimeRangedModule):
    def __init__(self, time_range: Range | None, resolution: int) -> None:
        super().__init__(time_range)
        self.resolution = checks.count(resolution, "resolution", least=2)


class Landscape(_Curve):
    """`diffzag.landscape` as a module. A range left as None is set by `fit`."""

    def __init__(self, time_range: Range | None = None, resolution: int = 100, *, k: int = 5) -> None:
        super().__init__(time_range, resolution)
        self.k = checks.count(k, "k")

    def forward(self, bars: Barcode) -> Tensor:
        return landscape(bars, self._range("time_range"), self.resolution, k=self.k)


class Silhouette(_Curve):
    """`diffzag.silhouette` as a module. A range left as None is set by `fit`."""

    def __init__(self, time_range: Range | None = None, resolution: int = 100, *, power: float = 1.0) -> None:
        super().__init__(time_range, resolution)
        self.power = checks.constant(power, "power")

    def forward(self, bars: Barcode) -> Tensor:
        return silhouette(bars, self._range("time_range"), self.resolution, power=self.power)


class BettiCurve(_Curve):
    """`diffzag.betti_curve` as a module. A range left as None is set by `fit`. Gradients need `smoothing > 0`."""

    def __init__(self, time_range: Range | None = None, resolution: int = 100, *, smoothing: float = 0.0) -> None:
        super().__init__(time_range, resolution)
        self.smoothing = checks.constant(smoothing, "smoothing")

    def forward(self, bars: Barcode) -> Tensor:
        return betti_curve(bars, self._range("time_range"), self.resolution, smoothing=self.smoothing)


class Entropy(nn.Module):
    """`diffzag.entropy` as a module."""

    def forward(self, bars: Barcode) -> Tensor:
        return entropy(bars)


class LongestLifetimes(nn.Module):
    """`diffzag.longest_lifetimes` as a module."""

    extra_repr = settings

    def __init__(self, k: int = 1) -> None:
        super().__init__()
        self.k = checks.count(k, "k")

    def forward(self, bars: Barcode) -> Tensor:
        return longest_lifetimes(bars, self.k)


class PersLay(TimeRangedModule):
    """Learned pooling: `diffzag.perslay` with a small network as transform, giving `(batch, degrees, features)`.

    The network has one hidden layer and sees (birth, lifetime), with `time_range` scaled to [-1, 1]; all degrees share
    it. A bar weighs `tanh(lifetime / s)`, with `s` learned from a tenth of the range, so it fades in from the diagonal.

    Args:
        time_range: the times that bars span. Left as None, it is set by `fit`.
        features: the size of the output's last axis.
        hidden: the size of the hidden layer.
        reduce: `"sum"`, `"mean"` or `"max"`.
    """

    def __init__(
        self, time_range: Range | None = None, features: int = 16, *, hidden: int = 32, reduce: str = "sum"
    ) -> None:
        super().__init__(time_range)
        self.reduce = checks.choice(reduce, "reduce", REDUCTIONS)
        self.inner = nn.Linear(2, checks.count(hidden, "hidden"))
        self.outer = nn.Linear(hidden, checks.count(features, "features"))
        self.log_scale = nn.Parameter(torch.tensor(0.1).log())

    def forward(self, bars: Barcode) -> Tensor:
        low, high = self._range("time_range")
        # Times are scaled in their own dtype, where Unix time stamps are exact, and only then take the network's.
        dtype = torch.promote_types(self.log_scale.dtype, torch.float32)

        def linear(layer: nn.Linear, x: Tensor) -> Tensor:
            return nn.functional.linear(x, layer.weight.to(dtype), layer.bias.to(dtype))

        def transform(points: Tensor) -> Tensor:
            scaled = ((points - points.new_tensor([low, 0])) * (2 / (high - low)) - 1).to(dtype)
            # Positive features, so that none is dead under "max", whose floor is 0.
            return nn.functional.softplus(linear(self.outer, linear(self.inner, scaled).tanh()))

        def weight(points: Tensor) -> Tensor:
            return ((points[:, 1] / (high - low)).to(dtype) / self.log_scale.to(dtype).exp()).tanh()

        return perslay(bars, transform, weight, reduce=self.reduce)
