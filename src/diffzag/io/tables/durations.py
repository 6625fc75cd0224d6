"""How long each contact lasts, from a column of durations or one of ends."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.report import failure, quote
from diffzag.io.tables.columns import Chosen
from diffzag.io.tables.header import CLOCK, DATE, NUMBER, folded, is_value
from diffzag.io.tables.table import SAMPLE, Table, distinct
from diffzag.io.tables.time_columns import times_of
from diffzag.io.tables.times import Times, quietly, read_clocks
from diffzag.io.tables.values import MISSING, is_missing, numbers
from diffzag.io.windows import duration_in_seconds, ticks_per_second, unit_in_seconds

_PANDAS_DURATION = re.compile(r"(\d+) days?,? \+?(\d+):(\d\d):([\d.]+)")


def read_durations(table: Table, at: Chosen, times: Times) -> NDArray[Any] | None:
    """Each row's duration in the units of `times`, or None if the table gives none."""
    role = "end" if "end" in at else "duration"
    if role not in at:
        return None
    column = at[role][-1]
    stated = ~is_missing(table, column)
    if not stated.any():
        return None
    rows, starts = table.only(stated), Times(times.values[stated], times.in_seconds)
    lengths = _until_ends(rows, at, starts) if role == "end" else _lengths(rows, at, starts)
    for row in np.flatnonzero(lengths < 0)[:1]:
        problem = "before the contact's start" if role == "end" else "which is negative"
        remedy = f"correct it, or count contacts only at their start with {at.advice(**{role: None})}"
        raise rows.bad_cell(row, column, f"{problem}; {remedy}")
    if not stated.all():
        table.summary.notes.append(f"{(~stated).sum()} contacts have no {role}, and count only at their start")
    durations = np.zeros(len(stated), dtype=lengths.dtype)
    durations[stated] = lengths
    is_whole = durations.dtype.kind == "f" and (np.rint(durations) == durations).all() and durations.max() < 2**53
    return durations.astype(np.int64) if is_whole else durations


def fits(table: Table, at: Chosen, role: str) -> bool:
    """Whether most rows have a duration, and not a class like `5-15 min`; or an end that is a time after the start."""
    column = at[role][-1]
    sample = [cell for cell in table.sample(column) if cell.lower() not in MISSING]
    if 2 * sum(is_value(cell) or not math.isnan(_written_duration(cell)) for cell in sample) < len(sample):
        return False
    if role == "duration" or not sample:
        return True
    is_number = [table.holds(at[key][-1], NUMBER) and not table.holds(at[key][-1], DATE) for key in ("t", "end")]
    if not all(is_number):
        return not any(is_number)
    rows = table.only(slice(None, None, 1 + len(table.lines) // SAMPLE))
    starts, ends = numbers(rows, [at["t"][-1], column], allow_missing=True).T
    return bool(np.mean(ends < starts) < 0.5)


def _until_ends(table: Table, at: Chosen, starts: Times) -> NDArray[Any]:
    if len(at["t"]) == 2 and len(at["end"]) == 1 and table.holds(at["end"][0], CLOCK):
        # The end shares the start's date, or is on the next day if it is earlier on the clock.
        return (read_clocks(table, at["end"][0]) - read_clocks(table, at["t"][1])) % 86400
    ends = times_of(second := quietly(table), at["end"])
    if ends.in_seconds != starts.in_seconds or second.summary.dated != table.summary.dated:
        raise failure(
            table.summary,
            f"{table.title(at['t'][0])} and {table.title(at['end'][0])} are times of different kinds, like "
            f"{quote(table.cell(0, at['t'][0]))} and {quote(table.cell(0, at['end'][0]))}; write both alike",
        )
    lengths = ends.values - starts.values
    # A contact from 23:50 to 00:20 runs through midnight.
    return np.where(lengths < -43200, lengths + 86400, lengths) if ends.of_day else lengths


def _lengths(table: Table, at: Chosen, starts: Times) -> NDArray[np.float64]:
    (column,), title = at["duration"], table.title(at["duration"][0])
    if (seconds := _stated_seconds(table, column)) is None:
        values, unit = numbers(table, [column])[:, 0], _unit(table, column)
        if unit is None:
            how = "seconds" if starts.in_seconds else "the units of the times"
            table.summary.notes.append(f"{title} was taken to be in {how}; a name like 'duration (min)' gives a unit")
            return values
        seconds = values * unit
    clock = _unit(table, at["t"][0])
    scale = 1 / clock if clock and not starts.in_seconds else ticks_per_second(starts)
    if scale is None:
        scale = 1 / (_unit(table, column) or 1)
        table.summary.notes.append(
            f"the times were taken to be in the unit of {title}; 'time (s)' would give their own"
        )
    return seconds * scale


def _stated_seconds(table: Table, column: int) -> NDArray[np.float64] | None:
    """Durations that carry their own unit: typed, or written like `0:05:00` or `5min`. None for plain numbers."""
    cells = table.cells[column]
    if cells.dtype.kind == "m":
        return cells / np.timedelta64(1, "s")
    if table.holds(column, CLOCK):
        if all(cell.count(":") == 1 for cell in table.sample(column)):
            table.summary.notes.append(f"{table.title(column)} was read as hours:minutes; write 0:05:30 for seconds")
        return read_clocks(table, column)
    if math.isnan(_written_duration(table.cell(0, column))):
        return None
    codes, texts = distinct(cells)
    seconds = np.array([_written_duration(text.strip()) for text in texts])[codes]
    for row in np.flatnonzero(np.isnan(seconds))[:1]:
        raise table.bad_cell(row, column, "not a duration like 5min")
    return seconds


def _written_duration(text: str) -> float:
    if found := _PANDAS_DURATION.fullmatch(text):
        return duration_in_seconds("{}d{}h{}min{}s".format(*found.groups()))
    return duration_in_seconds(text)


def _unit(table: Table, column: int) -> float | None:
    """The seconds in the unit that ends a column's name, as in `duration (min)`, `duration_ms` or `DurationSec`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.header[column] if table.header else "")
    words = re.findall(r"[a-z]+", folded(name))
    seconds = unit_in_seconds(words[-1]) if words else math.nan
    return None if math.isnan(seconds) else seconds
