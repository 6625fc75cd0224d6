"""The reader of label tables, which have a row per recording."""

import math
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from diffzag.io import formats
from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import Request
from diffzag.io.report import ReadError, failure, listing, quote
from diffzag.io.tables import values
from diffzag.io.tables.header import Heading, Row, name_key
from diffzag.io.tables.table import Table

_NEEDED = ("file", "label")
_OPTIONAL = ("group", "split")
_EXPECTED = "a table with the columns file and label"


@dataclass
class LabelTable:
    """The usable rows of a label table, and what is wrong with the others.

    Attributes:
        files: each recording's name, as written.
        paths: where each recording is.
        labels: the name of each recording's class, or its number.
        groups, splits: the cells of those columns, or None if the table lacks them.
        problems: a sentence per fault, with its line.
    """

    files: list[str]
    paths: list[Path]
    labels: list[str] | list[float]
    groups: list[str] | None = None
    splits: list[str] | None = None
    problems: list[str] = field(default_factory=list)


def read_labels(path: str | os.PathLike[str], *, numeric: bool = False, dialect: Dialect | None = None) -> LabelTable:
    """Read a table with the columns `file` and `label`, and optionally `group` and `split`. Others are ignored.

    Args:
        path: the table, from whose folder relative file names start.
        numeric: whether the labels are numbers. Otherwise they are text, so `1` and `01` differ.
        dialect: whatever the table leaves open.

    Raises:
        ReadError: the table itself is unreadable, or lacks a column. Faulty rows become `problems`.

    Warns:
        UserWarning: for each assumption about the table, such as that a row is a comment.
    """
    heading = Heading(_is_header, width=len(_NEEDED), is_data=lambda row: not _is_header(row))
    table = formats.load_table(path, Request(dialect or Dialect(), heading), _EXPECTED)
    at = _columns(table)
    if skipped := table.summary.ignored["comments"] - len(table.comments):
        table.summary.notes.append(f"{skipped} row(s) that start with # or % were taken as comments")
    for note in table.summary.notes:
        warnings.warn(f"{table.summary.name}: {note}", stacklevel=2)
    cells = {name: _texts(table, column) for name, column in at.items()}
    cells["file"] = [table.cell(row, at["file"]) for row in range(len(table.lines))]  # not normalised, as on the disk
    folder = Path(path).expanduser().absolute().parent
    paths = [_locate(name, folder) for name in cells["file"]]

    faults = _faults(table, cells, paths)
    numbers = _numbers(table, at["label"], faults) if numeric else []
    # A row with a bad label or group stays, so that its file is checked along with the others.
    first_rows: dict[str, int] = {}
    for row, file in enumerate(paths):
        if cells["file"][row] and os.path.isfile(file):
            first_rows.setdefault(os.path.realpath(file), row)
    kept = list(first_rows.values())
    columns = {name: [texts[row] for row in kept] for name, texts in cells.items()}
    return LabelTable(
        columns["file"],
        [paths[row] for row in kept],
        [numbers[row] for row in kept] if numeric else columns["label"],
        columns.get("group"),
        columns.get("split"),
        [str(fault) for fault in sorted(faults, key=lambda fault: fault.line or 0)],
    )


def _is_header(row: Row) -> bool:
    return set(_NEEDED) <= set(map(name_key, row))


def _columns(table: Table) -> dict[str, int]:
    header = table.header or table.row(0)
    if not _is_header(header):
        raise failure(table.summary, f"expected {_EXPECTED}, but its columns are {listing(header)}")
    keys = [name_key(name) for name in header]
    for name in (*_NEEDED, *_OPTIONAL):
        if keys.count(name) > 1:
            raise failure(table.summary, f"{keys.count(name)} columns are named {name}; rename all but one")
    used = [name for name in _OPTIONAL if name in keys and not table.is_blank(keys.index(name))]
    return {name: keys.index(name) for name in (*_NEEDED, *used)}


def _texts(table: Table, column: int) -> list[str]:
    (indices,), names = values.labels(table, [column], allow_missing=True)
    return [names[index] if index >= 0 else "" for index in indices]


def _locate(name: str, folder: Path) -> Path:
    """Return a file's path. A table that was written on Windows may have backslashes."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / name.replace("\\", "/")


def _faults(table: Table, cells: dict[str, list[str]], paths: list[Path]) -> list[ReadError]:
    """Find the empty cells, the missing files and the repeated files."""
    faults = []
    first_lines: dict[str, int] = {}
    for row, (file, path) in enumerate(zip(cells["file"], paths, strict=True)):
        problems = [f"the {name} is empty" for name, texts in cells.items() if not texts[row]]
        line = int(table.lines[row])
        if file and not os.path.isfile(path):
            problems.append(f"{file!r} is a folder" if os.path.isdir(path) else f"the file {file!r} does not exist")
        elif file and (first := first_lines.setdefault(os.path.realpath(path), line)) != line:
            problems.append(f"{quote(file)} repeats the file of {table.unit} {first}")
        faults += [failure(table.summary, problem, line, table.unit) for problem in problems]
    return faults


def _numbers(table: Table, column: int, faults: list[ReadError]) -> list[float]:
    """Parse the labels. One that is no number becomes NaN, and adds to `faults`."""
    numbers = np.full(len(table.lines), math.nan)
    rest = ~table.matching(column, "")
    while rest.any():
        try:
            numbers[rest] = values.numbers(table.only(rest), [column])[:, 0]
            break
        except ReadError as fault:  # it names only the first bad cell
            faults.append(fault)
            at_fault = rest & (table.lines == fault.line)
            if not at_fault.any():
                break
            rest &= ~at_fault
    return numbers.tolist()
