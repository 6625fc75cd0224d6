"""CSV and its kin: rows of text with a separator, in whatever way people and programs save them."""

import re
from collections.abc import Iterator
from itertools import chain, dropwhile
from statistics import mode

import numpy as np

from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import FileFormat, Request
from diffzag.io.formats.encoding import decode, marked_encoding, refuse_binary
from diffzag.io.formats.source import File
from diffzag.io.formats.tables.cells import Layout, join_blocks, split_block
from diffzag.io.formats.tables.records import Records, cleaner, find_records
from diffzag.io.formats.tables.separator import BLANKS, find_separator, split
from diffzag.io.report import Summary, failure, quote
from diffzag.io.tables.header import DATE, NUMBER, Heading, Start, find_start, is_value, without_repeats
from diffzag.io.tables.table import SAMPLE, Table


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
    summary = file.summary
    text = decode(file.rewound().read(), request.dialect.encoding, summary)
    _refuse_markup(text, summary)
    comments: list[str] = []
    blocks = find_records(text, comments, summary)
    records, lines = _first_records(blocks)
    separator = _separator(records, request.dialect)
    if records and re.fullmatch('"?sep=."?', records[0]):
        records, lines = records[1:], lines[1:]
    if not records:
        raise failure(summary, "there are no rows of data" + (", only comments" if comments else ""))
    clean = cleaner(records, separator, summary)
    records = clean(records)

    rows = [_names(record, separator) for record in records[:SAMPLE]]
    # A header in a comment is often typed with blanks, whatever separates the data.
    commented = [_names(line.lstrip("#% \t"), mark) for line in comments[-SAMPLE:] for mark in (BLANKS, separator)]
    start = find_start(rows, commented, request.heading)
    if start.first == len(records):
        raise failure(summary, f"there are no rows of data below {quote(records[-1])}")
    summary.ignored["titles or units"] += start.first - (start.row is not None)
    header, layout = _layout(records, start, separator, request.heading)
    if header and layout.has_tail:
        summary.notes.append(f"the last name, {quote(header[-1])}, covers several columns; only the first is read")

    cells, numbers = [], []
    later = (block._replace(texts=clean(block.texts)) for block in blocks)
    for block in chain([Records(records[start.first :], lines[start.first :])], later):
        cells.append(split_block(block, layout, summary))
        numbers.append(block.lines)
    is_open = not text.endswith("\n") and block.lines[-1] == text.count("\n") + 1
    hashtags = re.findall(r"^[#%]\w.*", text, re.MULTILINE)[:SAMPLE] if summary.ignored["comments"] else []
    del text

    table = Table(
        join_blocks(cells),
        np.concatenate(numbers),
        header,
        request.dialect,
        summary,
        above=rows[: start.row or 0],
        comments=comments,
        separator=separator,
        last_width=_count_fields(block.texts[-1], separator) if is_open else None,
    )
    _note_hashtags(hashtags, table)
    return without_repeats(table)


def _first_records(blocks: Iterator[Records]) -> Records:
    """Join enough blocks to find the header and to sample the rows below it."""
    first = Records([], np.empty(0, dtype=np.int64))
    while len(first.texts) <= 2 * SAMPLE and (block := next(blocks, None)):
        first = Records(first.texts + block.texts, np.concatenate([first.lines, block.lines]))
    return first


def _layout(records: list[str], start: Start, separator: str, heading: Heading) -> tuple[list[str] | None, Layout]:
    """Fit the header to the data, and decide how the rows are split."""
    body = records[start.first : start.first + SAMPLE]
    rows = [split(record, separator) for record in body]
    width = mode(map(len, rows))
    header = start.header
    has_tail = False
    if header is None:
        # The last columns may be empty in most rows, but their separators are there.
        width = max(width, mode(_count_fields(record, separator) for record in body))
    else:
        stated = len(header) if start.row is None else _count_fields(records[start.row], separator)
        if separator != BLANKS:
            # The last columns may have no name. Where names span several columns, the last one does so too.
            has_spans = "" in dropwhile(lambda name: not name, header)
            needed = max(stated, min(width, len(header) + 2)) if has_spans else min(stated, width)
            header = header + [""] * (needed - len(header))
        if len(header) == width - 1 and [row[0] for row in rows] == [str(k + 1) for k in range(len(rows))]:
            header = ["", *header]  # R leaves the column of row numbers out of the header
        has_tail = len(header) < width and _names_a_tail(header, rows, separator, heading)
        if heading.in_order and not has_tail and len(header) != width and (len(header) < width or separator == BLANKS):
            header = None
        width = len(header) if header else width
    # Between blanks an empty field leaves no trace, so a short row is known only where the last field may be empty.
    fewest = width - bool(header and heading.may_end_empty(header)) if separator == BLANKS else 0
    return header, Layout(separator, width, fewest, has_tail)


def _names_a_tail(header: list[str], rows: list[list[str]], separator: str, heading: Heading) -> bool:
    """Whether the last name stands for all further columns, like `list_of_features`, and no field has slipped."""
    tail = [cell for row in rows for cell in row[len(header) - 1 :]]
    if len(header) < heading.in_order or not (heading.in_order or heading.is_header(header[:-1])):
        return False
    if re.search(r"list|features|attributes|embedding|vector|\.\.\.", header[-1], re.IGNORECASE):
        return True
    # Decimal commas also make rows too long, and so does a first column with no name.
    has_decimals = separator != "," or any("." in cell for cell in tail)
    return has_decimals and min(map(len, rows)) > len(header) + 1 and all(map(NUMBER.fullmatch, tail))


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


def _note_hashtags(comments: list[str], table: Table) -> None:
    """Point out a comment that may be a row whose first identifier starts with the comment mark."""
    if comments and not table.holds(0, NUMBER) and not table.holds(0, DATE):
        rows = {line: split(line, table.separator) for line in comments}
        for line in [line for line, row in rows.items() if len(row) == len(table.cells) and any(map(is_value, row))][
            :1
        ]:
            table.summary.notes.append(f"{quote(line)} was taken as a comment; if it is data, quote its first field")


TEXT = FileFormat("a text table", Table, lambda file: True, _read)
