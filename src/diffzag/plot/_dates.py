"""Calendar ticks for an axis whose data stay in seconds since 1970."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator
from numpy.typing import ArrayLike

from diffzag._barcode.table import as_dates

_DAY = 86_400


def show_dates(axis: Axis, times: ArrayLike) -> None:
    """Put dates in UTC on an axis, and add the first and the last day of `times` to its label."""
    seconds = np.asarray(times, np.float64)
    if not seconds.size:
        return
    days = dict.fromkeys(np.datetime_as_string(as_dates(np.array([seconds.min(), seconds.max()])), unit="D"))
    locator = dates.AutoDateLocator(tz="UTC", minticks=3, maxticks=8)
    axis.set_major_locator(_SecondsLocator(locator))
    axis.set_major_formatter(_SecondsFormatter(dates.ConciseDateFormatter(locator, tz="UTC")))
    axis.label.set_text(f"{axis.get_label_text()}: {' to '.join(days)} (UTC)".removeprefix(": "))


def date_text(seconds: float) -> str:
    """Return one time as a date in UTC."""
    return f"{np.datetime_as_string(as_dates(np.array([seconds])), unit='s')[0].replace('T', ' ')} UTC"


def _day_numbers(seconds: ArrayLike) -> Any:
    """Convert seconds since 1970 to the days that matplotlib counts."""
    return dates.date2num(np.datetime64(0, "s")) + np.asarray(seconds) / _DAY


class _SecondsLocator(Locator):
    def __init__(self, in_days: dates.AutoDateLocator) -> None:
        self._in_days = in_days

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        days = self._in_days.tick_values(*dates.num2date(_day_numbers([vmin, vmax]), tz="UTC"))
        return [second for second in (np.asarray(days) - _day_numbers(0)) * _DAY if vmin <= second <= vmax]


class _SecondsFormatter(Formatter):
    def __init__(self, in_days: dates.ConciseDateFormatter) -> None:
        self._in_days = in_days

    def __call__(self, x: float, pos: int | None = None) -> str:
        return date_text(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        return self._in_days.format_ticks(_day_numbers(values)) if len(values) else []
