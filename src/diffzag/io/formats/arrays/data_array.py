"""Frames from xarray's labelled arrays and datasets."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays import cf, netcdf_tracks
from diffzag.io.formats.arrays.array import as_times, stack_of
from diffzag.io.formats.content import Content, ObjectFormat, Request, Stack
from diffzag.io.formats.source import choose
from diffzag.io.report import Summary, failure, quote
from diffzag.io.tables.times import Times

_TIME = re.compile(r"t|.*times?|time.*|frames?|dates?|(time)?steps?|days?|months?|years?", re.IGNORECASE)
_SPACE = re.compile(r"[xyz]|lat.*|lon.*|lev.*|depth|height", re.IGNORECASE)
_BOUNDS = re.compile(r"(.*_)?(bnds|bounds)(_.*)?", re.IGNORECASE)
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_BLOCK_VALUES = 2**19


def read_labelled(source: Any, request: Request, summary: Summary, unpack: cf.Unpack = cf.unpack_opened) -> Content:
    """Read the frames of a `DataArray` or of one variable of a `Dataset`, or the moving points in a `Dataset`."""
    values = source = _decoded(source)
    if hasattr(source, "data_vars"):
        if request.wants_positions and (tracks := netcdf_tracks.read_tracks(source, request, summary, unpack)):
            return tracks
        values = _variable(source, request.dialect.entry, summary)
    if not values.ndim:
        raise failure(summary, "it holds a single number; expected frames of values")
    clocks = _clocks(source, values)
    time = _time_axis(values, clocks, summary)
    axes = tuple(axis for axis in values.dims if axis != time and values.sizes[axis] != 1)
    if about := [str(values.attrs[key]) for key in ("long_name", "units") if key in values.attrs]:
        summary.facts["quantity"] = ", in ".join(map(quote, about))
    shape = tuple(values.sizes[axis] for axis in (time, *axes))
    times = _times(clocks.get(time, values[time] if time in values.coords else None), summary)
    stack = stack_of(_frames(values, time, shape, unpack), shape, values.dtype, summary, times)
    ticks = {str(axis): values[axis].to_numpy() for axis in axes if axis in values.coords}
    return replace(stack, axes=tuple(map(str, axes)), ticks=ticks)


def _variable(dataset: Any, entry: str | None, summary: Summary) -> Any:
    is_moving = "trajectory" in str(dataset.attrs.get("featureType")).lower()
    if entry is None and (is_moving or "AMBER" in str(dataset.attrs.get("Conventions"))):
        raise failure(summary, "it holds moving points; it can be read as trajectories if it has positions and times")
    variables = {str(name): values for name, values in dataset.data_vars.items()}
    bounds = {values.attrs.get("bounds") for values in dataset.variables.values()}
    ranks = {
        name: (bool(_time_axes(values, _clocks(dataset, values))), min(values.ndim, 3))
        for name, values in variables.items()
        if values.dtype.kind in "biuf" and values.ndim > 1 and name not in bounds and not _BOUNDS.fullmatch(name)
    }
    likely = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    return variables[choose(list(variables), likely, entry, "variable", summary)]


def _decoded(source: Any) -> Any:
    """Apply the fill values and the packing, if `source` was opened without that."""
    import xarray

    if not hasattr(source, "data_vars"):
        return _decoded(source.to_dataset(name="_values"))["_values"]
    is_packed = any(_PACKING.intersection(variable.attrs) for variable in source.variables.values())
    return xarray.decode_cf(source, decode_times=False, decode_timedelta=False) if is_packed else source


def _clocks(source: Any, values: Any) -> dict[str, Any]:
    """The variable of times along each axis of `values` that has one. It need not be named after the axis."""
    names = [*values.coords, *getattr(source, "data_vars", ())]
    along = [source[name] for name in names if source[name].ndim == 1 and source[name].dims[0] in values.dims]
    times = [variable for variable in along if cf.is_time(variable) or str(variable.name).lower() == "time"]
    times.sort(key=lambda time: (time.name in time.dims, time.attrs.get("standard_name", time.name) == "time"))
    return {time.dims[0]: time for time in times}  # the last for each axis, which is the most telling


def _time_axes(values: Any, clocks: dict[str, Any]) -> list[Any]:
    """The axes that are named or marked as time, or else those along which there is a variable of times."""
    named = [axis for axis in values.dims if _TIME.fullmatch(str(axis)) or cf.is_time(values[axis])]
    axes = named or list(clocks)
    return [axis for axis in axes if values.sizes[axis] > 1] or axes


def _time_axis(values: Any, clocks: dict[str, Any], summary: Summary) -> Any:
    axes = _time_axes(values, clocks)
    if len(axes) > 1:
        raise failure(summary, f"it has the time axes {' and '.join(map(repr, axes))}; select along one with xarray")
    if axes:
        return axes[0]
    if _SPACE.fullmatch(str(values.dims[0])):
        raise failure(summary, f"none of its axes ({', '.join(map(str, values.dims))}) is time, so it is one frame")
    summary.notes.append(f"no axis is marked as time, so the frames run along the first, {quote(str(values.dims[0]))}")
    return values.dims[0]


def _times(variable: Any, summary: Summary) -> Times | None:
    if variable is None:
        return None
    times, unit = cf.time_values(variable)
    name = quote(str(variable.name))
    if times.dtype.kind not in "iufMm":
        summary.notes.append(f"{name} holds neither numbers nor dates, so frame i is at time i")
        return None
    found = as_times(times, name + unit, summary)
    return found._replace(in_seconds=True) if cf.calendar(variable) else found


def _frames(values: Any, time: Any, shape: tuple[int, ...], unpack: cf.Unpack) -> Iterator[NDArray[Any]]:
    step = max(1, _BLOCK_VALUES * shape[0] // values.size)
    for start in range(0, shape[0], step):
        block = unpack(values, {time: slice(start, start + step)})
        yield from np.moveaxis(block, values.get_axis_num(time), 0).reshape(-1, *shape[1:])


DATA_ARRAY = ObjectFormat("an xarray array", Stack, ("xarray.DataArray", "xarray.Dataset"), read_labelled)
