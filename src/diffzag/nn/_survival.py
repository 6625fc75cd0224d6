"""`survival` and the descriptors made from it, as modules."""

from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._features.interlayer import birth_frequency, checked_exponent, interlayer_persistence, persistence_profile
from diffzag._features.survival import checked_times, survival
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag.nn._ranges import settings


class _AtTimes(nn.Module):
    """The times stay out of the buffers, so that casting the module to a lower precision does not round them."""

    extra_repr = settings

    def __init__(self, times: Array, *, smoothing: float = 0.0) -> None:
        super().__init__()
        checked_times(times)
        self.times = times
        self.smoothing = checks.constant(smoothing, "smoothing")


class Survival(_AtTimes):
    """`diffzag.survival` as a module. Gradients need `smoothing > 0`."""

    def forward(self, bars: Barcode) -> Tensor:
        return survival(bars, self.times, smoothing=self.smoothing)


class InterlayerPersistence(_AtTimes):
    """`diffzag.interlayer_persistence` as a module. Gradients need `smoothing > 0`."""

    def forward(self, bars: Barcode) -> Tensor:
        return interlayer_persistence(bars, self.times, smoothing=self.smoothing)


class PersistenceProfile(_AtTimes):
    """`diffzag.persistence_profile` as a module. Gradients need `smoothing > 0`."""

    def __init__(self, times: Array, *, exponent: float = -1.0, smoothing: float = 0.0) -> None:
        super().__init__(times, smoothing=smoothing)
        self.exponent = checked_exponent(exponent)

    def forward(self, bars: Barcode) -> Tensor:
        return persistence_profile(bars, self.times, exponent=self.exponent, smoothing=self.smoothing)


class BirthFrequency(_AtTimes):
    """`diffzag.birth_frequency` as a module. Gradients need `smoothing > 0`."""

    def __init__(self, times: Array, *, exponent: float = 0.0, smoothing: float = 0.0) -> None:
        super().__init__(times, smoothing=smoothing)
        self.exponent = checked_exponent(exponent)

    def forward(self, bars: Barcode) -> Tensor:
        return birth_frequency(bars, self.times, exponent=self.exponent, smoothing=self.smoothing)
