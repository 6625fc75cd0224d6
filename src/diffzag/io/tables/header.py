"""Where a table starts: titles, the header, and the first row of data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from diffzag.io.tables.table import Table

_NUMBER = r"[+\-−]?(?:\d[\d.,\s']*|[.,]\d+)(?:[eE][+-]?\d+)?"
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?:[T ,].*)?|\d{4}-\d\d|\d{8}T\d{4}.*"
_CLOCK = r"\d+:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WORDY_DATE = rf"(?:[a-z]+,? )?(?:\d\d?[ -]{_MONTH}[ -]\d\d|{_MONTH} +\d\d?\b.*\d{{4}}|{_MONTH} \d{{4}}).*"

NUMBER = re.compile(_NUMBER)
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
DATE = re.compile(f"{_DATE}|{_WORDY_DATE}", re.IGNORECASE)
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|-+|[mµμun]?s|sec(onds?)?|min|h|[kcmµμun]?m|px|pixels?|deg(rees?)?|°|utc|units?|", re.IGNORECASE
)

_TITLE_LINES = 4

Row = Sequence[str]


class Heading(NamedTuple):
    """What a reader knows about the header that it is looking for.

    Attributes:
        is_header: whether a row has the names that the reader needs.
        width: the fewest columns that can serve.
        is_named: whether the user gave names, which may then look like numbers.
        in_order: the number of roles that the user gave in order. With any, a header that does not fit is dropped.
        is_data: whether a row is surely data, although it has no number.
        may_end_empty: whether the last column of a header is one that a row may leave empty.
    """

    is_header: Callable[[Row], bool]
    width: int
    is_named: bool = False
    in_order: int = 0
    is_data: Callable[[Row], bool] = lambda row: False
    may_end_empty: Callable[[Row], bool] = lambda header: False


class Start(NamedTuple):
    """The column names if there are any, the index of their row unless it is a comment, and that of the first data."""

    header: list[str] | None
    row: int | None
    first: int


def name_key(name: str) -> str:
    """A header name without its case, punctuation or unit: `"Time (s)"`, `"time/s"` and `"time"` are one name."""
    return re.sub(r"\(.*?\)|\[.*?\]|/ *(?:[kcmμun]?m|px|[mμun]?s|min|h|deg)$|[\W_]", "", folded(name))


def folded(name: str) -> str:
    """A name in one letter case and one Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold().strip()


def is_value(cell: str) -> bool:
    """Whether `cell` looks like a number, a date or a time of day."""
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or CLOCK.fullmatch(cell))


def is_subheader(row: Row, header: Row) -> bool:
    """Whether `row` gives units, or the names again in other words, as TrackMate puts `X` under `POSITION_X`."""
    if all(_UNIT.fullmatch(cell) for cell in row):
        return True
    keys = [(name_key(cell), name_key(name)) for cell, name in zip(row, header, strict=False)]
    return not any(map(is_value, row)) and sum(bool(key) and name.endswith(key) for key, name in keys) >= 3


def counts_columns(row: Row) -> bool:
    """Whether this is the header `,0,1,2` that pandas writes for unnamed columns."""
    return len(row) > 2 and list(row) == ["", *map(str, range(len(row) - 1))]


def find_start(rows: Sequence[Row], comments: Sequence[Row], heading: Heading) -> Start:
    """Find the header among the first `rows`, or among the `comments` above them.

    A row that resembles the data is never skipped, so a faulty first row is reported and not taken for a title.
    """
    shapes = [tuple(map(is_value, row)) for row in rows]
    later = Counter(shape for shape in shapes[len(rows) // 2 :] if any(shape))
    usual = later.most_common(1)[0][0] if later else None
    typical = shapes.index(usual) if usual else len(rows)

    for index, row in enumerate(rows[: max(typical + 1, _TITLE_LINES)]):
        if heading.is_header(row) and (index < typical or _only_titles_above(rows, index, heading.is_named)):
            first = index + 1
            while first < typical and is_subheader(rows[first], row) and not heading.is_data(rows[first]):
                first += 1
            return Start(list(row), index, first)

    seen = {cell for row in rows[typical:] for cell in row if cell}
    first = next((k for k in range(typical) if _resembles_data(rows[k], usual, seen)), typical) if usual else 1
    known = next((k for k, row in enumerate(rows) if heading.is_data(row)), None)
    if known is not None:
        first = min(first, known) if usual or known > _TITLE_LINES else known
    width = len(usual or ()) or heading.width
    if first > 0 and len(rows[first - 1]) >= max(min(heading.width, width), width - 1):
        return Start(list(rows[first - 1]), first - 1, first)
    for comment in reversed(comments):
        if len(comment) == len(usual or ()) and heading.is_header(comment):
            return Start(list(comment), None, first)
    return Start(None, None, 1 if first == 0 and len(usual or ()) > 2 and counts_columns(rows[0]) else first)


def without_repeats(table: Table) -> Table:
    """Leave out the rows that repeat the header, as where files were joined."""
    if table.header is None or any(cells.dtype.kind not in "OS" for cells in table.cells):
        return table
    keys = [name_key(name) for name in table.header]
    repeats = table.cells[0] == (table.header[0] if table.cells[0].dtype == object else table.header[0].encode())
    for row in np.flatnonzero(repeats):
        repeats[row] = all(name_key(table.cell(row, column)) == key for column, key in enumerate(keys))
    return table.without(repeats, "repeated header")


def _only_titles_above(rows: Sequence[Row], index: int, is_named: bool) -> bool:
    """Whether the rows above a header are titles that happen to have the shape of data, like `2024 field study`."""
    above, below = ({cell for row in part for cell in row if cell} for part in (rows[:index], rows[index + 1 :]))
    return (is_named or not any(map(is_value, rows[index]))) and not above & below


def _resembles_data(row: Row, usual: tuple[bool, ...], seen: set[str]) -> bool:
    if all(map(is_value, row)) or any(cell in seen for cell in row):
        return True
    if len(row) < len(usual):
        return usual[0] and is_value(row[0])
    return any(is_value(cell) and expected for cell, expected in zip(row, usual, strict=False))
