"""Splits the records of a text table into columns."""

import csv
from typing import NamedTuple

import numpy as np

from diffzag.io.formats.tables.records import Records
from diffzag.io.formats.tables.separator import BLANKS
from diffzag.io.report import Summary, failure, quote
from diffzag.io.tables.table import LONGEST_BYTES, Cells, as_text, compact


class Layout(NamedTuple):
    """How the rows are split.

    Attributes:
        width: the number of columns.
        fewest: the fewest fields in a row. The columns beyond a row's last field are empty.
        has_tail: whether a row may go on beyond the last column. Otherwise its fields may have slipped.
    """

    separator: str
    width: int
    fewest: int
    has_tail: bool


def split_block(records: Records, layout: Layout, summary: Summary) -> list[Cells]:
    """Split `records` into columns of text."""
    if (columns := _split_even(records.texts, layout)) is not None:
        return columns
    separator, width = layout.separator, layout.width
    texts = [text.replace("\t", " ").strip(" ") for text in records.texts] if separator == BLANKS else records.texts
    try:
        rows = list(csv.reader(texts, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise failure(summary, f"the rows cannot be told apart ({error})") from None
    if len(rows) != len(texts):
        raise failure(summary, "the quotes do not pair up, so the rows cannot be told apart")
    for row, text, line in zip(rows, records.texts, records.lines, strict=True):
        while len(row) > width and (layout.has_tail or not row[-1].strip()):
            row.pop()
        if not layout.fewest <= len(row) <= width:
            hint = "; put quotes around a value that contains the separator" * (len(row) > width)
            raise failure(summary, f"expected {width} fields, found {len(row)}: {quote(text)}{hint}", line)
        row += [""] * (width - len(row))
    return [compact(column) for column in np.array(rows, dtype=object).T]


def join_blocks(blocks: list[list[Cells]]) -> list[Cells]:
    """Join the blocks' columns, emptying the blocks on the way so that no column is held twice."""
    columns = []
    while blocks[0]:
        parts = [block.pop() for block in blocks]
        if any(part.dtype == object for part in parts):
            parts = [as_text(part) for part in parts]
        columns.append(np.concatenate(parts))
    return columns[::-1]


def _split_even(texts: list[str], layout: Layout) -> list[Cells] | None:
    """Split the usual block with NumPy's reader. Return None if the rows differ in length or need a closer look."""
    text = "\n".join(texts)
    separator = None if layout.separator == BLANKS else layout.separator
    # NumPy splits at every kind of blank, and it takes a quote after a blank for an ordinary character.
    if ' "' in text if separator else not text.isascii():
        return None

    def load(dtype: str, columns: list[int] | None) -> Cells:
        return np.loadtxt(texts, dtype, None, separator, usecols=columns, ndmin=2, encoding=None, quotechar='"').T

    try:
        used = list(range(layout.width)) if layout.has_tail else None
        table = load(f"S{LONGEST_BYTES + 1}" if text.isascii() else "O", used)
        if len(table) < layout.width or table.shape[1] != len(texts) or any(as_text(table[layout.width :]).flat):
            return None
        if table.dtype == object:
            return [compact(column) for column in table[: layout.width]]
        lengths = np.char.str_len(table[: layout.width]).max(axis=1).tolist()
        long = [column for column, length in enumerate(lengths) if length > LONGEST_BYTES]
        whole = dict(zip(long, map(compact, load("O", long)), strict=True)) if long else {}
    except ValueError:
        return None
    table = np.char.lstrip(table) if separator and f"{separator} " in text else table
    return [whole[k] if k in whole else table[k].astype(f"S{max(length, 1)}") for k, length in enumerate(lengths)]
