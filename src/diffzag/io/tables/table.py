"""A table of typed columns that remembers where each row came from."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.dialect import Dialect
from diffzag.io.report import ReadError, Summary, failure, quote

Cells = NDArray[Any]
"""A column: untrimmed text with "" for none, or numbers, `datetime64` or `timedelta64` with NaN or NaT for none.

Text is an array of ASCII bytes where it can be, which takes a seventh of the memory of `str` objects.
"""

SAMPLE = 200
LONGEST_BYTES = 40


@dataclass(frozen=True)
class Table:
    """The data rows of a file. Columns keep the types that the file gives them, so those of a text file are text.

    Attributes:
        cells: one array per column.
        lines: `(rows,)`, the line on which each row starts, or its number if `unit` is `"row"`.
        header: one name per column, or None.
        above: the rows above the header, which in a wide table say whose columns these are.
        comments: the comment lines above the data.
        separator: of the text, which tells on the decimal mark.
        in_utc: the columns of `datetime64` that came with a time zone.
        last_width: the number of fields in the last line, if that has no line end and so may be cut short.
    """

    cells: list[Cells]
    lines: NDArray[np.int64]
    header: list[str] | None
    dialect: Dialect
    summary: Summary
    above: list[list[str]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    separator: str = ","
    unit: str = "line"
    in_utc: frozenset[int] = frozenset()
    last_width: int | None = None

    def title(self, column: int) -> str:
        """How messages refer to a column."""
        return quote(self.header[column]) if self.header and self.header[column] else f"column {column + 1}"

    def cell(self, row: int | np.integer, column: int) -> str:
        """One cell as trimmed text."""
        return as_text(self.cells[column][[int(row)]])[0].strip()

    def row(self, row: int) -> list[str]:
        return [self.cell(row, column) for column in range(len(self.cells))]

    def sample(self, column: int) -> list[str]:
        """Trimmed cells from all over a column, as text and without the empty ones."""
        cells = self.cells[column]
        return [text for cell in as_text(cells[:: max(1, len(cells) // SAMPLE)]) if (text := cell.strip())]

    def holds(self, column: int, pattern: re.Pattern[str]) -> bool:
        """Whether most of a column's cells match, so that one bad row does not change what the column is."""
        sample = self.sample(column)
        return 2 * sum(bool(pattern.fullmatch(cell)) for cell in sample) >= max(len(sample), 1)

    def matching(self, column: int, pattern: str) -> NDArray[np.bool_]:
        """The rows whose trimmed cell is `pattern`, in any letter case."""
        codes, texts = distinct(self.cells[column])
        return np.array([bool(re.fullmatch(pattern, text.strip(), re.IGNORECASE)) for text in texts])[codes]

    def is_blank(self, column: int) -> bool:
        return not self.sample(column) and bool(self.matching(column, "").all())

    def is_constant(self, column: int) -> bool:
        """Whether there are several rows, all with the same cell in `column`."""
        cells = self.cells[column]
        return len(cells) > 1 and bool((cells == cells[0]).all())

    def repeats(self, columns: list[int]) -> float:
        """The share of the rows that equal an earlier row in all of `columns`."""
        return float(pd.DataFrame({k: distinct(self.cells[k])[0] for k in columns}).duplicated().mean())

    def error(self, row: int | np.integer, message: str) -> ReadError:
        line = int(self.lines[row])
        if self.last_width is not None and line == self.lines[-1] and len(self.lines) > 1:
            message += "; this last line has no line end, so the file may have been cut short"
        return failure(self.summary, message, line, self.unit)

    def bad_cell(self, row: int | np.integer, column: int, problem: str) -> ReadError:
        """Build the error `'x' is 'north', not a number`, where `problem` is the part after the comma."""
        text = self.cell(row, column)
        return self.error(row, f"{self.title(column)} is {quote(text) if text else 'empty'}, {problem}")

    def with_cells(self, column: int, cells: Cells) -> "Table":
        return replace(self, cells=[*self.cells[:column], cells, *self.cells[column + 1 :]])

    def only(self, rows: NDArray[np.bool_] | slice) -> "Table":
        lines = self.lines[rows]
        last_width = self.last_width if len(lines) and lines[-1] == self.lines[-1] else None
        return replace(self, cells=[cells[rows] for cells in self.cells], lines=lines, last_width=last_width)

    def without(self, rows: NDArray[np.bool_], reason: str) -> "Table":
        """Leave out `rows`, and count them in the summary."""
        if not rows.any():
            return self
        if rows.all():
            raise failure(self.summary, f"there are no rows of data, as every row is left out ({reason})")
        self.summary.ignored[reason] += int(rows.sum())
        return self.only(~rows)

    def check_end(self, columns: list[int]) -> None:
        """Refuse a file that ends before one of `columns` in its last row."""
        if self.last_width is not None and self.last_width <= max(columns):
            problem = f"the file ends after {self.last_width} of this row's {len(self.cells)} fields"
            raise failure(self.summary, f"{problem}, so it is incomplete", int(self.lines[-1]))


def as_text(cells: Cells) -> Cells:
    """`cells` as `str` objects, for labels, messages and the recognition of what a column holds."""
    if cells.dtype == object:
        return cells
    if cells.dtype.kind == "S":
        return cells.astype(str).astype(object)
    if cells.dtype.kind == "m":
        cells = cells / np.timedelta64(1, "s")
    texts = np.datetime_as_string(cells, unit="auto") if cells.dtype.kind == "M" else cells.astype(str)
    return np.where(pd.isna(cells), "", texts).astype(object)


def distinct(cells: Cells) -> tuple[NDArray[np.intp], list[str]]:
    """The distinct cells as text, in order of first appearance, and the index of each row's among them."""
    if cells.dtype.kind != "S":
        codes, values = pd.factorize(cells, use_na_sentinel=cells.dtype == object)
        return codes, as_text(values).tolist()
    # Bytes are compared eight at a time as integers, so that no cell becomes a Python object.
    words = cells.astype(f"S{-(-cells.itemsize // 8) * 8}").view(np.uint64).reshape(len(cells), -1).T
    codes, values = pd.factorize(words[0])
    for word in words[1:]:
        codes, values = pd.factorize(codes * len(cells) + pd.factorize(word)[0])
    firsts = np.empty(len(values), cells.dtype)
    firsts[codes] = cells
    return codes, as_text(firsts).tolist()


def compact(texts: Cells) -> Cells:
    """Store a column of `str` objects as bytes if they are short and ASCII, or else with each distinct text once."""
    codes, values = pd.factorize(texts)
    is_plain = "".join(values).isascii() and max(map(len, values), default=0) <= LONGEST_BYTES
    return (values.astype(bytes) if is_plain else values)[codes]
