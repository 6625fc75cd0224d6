"""From a column to times: numbers stay in their units, and dates count in seconds."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from diffzag.io.advice import option
from diffzag.io.report import ReadError, Summary, quote
from diffzag.io.tables.header import CLOCK, DATE, NUMBER
from diffzag.io.tables.table import Cells, Table, as_text, distinct
from diffzag.io.tables.values import numbers

_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)[T ,]*(.*)")
_ZONE = re.compile(r"(?::\d\d|T\d{4})[\d.]* ?(?:[AP]M ?)?(?:Z|[+-]\d\d|UTC|GMT)", re.IGNORECASE)
_ISO_SHAPE = re.compile(r"0000-00-00(?:[T ]00:00(?::00(?:\.0+)?)?(Z|[+-]00:?00)?)?")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_ZONE_NAME = re.compile(r":\d\d[\d.]* ?(?:[AP]M )?(?![AP]M|UTC|GMT)[A-Z]{2,5}\b")


class Times(NamedTuple):
    """The time of each row. Whole numbers stay integers, which hold Unix nanoseconds exactly."""

    values: NDArray[np.int64] | NDArray[np.float64]
    in_seconds: bool
    of_day: bool = False  # whether they are times of day with no date


class _Distinct(NamedTuple):
    """A column's distinct texts, in order of first appearance, so that each is parsed once."""

    table: Table
    column: int
    codes: NDArray[np.intp]
    texts: list[str]

    def tidied(self) -> "_Distinct":
        return self._replace(texts=[" ".join(text.split()) for text in self.texts])

    def error(self, index: int | np.integer, problem: str) -> ReadError:
        return self.table.bad_cell(np.argmax(self.codes == index), self.column, problem)


def read_times(table: Table, column: int) -> Times:
    """Parse a column of numbers, dates or times of day."""
    cells = table.cells[column]
    if cells.dtype.kind in "Mm":
        return Times(_typed(table, column), True)
    pattern = "%" in (table.dialect.date_format or "")
    is_date, is_clock = table.holds(column, DATE), table.holds(column, CLOCK)
    if not pattern and not is_clock and (not is_date or (table.holds(column, NUMBER) and _grouped(table, column))):
        return Times(_numbers(table, column), False)
    if is_clock and not pattern:
        table.summary.facts["times"] = "hours:minutes[:seconds], as seconds since 0:00"
        return Times(read_clocks(table, column), True, of_day=True)
    if not pattern and (iso := _iso(cells)) is not None:
        return Times(_in_seconds(table, column, *iso), True)
    return Times(_dates(_Distinct(table, column, *distinct(cells))), True)


def read_clocks(table: Table, column: int) -> NDArray[np.float64]:
    """A column of `hours:minutes[:seconds]`, in seconds."""
    texts = _Distinct(table, column, *distinct(table.cells[column])).tidied()
    seconds = np.empty(len(texts.texts))
    for index, text in enumerate(texts.texts):
        parts = [float(part) for part in re.findall(r"[\d.]+", text.replace(",", "."))] if CLOCK.fullmatch(text) else []
        if not parts or max(parts[1:]) >= 60:
            raise texts.error(index, "not a time of day like the others")
        hours, minutes, rest = (*parts, 0.0)[:3]
        if text[-1] in "mM":
            hours = hours % 12 + 12 * (text[-2] in "pP")
        seconds[index] = hours * 3600 + minutes * 60 + rest
    return seconds[texts.codes]


def quietly(table: Table) -> Table:
    """`table` with a summary of its own, for reading a second column of times without describing it."""
    return replace(table, summary=Summary(table.summary.name))


def describe_frames(times: NDArray[np.float64], summary: Summary) -> str:
    """The number and range of the frames, with the dates if `summary` is of a file that has dates."""
    first, last = (
        f"{time:.16g}" + (f" ({np.datetime64(int(time), 's')}Z)" if summary.dated else "")
        for time in (times[0], times[-1])
    )
    return f"{len(times)}, from {first} to {last}"


def _grouped(table: Table, column: int) -> bool:
    """Whether `1.234.567` is a number with thousands points, and not a date."""
    return all(re.fullmatch(r"\d{1,3}(\.\d{3})*(,\d+)?", cell) for cell in table.sample(column))


def _numbers(table: Table, column: int) -> NDArray[np.int64] | NDArray[np.float64]:
    cells = table.cells[column]
    if cells.dtype == np.float32:  # its shortest digits are the ones that were meant, as 0.3 starts a window of 0.1
        codes, texts = distinct(cells)
        cells = np.array([text or "nan" for text in texts], dtype=np.float64)[codes]
        table = table.with_cells(column, cells)
    values = numbers(table, [column])[:, 0]
    is_whole = bool((np.rint(values) == values).all())
    could_be_serial = values.min() > 32_874 and values.max() < 55_000  # 1990 to 2050
    if could_be_serial and (not is_whole or "date" in table.title(column).lower()):
        table.summary.notes.append(
            "the times were read as plain numbers; if they are spreadsheet dates, they count days"
        )
    if not is_whole or np.abs(values).max() >= 2**62:
        return values
    if np.abs(values).max() >= 2**53:
        try:
            return cells.astype(np.int64)
        except ValueError:
            return values
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", cell) for cell in table.sample(column)):
        remedy = f"if they are dates, give {option('date_format', '%Y%m%d')}"
        table.summary.notes.append(f"the times were read as plain numbers; {remedy}")
    return values.astype(np.int64)


def _typed(table: Table, column: int) -> NDArray[np.float64]:
    """A column of `datetime64` or `timedelta64`, in seconds."""
    cells = table.cells[column]
    for row in np.flatnonzero(np.isnat(cells))[:1]:
        raise table.bad_cell(row, column, "not a time")
    if cells.dtype.kind == "m":
        table.summary.facts["times"] = "durations, as seconds"
        return cells / np.timedelta64(1, "s")
    stamps = pd.DatetimeIndex(cells.astype("datetime64[us]"), tz="UTC")
    return _in_seconds(table, column, stamps, np.full(len(cells), column in table.in_utc))


def _iso(cells: Cells) -> tuple[pd.DatetimeIndex, NDArray[np.bool_]] | None:
    """Parse the usual column at once: valid ISO dates that all have a zone, or all lack one. Else return None."""
    if cells.dtype.kind != "S":
        return None
    # A million dates have only a few shapes.
    _, shapes = distinct(np.frombuffer(cells.tobytes().translate(_DIGITS_TO_ZERO), cells.dtype))
    zones = {match and (match[1] or "") for match in map(_ISO_SHAPE.fullmatch, shapes)}
    if None in zones or ("" in zones and len(zones) > 1):
        return None
    try:
        # NumPy is the faster and knows every year, but it reads no zones.
        local = np.frombuffer(cells.tobytes().replace(b"Z", b"\0"), cells.dtype)
        stamps = local.astype("datetime64[us]") if zones <= {"", "Z"} else as_text(cells)
        return pd.to_datetime(stamps, format="ISO8601", utc=True), np.full(len(cells), "" not in zones)
    except ValueError:
        return None


def _dates(found: _Distinct) -> NDArray[np.float64]:
    """Parse dates in any other spelling, or by the dialect's pattern."""
    if "%" in (pattern := found.table.dialect.date_format or ""):
        try:
            stamps = _to_utc(found.tidied().texts, pattern)
        except (ValueError, re.error) as error:
            raise ValueError(f"{option('date_format', pattern)}: {error}") from None
        order = ""
        zoned = np.full(len(stamps), "%z" in pattern.lower())
        problem = f"which does not fit the pattern {quote(pattern)}"
    else:
        texts, order = _year_first(found.tidied())
        stamps = _parse(found, texts)
        zoned = np.array([bool(_ZONE.search(text)) for text in texts])
        problem = f"not a date like the others ({option('date_format')} takes a pattern)"
    for index in np.flatnonzero(stamps.isna())[:1]:
        raise found.error(index, problem)
    return _in_seconds(found.table, found.column, stamps[found.codes], zoned[found.codes], order)


def _in_seconds(
    table: Table, column: int, stamps: pd.DatetimeIndex, zoned: NDArray[np.bool_], order: str = ""
) -> NDArray[np.float64]:
    """Convert each row's date to seconds since 1970. Those that are not `zoned` are in the dialect's time zone."""
    timezone = table.dialect.timezone
    if timezone is not None:
        local = stamps.tz_localize(None).tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
        stamps = stamps.where(zoned, local.tz_convert("UTC"))
        for row in np.flatnonzero(stamps.isna())[:1]:
            problem = f"which clocks in {timezone} skip or repeat; add its offset, like +02:00"
            raise table.bad_cell(row, column, problem)
    elif zoned.any() and not zoned.all():
        problem = (
            f"which is ambiguous, since other dates state a time zone; give one, as in {option('timezone', 'UTC')}"
        )
        raise table.bad_cell(zoned.argmin(), column, problem)
    zone = "" if zoned.all() else f" in {timezone}" if timezone else f" in UTC (see {option('timezone')})"
    table.summary.facts["times"] = f"dates{order}{zone}, as seconds since 1970-01-01 UTC"
    table.summary.dated = True
    whole, micro = np.divmod(stamps.as_unit("us").asi8, 10**6)
    return whole + micro / 1e6


def _year_first(column: _Distinct) -> tuple[list[str], str]:
    """Rewrite dates like `31/01/2024`, which must all have one order, and say which that is."""
    found = {index: match for index, text in enumerate(column.texts) if (match := _YEAR_LAST.match(text))}
    if not found:
        return column.texts, ""
    order = column.table.dialect.date_format
    if order is None:
        day_first = next((index for index, match in found.items() if int(match[1]) > 12), None)
        month_first = next((index for index, match in found.items() if int(match[2]) > 12), None)
        if day_first is not None and month_first is not None:
            earlier, later = sorted([day_first, month_first])
            raise column.error(later, f"with day and month in another order than {quote(column.texts[earlier])}")
        differ = [index for index, match in found.items() if int(match[1]) != int(match[2])]
        if day_first is None and month_first is None and differ:
            remedy = f"{option('date_format', 'dmy')} if the day is first, or else {option('date_format', 'mdy')}"
            raise column.error(differ[0], f"which is ambiguous; give {remedy}")
        order = "dmy" if month_first is None else "mdy"
    texts = column.texts.copy()
    for index, match in found.items():
        day, month = (match[1], match[2]) if order == "dmy" else (match[2], match[1])
        year = match[3] if len(match[3]) == 4 else ("19" if match[3] >= "69" else "20") + match[3]
        texts[index] = f"{year}-{month:0>2}-{day:0>2} {match[4]}".strip() if int(month) <= 12 else ""
    return texts, " (day/month/year)" if order == "dmy" else " (month/day/year)"


def _parse(column: _Distinct, texts: list[str]) -> pd.DatetimeIndex:
    """Try ISO 8601, then the pattern of the first date that is left, then the slow general parser."""
    # The parsers would complete "2024" or "10:30" to a date, and take "today" for one.
    texts = [text if DATE.fullmatch(text) else "" for text in texts]
    stamps = pd.Series(_to_utc(texts, "ISO8601"))
    for general in (False, True):
        left = np.flatnonzero(stamps.isna())
        for index in left:
            if _ZONE_NAME.search(texts[index]):
                raise column.error(index, "whose zone name is ambiguous; write the offset, like +01:00")
            if re.match(r"\d{4}-(1[3-9]|[2-9]\d)", texts[index]):  # the general parser would swap month and day
                texts[index] = ""
        # The general parser reads UTC+1 as one hour behind, and does not know a decimal comma.
        rest = [re.sub(r"(?:UTC|GMT)(?=[+-])", "", re.sub(r"(:\d\d),(?=\d)", r"\1.", texts[index])) for index in left]
        with warnings.catch_warnings(action="ignore"):
            pattern = "mixed" if general else guess_datetime_format(rest[0]) if rest else None
            if rest and pattern:
                stamps.iloc[left] = _to_utc(rest, pattern)
    return pd.DatetimeIndex(stamps)


def _to_utc(texts: list[str], pattern: str) -> pd.DatetimeIndex:
    return pd.to_datetime(texts, format=pattern, utc=True, errors="coerce").as_unit("us")
