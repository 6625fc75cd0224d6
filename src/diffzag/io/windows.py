"""Lengths of time as users give them, and consecutive windows of such a length."""

import math
import re
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from diffzag.io.advice import option
from diffzag.io.report import ReadError, Summary, failure
from diffzag.io.tables.times import Times

MAX_FRAMES = 5_000_000

Length: TypeAlias = float | str | timedelta

_UNITS = {
    "ms|millisecond": 1e-3,
    "s|sec|second": 1,
    "m|min|minute": 60,
    "h|H|hr|hour": 3600,
    "d|D|day": 86400,
    "w|W|week": 604800,
}
_TERM = r"(\d+\.?\d*|\.\d+) *([A-Za-z]+) *"
_UNIX_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_ROUND_DURATIONS = (
    "1s 2s 5s 10s 15s 20s 30s 1min 2min 5min 10min 15min 20min 30min 1h 2h 3h 4h 6h 8h 12h 1d 2d 1w 2w 4w"
)


def parse_length(length: Length, name: str = "window") -> tuple[float, bool]:
    """Parse the option `name`. Return its value, and whether it is a duration and thus in seconds."""
    if isinstance(length, timedelta):
        value, is_duration = length.total_seconds(), True
    else:
        try:
            value, is_duration = float(length), False
        except ValueError:
            value, is_duration = duration_in_seconds(str(length)), True
    if not 0 < value < math.inf:
        raise ValueError(
            f"{option(name)} must be a positive number in the file's units, or a duration in ms, s, min, h, d or w "
            f"such as 1h; got {length!r}"
        )
    return value, is_duration


def duration_in_seconds(text: str) -> float:
    """Parse a duration such as `1h30min`. Return NaN if `text` is none."""
    if not re.fullmatch(f"(?:{_TERM})+", text):
        return math.nan
    return sum(float(count) * unit_in_seconds(unit) for count, unit in re.findall(_TERM, text))


def unit_in_seconds(unit: str) -> float:
    return next((size for names, size in _UNITS.items() if re.fullmatch(f"(?:{names})s?", unit)), math.nan)


def ticks_per_second(times: Times) -> float | None:
    """How many units of `times` make a second, if they are dates or look like Unix stamps from 1973 to 2096."""
    if times.in_seconds:
        return 1
    low, high = times.values.min(), times.values.max()
    return next((scale for scale in _UNIX_UNITS.values() if 1e8 * scale <= low and high < 4e9 * scale), None)


def in_file_units(length: Length, name: str, times: Times, summary: Summary) -> float:
    """Convert `length`, the value of the option `name`, to the units of `times`."""
    value, is_duration = parse_length(length, name)
    if not is_duration or times.in_seconds:
        return value
    if (scale := ticks_per_second(times)) is None:
        problem = f"the times are plain numbers of an unknown unit, so {option(name)} must be a number too"
        raise failure(summary, f"{problem}: {option(name, value)} if they are seconds")
    unit = next(unit for unit, size in _UNIX_UNITS.items() if size == scale)
    summary.notes.append(f"the times were taken as Unix {unit}; if they are not, give {option(name)} as a number")
    return value * scale


def round_length(length: float, times: Times) -> tuple[str, float]:
    """A round length near `length`: as it would be typed, and in the units of `times`."""
    scale = ticks_per_second(times)
    if scale is None or not 0.7 < length / scale < 40 * 86400:
        rounded = round_up(length / 1.5)
        return f"{rounded:.12g}", rounded
    text = min(_ROUND_DURATIONS.split(), key=lambda text: abs(math.log(duration_in_seconds(text) * scale / length)))
    return text, duration_in_seconds(text) * scale


def check_step(step: float, name: str, start: float, stop: float, summary: Summary) -> float:
    """Refuse a step that gives too many frames, and return how finely float64 resolves these times."""
    resolution = float(np.spacing(float(max(abs(start), abs(stop)))))
    shortest = max((stop - start) / MAX_FRAMES, 8 * resolution)
    if not math.isfinite(shortest):
        raise failure(summary, f"the times run from {start:g} to {stop:g}, which is too far apart; rescale them")
    if step <= shortest:
        why = f"and the limit is {MAX_FRAMES:,}" if shortest > 8 * resolution else "too close for float64 to tell apart"
        raise failure(
            summary,
            f"{option(name, step)} would cut the times {start:.15g} to {stop:.15g} into "
            f"{(stop - start) / step + 1:.3g} frames, {why}; {option(name, round_up(shortest * 1.01))} would work",
        )
    return resolution


def assign(
    times: Times, durations: NDArray[Any] | None, window: float, summary: Summary
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Return the first and the last window of each contact, and the start of each window."""
    start = times.values.min().item()
    offsets = times.values - start
    ends = offsets if durations is None else offsets + durations
    resolution = check_step(window, "window", start, start + ends.max().item(), summary)
    if ends.dtype.kind == "i" and window.is_integer() and window < 2**62:
        first = offsets // int(window)
        last = first if durations is None else np.maximum(first, (ends - 1) // int(window))
    else:
        # In binary 0.3 falls just short of 3 × 0.1, yet it starts the fourth window, and an end there is not in it.
        first = np.floor((offsets + 3 * resolution) / window).astype(np.int64)
        last = first if durations is None else np.maximum(first, (ends - 4 * resolution) / window).astype(np.int64)
    return first, last, start + window * np.arange(last.max() + 1, dtype=np.float64)


def spread(counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Repeat each row's index `counts[row]` times, and number the copies of each row from 0.

    >>> [part.tolist() for part in spread(np.array([2, 0, 1]))]
    [[0, 0, 2], [0, 1, 0]]
    """
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def suitable_windows(times: Times, summary: Summary, counts: Iterable[int]) -> dict[str, float]:
    """Return round windows that give about these numbers of frames: as they would be typed, and in the file's units."""
    instants = np.unique(times.values).astype(np.float64)
    if len(instants) < 2:
        raise failure(summary, "all contacts have the same time, and bars need at least two frames")
    span = instants[-1] - instants[0]
    pace = float(np.median(np.diff(instants)))
    return dict(round_length(min(max(span / frames, pace), span / 2), times) for frames in counts)


def ask_for_window(times: Times, summary: Summary) -> ReadError:
    """Build the error for a missing window, suggesting some that give tens to thousands of frames."""
    lengths = suitable_windows(times, summary, (20, 200, 2000))
    span = float(times.values.max()) - float(times.values.min())
    options = [f"{option('window', text)} ({int(span / size) + 1:,} frames)" for text, size in lengths.items()]
    return failure(summary, f"{option('window')} is needed; for this file try {', '.join(options)}")


def round_up(value: float) -> float:
    """Round up to 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value))
    return next(step for digit in (1, 2, 5, 10) if (step := float(f"{digit}e{power}")) >= value)
