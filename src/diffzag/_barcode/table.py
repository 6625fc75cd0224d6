"""Makes a data frame of a `Barcode`, with names for its vertices and dates for its times."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from diffzag._torch import checks
from diffzag._torch.values import as_array
from diffzag.engine.jit import Floats, Longs

if TYPE_CHECKING:
    from pandas import DataFrame

    from diffzag._barcode import Barcode

_DATE_RANGE = (-62_135_596_800, 253_402_300_799)  # The years 1 to 9999, in seconds since 1970.


def data_frame(bars: "Barcode", names: Sequence[Any] | None, dates: bool) -> "DataFrame":
    """Return the table that `Barcode.to_dataframe` describes."""
    import pandas as pd  # It is slow to import, and the layer does without it.

    birth, death = (as_array(end.detach().cpu().double()) for end in (bars.birth, bars.death))
    times: dict[str, Any] = {"birth": birth, "death": death}
    if checks.flag(dates, "dates"):
        times = {name: pd.DatetimeIndex(as_dates(seconds), tz="UTC") for name, seconds in times.items()}
    columns = {"batch": as_array(bars.batch), "dim": as_array(bars.dim), **times}
    columns["lifetime"] = times["death"] - times["birth"]
    for end, (name, cut) in enumerate([("birth", "start"), ("death", "end")]):
        columns[f"{name}_event"] = np.array([cut, "enters", "leaves"])[as_array(bars.sign)[:, end]]
        columns[f"{name}_by"] = pd.Series(named_cells(as_array(bars.cell)[:, end], names), dtype=object)
    return pd.DataFrame(columns).rename_axis("bar")


def named_cells(cells: Longs, names: Sequence[Any] | None) -> list[tuple[Any, ...]]:
    """Return the names, or else the numbers, of the vertices in each row of `cells`, which is padded with -1."""
    needed = int(cells.max(initial=-1)) + 1
    if isinstance(names, str) or (names is not None and len(names) < needed):
        found = repr(names) if isinstance(names, str) else len(names)
        raise ValueError(f"names must be a list with a name for each of at least {needed} vertices; got {found}")
    table = range(needed) if names is None else list(names)
    return [tuple(table[vertex] for vertex in cell if vertex >= 0) for cell in cells.tolist()]


def as_dates(seconds: Floats) -> Any:
    """Convert seconds since 1970 to `datetime64`, rounded to microseconds."""
    if len(wrong := seconds[(seconds < _DATE_RANGE[0]) | (seconds > _DATE_RANGE[1])]):
        raise ValueError(f"dates=True needs times in seconds since 1970; got {wrong[0]:g}, which is in no year to 9999")
    return np.rint(seconds * 1e6).astype(np.int64).astype("datetime64[us]")
