"""Wide tables: a row for each frame, and columns for each point."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.simulations.atoms import made_distinct
from diffzag.io.report import failure, listing
from diffzag.io.tables import values
from diffzag.io.tables.columns import Chosen, by_name, caution, describe
from diffzag.io.tables.header import NUMBER, name_key
from diffzag.io.tables.roles import PLANE, SKIP
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import times_of
from diffzag.io.tables.times import Times
from diffzag.io.tracks.rows import Fixes, sightings
from diffzag.io.tracks.tracks import Sightings
from diffzag.io.tracks.wide_header import Groups, is_coordinate

# Beside its points, a wide table has a time, and perhaps whose points they are, as in SLEAP's files.
_SCHEMA = replace(PLANE, required=(), names={role: PLANE.names[role] for role in ("t", "id")})
_DOUBTFUL = 0.5


def read_wide(table: Table, groups: Groups, asked: dict[str, str], min_likelihood: float | None) -> Sightings:
    on_globe = "x" not in groups[0][1] or "y" not in groups[0][1]
    has_z = not on_globe and asked.get("z") != SKIP and any("z" in columns for _, columns in groups)
    axes = ("lon", "lat") if on_globe else "xyz"[: 2 + has_z]
    if lacking := [name for name, columns in groups if axes[-1] not in columns]:
        raise failure(table.summary, f"there is no z for {listing(lacking)}; use the plane with --columns z=_")
    columns = np.array([[columns[axis] for axis in axes] for _, columns in groups])
    grouped = [column for _, columns in groups for column in columns.values()]
    at = _time_and_owner(table, groups, asked, grouped)
    names = made_distinct([values.as_label(name) for name, _ in groups])
    used = [*grouped, *(column for found in at.values() for column in found)]
    describe(table, at, used, f"{', '.join(axes)} of each of {listing(names, 4)}")
    caution(table, PLANE.cautions, asked, at, used)
    header = table.header or []
    if stray := [name for k, name in enumerate(header) if name and k not in used and is_coordinate(header, k)]:
        table.summary.notes.append(f"there is no second coordinate for {listing(stray, 4)}, so that point is left out")

    count = len(table.lines)
    times = times_of(table, at["t"]) if "t" in at else Times(np.arange(count), False)
    position = values.numbers(table, columns.ravel().tolist(), allow_missing=True).reshape(-1, len(axes))
    position[_unlikely(table, groups, position, min_likelihood)] = np.nan
    row, individual = np.divmod(np.arange(len(position)), len(groups))
    if "id" in at:
        (owner,), owners = values.labels(table, at["id"])
        individual += owner[row] * len(groups)
        names = tuple(f"{owner} {name}" for owner in owners for name in names) if len(groups) > 1 else owners
    hint = "" if "id" in at else "; if a column says whose points a row has, name it with --columns id=NAME"
    return sightings(table, Fixes(row, individual, position, columns, names), times, on_globe, hint)


def _time_and_owner(table: Table, groups: Groups, asked: dict[str, str], grouped: list[int]) -> Chosen:
    header = table.header or []
    at = by_name(table, _SCHEMA, {role: name for role, name in asked.items() if role in _SCHEMA.names}, grouped)
    if "t" not in at and "t" not in asked and name_key(header[0]) in ("", "coords") and table.holds(0, NUMBER):
        at["t"] = [0]
    if "t" not in at:
        table.summary.notes.append("no column is named as time, so row i is at time i; --columns t=NAME names one")
    if "id" in at and "id" not in asked:
        # With one row per time, it labels the rows and not who is in them.
        if "t" not in at or len(set(zip(*(table.cells[k].tolist() for k in at["t"]), strict=True))) == len(table.lines):
            if len(groups) > 1:
                del at["id"]
        elif len(groups) == 2 and "likelihood" not in groups[0][1]:
            raise failure(
                table.summary,
                f"each row has two points for one {table.title(at['id'][0])}, perhaps a box's corners or one place in "
                "two systems; choose one with --columns x=NAME,y=NAME, or take both with --columns id=NAME",
            )
    return at


def _unlikely(table: Table, groups: Groups, position: NDArray[np.float64], least: float | None) -> NDArray[np.bool_]:
    """The positions that a pose tracker gives a likelihood of 0, or of less than `least`."""
    rated = [k for k, (_, columns) in enumerate(groups) if "likelihood" in columns]
    if least is not None and not rated:
        raise failure(table.summary, "--min-likelihood needs a likelihood beside each point, and this table has none")
    likelihood = np.full((len(table.lines), len(groups)), np.nan)
    likelihood[:, rated] = values.numbers(table, [groups[k][1]["likelihood"] for k in rated], allow_missing=True)
    stated = np.where(np.isnan(position[:, 0]), np.nan, likelihood.ravel())
    unlikely = (stated <= 0) | (stated < (least or 0))
    if count := int(unlikely.sum()):
        table.summary.facts["likelihood"] = (
            f"{count} positions are absent, as it is {f'below {least:g}' if least else 0}"
        )
    if least is None and (count := int(((stated < _DOUBTFUL) & ~unlikely).sum())):
        table.summary.notes.append(
            f"{count} positions with a likelihood below {_DOUBTFUL} were kept; --min-likelihood {_DOUBTFUL} drops them"
        )
    return unlikely
