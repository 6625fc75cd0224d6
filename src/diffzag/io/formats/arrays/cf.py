"""The CF conventions on xarray's variables: which hold times, and which of their values are missing."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.report import quote

Unpack = Callable[[Any, Mapping[str, slice]], NDArray[Any]]
"""Reads a variable, or slices of some of its axes, in the quantity's own units and with NaN for a missing value."""

# What netCDF leaves in an entry that was never written.
_DEFAULT_FILLS = {"i1": -127, "u1": 255, "i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1}
_FLOAT_FILL = 9.9e36


def is_time(variable: Any) -> bool:
    """Whether a variable holds dates or durations, or is marked as time."""
    marks = variable.attrs
    is_marked = marks.get("axis") == "T" or marks.get("standard_name") == "time" or " since " in str(marks.get("units"))
    return is_marked or variable.dtype.kind in "Mm" or calendar(variable) is not None


def calendar(variable: Any) -> str | None:
    """The calendar of cftime's dates, as for a model whose years have 360 days. None for any other values."""
    has_objects = variable.dtype == object and variable.size
    return getattr(variable.to_numpy().flat[0], "calendar", None) if has_objects else None


def time_values(variable: Any) -> tuple[NDArray[Any], str]:
    """Return a variable's times as numbers or NumPy's dates, and the words that give the unit of numbers."""
    if name := calendar(variable):
        import cftime

        seconds = cftime.date2num(variable.to_numpy(), "seconds since 1970-01-01", name)
        return seconds, f", as seconds since 1970-01-01 in the {name} calendar"
    return variable.to_numpy(), f", in {quote(str(variable.attrs['units']))}" if "units" in variable.attrs else ""


def unpack_opened(variable: Any, index: Mapping[str, slice]) -> NDArray[Any]:
    """Read a variable that the user opened. xarray has unpacked it, but it leaves some missing values to its caller."""
    values = variable.variable[dict(index)].to_numpy()
    marks = variable.encoding | variable.attrs
    stored = np.dtype(marks.get("dtype", float))
    # Valid ranges and fill values are in the units in which the values were stored.
    packed = values
    if "scale_factor" in marks or "add_offset" in marks:
        packed = (values.astype(np.float64) - marks.get("add_offset", 0)) / marks.get("scale_factor", 1)
        packed = np.rint(packed) if stored.kind in "iu" else packed.astype(stored)
    missing = np.abs(packed) > _FLOAT_FILL
    is_unsigned = stored.kind == "i" and str(marks.get("_Unsigned")).lower() == "true"
    if marks.get("_FillValue") is None and stored.str[1:] in _DEFAULT_FILLS and not is_unsigned:
        missing |= packed == _DEFAULT_FILLS[stored.str[1:]]
    bounds = marks.get("valid_range", (marks.get("valid_min"), marks.get("valid_max")))
    for bound, is_beyond in zip(bounds if np.shape(bounds) == (2,) else (), (np.less, np.greater), strict=False):
        if np.asarray(bound).dtype.kind in "iuf":
            missing |= is_beyond(packed, int(bound) % 256**stored.itemsize if is_unsigned else bound)
    return np.where(missing, np.nan, values) if missing.any() else values
