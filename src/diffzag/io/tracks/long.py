"""Long tables: a row for each individual at each time, as Movebank, TrackMate, PeTrack and trackpy write them."""

import re

import numpy as np

from diffzag.io.report import listing
from diffzag.io.tables import values
from diffzag.io.tables.columns import Chosen, assign_roles
from diffzag.io.tables.header import folded, name_key
from diffzag.io.tables.headerless import trajectory_roles
from diffzag.io.tables.roles import GLOBE, Asked, track_schema
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import times_of
from diffzag.io.tracks.branches import split_branches
from diffzag.io.tracks.rows import Fixes, sightings
from diffzag.io.tracks.tracks import Sightings

_OUTLIER_FLAGS = {"visible": "false|f|0", "manuallymarkedoutlier": "true|t|1", "algorithmmarkedoutlier": "true|t|1"}


def read_long(table: Table, asked: Asked) -> Sightings:
    schema = track_schema(table.header or [], asked)
    at = assign_roles(table, schema, asked, trajectory_roles)
    keys = [name_key(name) for name in table.header or [""] * len(table.cells)]
    (identifier,) = at["id"]
    is_trackmate = keys[identifier] == "trackid" and "positionx" in keys
    if is_trackmate or keys[identifier] in ("trackid", "individuallocalidentifier"):
        table = table.without(table.matching(identifier, "|none" if is_trackmate else ""), "in no track")
    if "locationlat" in keys:
        table = _without_outliers(table, keys)

    times = times_of(table, at["t"])
    (individual,), labels = values.labels(table, at["id"])
    axes = [at[axis][0] for axis in ("x", "y", "z", "lon", "lat") if axis in at]
    position = values.numbers(table, axes, allow_missing=True)
    if is_trackmate:
        individual, labels = split_branches(times.values, individual, position, labels, table.summary)
    fixes = Fixes(np.arange(len(individual)), individual, position, np.array([axes]), labels)
    seen = sightings(table, fixes, times, schema is GLOBE)
    if schema is not GLOBE:
        _note_degrees(table, at)
    _note_units(table, axes)
    _note_heights(seen, table, at)
    return seen


def _without_outliers(table: Table, keys: list[str]) -> Table:
    """Movebank keeps the fixes that were marked as outliers. `visible` has the last word on them."""
    flags = [key for key in _OUTLIER_FLAGS if key in keys]
    for key in flags[:1] if "visible" in flags else flags:
        table = table.without(table.matching(keys.index(key), _OUTLIER_FLAGS[key]), "marked as outliers")
    return table


def _note_degrees(table: Table, at: Chosen) -> None:
    """Say so if the table has longitude and latitude, but distances are not taken on the ground."""
    found = [GLOBE.matches(role, table.header or [])[:1] for role in ("lon", "lat")]
    if not all(found):
        return
    (longitude,), (latitude,) = found
    how = "are taken as plane coordinates in degrees" if at["x"][0] in (longitude, latitude) else "are not used"
    table.summary.notes.append(
        f"{table.title(longitude)} and {table.title(latitude)} {how}; for metres on the ground, "
        "give them the roles lon and lat in --columns"
    )


def _note_units(table: Table, axes: list[int]) -> None:
    names = [folded(table.header[column]) for column in axes] if table.header else []
    if len({found[1] for name in names if (found := re.search(r"[(\[/_ ]([kcmμun]?m|px)[)\]]?$", name))}) > 1:
        table.summary.notes.append(f"{listing(names)} differ in their units, and were not converted")


def _note_heights(seen: Sightings, table: Table, at: Chosen) -> None:
    """Trackers of people often give each one's height as z."""
    if "z" in at and seen.axes == 3 and len(steps := seen.steps()):
        level = seen.position[:, 2]
        if (level[steps] == level[steps + 1]).all() and level.min() < level.max():
            table.summary.notes.append(
                f"{table.title(at['z'][0])} never changes for an individual; if it is body height, --columns z=_ "
                "leaves it out of the distances"
            )
