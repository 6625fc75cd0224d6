"""Turns the positions in a table, long or wide, into sightings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io import checks
from diffzag.io.advice import option
from diffzag.io.report import quote
from diffzag.io.tables.columns import Chosen
from diffzag.io.tables.table import Table
from diffzag.io.tables.times import Times
from diffzag.io.tracks import globe
from diffzag.io.tracks.tracks import Sightings


class Fixes(NamedTuple):
    """Positions as a table states them, row after row, with NaN for an empty cell.

    Attributes:
        individual: `(rows * points,)`, an index into `labels`.
        position: `(rows * points, axes)`.
        columns: `(points, axes)`, the columns of each point in a row. A long table has one point per row.
    """

    individual: NDArray[np.int64]
    position: NDArray[np.float64]
    columns: NDArray[np.int64]
    labels: tuple[str, ...]

    def cell(self, fix: int | np.integer, axis: int | np.integer = 0) -> tuple[int, int]:
        """The row and the column of one coordinate of a fix."""
        row, point = divmod(int(fix), len(self.columns))
        return row, self.columns[point, axis]


def sightings(table: Table, at: Chosen, fixes: Fixes, times: Times, on_globe: bool) -> Sightings:
    """Check `fixes` and sort them by individual and time. `times` has one entry per row of the table."""
    if on_globe:
        _check_degrees(table, at, fixes)
    position = _flattened(table, at, fixes)
    missing = np.isnan(position[:, :2])
    for fix in np.flatnonzero(missing[:, 0] != missing[:, 1])[:1]:
        raise table.bad_cell(*fixes.cell(fix, missing[fix].argmax()), "but another coordinate has a number")
    table.summary.ignored["no position, so absent"] += int(missing[:, 0].sum())
    checks.check_positions(table, at, fixes.columns, position, fixes.individual)

    times = checks.through_midnight(times, fixes.individual[:: len(fixes.columns)], table.summary)
    stamps = np.unique(times.values).astype(np.float64)
    stamps = stamps[np.diff(stamps, prepend=-np.inf) > 0]  # nanoseconds may differ by less than float64 resolves
    frame = np.repeat(np.searchsorted(stamps, times.values.astype(np.float64)), len(fixes.columns))
    kept = _in_order(table, at, fixes._replace(position=position), frame)
    return Sightings(
        frame=frame[kept],
        individual=fixes.individual[kept],
        position=globe.from_degrees(position[kept]) if on_globe else position[kept],
        times=stamps,
        labels=fixes.labels,
        summary=table.summary,
        in_seconds=times.in_seconds,
        on_globe=on_globe,
    )


def _in_order(table: Table, at: Chosen, fixes: Fixes, frame: NDArray[np.int64]) -> NDArray[np.int64]:
    """The fixes that have a position, by individual and then by frame. An exact repeat is left out."""
    keys = fixes.individual * len(frame) + frame
    order = np.argsort(keys, kind="stable")
    order = order[~np.isnan(fixes.position[:, 0])[order]]
    keys = keys[order]
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    clashes = repeats[(fixes.position[order[repeats]] != fixes.position[order[repeats - 1]]).any(axis=1)]
    if len(clashes):
        place = clashes[order[clashes].argmin()]
        name = quote(fixes.labels[fixes.individual[order[place]]])
        earlier = f"{table.unit} {table.lines[fixes.cell(order[place - 1])[0]]}"
        hint = (
            "" if "id" in at else f"; if a column says whose points a row has, fill in {option('columns', 'id=NAME')}"
        )
        problem = f"{name} has two positions at the same time: here and on {earlier}{hint}"
        raise table.error(fixes.cell(order[place])[0], problem)
    table.summary.ignored["exact repeats"] = len(repeats)
    return np.delete(order, repeats)


def _flattened(table: Table, at: Chosen, fixes: Fixes) -> NDArray[np.float64]:
    """The positions, without a third coordinate that is missing in some rows and constant in the others."""
    position = fixes.position
    if position.shape[1] < 3:
        return position
    placed = ~np.isnan(position[:, :2]).all(axis=1)
    lacking = placed & np.isnan(position[:, 2])
    if not lacking.any():
        return position
    given = position[placed & ~lacking, 2]
    if len(given) and given.min() < given.max():
        problem = f"but it has a number in other rows; fill it in, or use the plane with {at.advice(z=None)}"
        raise table.bad_cell(*fixes.cell(lacking.argmax(), 2), problem)
    table.summary.notes.append(f"z is empty{f' or {given[0]:g}' if len(given) else ''}, so distances are in the plane")
    return position[:, :2]


def _check_degrees(table: Table, at: Chosen, fixes: Fixes) -> None:
    """Replace the stand-ins for no position with NaN, and refuse any other angle that is out of range."""
    longitude, latitude = fixes.position.T
    # AIS writes latitude 91 with longitude 181, and loggers write one large number, such as -999, for both.
    is_stand_in = ((longitude == 181) & (latitude == 91)) | ((longitude == latitude) & (np.abs(longitude) > 360))
    if count := int(is_stand_in.sum()):
        example = "longitude {:g} with latitude {:g}".format(*fixes.position[is_stand_in.argmax()])
        table.summary.notes.append(f"{count} fixes like {example} were taken as no position")
        fixes.position[is_stand_in] = np.nan
    is_wrong = np.abs(fixes.position) > [360, 90]
    for fix, axis in np.argwhere(is_wrong)[:1]:
        remedy = "correct it, or leave the position empty"
        if len(fixes.columns) == 1 and is_wrong.any(axis=1).mean() > 0.1:
            x, y = fixes.columns[0]
            remedy = f"for plane coordinates give {at.advice(lon=None, lat=None, x=x, y=y)}"
            if not (np.abs(fixes.position) > [90, 360]).any():
                remedy = f"if the two are swapped, give {at.advice(lon=y, lat=x)}"
        raise table.bad_cell(*fixes.cell(fix, axis), f"which is no {('longitude', 'latitude')[axis]}; {remedy}")
    table.summary.facts["distances"] = "metres on the ground, from longitude and latitude"
