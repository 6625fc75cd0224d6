"""Fields: values on a grid or on the sensors of a network, frame after frame."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag.engine.complex import Complex
from diffzag.engine.jit import Floats, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS
from diffzag.io import formats
from diffzag.io.advice import option
from diffzag.io.dialect import Dialect
from diffzag.io.fields import sensors
from diffzag.io.fields.grid import Periodic, describe_grid
from diffzag.io.formats.arrays.colour import channel_index
from diffzag.io.formats.content import Content, Particles, Request, Source, Stack
from diffzag.io.frames.parts import Parts
from diffzag.io.frames.pile import gather
from diffzag.io.report import Summary, failure
from diffzag.io.tables.roles import READINGS, Columns
from diffzag.io.tables.table import Table
from diffzag.io.tables.times import describe_frames

# So far below any data that a cell crosses the threshold at the very frame where it is last inside the domain.
_OUTSIDE = {"float32": -1e30, "float64": -1e100}
_USUAL_FILLS = (-999, -9999, -99999, -32767, -32768, 99999)

_Layout = tuple[tuple[bool, ...], tuple[str, ...] | None, Longs | None]  # `Field.periodic`, `.labels`, `.edge_index`.


@dataclass(frozen=True, eq=False)
class Field:
    """Values on a grid or a graph, as `star_zigzag` takes them with `field.complex()`.

    Attributes:
        values: `(frames, *shape)`, float32 or float64, negated if they were read with `below=True`. Outside the domain
            they are -1e30 or -1e100, below any sensible threshold.
        inside: `(frames, *shape)` bool, false where the file has no value.
        times: `(frames,)` float64. Dates count in seconds since 1970-01-01 UTC.
        summary: what was read.
        periodic: whether each axis of the grid wraps around.
        labels: the name of each sensor, or None on a grid.
        edge_index: `(2, links)`, each linked pair of sensors once, or None on a grid.
    """

    values: Tensor
    inside: Tensor
    times: Tensor
    summary: Summary
    periodic: tuple[bool, ...] = ()
    labels: tuple[str, ...] | None = None
    edge_index: Tensor | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the grid, or `(sensors,)`."""
        return tuple(self.values.shape[1:])

    def complex(self, *, diagonals: bool = False, max_cells: int = DEFAULT_MAX_CELLS) -> Complex:
        """The grid, where pixels that share only a corner touch if `diagonals`; or the graph of the sensors."""
        if self.edge_index is None:
            return Complex.grid(self.shape, periodic=self.periodic or False, diagonals=diagonals, max_cells=max_cells)
        if diagonals:
            raise ValueError("diagonals are for grids, and this field is on a graph")
        vertices = [(vertex,) for vertex in range(self.shape[0])]
        return Complex.from_simplices([*vertices, *self.edge_index.T.tolist()], max_cells=max_cells)


def read_field(
    source: Source,
    *,
    graph: Source | None = None,
    below: bool = False,
    periodic: Periodic = False,
    channel: int | str | None = None,
    columns: Columns = None,
    dialect: Dialect | None = None,
) -> Field:
    """Read frames of a grid from NumPy, netCDF, TIFF, GIF, video or NIfTI, or a table with a column per sensor.

    NaN and declared fill values are outside the domain. Pickles are never loaded.

    Args:
        source: a path, `"-"` for standard input, an open file, an array, an xarray `DataArray` or a data frame.
        graph: the links between the sensors, as an edge list or a matrix, in a file, a data frame or an array.
        below: negate the values, so that `star_zigzag` at `-threshold` follows the region below `threshold`.
        periodic: the axes of the grid that wrap around: True for all, a boolean for each, or their numbers or names.
        channel: the channel of an image, as a number from 0 or as `"red"`, `"green"` or `"blue"`. By default a colour
            image gives its brightness. In an array such as frames × sensors × quantities, it indexes the last axis.
        columns: the column of times in a table of sensors, as in `"t=stamp"`.
        dialect: whatever else the file leaves open. Its `entry` chooses among several arrays or variables.

    Raises:
        ReadError: the file is unreadable, or it is unclear which of its arrays is meant.

    >>> import diffzag as dz
    >>> from io import StringIO
    >>> roads = read_field(StringIO("t,a,b\\n0,60,50\\n10,20,50"), graph=StringIO("from,to\\na,b"), below=True)
    >>> dz.star_zigzag(roads.values, roads.complex(), -40.0, times=roads.times).diagram(0).tolist()
    [[5.0, 10.0]]
    """
    ((field, _),) = read_field_parts(source, None, graph, below, periodic, channel, columns, dialect or Dialect())
    return field


def read_field_parts(
    source: Source,
    most: int | None,
    graph: Source | None,
    below: bool,
    periodic: Periodic,
    channel: int | str | None,
    columns: Columns,
    dialect: Dialect,
) -> Iterator[tuple[Field, bool]]:
    """The frames in the `Parts` that `most` asks for, each with whether more follow. They share one summary."""
    asked, extremes = READINGS.parse(columns), list[float]()
    unwanted: dict[type[Content], str] = {Particles: "which holds points and not a field; read it as trajectories"}
    if graph is None:
        unwanted[Table] = (
            f"not an array of frames; if it has a column per sensor, give their links in {option('graph')}"
        )
    elif periodic:
        raise ValueError(f"{option('periodic')} is for grids, and {option('graph')} gives the links itself")
    with formats.load(source, Request(dialect, sensors.heading(asked), channel), unwanted) as content:
        summary, layout = content.summary, None
        if isinstance(content, Stack):
            if columns is not None:
                raise failure(summary, f"{option('columns')} is for tables, and this is none")
            content = _one_quantity(content, channel, graph is not None)
            for part in (parts := Parts(content, most)):
                array, times = gather(part, part.dtype)
                if layout is None:
                    _check_channel(channel, summary)
                    layout = _layout(content, graph, periodic, dialect)
                parts.follow(times, part.summary)
                inside = _mark_outside(array, below, summary, extremes, parts.more)
                yield _field(array, inside, times, summary, layout), parts.more
            return
    assert isinstance(content, Table)
    _check_channel(channel, summary)
    array, times, links = sensors.from_table(content, asked, graph)
    summary.facts["frames"] = describe_frames(times, summary)
    yield _field(array, _mark_outside(array, below, summary, extremes, False), times, summary, ((), *links)), False


def _check_channel(channel: int | str | None, summary: Summary) -> None:
    if channel is not None and "channel" not in summary.facts:
        raise failure(summary, f"{option('channel')} is for data with several values per point, and this has one")


def _one_quantity(stack: Stack, channel: int | str | None, on_graph: bool) -> Stack:
    """Select `channel` along the last axis, if that lists the quantities of each sensor or pixel."""
    is_image = len(stack.shape) == 3 and not stack.axes and channel is not None
    if not (is_image or (on_graph and len(stack.shape) == 2)) or "channel" in stack.summary.facts:
        return stack
    count = stack.shape[-1]
    names = stack.ticks[stack.axes[-1]].tolist() if stack.axes and stack.axes[-1] in stack.ticks else []
    index = channel_index(names.index(channel) if str(channel) in names else channel, count, False, stack.summary)
    frames = (frame._replace(values=frame.values[..., index]) for frame in stack.frames)
    return replace(stack, frames=frames, shape=stack.shape[:-1], axes=stack.axes[:-1])


def _layout(stack: Stack, graph: Source | None, periodic: Periodic, dialect: Dialect) -> _Layout:
    if graph is None:
        return describe_grid(stack, periodic), None, None
    return (), *sensors.of_stack(stack, graph, dialect)


def _field(array: NDArray[Any], inside: NDArray[np.bool_], times: Floats, summary: Summary, layout: _Layout) -> Field:
    wraps, labels, edge_index = layout
    links = None if edge_index is None else torch.from_numpy(edge_index)
    values = torch.from_numpy(array)
    return Field(values, torch.from_numpy(inside), torch.from_numpy(times), summary, wraps, labels, links)


def _mark_outside(
    array: NDArray[Any], below: bool, summary: Summary, extremes: list[float], more: bool
) -> NDArray[np.bool_]:
    """Negate `array` if `below` and replace its NaN, both in place, and return where it had a value.

    `extremes` keeps the least and the greatest value from part to part.
    """
    seen = [*extremes, np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)]
    low, high = extremes[:] = np.fmin.reduce(seen), np.fmax.reduce(seen)
    if np.isnan(low) and not more:
        raise failure(summary, "every value is NaN or missing")
    summary.facts["values"] = f"from {low:g} to {high:g}"
    for value in (low, high):
        if value in _USUAL_FILLS or abs(value) >= 1e19:
            summary.notes.append(f"{value:g} was read as a value; if it marks a missing one, replace it with NaN")
    if below:
        np.negative(array, out=array)
    missing = np.isnan(array)
    np.copyto(array, _OUTSIDE[array.dtype.name], where=missing)
    summary.ignored["missing values, outside the domain"] += int(np.count_nonzero(missing))
    return np.logical_not(missing, out=missing)
