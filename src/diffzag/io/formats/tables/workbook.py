"""Excel workbooks, through openpyxl. Numbers and dates keep their types."""

import warnings
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from diffzag.io.formats.content import FileFormat, Request
from diffzag.io.formats.source import File, choose
from diffzag.io.formats.tables.records import is_comment
from diffzag.io.report import failure, quote
from diffzag.io.tables.header import find_start, without_repeats
from diffzag.io.tables.table import SAMPLE, Cells, Table, compact


def _read(file: File, request: Request) -> Table:
    summary = file.summary
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles, which play no part here
        sheets = pd.read_excel(
            file.rewound(), sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    tables = [name for name, sheet in sheets.items() if sheet.shape[1] > 1]
    grid = sheets[choose(list(sheets), tables, request.dialect.entry, "sheet", summary)].to_numpy(dtype=object)

    kept: list[int] = []
    comments: list[list[str]] = []
    for index, row in enumerate(grid):
        if all(isinstance(cell, str) and not cell.strip() for cell in row):
            summary.ignored["blank"] += 1
        elif isinstance(row[0], str) and is_comment(row[0].strip()):
            summary.ignored["comments"] += 1
            comments += [] if kept else [_texts([row[0].lstrip("#% "), *row[1:]])]
        else:
            kept.append(index)
    if not kept:
        raise failure(summary, "there are no rows of data" + (", only comments" if comments else ""))
    rows = [_texts(row) for row in grid[kept[:SAMPLE]]]
    start = find_start(rows, comments, request.heading)
    if start.first == len(kept):
        raise failure(summary, f"there are no rows of data below {quote(', '.join(rows[-1]))}")
    summary.ignored["titles or units"] += start.first - (start.row is not None)

    body = np.array(kept[start.first :])
    header = None if start.header is None else start.header + [""] * (grid.shape[1] - len(start.header))
    cells = [_typed(column) for column in grid[body].T]
    return without_repeats(Table(cells, body + 1, header, request.dialect, summary, above=rows[: start.row or 0]))


def _text(cell: Any) -> str:
    # pandas turns a cell that holds an error into NaN, which must not pass for an empty cell.
    return "#ERROR" if cell != cell else " ".join(str(cell).splitlines())


def _texts(row: Any) -> list[str]:
    """A row as the search for the header takes it: trimmed text, without the empty cells at its end."""
    texts = [_text(cell).strip() for cell in row]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _typed(column: Cells) -> Cells:
    """A column whose cells have one type keeps it, and any other is text."""
    filled = column != ""
    kinds = set(map(type, column[filled]))
    if kinds == {int} and filled.all() and np.abs(column).max() < 2**63:
        return column.astype(np.int64)
    if kinds and kinds <= {int, float} and not pd.isna(column).any():
        return np.where(filled, column, np.nan).astype(np.float64)
    if kinds in ({datetime}, {timedelta}):
        return np.array([None if cell == "" else cell for cell in column], "M8[us]" if datetime in kinds else "m8[us]")
    return compact(np.array([_text(cell) for cell in column], dtype=object))


XLSX = FileFormat("a workbook", Table, lambda file: "xl/workbook.xml" in file.members, _read, (".xlsx", ".xlsm"))
