"""Times that a table spreads over several columns: a date and a time of day, or a coarse day beside the real time."""

import itertools
import re

import numpy as np
import pandas as pd

from diffzag.io.report import listing
from diffzag.io.tables.header import CLOCK, DATE, NUMBER, name_key
from diffzag.io.tables.table import Cells, Table, as_text, compact, distinct
from diffzag.io.tables.times import Times, quietly, read_clocks, read_times
from diffzag.io.tables.values import is_missing, numbers

_COARSE = re.compile("date|day|week|month|year|hour")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


def choose_time(table: Table, groups: list[list[int]]) -> list[int]:
    """The time among columns grouped by how telling their names are. Several are ambiguous unless `is_one_time`."""
    best, every = groups[0], [column for group in groups for column in group]
    if len(every) == 1:
        return best
    coarse = [column for column in every if _COARSE.fullmatch(_key(table, column)) and not _is_instant(table, column)]
    fine = next((kept for group in groups if (kept := [column for column in group if column not in coarse])), [])
    clocks = [column for column in fine if table.holds(column, CLOCK)]
    keys = [_key(table, column) for column in range(len(table.cells))]
    calendar = [keys.index(part) for part in itertools.takewhile(keys.__contains__, _CALENDAR)]
    if len(calendar) >= 3 and all(table.holds(column, NUMBER) for column in calendar):
        if len(clocks) == 1 and set(best) <= {*calendar, *clocks}:
            return calendar[:3] + clocks
        if set(best) <= set(calendar):
            return calendar
    days = [column for column in every if _is_date(table, column)]
    if not days and [_key(table, column) for column in coarse] == ["day"] and table.holds(coarse[0], NUMBER):
        days = coarse if len(set(table.sample(coarse[0]))) > 1 else []
    if len(clocks) == 1 and days and set(best) <= {days[0], *clocks}:
        return [days[0], *clocks]
    if not coarse or not fine:
        return best
    if _refines(table, fine[0], coarse[0]):
        return fine
    if best == fine and len(set(table.sample(coarse[0]))) > 1:
        table.summary.notes.append(
            f"{table.title(coarse[0])} is not used, but {table.title(fine[0])} does not run on from one of its values "
            "to the next, so rows from all of them share frames"
        )
    elif best != fine:
        table.summary.notes.append(f"{table.title(fine[0])} is not used as the time, since it does not follow the days")
    return best


def is_one_time(table: Table, columns: list[int]) -> bool:
    """Whether `columns` are a day and a time of day, or year, month, day and so on."""
    if tuple(_key(table, column) for column in columns[:3]) == _CALENDAR[:3]:
        return True
    if len(columns) != 2 or not table.holds(columns[1], CLOCK):
        return False
    return _is_date(table, columns[0]) or _key(table, columns[0]) == "day"


def times_of(table: Table, columns: list[int]) -> Times:
    """The times in one column, or in several that are one time."""
    if len(columns) == 1:
        return read_times(table, columns[0])
    if len(columns) > 2:
        return _from_calendar(table, columns)
    day, clock = columns
    if table.dialect.date_format is None and table.holds(day, NUMBER) and not table.holds(day, DATE):
        table.summary.facts["times"] = "numbered days and times of day, as seconds since 0:00 on day 0"
        return Times(86400 * numbers(table, [day])[:, 0] + read_clocks(table, clock), True)
    return read_times(table.with_cells(day, _joined(table.cells[day], table.cells[clock])), day)


def _joined(days: Cells, clocks: Cells) -> Cells:
    if days.dtype.kind == clocks.dtype.kind == "S":
        return np.char.add(np.char.add(days, b" "), clocks)
    return compact(as_text(days) + " " + as_text(clocks))


def _from_calendar(table: Table, columns: list[int]) -> Times:
    has_clock = table.holds(columns[-1], CLOCK)
    parts = pd.DataFrame(dict(zip(_CALENDAR, numbers(table, columns[: len(columns) - has_clock]).T, strict=False)))
    stamps = pd.to_datetime(parts, errors="coerce")
    for row in np.flatnonzero(stamps.isna())[:1]:
        raise table.error(row, f"{listing(table.cell(row, column) for column in columns)} is not a date")
    if has_clock:
        stamps += pd.to_timedelta(read_clocks(table, columns[-1]), unit="s")
    return read_times(table.with_cells(columns[0], stamps.to_numpy()), columns[0])


def _key(table: Table, column: int) -> str:
    return name_key(table.header[column]) if table.header else ""


def _is_instant(table: Table, column: int) -> bool:
    return any(":" in cell for cell in table.sample(column))


def _is_date(table: Table, column: int) -> bool:
    return table.holds(column, DATE) and not _is_instant(table, column)


def _refines(table: Table, fine: int, coarse: int) -> bool:
    """Whether `fine` has more values, and in their order `coarse` changes seldom, as a day does."""
    if not any(table.holds(fine, pattern) for pattern in (NUMBER, DATE, CLOCK)):
        return False
    table = quietly(table).only(~is_missing(table, fine))
    times = read_times(table, fine).values
    periods, names = distinct(table.cells[coarse])
    changes, count = np.count_nonzero(np.diff(periods[np.argsort(times, kind="stable")])), len(pd.unique(times))
    # A day of the month comes round again, so it may change more often than it has values.
    return count > len(names) and int(changes) <= max(len(names) - 1, count / 4)
