"""What the transformers take as `X`: a table, an array with more axes, or a list of other samples, such as paths."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, validate_data
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag.sklearn._recordings import is_recording

Samples = NDArray[np.floating] | list[Any]


def read_samples(estimator: BaseEstimator, X: Any, *, reset: bool, finite: bool = True) -> Samples:
    """`X` as a float array, or as a list if its samples are not numbers of one shape.

    A table, which has two axes, is held to scikit-learn's rules, and must be `finite` if that is asked. Other input may
    change its shape between `fit` and `transform`, as recordings differ in length; its values are checked later.
    """
    if reset:
        for name in ("n_features_in_", "feature_names_in_"):
            vars(estimator).pop(name, None)
    if is_recording(X):
        raise TypeError(f"X must be a list of samples; got one {type(X).__name__}, so put it in a list")
    if isinstance(X, Tensor):
        X = as_numpy(X)
    if isinstance(X, list | tuple) or (getattr(X, "ndim", 0) == 1 and X.dtype.kind in "OU"):
        X = [as_numpy(sample) for sample in X]
        if not X:
            raise ValueError("X is empty; give at least one sample")
        if not _is_regular(X):
            return X
    floats = [np.float64, np.float32]
    if not issparse(X) and np.asarray(X).ndim > 2:
        return check_array(X, dtype=floats, allow_nd=True, ensure_all_finite=False, estimator=estimator, input_name="X")
    rule = finite and ("allow-nan" if get_tags(estimator).input_tags.allow_nan else True)
    return validate_data(estimator, X, reset=reset, dtype=floats, ensure_all_finite=rule)


def as_numpy(value: Any) -> Any:
    """A tensor as an array, and anything else as it is."""
    if not isinstance(value, Tensor):
        return value
    return (value.float() if value.dtype.itemsize < 4 else value).numpy(force=True)


def _is_regular(samples: list[Any]) -> bool:
    if any(isinstance(sample, Barcode) or is_recording(sample) for sample in samples):
        return False
    try:
        array = np.asarray(samples)
    except ValueError:
        return False
    return array.dtype != object and array.size > 0
