"""Checks of a table's guessed roles against its data. Each adds a note that names the cause and the option to use."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.advice import option
from diffzag.io.report import Summary, listing, quote
from diffzag.io.tables.columns import Chosen
from diffzag.io.tables.header import NUMBER, folded, name_key
from diffzag.io.tables.roles import GLOBE
from diffzag.io.tables.table import Table, distinct
from diffzag.io.tables.times import Times
from diffzag.io.tables.values import MISSING

_DAY = 86400
_JITTER = 600  # the seconds by which the rows of a log may be out of order
_NOBODY = MISSING | {"-1", "-2"}
_NO_POSITION = (0, -1, 999, -999, 9999, -9999, 99999, -99999)
_SAMPLED_ROWS = 2000


def check_positions(
    table: Table, at: Chosen, columns: NDArray[np.int64], position: NDArray[np.float64], individual: NDArray[np.int64]
) -> None:
    """Check `(rows * points, axes)` positions, which were read from the `(points, axes)` columns."""
    by_row = position.reshape(len(table.lines), len(columns), -1)
    _note_constant(table, at, columns, position)
    _note_stand_ins(table.summary, position, individual, "lon" in at)
    _note_two_systems(table, at, columns, by_row[:: 1 + len(by_row) // _SAMPLED_ROWS, :, :2])
    _note_weak_identifier(table, at)
    if "x" in at:
        _note_degrees(table, at)
        _note_units(table, columns[0])
    if "z" in at and position.shape[1] == 3:
        _note_heights(table, at, position[:, 2], individual)


def check_parties(table: Table, at: Chosen, ends: NDArray[np.int64], labels: tuple[str, ...]) -> None:
    """Check the `(2, rows)` individuals of a list of contacts."""
    notes = table.summary.notes
    for index, label in enumerate(labels):
        if label.lower() in _NOBODY and not (ends[0] == index)[ends[0] != ends[1]].any():
            notes.append(f"{quote(label)} was read as an individual; if it means no partner, leave it empty")
    head = table.only(slice(10 * _SAMPLED_ROWS))
    samples = {
        k: {text.strip() for text in distinct(head.cells[k])[1]} - {""}
        for k in {*at.used, *range(len(table.cells))[:9]}
    }
    for suspect, other in (at["i"] + at["j"], at["j"] + at["i"]):
        words, people = samples[suspect], samples[other]
        if not 0 < len(words) <= 3 or len(people) <= 2 * len(words) or words <= people:
            continue
        # The true partners are drawn from the same people.
        partners = [k for k, sample in samples.items() if k not in at.used and 2 * len(sample & people) > len(people)]
        if partners or len(words) == 1:
            remedy = at.advice(i=min(other, partners[0]), j=max(other, partners[0])) if partners else option("columns")
            problem = f"{table.title(suspect)} holds only {listing(sorted(words))}, read as everyone's only partner"
            notes.append(f"{problem}; if that is a keyword, choose the individuals with {remedy}")
    for column, sample in samples.items():
        if column not in at.used and {word.lower() for word in sample} == {"up", "down"}:
            notes.append(f"{table.title(column)} is not used, so a row that ends a link counts as a contact too")


def through_midnight(times: Times, who: NDArray[np.int64] | None, summary: Summary) -> Times:
    """Let times of day go on into the next day where they run in order through midnight.

    The rows may be in order of time throughout, or for each value of `who`: an individual, or a pair in contact.
    """
    clock = times.values
    if not times.of_day or clock.max() >= _DAY:
        return times
    who = np.zeros(len(clock), dtype=np.int64) if who is None else who
    days = _days_in_order(clock, np.zeros_like(who))
    # Whole days of one individual after another also go back to the morning, but then nobody is seen on two days.
    if days is not None and clock[-1] > clock[0] and not (pd.Series(days).groupby(who).nunique() > 1).any():
        return times
    if days is None and (days := _days_in_order(clock, who)) is not None and days.any():
        days = _join_short_tracks(clock, who, days)
    if days is not None and days.any():
        summary.notes.append(
            "the times of day run through midnight, and go on into the next day; a date overrides this"
        )
        return Times(clock + _DAY * (days - days.min()), True)
    instants = np.unique(clock)
    if len(instants) > 2 and np.diff(instants).max() > max(_DAY / 4, 4 * (instants[0] + _DAY - instants[-1])):
        summary.notes.append("the times of day are taken as one day; if they pass midnight, sort the rows or add dates")
    return times


def _days_in_order(clock: NDArray[Any], who: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """Count the midnights before each row, for each value of `who` apart. Return None if the rows are out of order."""
    steps = pd.Series(clock).groupby(who).diff()
    if steps.between(-_DAY / 2, -_JITTER).any():
        return None
    return ((steps < -_DAY / 2).astype(np.int64) - (steps > _DAY - _JITTER)).groupby(who).cumsum().to_numpy()


def _join_short_tracks(clock: NDArray[Any], who: NDArray[np.int64], days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Move each track that passes no midnight to the second day, if there it is nearer to the tracks that do."""
    passes = np.isin(who, who[days != 0])
    span = (clock + _DAY * days)[passes]
    tracks = pd.Series(clock).groupby(who)
    too_early = (span.min() - tracks.transform("max")).clip(lower=0)
    too_late = (tracks.transform("min") + _DAY - span.max()).clip(lower=0)
    return days + (~passes & (too_late < too_early).to_numpy())


def _note_constant(table: Table, at: Chosen, columns: NDArray[np.int64], position: NDArray[np.float64]) -> None:
    """A constant x or y is mostly a height or a flag, with the true coordinate in a later column."""
    low, high = ([reduce(values) for values in position.T[:2]] for reduce in (np.fmin.reduce, np.fmax.reduce))
    for axis in (axis for axis in (0, 1) if low[axis] == high[axis] and low[1 - axis] < high[1 - axis]):
        later = [k for k in range(columns.max() + 1, len(table.cells)) if k not in at.used and table.holds(k, NUMBER)]
        others = [column for column in later if not table.is_constant(column)]
        is_plane = "x" in at and "z" not in at
        remedy = at.advice(x=columns[0, 1 - axis], y=others[0]) if others and is_plane else option("columns")
        problem = f"{table.title(columns[0, axis])} is {low[axis]:g} in every row, so it adds nothing to the distances"
        table.summary.notes.append(f"{problem}; if it is no coordinate, choose the coordinates with {remedy}")


def _note_stand_ins(
    summary: Summary, position: NDArray[np.float64], individual: NDArray[np.int64], on_globe: bool
) -> None:
    """Trackers write `0, 0` or `-1, -1` for a lost individual. Small whole numbers on a lattice are not suspected."""
    equal = np.flatnonzero(position[:, 0] == position[:, 1])
    is_lattice = not on_globe and not np.nansum(position[:: 1 + len(position) // _SAMPLED_ROWS] % 1)
    for value in _NO_POSITION[2 * is_lattice :]:
        there = individual[equal[position[equal, 0] == value]]
        # Something that never leaves the origin of a plane is a landmark.
        if len(there) and (value != 0 or on_globe or np.isin(individual, there).sum() > len(there)):
            remedy = "leave them empty if they stand for no position"
            summary.notes.append(f"{len(there)} positions are exactly ({value}, {value}) and were kept; {remedy}")


def _note_two_systems(table: Table, at: Chosen, columns: NDArray[np.int64], by_row: NDArray[np.float64]) -> None:
    """Two points of a row are one place if they are far apart, and yet one is an affine function of the other."""
    for first, second in itertools.combinations(range(len(columns) if len(columns) <= 4 else 0), 2):
        one, other = by_row[~np.isnan(by_row[:, [first, second]]).any(axis=(1, 2))].swapaxes(0, 1)[[first, second]]
        if len(one) < 8:
            continue
        gap = np.median(np.linalg.norm(one - other, axis=1))
        one, other = one - one.mean(axis=0), other - other.mean(axis=0)
        misfit = other - one @ np.linalg.lstsq(one, other, rcond=None)[0]
        if misfit.std() < 0.05 * other.std() and gap > 0.5 * max(one.std(), other.std()):
            pairs = [" and ".join(map(table.title, columns[point, :2])) for point in (first, second)]
            remedy = at.advice(x=columns[first, 0], y=columns[first, 1]) if "id" in at else "the others removed"
            problem = f"{pairs[1]} follow from {pairs[0]}, but were read as another individual"
            table.summary.notes.append(f"{problem}; if they are one place in two systems, read it with {remedy}")


def _note_weak_identifier(table: Table, at: Chosen) -> None:
    """A `label` may name a class, or number the objects afresh in each frame."""
    is_guessed = {"t", "id"} <= set(at) and isinstance(at.asked, dict) and "id" not in at.asked
    if is_guessed and table.header and name_key(table.header[at["id"][0]]) in ("label", "object", "cell", "name"):
        problem = f"{table.title(at['id'][0])} was taken as the identifier, so it must follow an individual over time"
        table.summary.notes.append(f"{problem}; {at.advice(id=at['id'][0])} confirms it, or names another column")


def _note_degrees(table: Table, at: Chosen) -> None:
    """The table has longitude and latitude, but distances are not taken on the ground."""
    found = [column for role in ("lon", "lat") for column in GLOBE.matches(role, table.header or [])[:1]]
    if len(found) == 2:
        how = "are taken as plane coordinates in degrees" if at["x"][0] in found else "are not used"
        remedy = at.advice(x=None, y=None, lon=found[0], lat=found[1])
        table.summary.notes.append(
            f"{' and '.join(map(table.title, found))} {how}; {remedy} gives metres on the ground"
        )


def _note_units(table: Table, columns: NDArray[np.int64]) -> None:
    names = [folded(table.header[column]) for column in columns] if table.header else []
    if len({found[1] for name in names if (found := re.search(r"[(\[/_ ]([kcmμun]?m|px)[)\]]?$", name))}) > 1:
        table.summary.notes.append(f"{listing(names)} differ in their units, and were not converted")


def _note_heights(table: Table, at: Chosen, heights: NDArray[np.float64], individual: NDArray[np.int64]) -> None:
    """Trackers of people often give each one's body height as z."""
    levels = pd.Series(heights).groupby(individual).agg(["min", "max", "count"]).dropna()
    if levels["count"].max() > 1 and levels["min"].equals(levels["max"]) and levels["min"].nunique() > 1:
        problem = f"{table.title(at['z'][0])} never changes for an individual"
        table.summary.notes.append(f"{problem}; if it is body height, {at.advice(z=None)} leaves it out")
