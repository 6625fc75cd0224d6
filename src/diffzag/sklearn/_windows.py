"""Sliding windows over long recordings."""

import os
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted

from diffzag._torch import checks
from diffzag.sklearn._recordings import Result, num_frames, read_for, some_frames
from diffzag.sklearn._samples import Samples, as_numpy, read_samples

_POOLS: dict[str, Any] = {"mean": np.mean, "max": np.max}


def sliding_windows(recording: Any, size: int, step: int = 1) -> Any:
    """The windows of one recording as samples. Window `i` is `recording[i * step : i * step + size]`.

    An array or tensor `(frames, ...)` gives a read-only view `(windows, size, ...)`, and a list of frames gives a list
    of lists. A reader's result gives a list of such results. Frames after the last full window are left out.

    Example:
        >>> sliding_windows(np.arange(6), 3, step=2).tolist()
        [[0, 1, 2], [2, 3, 4]]
    """
    size = checks.count(size, "size")
    step = checks.count(step, "step")
    if (frames := num_frames(recording)) < size:
        raise ValueError(f"size must be at most the recording's {frames} frames; got {size}")
    starts = range(0, frames - size + 1, step)
    if isinstance(recording, Result):
        return [some_frames(recording, start, start + size) for start in starts]
    if isinstance(recording, list | tuple):
        return [list(recording[start : start + size]) for start in starts]
    return np.moveaxis(sliding_window_view(np.asarray(as_numpy(recording)), size, axis=0)[::step], -1, 1)


@dataclass(eq=False, repr=False)
class SlidingWindows(TransformerMixin, BaseEstimator):
    """Cuts each recording into windows, transforms every window, and gives one row per recording.

    `X` is `(recordings, frames, ...)`, or a list of recordings of any lengths. To make each window a sample of its
    own, with its own label, use `sliding_windows`.

    Args:
        transformer: maps windows to a table, such as a pipeline of a construction and a feature. It is fitted on all
            windows, each with its recording's label. Without it, a window's features are its values.
        size: the frames in a window. A float is a share of the shortest recording in `fit`.
        step: the frames from one window's start to the next; by default half a window.
        pool: None joins the windows' features in order, and needs equally many windows in all recordings. "mean" and
            "max" reduce over the windows.

    Attributes:
        transformer_: the fitted clone of `transformer`.
        size_, step_: in frames.
        n_windows_: the windows per recording, or None with `pool`.
        n_features_out_: the columns of the output.
    """

    transformer: Any = None
    size: int | float = 0.25
    step: int | None = None
    _: KW_ONLY
    pool: str | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the transformer on the windows of `X`."""
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> NDArray[Any]:
        """As `fit` and then `transform`, computing each window once."""
        if self.pool is not None:
            checks.choice(self.pool, "pool", _POOLS)
        recordings = self._recordings(X, reset=True)
        self.size_: int = self._frames(min(map(num_frames, recordings)))
        self.step_: int = max(1, self.size_ // 2) if self.step is None else checks.count(self.step, "step")
        windows, counts = self._windows(recordings, None)
        check_consistent_length(counts, y)
        labels = None if y is None else np.repeat(np.asarray(y), counts, axis=0)
        transformer = None if self.transformer is None else clone(self.transformer)
        rows = self._rows(windows if transformer is None else transformer.fit_transform(windows, labels), counts)
        self.transformer_ = transformer
        self.n_features_out_ = rows.shape[1]
        self.n_windows_ = counts[0] if self.pool is None else None
        return rows

    def transform(self, X: Any) -> NDArray[Any]:
        """`(recordings, windows * features)`, or `(recordings, features)` with `pool`."""
        check_is_fitted(self, "transformer_")
        windows, counts = self._windows(self._recordings(X, reset=False), self.n_windows_)
        return self._rows(windows if self.transformer_ is None else self.transformer_.transform(windows), counts)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """The transformer's names, each after `window0_`, `window1_`, ... or after the name of the pool."""
        check_is_fitted(self, "transformer_")
        prefixes = [self.pool] if self.n_windows_ is None else [f"window{i}" for i in range(self.n_windows_)]
        names = [f"x{i}" for i in range(self.n_features_out_ // len(prefixes))]
        if self.transformer_ is not None and hasattr(self.transformer_, "get_feature_names_out"):
            names = self.transformer_.get_feature_names_out()
        return np.array([f"{prefix}_{name}" for prefix in prefixes for name in names], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        if self.transformer is not None:
            first = self._first_step()
            inner = get_tags(first).input_tags if isinstance(first, BaseEstimator) else tags.input_tags
            tags.input_tags.allow_nan = inner.allow_nan
            tags.input_tags.positive_only = inner.positive_only
        return tags

    def _first_step(self) -> Any:
        first = self.transformer
        while hasattr(first, "steps"):
            first = first.steps[0][1]
        return first

    def _recordings(self, X: Any, reset: bool) -> Samples:
        """A path is read as the transformer's first step would read it."""
        samples = read_samples(self, X, reset=reset)
        if not isinstance(samples, list):
            return samples
        return [read_for(self._first_step(), x) if isinstance(x, str | os.PathLike) else x for x in samples]

    def _frames(self, shortest: int) -> int:
        if isinstance(self.size, Integral):
            return checks.count(self.size, "size")
        if checks.constant(self.size, "size", strict=True) > 1:
            raise ValueError(f"size must be a number of frames, or a float up to 1; got {self.size}")
        return max(1, round(self.size * shortest))

    def _windows(self, recordings: Samples, expected: int | None) -> tuple[Samples, list[int]]:
        if isinstance(recordings, np.ndarray) and recordings.ndim == 2 and recordings.shape[1] < self.size_:
            raise ValueError(f"size must be at most the table's {recordings.shape[1]} feature(s); got {self.size_}")
        parts = [sliding_windows(recording, self.size_, self.step_) for recording in recordings]
        counts = [len(part) for part in parts]
        if self.pool is None and len(found := sorted({*counts, expected or counts[0]})) > 1:
            raise ValueError(f"recordings have from {found[0]} to {found[-1]} windows; set pool to 'mean' or 'max'")
        if all(isinstance(part, np.ndarray) and part.shape[1:] == parts[0].shape[1:] for part in parts):
            return parts[0] if len(parts) == 1 else np.concatenate(parts), counts
        return [window for part in parts for window in part], counts

    def _rows(self, features: Any, counts: list[int]) -> NDArray[Any]:
        table = np.asarray(features.toarray() if issparse(features) else features)
        if self.transformer is not None and table.ndim != 2:
            raise ValueError(f"transformer must return a table, not the shape {table.shape}; end it with a feature")
        if self.pool is None:
            return table.reshape(len(counts), -1).copy()
        parts = np.split(table.reshape(len(table), -1), np.cumsum(counts)[:-1])
        return np.stack([_POOLS[self.pool](part, axis=0) for part in parts])
