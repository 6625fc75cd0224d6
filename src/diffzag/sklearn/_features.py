"""Features as transformers from bars to a table."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, check_non_negative
from torch import Tensor

from diffzag import nn
from diffzag._barcode import Barcode
from diffzag._features.image import Weight
from diffzag._features.pooling import perslay
from diffzag._torch.checks import Range
from diffzag.nn._ranges import RangedModule
from diffzag.sklearn._bars import from_array, from_samples, to_array
from diffzag.sklearn._samples import read_samples

_SAMPLES_PER_CALL = 256  # An image's memory grows as bars × side.


class _Feature(TransformerMixin, BaseEstimator):
    """Maps bars to `(samples, degrees * size)` with the module of the same name, to which it passes its parameters.

    `X` is a construction's output, a `Barcode`, a list of barcodes or diagrams, or a table in which each row holds the
    deaths of bars born at 0 in degree 0.

    Attributes:
        dims_: the degrees seen in `fit`. Later samples may lack some, and their others are left out.
        module_: the module, with its fitted ranges.
        output_shape_: the shape of one sample's features before they are flattened, degrees first.
    """

    _module: ClassVar[Callable[..., Callable[[Barcode], Tensor]]]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the degrees of `X`, and set the ranges that were left as None to span its bars."""
        module = type(self)._module(**self.get_params(deep=False))
        bars = self._bars(X, None)
        if isinstance(module, RangedModule):
            module.fit(bars)
        with torch.no_grad():
            self.dims_ = bars.dims
            self.module_ = module
            self.output_shape_ = tuple(module(bars[:1]).shape[1:])
        return self

    def transform(self, X: Any) -> NDArray[np.float64]:
        """The features of each sample, one degree after the other."""
        check_is_fitted(self, "module_")
        bars = self._bars(X, self.dims_)
        starts = range(0, bars.batch_size, _SAMPLES_PER_CALL)
        with torch.no_grad():
            parts = [self.module_(bars[start : start + _SAMPLES_PER_CALL]) for start in starts]
        return torch.cat(parts).flatten(1).double().numpy()

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Names such as `landscape_H1_0_7`: the degree, and the position along each further axis."""
        check_is_fitted(self, "module_")
        places = np.ndindex(self.output_shape_)
        names = ([type(self).__name__.lower(), f"H{self.dims_[row]}", *map(str, place)] for row, *place in places)
        return np.array(["_".join(name) for name in names], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.input_tags.positive_only = True
        return tags

    def _bars(self, X: Any, dims: tuple[int, ...] | None) -> Barcode:
        samples = read_samples(self, to_array(X) if isinstance(X, Barcode) else X, reset=dims is None)
        if isinstance(samples, list):
            return from_samples(samples, dims)
        if samples.ndim == 4:  # Lists of diagrams that happen to be equally long.
            return from_samples([list(diagrams) for diagrams in samples], dims)
        if samples.ndim == 2:
            check_non_negative(samples, type(self).__name__)
            samples = np.stack((np.zeros_like(samples), samples), axis=2)
        return from_array(samples, dims)


@dataclass(eq=False, repr=False)
class PersistenceImage(_Feature):
    """`diffzag.persistence_image` as a transformer. Ranges left as None are fitted."""

    _module = nn.PersistenceImage
    birth_range: Range | None = None
    persistence_range: Range | None = None
    resolution: int | tuple[int, int] = 20
    _: KW_ONLY
    sigma: float | tuple[float, float] | None = None
    weight: Weight | Sequence[Weight] = "persistence"
    cap: float = 1.0


@dataclass(eq=False, repr=False)
class _Curve(_Feature):
    time_range: Range | None = None
    resolution: int = 100


@dataclass(eq=False, repr=False, kw_only=True)
class Landscape(_Curve):
    """`diffzag.landscape` as a transformer. A range left as None is fitted."""

    _module = nn.Landscape
    k: int = 5


@dataclass(eq=False, repr=False, kw_only=True)
class Silhouette(_Curve):
    """`diffzag.silhouette` as a transformer. A range left as None is fitted."""

    _module = nn.Silhouette
    power: float = 1.0


@dataclass(eq=False, repr=False, kw_only=True)
class BettiCurve(_Curve):
    """`diffzag.betti_curve` as a transformer. A range left as None is fitted."""

    _module = nn.BettiCurve
    smoothing: float = 0.0


class Entropy(_Feature):
    """`diffzag.entropy` as a transformer."""

    _module = nn.Entropy


@dataclass(eq=False, repr=False)
class LongestLifetimes(_Feature):
    """`diffzag.longest_lifetimes` as a transformer."""

    _module = nn.LongestLifetimes
    k: int = 1


@dataclass(eq=False, repr=False)
class TotalPersistence(_Feature):
    """`diffzag.total_persistence` as a transformer."""

    _module = nn.TotalPersistence
    power: float = 1.0


@dataclass(eq=False, repr=False)
class PersLay(_Feature):
    """`diffzag.perslay` as a transformer, with fixed functions of the `(bars, 2)` float64 tensor (birth, lifetime).

    Args:
        function: the `transform` of `diffzag.perslay`; by default the points themselves.
        weight, reduce: as in `diffzag.perslay`.
    """

    function: Callable[[Tensor], Tensor] | None = None
    weight: Callable[[Tensor], Tensor] | None = None
    _: KW_ONLY
    reduce: str = "sum"

    @staticmethod
    def _module(function: Callable[[Tensor], Tensor] | None, **options: Any) -> Callable[[Barcode], Tensor]:
        return partial(perslay, transform=torch.nn.Identity() if function is None else function, **options)
