"""CSV and its kin: rows of text with a separator, in whatever way people and programs save them."""

import io
import re
import warnings
from collections import Counter
from itertools import dropwhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import FileFormat, Request
from diffzag.io.formats.encoding import decode, marked_encoding, refuse_binary
from diffzag.io.formats.source import File
from diffzag.io.formats.tables.records import cut_end_comments, find_records, join_dates
from diffzag.io.formats.tables.separator import BLANKS, find_separator, split
from diffzag.io.report import ReadError, Summary, failure, quote
from diffzag.io.tables.header import DATE, NUMBER, Heading, Start, find_start, is_value, without_repeats
from diffzag.io.tables.table import SAMPLE, Cells, Table


def is_table(file: File, request: Request) -> bool:
    """Whether a file that is named like another format begins with even rows of text."""
    lines = [line for line in file.text_head.decode("latin-1").split("\n")[:SAMPLE] if line.strip()]
    if not lines or (b"\0" in file.head[:4096] and not marked_encoding(file.head)):
        return False
    separator = _separator(lines, request.dialect)
    return len(lines) > 1 and len(split(lines[len(lines) // 2], separator)) >= request.heading.width


def check_start(file: File) -> None:
    """Refuse a file that is plainly no table, without reading all of it."""
    text = file.head.decode(marked_encoding(file.head) or "latin-1", "replace").lstrip("\ufeff")
    refuse_binary(text, file.summary)
    _refuse_markup(text, file.summary)


def _refuse_markup(text: str, summary: Summary) -> None:
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<[?!a-zA-Z][^\n,;]*>\s*[<\n])', text):
        raise failure(summary, "this looks like JSON, XML or a web page, not a table; save the data as CSV")


def _read(file: File, request: Request) -> Table:
    summary, dialect = file.summary, request.dialect
    text = decode(file.rewound().read(), dialect.encoding, summary)
    _refuse_markup(text, summary)
    records, lines, comments = find_records(text, summary)
    separator = _separator(records, dialect)
    if records and re.fullmatch('"?sep=."?', records[0]):
        records, lines = records[1:], lines[1:]
    if not records:
        raise failure(summary, "there are no rows of data" + (", only comments" if comments else ""))
    if separator == BLANKS:
        records = join_dates(records)
    if "# " in text or "% " in text:
        records = cut_end_comments(records, separator, summary)

    rows = [_names(record, separator) for record in records[:SAMPLE]]
    # A header in a comment is often typed with blanks, whatever separates the data.
    commented = [_names(line.lstrip("#% \t"), mark) for line in comments[-SAMPLE:] for mark in (BLANKS, separator)]
    start = find_start(rows, commented, request.heading)
    if start.first == len(records):
        raise failure(summary, f"there are no rows of data below {quote(records[-1])}")
    summary.ignored["titles or units"] += start.first - (start.row is not None)
    header, width = _columns(records, start, separator, request.heading)
    # Between blanks an empty field leaves no trace, so a short row is known only where the last field may be empty.
    fewest = width - bool(header and request.heading.may_end_empty(header)) if separator == BLANKS else 0
    is_open = not text.endswith("\n") and lines[-1] == text.count("\n") + 1

    table = Table(
        _cells(records[start.first :], lines[start.first :], separator, width, fewest, summary),
        lines[start.first :],
        header,
        dialect,
        summary,
        above=rows[: start.row or 0],
        comments=comments,
        separator=separator,
        last_width=_count_fields(records[-1], separator) if is_open else None,
    )
    _note_hashtags(text, table)
    return without_repeats(table)


def _columns(records: list[str], start: Start, separator: str, heading: Heading) -> tuple[list[str] | None, int]:
    """The header, made to fit the data, and the number of columns."""
    body = records[start.first : start.first + SAMPLE]
    rows = [split(record, separator) for record in body]
    header, width = start.header, Counter(map(len, rows)).most_common(1)[0][0]
    if header is None:
        # The last columns may be empty in most rows, but their separators are there.
        return None, max(width, Counter(_count_fields(record, separator) for record in body).most_common(1)[0][0])
    stated = len(header) if start.row is None else _count_fields(records[start.row], separator)
    if separator != BLANKS:
        # The last columns may have no name. Where names span several columns, the last one does so too.
        has_spans = "" in dropwhile(lambda name: not name, header)
        needed = max(stated, min(width, len(header) + 2)) if has_spans else min(stated, width)
        header = header + [""] * (needed - len(header))
    if len(header) == width - 1 and [row[0] for row in rows] == [str(k + 1) for k in range(len(rows))]:
        header = ["", *header]  # R leaves the column of row numbers out of the header
    if heading.in_order and len(header) != width and (len(header) < width or separator == BLANKS):
        return None, width
    return header, len(header)


def _count_fields(record: str, separator: str) -> int:
    """The fields of a record, with the empty ones at its end."""
    return len(split(record + separator + "_", separator)) - 1


def _separator(records: list[str], dialect: Dialect) -> str:
    if dialect.separator is not None:
        return {"tab": "\t", "\\t": "\t", "space": BLANKS}.get(dialect.separator, dialect.separator)
    if records and (declared := re.fullmatch('"?sep=([\t -~])"?', records[0])):
        return declared[1]
    return find_separator(records[:SAMPLE]) if records else ","


def _names(record: str, separator: str) -> list[str]:
    """The fields of a line that may be a header, in which a blank does not part a name from its unit."""
    return split(re.sub(r"(?<=\w) (?=[(\[]\S*[)\]])", "", record) if separator == BLANKS else record, separator)


def _cells(
    records: list[str], lines: NDArray[np.int64], separator: str, width: int, fewest: int, summary: Summary
) -> list[Cells]:
    """Split `records` into `width` columns. A longer row is an error, since its fields may have slipped."""

    def misfit() -> ReadError:
        for record, line in zip(records, lines, strict=True):
            count = len(split(record, separator))
            if not fewest <= count <= width:
                hint = "; put quotes around a value that contains the separator" if count > width else ""
                return failure(summary, f"expected {width} fields, found {count}: {quote(record)}{hint}", line)
        return failure(summary, "the quotes do not pair up, so the rows cannot be told apart")

    # A first row of the full width keeps pandas from taking surplus fields for an index.
    top = separator.join("_" * width)
    text = "\n".join([top, *records, ""])
    if separator != BLANKS and (f"{separator}\n" in text or " \n" in text):
        records = [record.rstrip(separator + " ") for record in records]
        text = "\n".join([top, *records, ""])
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=r"\s+" if separator == BLANKS else separator,
                header=None,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        # Fields beyond the last column do no harm if they are empty, however they are quoted.
        tidy = [re.sub(f'(?:{re.escape(separator)} *(?:"")?)+$', "", record) for record in records]
        if separator != BLANKS and tidy != records:
            return _cells(tidy, lines, separator, width, fewest, summary)
        raise misfit() from None
    cells = [frame[column].to_numpy()[1:] for column in frame]
    if len(frame) != len(records) + 1 or (fewest and (cells[fewest - 1] == "").any() and misfit().line):
        raise misfit()
    return cells


def _note_hashtags(text: str, table: Table) -> None:
    """Point out a comment that may be a row whose first identifier starts with the comment mark."""
    if table.summary.ignored["comments"] and not table.holds(0, NUMBER) and not table.holds(0, DATE):
        for line in re.findall(r"^[#%]\w.*", text, re.MULTILINE)[:SAMPLE]:
            cells = split(line, table.separator)
            if len(cells) == len(table.cells) and any(map(is_value, cells)):
                table.summary.notes.append(
                    f"{quote(line)} was taken as a comment; if it is data, quote its first field"
                )
                return


TEXT = FileFormat("a text table", Table, lambda file: True, _read)
