"""Readings with a row for each time and a column for each sensor."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from diffzag.io import checks
from diffzag.io.advice import option
from diffzag.io.dialect import Dialect
from diffzag.io.fields.links import Links, read_links, resolve
from diffzag.io.formats.content import Source, Stack
from diffzag.io.report import failure, listing, quote
from diffzag.io.tables import values
from diffzag.io.tables.columns import Chosen, by_name, describe, in_order
from diffzag.io.tables.header import CLOCK, DATE, NUMBER, Heading, counts_columns, is_value
from diffzag.io.tables.roles import READINGS, SKIP, Asked, names_time
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import times_of

Graph = tuple[tuple[str, ...], NDArray[np.int64]]
"""The sensors' names, and `(2, links)` indices into them."""


def heading(asked: Asked) -> Heading:
    """A header may be all numbers, so only one that names its time is recognised at once."""
    is_named = isinstance(asked, dict) and asked.get("t", SKIP) != SKIP
    return READINGS.heading(
        asked,
        lambda row: len(row) > 1 and (READINGS.is_header(row, asked, "t") or (counts_columns(row) and not is_named)),
    )._replace(width=2)


def from_table(table: Table, asked: Asked, graph: Source) -> tuple[NDArray[np.float64], NDArray[np.float64], Graph]:
    """`(frames, sensors)` readings in order of time, their times, and the graph."""
    if table.header is None and _has_words(table.row(0)):
        table = _below_first_row(table, table.row(0))
    top, (at, columns) = table.header or table.row(0), _columns(table, asked, None)
    links = read_links(graph, table.dialect, {values.as_label(top[column]) for column in columns}, len(columns))
    if table.header is None:
        if links.size != len(columns) and table.is_blank(columns[-1]):  # every line ends in a separator
            table, columns = replace(table, cells=table.cells[: columns[-1]]), columns[:-1]
        header = _header_of_numbers(table, columns, links)
        how = "the sensors' names" if header else "readings, so the sensors are numbered from 0"
        table.summary.notes.append(f"the first row holds only numbers, and was taken as {how}")
        table = _below_first_row(table, header) if header else table
    at, columns = _columns(table, asked, links)
    labels = tuple(
        values.as_label(table.header[column]) if table.header else str(k) for k, column in enumerate(columns)
    )
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise failure(table.summary, f"several columns are called {quote(twice)}; give each sensor a name of its own")
    describe(table, at, [*columns, *at.get("t", [])], f"a sensor in each of {listing(labels, 3)}")
    times, order = _times(table, at)
    readings = values.numbers(table, columns, allow_missing=True)[order]
    return readings, times, (labels, resolve(links, labels, table.summary))


def of_stack(stack: Stack, graph: Source, dialect: Dialect) -> Graph:
    """The graph for an array of frames × sensors."""
    if len(stack.shape) != 1:
        shape = (stack.count, *stack.shape)
        raise failure(stack.summary, f"{option('graph')} needs frames × sensors, and the array has the shape {shape}")
    ticks = stack.ticks.get(stack.axes[0] if stack.axes else "", np.arange(stack.shape[0])).tolist()
    labels = tuple(tick.decode(errors="replace") if isinstance(tick, bytes) else str(tick) for tick in ticks)
    return labels, resolve(read_links(graph, dialect, set(labels), len(labels)), labels, stack.summary)


def _has_words(row: list[str]) -> bool:
    return names_time(row) or any(not is_value(cell) and cell.lower() not in values.MISSING for cell in row)


def _below_first_row(table: Table, header: list[str]) -> Table:
    if len(table.lines) < 2:
        raise failure(table.summary, "there are no rows of data below the header")
    return replace(table.only(slice(1, None)), header=header)


def _columns(table: Table, asked: Asked, links: Links | None) -> tuple[Chosen, list[int]]:
    """The time, and the sensors: every other column of numbers, and any that the links name."""
    header, linked = table.header or [""] * len(table.cells), set(links.names or ()) if links else set()
    if isinstance(asked, list):
        at, skipped = in_order(table, asked, asked), set(range(len(asked)))
    else:
        at, skipped = by_name(table, READINGS, asked), {k for group in READINGS.ranked("t", header) for k in group}
        is_index = table.header is not None and not header[0] and bool(table.sample(0))
        if "t" not in at and "t" not in asked and (is_index or table.holds(0, DATE) or table.holds(0, CLOCK)):
            at["t"] = [0]
    columns = [
        column
        for column, name in enumerate(header)
        if column not in at.get("t", [])
        and (values.as_label(name) in linked or (column not in skipped and _holds_readings(table, column)))
    ]
    if not columns:
        raise failure(table.summary, f"there is no column of readings among {listing(table.header or table.row(0))}")
    return at, columns


def _holds_readings(table: Table, column: int) -> bool:
    sample = [cell for cell in table.sample(column) if cell.lower() not in values.MISSING]
    if table.header is not None and not table.header[column]:
        return False
    return not sample or any(NUMBER.fullmatch(cell) and not DATE.fullmatch(cell) for cell in sample)


def _header_of_numbers(table: Table, columns: list[int], links: Links) -> list[str] | None:
    """The first row, if it is distinct whole numbers that the links use or that are unlike the readings."""
    cells = values.numbers(table, columns, allow_missing=True)
    top, readings = cells[0][~np.isnan(cells[0])], cells[1:][~np.isnan(cells[1:])]
    if not len(readings) or len(set(top)) < max(len(top), 2) or (top % 1).any() or top.min() < 0:
        return None
    header = table.row(0)
    for column, number in zip(columns, cells[0], strict=True):
        header[column] = header[column] if header[column].isdigit() or np.isnan(number) else f"{number:.0f}"
    if np.median(top) > 2 * np.abs(readings).max():
        return header
    is_linked = links.names is not None and 2 * len(set(links.names) & set(header)) > len(links.names)
    is_unlike = (np.diff(top) == 1).all() or np.mean(readings % 1 == 0) < 0.5
    return header if len(top) == len(columns) and (is_linked or is_unlike) else None


def _times(table: Table, at: Chosen) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The times in order, and the row of each."""
    if "t" not in at:
        table.summary.facts["times"] = f"row numbers, as no column is named as time (see {option('columns')})"
        return np.arange(len(table.lines), dtype=np.float64), np.arange(len(table.lines))
    times = checks.through_midnight(times_of(table, at["t"]), None, table.summary).values.astype(np.float64)
    order = np.argsort(times, kind="stable")
    for k in np.flatnonzero(np.diff(times[order]) == 0)[:1]:
        raise table.error(
            order[k + 1],
            f"this row has the same time as {table.unit} {table.lines[order[k]]}; expected a row per time and a "
            "column per sensor",
        )
    return times[order], order
