"""Long tables: a row for each individual at each time, as Movebank, TrackMate, PeTrack and trackpy write them."""

import numpy as np

from diffzag.io.tables import values
from diffzag.io.tables.columns import assign_roles
from diffzag.io.tables.header import name_key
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
    return sightings(table, at, Fixes(individual, position, np.array([axes]), labels), times, schema is GLOBE)


def _without_outliers(table: Table, keys: list[str]) -> Table:
    """Movebank keeps the fixes that were marked as outliers. `visible` has the last word on them."""
    flags = [key for key in _OUTLIER_FLAGS if key in keys]
    for key in flags[:1] if "visible" in flags else flags:
        table = table.without(table.matching(keys.index(key), _OUTLIER_FLAGS[key]), "marked as outliers")
    return table
