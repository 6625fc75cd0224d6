"""Moving points in a netCDF dataset: CF's trajectories, such as drifters, and AMBER's simulations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.formats.arrays import cf
from diffzag.io.formats.content import Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.tables.data_frame import table_of
from diffzag.io.report import Summary, failure, quote
from diffzag.io.tables.table import Table

# The standard name, the units and the usual names by which each coordinate is known, the most telling first.
_MARKS = {
    "lon": ("longitude", "degrees_east", "degree_east", "lon"),
    "lat": ("latitude", "degrees_north", "degree_north", "lat"),
    "x": ("projection_x_coordinate", "x"),
    "y": ("projection_y_coordinate", "y"),
    "z": ("z", "depth", "altitude"),
}


def read_tracks(dataset: Any, request: Request, summary: Summary, unpack: cf.Unpack) -> Table | Particles | None:
    """Read the moving points in `dataset`, or return None if it follows neither convention."""
    entry = request.dialect.entry
    if "AMBER" in str(dataset.attrs.get("Conventions")) and "coordinates" in dataset and entry in (None, "coordinates"):
        return _amber(dataset, summary, unpack)
    for axes in (("lon", "lat"), ("x", "y")) if entry is None else ():
        found = {role: variable for role in (*axes, "z") if (variable := _coordinate(dataset, role)) is not None}
        dims = found[axes[0]].dims if set(axes) <= set(found) else ()
        if dims and set(found[axes[1]].dims) == set(dims) and (time := _time(dataset, dims)) is not None:
            found = {role: variable for role, variable in found.items() if set(variable.dims) == set(dims)}
            return _trajectories(dataset, found, time, request, summary, unpack)
    return None


def _coordinate(dataset: Any, role: str) -> Any:
    for mark in _MARKS[role]:
        for name, variable in dataset.variables.items():
            if mark in map(str, (variable.attrs.get("standard_name"), variable.attrs.get("units"), str(name).lower())):
                return dataset[name]
    return None


def _time(dataset: Any, dims: tuple[str, ...]) -> Any:
    """The time of each observation. A date per trajectory, such as that of its deployment, has fewer values."""
    along = [dataset[name] for name, variable in dataset.variables.items() if set() < set(variable.dims) <= set(dims)]
    times = [variable for variable in along if cf.is_time(variable) or variable.name in ("t", "time")]
    return max(times, key=lambda time: (time.attrs.get("standard_name", time.name) == "time", time.size), default=None)


def _trajectories(
    dataset: Any, coordinates: dict[str, Any], time: Any, request: Request, summary: Summary, unpack: cf.Unpack
) -> Table:
    """Make a long table, with a row per observation, of any of the layouts in chapter 9 of the CF conventions."""
    first = next(iter(coordinates.values()))

    def per_row(values: NDArray[Any], dims: tuple[str, ...]) -> NDArray[Any]:
        return type(first.variable)(dims, values).set_dims(dict(first.sizes)).to_numpy().ravel()

    times, unit = cf.time_values(time)
    columns = {"time": per_row(times, time.dims), "id": per_row(*_identifiers(dataset, first, time, summary))}
    columns |= {role: per_row(unpack(variable, {}), variable.dims) for role, variable in coordinates.items()}
    sources = ", ".join(f"{role} from {quote(str(variable.name))}" for role, variable in coordinates.items())
    summary.facts["trajectories"] = f"{sources}, time from {quote(str(time.name))}{unit}"
    if "x" in coordinates and "units" in first.attrs:
        summary.facts["lengths"] = f"in {quote(str(first.attrs['units']))}"
    table = table_of(pd.DataFrame(columns), request, summary)
    return table.without(pd.isna(columns["time"]), "no time, as where short trajectories are padded")


def _identifiers(dataset: Any, position: Any, time: Any, summary: Summary) -> tuple[NDArray[Any], tuple[str, ...]]:
    """Whose each observation is, along some of the axes of `position`."""
    variables = dataset.variables
    marked = [v for v in variables.values() if v.attrs.get("cf_role") == "trajectory_id" and v.ndim == 1]
    named = [v for name, v in variables.items() if str(name).lower() in ("id", "trajectory", "trajectory_id")]

    def names(axis: str) -> NDArray[Any]:
        found = next((v for v in [*marked, *named] if v.dims == (axis,)), dataset[axis]).to_numpy()
        return np.char.decode(found, errors="replace") if found.dtype.kind == "S" else found

    if position.ndim == 2:
        axes = [axis for axis in position.dims if time.dims != (axis,)]
        axis = next((v.dims[0] for v in [*marked, *named] if v.ndim == 1 and v.dims[0] in axes), axes[0])
        return names(axis), (axis,)
    if position.ndim > 2:
        raise failure(summary, f"{quote(str(position.name))} has {position.ndim} axes; expected trajectories × times")
    for name, variable in variables.items():
        if variable.dims == position.dims and "instance_dimension" in variable.attrs:  # an indexed ragged array
            return names(variable.attrs["instance_dimension"])[variable.to_numpy().astype(np.int64)], position.dims
        if variable.attrs.get("sample_dimension") == position.dims[0] or str(name).lower() == "rowsize":  # contiguous
            return np.repeat(names(variable.dims[0]), variable.fillna(0).to_numpy().astype(np.int64)), position.dims
    if any(variable.dims == position.dims for variable in [*marked, *named]):
        return names(position.dims[0]), position.dims
    return np.zeros(position.size, dtype=np.int64), position.dims


def _amber(dataset: Any, summary: Summary, unpack: cf.Unpack) -> Particles:
    positions = dataset["coordinates"]
    if positions.ndim < 3:
        raise failure(summary, "this is an AMBER restart file, which holds a single frame")
    summary.facts |= {"format": "AMBER", "lengths": "in Å"}
    labels = tuple(map(str, range(positions.shape[1])))
    # Times are stored in float32, whose shortest digits are the ones that were meant.
    times = unpack(dataset["time"], {}).astype(str) if "time" in dataset else np.full(len(positions), "nan")
    cells = [unpack(dataset[name], {}) for name in ("cell_lengths", "cell_angles") if name in dataset]

    def frames() -> Iterator[Snapshot]:
        for index, time in enumerate(times):
            box = atoms.lattice_of_cell(cells[0][index], cells[1][index]) if len(cells) == 2 else None
            yield Snapshot(float(time), unpack(positions, {positions.dims[0]: slice(index, index + 1)})[0], labels, box)

    return Particles(frames(), "the variable 'time', in ps", summary)
