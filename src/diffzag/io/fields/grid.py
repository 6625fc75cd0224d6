"""The axes of a grid: their names, and which of them wrap around."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from diffzag.io.advice import option
from diffzag.io.formats.content import Stack
from diffzag.io.report import failure

Periodic: TypeAlias = bool | int | str | Sequence[bool] | Sequence[int] | Sequence[str]

_NOT_SPACE = "members?|ensemble|ens|realization|number|band|channel|expver|variable"
_BOOLEANS = {"true": True, "yes": True, "false": False, "no": False}


def describe_grid(stack: Stack, periodic: Periodic) -> tuple[bool, ...]:
    """Put the grid in the summary, and return whether each of its axes wraps around."""
    summary, shape = stack.summary, stack.shape
    names = stack.axes or tuple(map(str, range(len(shape))))
    wraps = _wrapping(periodic, names, stack)
    summary.facts["grid"] = " × ".join(map(str, shape)) + (f" ({', '.join(names)})" if stack.axes else "")
    if any(wraps):
        summary.facts["grid"] += f", periodic along {', '.join(n for n, on in zip(names, wraps, strict=True) if on)}"
    for name, size, on in zip(names, shape, wraps, strict=True):
        if on and size < 3:
            raise failure(summary, f"the axis {name} has {size} points, and a periodic one needs at least 3")
        if not on and _circles_the_globe(name, stack):
            summary.notes.append(f"{name!r} goes round the globe; {option('periodic', name)} joins its ends")
        if re.fullmatch(_NOT_SPACE, name, re.IGNORECASE):
            summary.notes.append(f"{name!r} was taken as an axis of space; if it is none, select one of its entries")
    if len(shape) == 1 and not stack.axes:
        summary.notes.append(f"each row is a frame of a one-dimensional grid; for sensors, give {option('graph')}")
    if len(shape) == 3 and not stack.axes and shape[-1] in (3, 4) and min(shape[:2]) > 8:
        summary.notes.append(f"the last axis is part of the grid; if it is colour, {option('channel', 0)} takes one")
    return wraps


def _wrapping(periodic: Periodic, names: tuple[str, ...], stack: Stack) -> tuple[bool, ...]:
    if isinstance(periodic, bool):
        return tuple(periodic and size > 1 for size in stack.shape)
    parts = periodic.split(",") if isinstance(periodic, str) else [periodic] if isinstance(periodic, int) else periodic
    words = [str(part).strip().lower() for part in parts]
    if len(words) == len(names) and all(word in _BOOLEANS for word in words):
        return tuple(_BOOLEANS[word] for word in words)
    numbers = {word: axis for axis, name in enumerate(names) for word in (name.lower(), str(axis))}
    if unknown := [word for word in words if word not in numbers]:
        known = ", ".join(f"{axis} ({name})" if stack.axes else name for axis, name in enumerate(names))
        raise failure(stack.summary, f"{option('periodic')} names {unknown[0]!r}, but the grid's axes are {known}")
    return tuple(axis in {numbers[word] for word in words} for axis in range(len(names)))


def _circles_the_globe(name: str, stack: Stack) -> bool:
    ticks = stack.ticks.get(name)
    if ticks is None or not name.lower().startswith("lon") or ticks.dtype.kind not in "iuf" or len(ticks) < 3:
        return False
    return bool(abs(np.ptp(ticks) * len(ticks) / (len(ticks) - 1) - 360) < 0.01)
