"""What the transformers of all constructions share."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from diffzag._barcode import Barcode
from diffzag._torch import checks
from diffzag.sklearn._bars import to_array
from diffzag.sklearn._recordings import is_recording, read_for
from diffzag.sklearn._samples import Samples, read_samples

_VALUES_PER_CALL = 1 << 22  # Overlapping windows are views, and a call copies them.


class Construction(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Maps samples to bars, in the form of `to_array`.

    Attributes:
        n_rows_: the rows per sample in `fit`. Later output is padded to as many, and has more if a sample needs them.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the bars of `X`, to check it and count their rows. `fit_transform` also returns them."""
        self.fit_transform(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> NDArray[np.float64]:
        """`(samples, rows, 4)`: the bars of each sample."""
        table = to_array(self._barcode(X, reset=True))
        self.n_rows_ = table.shape[1]
        return table

    def transform(self, X: Any) -> NDArray[np.float64]:
        """`(samples, rows, 4)`: the bars of each sample."""
        check_is_fitted(self, "n_rows_")
        return to_array(self._barcode(X, reset=False), self.n_rows_)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The names along the last axis."""
        return np.array(["birth", "death", "degree", "cut"], dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's `set_output`. Bars stay an array, since no data frame has three axes."""
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        """The barcode of samples of one shape, given the parameters other than `frame_shape` and `read_options`."""
        raise NotImplementedError

    def _sample(self, sample: Any, **options: Any) -> Barcode:
        """The barcode of one sample from a list."""
        return self._batch(np.asarray(sample)[None], **options)

    def _unflatten(self, table: NDArray[Any]) -> NDArray[Any]:
        """The samples that the rows of a table stand for."""
        return table

    def _barcode(self, X: Any, reset: bool) -> Barcode:
        options = self.get_params(deep=False)
        options.pop("read_options", None)
        samples = read_samples(self, X, reset=reset, finite=options.pop("frame_shape", None) is None)
        if isinstance(samples, np.ndarray) and samples.ndim == 2:
            samples = self._unflatten(samples)
        return Barcode.cat(self._parts(samples, options))

    def _of_recording(self, sample: Any, options: dict[str, Any]) -> Barcode:
        """Files differ in their clocks' origins, so times count from each one's first frame."""
        recording = read_for(self, sample)
        if options["times"] is None:
            options = options | {"times": recording.times - recording.times[0]}
        return self._recording(recording, **options).to(torch.float64)

    def _parts(self, samples: Samples, options: dict[str, Any]) -> Iterator[Barcode]:
        step = 1 if isinstance(samples, list) else max(1, _VALUES_PER_CALL // max(samples[0].size, 1))
        for start in range(0, len(samples), step):
            try:
                if is_recording(samples[start]):
                    yield self._of_recording(samples[start], options)
                elif isinstance(samples, list):
                    yield self._sample(samples[start], **options)
                else:
                    yield self._batch(np.array(samples[start : start + step]), **options)
            except (TypeError, ValueError) as error:
                error.add_note(
                    f"{type(self).__name__} was reading X[{start}{'' if step == 1 else f':{start + step}'}]."
                )
                raise


def as_frames(table: NDArray[Any], frame_shape: Sequence[int]) -> NDArray[Any]:
    """Rows of flattened frames as `(samples, frames, *frame_shape)`."""
    if not isinstance(frame_shape, Sequence):
        raise ValueError(f"frame_shape must be a tuple of sizes; got {frame_shape!r}")
    shape = [checks.count(size, "each size in frame_shape") for size in frame_shape]
    if table.shape[1] % math.prod(shape):
        raise ValueError(f"the {table.shape[1]} feature(s) of X do not divide into frames of the shape {tuple(shape)}")
    return table.reshape(len(table), -1, *shape)


def with_axes(x: NDArray[Any], *axes: str) -> NDArray[Any]:
    """`x`, if each sample has these axes. Otherwise a function might take the samples for the frames of one input."""
    if x.ndim != len(axes) + 1:
        raise ValueError(f"each sample of X must have the shape ({', '.join(axes)}); got {x.shape[1:]}")
    return x
