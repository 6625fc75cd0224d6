"""NumPy arrays and tensors that are already in memory, and the checks that every array of frames gets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import Frame, ObjectFormat, Request, Stack
from diffzag.io.report import Summary, failure
from diffzag.io.tables.times import Times


def stack_of(
    frames: Iterable[NDArray[Any]],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    summary: Summary,
    times: Times | None = None,
) -> Stack:
    """The `frames` of an array of `shape`, at `times` or else at 0, 1, ..."""
    if dtype.kind not in "biuf":
        raise failure(summary, f"the array holds {dtype}; expected real numbers")
    if len(shape) < 2 or not all(shape):
        raise failure(summary, f"the array has the shape {shape}; expected frames along the first of several axes")
    summary.facts["shape"] = f"{' × '.join(map(str, shape))}, {dtype.name}"
    stamps = range(shape[0]) if times is None else times.values.tolist()
    in_seconds = times is not None and times.in_seconds
    precision = np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64
    return Stack(map(Frame, stamps, frames), shape[1:], shape[0], precision, summary, in_seconds=in_seconds)


def as_times(times: NDArray[Any], name: str, summary: Summary) -> Times:
    """Convert dates and durations to seconds, and leave numbers as they are. `name` says where they come from."""
    kind = times.dtype.kind
    summary.dated = kind == "M"
    summary.facts["times"] = f"from {name}" + ", as seconds" * (kind == "m")
    if kind == "M":
        summary.facts["times"] = f"dates from {name}, as seconds since 1970-01-01 UTC"
        times = times.astype("datetime64[us]") - np.datetime64(0, "us")
    values = times.astype("timedelta64[us]") / np.timedelta64(1, "s") if kind in "Mm" else times.astype(np.float64)
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise failure(summary, f"{name} must give each frame a finite time of its own")
    return Times(values, kind in "Mm")


def _read(source: Any, request: Request, summary: Summary) -> Stack:
    values = source if isinstance(source, np.ndarray) else source.numpy(force=True)
    if isinstance(values, np.ma.MaskedArray) and values.ndim > 1:
        return stack_of((np.where(row.mask, np.nan, row.data) for row in values), values.shape, values.dtype, summary)
    return stack_of(values, values.shape, values.dtype, summary)


ARRAY = ObjectFormat("an array", Stack, ("numpy.ndarray", "torch.Tensor"), _read)
