"""From the rows of a table, long or wide, to sightings."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io.report import ReadError, quote
from diffzag.io.tables.table import Table
from diffzag.io.tables.times import Times
from diffzag.io.tracks import globe
from diffzag.io.tracks.tracks import Sightings


class Fixes(NamedTuple):
    """Positions as a table states them, with NaN for an empty cell.

    Attributes:
        row: `(fixes,)`, the row of the table.
        individual: `(fixes,)`, an index into `labels`.
        position: `(fixes, axes)`.
        columns: `(groups, axes)`, where each point's coordinates are. Fix `k` is of the group `k % groups`.
    """

    row: NDArray[np.int64]
    individual: NDArray[np.int64]
    position: NDArray[np.float64]
    columns: NDArray[np.int64]
    labels: tuple[str, ...]

    def error(self, table: Table, fix: int, axis: int, problem: str) -> ReadError:
        return table.error(self.row[fix], f"{table.title(self.columns[fix % len(self.columns), axis])} {problem}")


def sightings(table: Table, fixes: Fixes, times: Times, on_globe: bool, if_twice: str = "") -> Sightings:
    """Check `fixes`, whose `times` are one per row. `if_twice` explains two positions for one individual at once."""
    stamps, frames = np.unique(times.values.astype(np.float64), return_inverse=True)
    position, missing = _flattened(table, fixes), np.isnan(fixes.position[:, :2])
    for fix in np.flatnonzero(missing[:, 0] != missing[:, 1])[:1]:
        raise fixes.error(table, fix, int(missing[fix, 1]), "has no number, but another coordinate has")
    table.summary.ignored["no position, so absent"] += int(missing[:, 0].sum())

    seen = np.flatnonzero(~missing[:, 0])
    keys = fixes.individual[seen] * len(stamps) + frames[fixes.row[seen]]
    order = np.argsort(keys, kind="stable")
    seen, is_repeat = seen[order], np.diff(keys[order], prepend=-1) == 0
    later, earlier = seen[is_repeat], seen[np.flatnonzero(is_repeat) - 1]
    if len(clashes := np.flatnonzero((position[later] != position[earlier]).any(axis=1))):
        fix, other = (side[clashes[later[clashes].argmin()]] for side in (later, earlier))
        raise table.error(
            fixes.row[fix],
            f"{quote(fixes.labels[fixes.individual[fix]])} has two positions at the same time: here and on "
            f"{table.unit} {table.lines[fixes.row[other]]}{if_twice}",
        )
    table.summary.ignored["exact repeats"] = len(later)
    kept = seen[~is_repeat]
    return Sightings(
        frame=frames[fixes.row[kept]],
        individual=fixes.individual[kept],
        position=_on_globe(table, fixes, kept) if on_globe else position[kept],
        times=stamps,
        labels=fixes.labels,
        summary=table.summary,
        in_seconds=times.in_seconds,
        on_globe=on_globe,
    )


def _flattened(table: Table, fixes: Fixes) -> NDArray[np.float64]:
    """The positions, without a third coordinate that is missing somewhere and tells nothing where it is given."""
    position = fixes.position
    if position.shape[1] < 3:
        return position
    placed, level = ~np.isnan(position[:, :2]).all(axis=1), position[:, 2]
    lacking = placed & np.isnan(level)
    if not lacking.any():
        return position
    given = level[placed & ~lacking]
    if len(given) and given.min() < given.max():
        problem = "has no number, but it has in other rows; fill it in, or use the plane with --columns z=_"
        raise fixes.error(table, int(lacking.argmax()), 2, problem)
    table.summary.notes.append(f"z is empty{f' or {given[0]:g}' if len(given) else ''}, so distances are in the plane")
    return position[:, :2]


def _on_globe(table: Table, fixes: Fixes, kept: NDArray[np.int64]) -> NDArray[np.float64]:
    degrees = fixes.position[kept]
    for index, axis in np.argwhere(np.abs(degrees) > [360, 90])[:1]:
        problem = f"is {degrees[index, axis]:g}, which is no {('longitude', 'latitude')[axis]} in degrees"
        raise fixes.error(table, kept[index], axis, f"{problem}; name plane coordinates with --columns x=NAME,y=NAME")
    if count := int((degrees == 0).all(axis=1).sum()):
        table.summary.notes.append(
            f"{count} fixes are at 0°, 0° and were kept; leave them empty if they are failed ones"
        )
    table.summary.facts["distances"] = "metres on the ground, from longitude and latitude"
    return globe.from_degrees(degrees)
