"""The links between sensors, from an edge list or a matrix."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io import formats
from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import Particles, Request, Source, Stack
from diffzag.io.formats.tables.data_frame import table_of
from diffzag.io.frames.pile import gather
from diffzag.io.report import Summary, failure, listing, quote
from diffzag.io.tables import values
from diffzag.io.tables.header import NUMBER, Heading, Row, counts_columns, folded
from diffzag.io.tables.roles import LINKS
from diffzag.io.tables.table import Table


class Links(NamedTuple):
    """Pairs of indices into `names`, which are None for a matrix whose `size` rows are the sensors in order."""

    ends: NDArray[np.int64]  # (2, links)
    names: tuple[str, ...] | None
    size: int | None  # of a matrix
    summary: Summary


def read_links(source: Source, dialect: Dialect, sensors: Collection[str], count: int) -> Links:
    """Read the links between `count` sensors, which may be called `sensors`."""
    table = _table(source, dialect, sensors)
    header = table.header or []
    if len(table.cells) < 2:
        raise table.error(0, f"expected a list of pairs of sensors or a matrix, found {quote(table.cell(0, 0))}")
    names_ends = LINKS.is_header(header, {}) and not set(header[1:]) <= set(sensors)
    if not names_ends and (matrix := _matrix(table, count)) is not None:
        return matrix
    if names_ends:
        columns = [LINKS.matches(role, header)[0] for role in "ij"]
    else:
        columns = [1, 2] if header[:1] == [""] and len(header) > 2 else [0, 1]  # after a column of row numbers
    table.check_end(columns)
    ends, names = values.labels(table, columns)
    if others := [table.title(k) for k in range(max(columns) + 1, len(table.cells)) if table.sample(k)]:
        table.summary.notes.append(f"every row of the links is a link, whatever it has in {', '.join(others[:4])}")
    return Links(ends, names, None, table.summary)


def resolve(links: Links, labels: tuple[str, ...], summary: Summary) -> NDArray[np.int64]:
    """`(2, links)` indices into `labels`, with each pair once and no sensor linked to itself."""
    places, how = _places(links, labels, summary)
    ends = places[links.ends]
    ends = np.unique(np.sort(ends[:, (ends >= 0).all(axis=0) & (ends[0] != ends[1])], axis=0), axis=1)
    kind = "an edge list" if links.size is None else "the nonzero entries of a matrix"
    summary.facts["sensors"] = f"{len(labels)}, with {ends.shape[1]} links from {kind} ({links.summary.name}), {how}"
    summary.notes += links.summary.notes
    if lonely := [labels[place] for place in np.setdiff1d(np.arange(len(labels)), ends)]:
        summary.notes.append(f"there is no link to {listing(lonely, 4)}")
    if len(labels) > 4 and 2 * ends.shape[1] == len(labels) * (len(labels) - 1):
        summary.notes.append("every pair of sensors is linked; if the matrix holds distances, set the long ones to 0")
    return ends


def _table(source: Source, dialect: Dialect, sensors: Collection[str]) -> Table:
    def is_data(row: Row) -> bool:
        return 2 <= len(row) <= 3 and all(values.as_label(cell) in sensors for cell in row[:2])

    def is_header(row: Row) -> bool:
        return counts_columns(row) or (LINKS.is_header(row, {}) and not is_data(row))

    # What the user settled about the readings holds for them alone, except for the encoding of the sensors' names.
    request = Request(Dialect(encoding=dialect.encoding), Heading(is_header, 2, is_data=is_data))
    source = pd.DataFrame(source) if isinstance(source, list | tuple) else source
    with formats.load(source, request, {Particles: "not a list or matrix of links"}) as content:
        if isinstance(content, Table):
            return content
        assert isinstance(content, Stack)
        if len(content.shape) != 1:
            raise failure(content.summary, f"the array has {1 + len(content.shape)} axes; expected pairs or a matrix")
        array = gather(content, np.float64)[0]
    array = array.T if len(array) == 2 else array  # as an edge_index
    return table_of(pd.DataFrame(array.astype(np.int64) if (array % 1 == 0).all() else array), request, content.summary)


def _matrix(table: Table, count: int) -> Links | None:
    """The links, if the table is a square of numbers, perhaps with names above it and beside it."""
    if len(table.cells) > len(table.lines) and not (table.header or [""])[-1] and table.is_blank(len(table.cells) - 1):
        table = replace(table, cells=table.cells[:-1], header=table.header and table.header[:-1])  # a last separator
    rows, width, top = len(table.lines), len(table.cells), table.row(0)
    if table.header is None and len(set(top)) == width:
        beside = [table.cell(row, 0) for row in range(1, rows)] if rows == width else None
        if (rows == width + 1 and (width == count or width > 3)) or (beside == top[1:] and width != count):
            table, rows = replace(table.only(slice(1, None)), header=top), rows - 1
    first = width - rows
    columns = list(range(max(first, 0), width))
    if first not in ((0, 1) if table.header else (0,)) or (rows != count and rows <= 3):
        if table.header is None and width > 8 and all(table.holds(column, NUMBER) for column in range(width)):
            raise failure(table.summary, f"it has {rows} rows of {width} numbers, so it is no square matrix of links")
        return None
    if not all(table.holds(column, NUMBER) or table.is_blank(column) for column in columns):
        return None
    table.check_end(columns)
    ends = np.array(np.nonzero(np.nan_to_num(values.numbers(table, columns, allow_missing=True))))
    if table.header is None:
        return Links(ends, None, rows, table.summary)
    names = tuple(map(values.as_label, table.header[first:]))
    beside = [values.as_label(table.cell(row, 0)) for row in range(rows)] if first else []
    if sorted(beside) == sorted(names):
        ends[0] = np.array([names.index(name) for name in beside])[ends[0]]
    return Links(ends, names, rows, table.summary)


def _places(links: Links, labels: tuple[str, ...], summary: Summary) -> tuple[NDArray[np.int64], str]:
    """The sensor of each of the links' names, or -1, and how they were matched."""
    names, index = links.names or (), {label: place for place, label in enumerate(labels)}
    if len(loose := {folded(label): place for label, place in index.items()}) == len(index):
        index |= {name: loose[folded(name)] for name in names if folded(name) in loose}
    places = np.array([index.get(name, -1) for name in names], dtype=np.int64)
    if len(names) and (places >= 0).all():
        return places, "matched by name"
    is_named = labels != tuple(map(str, range(len(labels)))) and 2 * np.count_nonzero(places >= 0) > len(names)
    if links.size is not None and not is_named:
        if links.size != len(labels):
            raise failure(links.summary, f"the matrix has {links.size} rows, and there are {len(labels)} sensors")
        return np.arange(len(labels)), "matched by their order"
    if not is_named and all(re.fullmatch(r"[0-9]{1,9}", name) for name in names):
        numbers = np.array(names, dtype=np.int64)
        base = int(numbers.max() == len(labels))
        if base <= numbers.min() and numbers.max() - base < len(labels):
            if numbers.min() > base:
                summary.notes.append("no link has the number 0 or that of the last sensor, so they may count from 1")
            return numbers - base, f"numbered from {base} in the order of the columns"
    unknown = [name for name in names if name not in index]
    if not is_named:
        raise failure(links.summary, f"it links {listing(unknown, 4)}, but the sensors are {listing(labels, 4)}")
    summary.notes.append(f"links to {listing(unknown, 4)} are left out, since there are no readings of that name")
    return places, "matched by name"
