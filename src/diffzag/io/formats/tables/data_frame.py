"""pandas data frames, whose columns keep their types."""

import re

import numpy as np
import pandas as pd

from diffzag.io.formats.content import ObjectFormat, Request
from diffzag.io.report import Summary, failure
from diffzag.io.tables.header import is_subheader
from diffzag.io.tables.roles import names_time
from diffzag.io.tables.table import Cells, Table, compact

_SUBHEADERS = 3


def table_of(frame: pd.DataFrame, request: Request, summary: Summary) -> Table:
    """The columns of `frame`, after those of its index that have a name or hold times."""
    if frame.empty:
        raise failure(summary, "there are no rows of data")
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    levels = [[_name(name) for name in frame.columns.get_level_values(k)] for k in range(frame.columns.nlevels)]
    is_unnamed = frame.columns.equals(pd.RangeIndex(len(columns)))
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        name = index.name
        if name is None and index.dtype.kind in "Mm" and not names_time(levels[-1]):
            name = "time"
        if name is not None and str(name) not in levels[-1]:
            columns.insert(0, index.to_series())
            levels = [[str(name) if row is levels[-1] else "", *row] for row in levels]
            is_unnamed = False
    table = Table(
        [typed(column) for column in columns],
        np.arange(1, len(frame) + 1),
        None if is_unnamed and not request.heading.is_named else levels[-1],
        request.dialect,
        summary,
        above=levels[:-1],
        unit="row",
        in_utc=frozenset(k for k, column in enumerate(columns) if _has_zone(column)),
    )
    return _below_subheaders(table)


def typed(column: pd.Series) -> Cells:
    """Numbers, dates and durations as they are, and anything else as text."""
    if _has_zone(column):
        column = column.dt.tz_convert("UTC").dt.tz_localize(None)
    if column.dtype.kind in "iufMm":
        if isinstance(column.dtype, np.dtype):
            return column.to_numpy()
        if not column.hasnans:
            return np.asarray(column.to_numpy(getattr(column.dtype, "numpy_dtype", None)))
        if column.dtype.kind == "f":
            return column.to_numpy(np.float64, na_value=np.nan)
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like, which can play no role
        return np.full(len(column), "(nested)", dtype=object)
    return compact(np.array([*map(str, values.tolist()), ""], dtype=object))[codes]


def _has_zone(column: pd.Series) -> bool:
    stored = getattr(column.dtype, "pyarrow_dtype", column.dtype)
    return getattr(stored, "tz", None) is not None


def _name(name: object) -> str:
    """A column's name, without the one that pandas invents for an empty cell of a header."""
    return re.sub(r"^Unnamed: \d+(_level_\d+)?$", "", str(name).strip())


def _below_subheaders(table: Table) -> Table:
    """Skip rows of units and of longer names, which `pandas.read_csv` leaves among the data."""
    first = 0
    while table.header and first < min(_SUBHEADERS, len(table.lines) - 1):
        if not is_subheader(table.row(first), table.header):
            break
        first += 1
    table.summary.ignored["titles or units"] += first
    return table.only(slice(first, None))


DATA_FRAME = ObjectFormat("a data frame", Table, ("pandas.DataFrame",), table_of)
