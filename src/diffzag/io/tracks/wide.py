"""Wide tables: a row for each frame, and columns for each point."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from diffzag.io.advice import option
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
    """Read a table in which each of `groups` is the columns of one point."""
    grouped = [column for _, columns in groups for column in columns.values()]
    at = _time_and_owner(table, groups, asked, grouped)
    on_globe = "x" not in groups[0][1] or "y" not in groups[0][1]
    has_z = not on_globe and asked.get("z") != SKIP and any("z" in columns for _, columns in groups)
    axes = ("lon", "lat") if on_globe else "xyz"[: 2 + has_z]
    if lacking := [name for name, columns in groups if axes[-1] not in columns]:
        raise failure(table.summary, f"there is no z for {listing(lacking)}; use the plane with {at.advice(z=None)}")
    names = made_distinct([values.as_label(name) for name, _ in groups])
    used = {*grouped, *at.used}
    describe(table, at, used, f"{', '.join(axes)} of each of {listing(names, 4)}")
    caution(table, _SCHEMA, at, used)
    header = table.header or []
    if stray := [name for k, name in enumerate(header) if name and k not in used and is_coordinate(header, k)]:
        table.summary.notes.append(f"there is no second coordinate for {listing(stray, 4)}, so that point is left out")

    times = times_of(table, at["t"]) if "t" in at else Times(np.arange(len(table.lines)), False)
    columns = np.array([[columns[axis] for axis in axes] for _, columns in groups])
    position = values.numbers(table, columns.ravel().tolist(), allow_missing=True).reshape(-1, len(axes))
    position[_unlikely(table, groups, position, min_likelihood)] = np.nan
    individual = np.tile(np.arange(len(groups)), len(table.lines))
    if "id" in at:
        (owner,), owners = values.labels(table, at["id"])
        individual += np.repeat(owner, len(groups)) * len(groups)
        names = tuple(f"{owner} {name}" for owner in owners for name in names) if len(groups) > 1 else owners
    return sightings(table, at, Fixes(individual, position, columns, names), times, on_globe)


def _time_and_owner(table: Table, groups: Groups, asked: dict[str, str], grouped: list[int]) -> Chosen:
    """Find the column of times, and the one that says whose points a row holds, if there are such."""
    at = by_name(table, _SCHEMA, asked, grouped)
    if (
        "t" not in at
        and "t" not in asked
        and name_key((table.header or [""])[0]) in ("", "coords")
        and table.holds(0, NUMBER)
    ):
        at["t"] = [0]
    if "t" not in at:
        table.summary.notes.append(f"no column is named as time, so row i is at time i; see {option('columns')}")
    if "id" in at and "id" not in asked:
        # With one row per time, it labels the rows and not who is in them.
        if "t" not in at or not table.repeats(at["t"]):
            if len(groups) > 1:
                del at["id"]
        elif len(groups) == 2 and "likelihood" not in groups[0][1]:
            (owner,) = at["id"]
            choices = " or ".join(at.advice(id=owner, **columns) for _, columns in groups)
            raise failure(
                table.summary,
                f"each row has two points for one {table.title(owner)}, perhaps a box's corners or one place in "
                f"two systems; choose one with {choices}, or take both with {at.advice(id=owner)}",
            )
    return at


def _unlikely(table: Table, groups: Groups, position: NDArray[np.float64], least: float | None) -> NDArray[np.bool_]:
    """The positions that a pose tracker gives a likelihood of 0, or of less than `least`."""
    rated = [k for k, (_, columns) in enumerate(groups) if "likelihood" in columns]
    if least is not None and not rated:
        raise failure(
            table.summary, f"{option('min_likelihood')} needs a likelihood per point, and this table has none"
        )
    likelihood = np.full((len(table.lines), len(groups)), np.nan)
    likelihood[:, rated] = values.numbers(table, [groups[k][1]["likelihood"] for k in rated], allow_missing=True)
    stated = np.where(np.isnan(position[:, 0]), np.nan, likelihood.ravel())
    unlikely = (stated <= 0) | (stated < (least or 0))
    if count := int(unlikely.sum()):
        table.summary.facts["likelihood"] = (
            f"{count} positions are absent, as it is {f'below {least:g}' if least else 0}"
        )
    if least is None and (count := int(((stated < _DOUBTFUL) & ~unlikely).sum())):
        remedy = f"{option('min_likelihood', _DOUBTFUL)} drops them"
        table.summary.notes.append(f"{count} positions with a likelihood below {_DOUBTFUL} were kept; {remedy}")
    return unlikely
