"""Trajectories: positions of individuals who may come and go."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from diffzag.io import formats, windows
from diffzag.io.advice import option
from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import Request, Source
from diffzag.io.report import Summary, failure
from diffzag.io.tables.header import Row
from diffzag.io.tables.roles import PLANE, SKIP, Asked, Columns, names_time, parse_track_columns, track_schema
from diffzag.io.tables.table import Table
from diffzag.io.tables.times import describe_frames
from diffzag.io.tracks import arrays, clocks
from diffzag.io.tracks.box import Box, for_layer, parse_box, with_box
from diffzag.io.tracks.long import read_long
from diffzag.io.tracks.tracks import Tracks
from diffzag.io.tracks.wide import read_wide
from diffzag.io.tracks.wide_header import Groups, find_groups
from diffzag.io.windows import Length


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Moving points, as `rips_zigzag` takes them.

    Attributes:
        points: `(frames, individuals, 2 or 3)` float64, NaN where an individual is absent. Longitude and latitude
            become points on the WGS 84 ellipsoid, in metres from its centre.
        present: `(frames, individuals)` bool.
        times: `(frames,)` float64. Dates count in seconds since 1970-01-01 UTC.
        labels: the identifier of each individual.
        summary: what was read.
        box: for `rips_zigzag(..., box=)`, if the reader was given `box`: side lengths, lattice vectors as rows, or
            such a matrix for each frame.
    """

    points: Tensor
    present: Tensor
    times: Tensor
    labels: tuple[str, ...]
    summary: Summary
    box: Tensor | None = None


def read_trajectories(
    source: Source,
    *,
    every: Length | None = None,
    max_gap: Length | None = None,
    box: Box = None,
    min_likelihood: float | None = None,
    columns: Columns = None,
    dialect: Dialect | None = None,
) -> Trajectories:
    """Read a long or wide table of positions, an array of frames × individuals × coordinates, or a simulation.

    Args:
        source: a path, `"-"` for standard input, an open file, a data frame, an array, an xarray `DataArray`, an
            MDAnalysis universe or selection, or a chemfiles trajectory.
        every: the time between frames, as a number in the file's units or a duration such as `"2h"`. Frames start at
            the earliest fix, and each individual is interpolated linearly between its own fixes. By default the
            frames are the distinct times in the file.
        max_gap: with `every`, an individual is absent between two fixes that are further apart than this.
        box: `"file"` for the periodic box that the file gives, or side lengths, or lattice vectors as rows.
        min_likelihood: in a pose tracker's wide table, a point with a lower likelihood is absent.
        columns: the roles `t`, `id`, `x`, `y`, `z`, `lon`, `lat` and `_` in order (`"id,t,x,y"`), or header names by
            role (`"t=frame"`).
        dialect: whatever else the file leaves open.

    Raises:
        ReadError: the file is unreadable or ambiguous, a row is bad, or an individual has two positions at one time.

    Warns:
        UserWarning: the individuals' clocks differ, and `every` is not given.

    >>> import diffzag as dz
    >>> from io import StringIO
    >>> t = read_trajectories(StringIO("frame,particle,x,y\\n0,a,0,0\\n10,a,0,0\\n10,b,5,0"))
    >>> t.labels, t.present.tolist()
    (('a', 'b'), [[True, False], [True, True]])
    >>> dz.rips_zigzag(t.points, 1.0, t.present, times=t.times).diagram(0).tolist()
    [[0.0, 10.0], [5.0, 10.0]]
    """
    ((tracks, trouble, _),) = read_tracks(
        source, None, every, max_gap, box, min_likelihood, columns, dialect or Dialect()
    )
    if trouble and trouble.needs_resampling:
        warnings.warn(f"{tracks.summary.name}: {trouble.message}", stacklevel=2)
    points = tracks.points
    lattice = for_layer(tracks)
    return Trajectories(
        torch.from_numpy(points),
        torch.from_numpy(~np.isnan(points[..., 0])),
        torch.from_numpy(tracks.times),
        tracks.labels,
        tracks.summary,
        None if lattice is None else torch.tensor(lattice),
    )


def read_tracks(
    source: Source,
    most: int | None,
    every: Length | None,
    max_gap: Length | None,
    box: Box,
    min_likelihood: float | None,
    columns: Columns,
    dialect: Dialect,
) -> Iterator[tuple[Tracks, clocks.Trouble | None, bool]]:
    """Read the tracks in parts of about `most` values. A table, and whatever is resampled, is a single part.

    Yields each part, the trouble with its clocks, and whether more parts follow. The first has the summary of all.
    """
    _check_options(every, max_gap, box, min_likelihood)
    summary = None
    crowd = 0
    for tracks, more in _as_stated(source, most if every is None else None, min_likelihood, columns, dialect):
        is_whole = summary is None and not more
        summary = summary or tracks.summary
        crowd = max(crowd, tracks.crowds().max(initial=0))
        if not crowd and not more:
            raise failure(summary, "there is no position in it")
        tracks = with_box(tracks, box)
        if every is not None:
            tracks = clocks.resample(tracks, every, max_gap)
            crowd = tracks.crowds().max()
        if is_whole:
            summary.facts.pop("frames", None)
            summary.facts["frames"] = describe_frames(tracks.times, summary)
        space = "on the globe" if tracks.on_globe else f"in {tracks.axes} dimensions"
        summary.facts["individuals"] = f"{len(tracks.labels)} {space}, at most {crowd} at once"
        trouble = clocks.clock_trouble(tracks) if every is None else None
        if trouble:
            summary.notes.append(trouble.message)
        else:
            clocks.note_pause(tracks)
        yield tracks, trouble, more


def _check_options(every: Length | None, max_gap: Length | None, box: Box, min_likelihood: float | None) -> None:
    parse_box(box)
    for name, length in (("every", every), ("max_gap", max_gap)):
        if length is not None:
            windows.parse_length(length, name)
    if max_gap is not None and every is None:
        raise ValueError(f"{option('max_gap')} limits the interpolation between fixes, so it needs {option('every')}")
    if min_likelihood is not None and not 0 <= min_likelihood <= 1:
        raise ValueError(f"{option('min_likelihood')} must be from 0 to 1, got {min_likelihood!r}")


def _as_stated(
    source: Source, most: int | None, min_likelihood: float | None, columns: Columns, dialect: Dialect
) -> Iterator[tuple[Tracks, bool]]:
    """The tracks at the file's own times, in parts, each with whether more follow."""
    asked = parse_track_columns(columns)
    request = Request(dialect, PLANE.heading(asked, lambda row: _is_header(row, asked)), wants_positions=True)
    with formats.load(source, request, {}) as found:
        if isinstance(found, Table) and isinstance(asked, dict) and (groups := _wide_groups(found, asked)):
            yield read_wide(found, groups, asked, min_likelihood), False
        elif min_likelihood is not None:
            raise failure(found.summary, f"{option('min_likelihood')} is for wide tables with a likelihood per point")
        elif isinstance(found, Table):
            yield read_long(found, asked), False
        elif columns is not None:
            raise failure(found.summary, f"{option('columns')} is for tables, and this is none")
        else:
            yield from arrays.in_parts(found, most)


def _is_header(row: Row, asked: Asked) -> bool:
    if track_schema(row, asked).is_header(row, asked):
        return True
    groups = find_groups(row) if isinstance(asked, dict) else []
    return len(groups) > 1 or bool(groups and (names_time(row) or row[0].lower() == "coords"))


def _wide_groups(table: Table, asked: dict[str, str]) -> Groups:
    """The points of a wide table, or none if the table has one column for each coordinate."""
    header = table.header or []
    if any(asked.get(axis, SKIP) != SKIP for axis in ("x", "y", "z", "lon", "lat")):
        return []
    schema = track_schema(header, asked)
    first, second = (schema.matches(axis, header) for axis in schema.required[2:])
    groups = find_groups(header, table.above)
    is_grouped = set(first) <= {column for _, columns in groups for column in columns.values()}
    has_id = schema.is_header(header, asked, ["id"])
    is_long = first and second and (not is_grouped or (len(first) == 1 and has_id))
    is_one_track = len(groups) == 1 and not has_id and header[0].lower() != "coords"
    return [] if is_long or is_one_track else groups
