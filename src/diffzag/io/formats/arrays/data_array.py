"""xarray's labelled arrays, which follow the CF conventions for time and for missing values."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays.array import as_times, stack_of
from diffzag.io.formats.content import ObjectFormat, Request, Stack
from diffzag.io.formats.source import choose
from diffzag.io.report import Summary, failure, quote

_TIME = re.compile(r"t|.*times?|time.*|frames?|dates?|(time)?steps?|days?|months?|years?", re.IGNORECASE)
_SPACE = re.compile(r"[xyz]|lat.*|lon.*|lev.*|depth|height", re.IGNORECASE)
_BOUNDS = re.compile(r"(.*_)?(bnds|bounds)(_.*)?", re.IGNORECASE)
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
# What netCDF leaves in a floating-point entry that was never written.
_NEVER_WRITTEN = 9.9e36
_BLOCK_VALUES = 2**19


def read_labelled(source: Any, request: Request, summary: Summary) -> Stack:
    """The frames of a `DataArray`, or of one variable of a `Dataset`."""
    values = _decoded(_variable(source, request.dialect.entry, summary) if hasattr(source, "data_vars") else source)
    if not values.ndim:
        raise failure(summary, "it holds a single number; expected frames of values")
    time = _time_axis(values, summary)
    values = values.squeeze([axis for axis in values.dims if axis != time and values.sizes[axis] == 1])
    axes = tuple(axis for axis in values.dims if axis != time)
    if about := [str(values.attrs[key]) for key in ("long_name", "units") if key in values.attrs]:
        summary.facts["quantity"] = ", in ".join(map(quote, about))
    shape = tuple(values.sizes[axis] for axis in (time, *axes))
    stack = stack_of(_frames(values, time), shape, values.dtype, summary, _times(values, time, summary))
    ticks = {str(axis): values[axis].to_numpy() for axis in axes if axis in values.coords}
    return replace(stack, axes=tuple(map(str, axes)), ticks=ticks)


def _variable(dataset: Any, entry: str | None, summary: Summary) -> Any:
    variables = {str(name): values for name, values in dataset.data_vars.items()}
    bounds = {values.attrs.get("bounds") for values in dataset.variables.values()}
    ranks = {
        name: (bool(_time_axes(values)), min(values.ndim, 3))
        for name, values in variables.items()
        if values.dtype.kind in "biuf" and values.ndim > 1 and name not in bounds and not _BOUNDS.fullmatch(name)
    }
    likely = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    return variables[choose(list(variables), likely, entry, "variable", summary)]


def _decoded(values: Any) -> Any:
    """Apply the fill values and the packing, if the array was opened without that."""
    import xarray

    if not _PACKING.intersection(values.attrs):
        return values
    return xarray.decode_cf(values.to_dataset(name="_values"), decode_times=False, decode_timedelta=False)["_values"]


def _is_time(coordinate: Any) -> bool:
    attributes = coordinate.attrs
    is_marked = attributes.get("axis") == "T" or " since " in str(attributes.get("units"))
    return is_marked or coordinate.dtype.kind in "Mm" or _in_calendar(coordinate)


def _in_calendar(coordinate: Any) -> bool:
    """Whether it holds cftime's dates, as for a model whose years have 360 days."""
    return coordinate.dtype == object and coordinate.size > 0 and hasattr(coordinate.to_numpy().flat[0], "calendar")


def _time_axes(values: Any) -> list[Any]:
    axes = [axis for axis in values.dims if _TIME.fullmatch(str(axis)) or _is_time(values[axis])]
    return [axis for axis in axes if values.sizes[axis] > 1] or axes


def _time_axis(values: Any, summary: Summary) -> Any:
    axes = _time_axes(values)
    if len(axes) > 1:
        raise failure(summary, f"it has the time axes {' and '.join(map(repr, axes))}; select along one with xarray")
    if axes:
        return axes[0]
    if _SPACE.fullmatch(str(values.dims[0])):
        raise failure(summary, f"none of its axes ({', '.join(map(str, values.dims))}) is time, so it is one frame")
    summary.notes.append(f"no axis is marked as time, so the frames run along the first, {quote(str(values.dims[0]))}")
    return values.dims[0]


def _times(values: Any, axis: Any, summary: Summary) -> NDArray[np.float64] | None:
    along = [name for name, coordinate in values.coords.items() if coordinate.dims == (axis,) and _is_time(coordinate)]
    name = along[0] if along and axis not in along else axis
    if name not in values.coords:
        return None
    coordinate, where = values[name], quote(str(name))
    if _in_calendar(coordinate):
        import cftime

        dates = coordinate.to_numpy()
        where += f", as seconds since 1970-01-01 in the {dates[0].calendar} calendar"
        return as_times(cftime.date2num(dates, "seconds since 1970-01-01", dates[0].calendar), where, summary)
    if coordinate.dtype.kind not in "iufMm":
        summary.notes.append(f"{where} holds neither numbers nor dates, so frame i is at time i")
        return None
    if "units" in coordinate.attrs:
        where += f", in {quote(str(coordinate.attrs['units']))}"
    return as_times(coordinate.to_numpy(), where, summary)


def _valid_range(values: Any) -> tuple[float, float]:
    """The bounds beyond which a value is missing, which xarray leaves to its caller."""
    attributes, encoding = values.attrs, values.encoding
    stated = attributes.get("valid_range", (attributes.get("valid_min"), attributes.get("valid_max")))
    bounds = [-_NEVER_WRITTEN, _NEVER_WRITTEN]
    scale = float(encoding.get("scale_factor", 1))
    for side, bound in enumerate(stated if np.shape(stated) == (2,) else ()):
        kind = np.asarray(bound).dtype.kind
        if kind in "iu" and np.dtype(encoding.get("dtype", float)).kind in "iu" and "_Unsigned" not in encoding:
            # It is in packed units, and half a step of slack covers the rounding of the unpacked values.
            bounds[side if scale > 0 else 1 - side] = (int(bound) + side - 0.5) * scale + encoding.get("add_offset", 0)
        elif kind in "iuf" and "_Unsigned" not in encoding:
            bounds[side] = float(bound)
    return bounds[0], bounds[1]


def _frames(values: Any, time: Any) -> Iterator[NDArray[Any]]:
    count, (low, high) = values.sizes[time], _valid_range(values)
    step = max(1, _BLOCK_VALUES * count // values.size)
    for start in range(0, count, step):
        block = np.moveaxis(
            values.variable[{time: slice(start, start + step)}].to_numpy(), values.get_axis_num(time), 0
        )
        invalid = (block < low) | (block > high)
        yield from np.where(invalid, np.nan, block) if invalid.any() else block


DATA_ARRAY = ObjectFormat("an xarray array", Stack, ("xarray.DataArray", "xarray.Dataset"), read_labelled)
