"""Static layouts: one position for each sensor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from diffzag.io import checks, formats
from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import Request, Source
from diffzag.io.report import Summary, quote
from diffzag.io.tables import values
from diffzag.io.tables.columns import assign_roles
from diffzag.io.tables.headerless import point_roles
from diffzag.io.tables.roles import POINTS, Columns


@dataclass(frozen=True, eq=False)
class Points:
    """Points in the plane, in the file's order and units.

    Attributes:
        points: `(points, 2)` float64.
        labels: the identifier of each point; `"1"`, `"2"`, ... if the file has none.
        summary: what was read.
    """

    points: Tensor
    labels: tuple[str, ...]
    summary: Summary


def read_points(source: Source, *, columns: Columns = None, dialect: Dialect | None = None) -> Points:
    """Read a table of `id x y` or `x y`, with or without a header.

    Args:
        source: a path, `"-"` for standard input, an open file or a data frame.
        columns: the roles `id`, `x`, `y` and `_` in order (`"x,y,_"`), or header names by role (`"x=East,y=North"`).
        dialect: whatever else the file leaves open.

    Raises:
        ReadError: the file is unreadable or ambiguous, a row is bad, or an identifier occurs twice.

    >>> from io import StringIO
    >>> layout = read_points(StringIO("sensor;x;y\\ndoor;0,5;2\\nhall;3;1,25"))
    >>> layout.labels, layout.points.tolist()
    (('door', 'hall'), [[0.5, 2.0], [3.0, 1.25]])
    """
    asked = POINTS.parse(columns)
    request = Request(dialect or Dialect(), POINTS.heading(asked))
    table = formats.load_table(source, request, "a table with the columns x, y")
    at = assign_roles(table, POINTS, asked, point_roles)
    points = values.numbers(table, at["x"] + at["y"])
    checks.check_positions(table, at, np.array([at["x"] + at["y"]]), points, np.arange(len(points)))
    labels = tuple(str(row + 1) for row in range(len(points)))
    if "id" in at:
        (indices,), names = values.labels(table, at["id"])
        labels = tuple(names[index] for index in indices)
        for row in np.flatnonzero(pd.Index(indices).duplicated())[:1]:
            earlier = table.lines[labels.index(labels[row])]
            raise table.error(row, f"{quote(labels[row])} already has a position, on {table.unit} {earlier}")
        if labels[-1].casefold().rstrip(":") in ("total", "totals", "grand total", "sum", "mean", "average"):
            raise table.error(len(labels) - 1, f"{quote(labels[-1])} looks like a row of totals; remove or rename it")
    return Points(torch.from_numpy(points), labels, table.summary)
