"""Zigzags of simplices whose times of entry and exit are given."""

from collections.abc import Iterable, Sequence
from itertools import chain
from operator import index
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import warn_if_coarse
from diffzag._layer.ends import assemble
from diffzag._layer.entries import shifted
from diffzag._layer.options import Options
from diffzag._layer.threads import Result, over_batch
from diffzag._torch import checks
from diffzag._torch.checks import Array, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import find_bars
from diffzag.engine.events.schedule import Fault, Invalid, Schedule, schedule_events
from diffzag.engine.jit import Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS

Simplices = Iterable[Iterable[int]] | Tensor


@eager
def event_zigzag(
    simplices: Simplices,
    times: Sequence[Array] | Array,
    end: float | Tensor | None = None,
    *,
    dims: Dims = (0, 1),
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of simplices that enter and leave at given times, as Dionysus takes them.

    The ends of the bars are those very times, and gradients reach them if they are tensors. Every face must be listed,
    and be present whenever its cofaces are. Different simplices may share a time.

    Args:
        simplices: sequences of vertex numbers, or an array `(simplices, width)` padded with -1.
        times: for each simplex the increasing times at which it enters, leaves, enters and so on; or an array
            `([batch,] simplices, width)` padded with NaN or infinity. Arrays are the fast way in.
        end: when the bars that are still alive die; by default the latest of the times.
        dims, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> simplices = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
        >>> event_zigzag(simplices, [[0], [0], [0], [1], [1], [2], [3, 5]], end=9).diagram(1)
        tensor([[2., 3.],
                [5., 9.]], dtype=torch.float64)
    """
    rule = Options(dims, snap=True, coefficients=coefficients, cycles=cycles, max_cells=max_cells).rule()
    table = simplex_array(simplices)
    flat, starts = _flat_times(times, len(table))
    array = as_array(flat)
    items, columns = flat.shape
    if flat.dtype is torch.float32 and (np.abs(known := array[np.isfinite(array)]) > 2**24).any():
        warn_if_coarse(np.unique(known))
    stays: dict[int, NDArray[Any]] = {}  # For cycles, the times of each item's cells.

    def run(start: int, stop: int) -> Result:
        listing = _list_times(array[start], starts, f"times[{start}]" if items > 1 else "times")
        schedule = Schedule(table, listing.first_stay, listing.span)
        try:
            timeline, given = schedule_events(schedule, listing.stages, rule)
        except Invalid as fault:
            raise ValueError(_explained(table, listing, array[start], *fault.args)) from None
        bars, sites = find_bars(timeline, rule)
        if rule.cycles:
            stays[start] = np.append(array[start], np.inf)[listing.place[given].T]
        return bars, shifted(listing.place[given[sites.event >> 1], sites.event & 1], start * columns)

    if not items:
        raise ValueError("times must have at least one item; got an empty batch")
    bars, entries = over_batch(run, items, columns, singly=True)
    if isinstance(end, Tensor) and end.dtype is torch.float64:
        flat = flat.double()
    last = _ends_of_items(end, array, flat)
    entries = np.where(entries < 0, array.size + bars.item, entries)
    time = torch.cat([flat.reshape(-1), last])[torch.from_numpy(entries).to(flat.device)]
    return assemble(time[0], time[1], as_array(time), bars, items, rule, [stays[item] for item in sorted(stays)])


def simplex_array(simplices: Simplices) -> Longs:
    """Return the simplices as an array padded with -1, whose vertices are in range."""
    if isinstance(simplices, Tensor | np.ndarray) and simplices.dtype != object:
        table = as_array(simplices) if isinstance(simplices, Tensor) else simplices
        if table.ndim != 2 or (table.size and table.dtype.kind not in "iu"):
            raise TypeError(f"simplices must be integers of shape (simplices, width); got {table.dtype} {table.shape}")
    else:
        try:
            rows = [[index(vertex) for vertex in simplex] for simplex in simplices]
        except TypeError as error:
            raise TypeError(f"simplices must be sequences of integers, such as [(0,), (0, 1)]: {error}") from None
        width = max(map(len, rows), default=1)
        table = np.array([row + [-1] * (width - len(row)) for row in rows]).reshape(len(rows), width)
    if table.size and not -1 <= table.min() <= table.max() < 2**31 - 1:
        wrong = int(((table < -1) | (table >= 2**31 - 1)).any(axis=1).argmax())
        raise ValueError(f"vertices must be from 0 to 2**31 - 2, but simplices[{wrong}] is {table[wrong].tolist()}")
    checks.cell_count(len(table), "the number of simplices", 0)
    return np.require(table, np.int64, ["C", "W"])


def _flat_times(times: Any, simplices: int) -> tuple[Tensor, Longs]:
    """Return the times as (items, all times), and where those of each simplex start."""
    if isinstance(times, Tensor | np.ndarray) and times.dtype != object:
        padded = checks.floats(times, "times")
        if not (times.is_floating_point() if isinstance(times, Tensor) else times.dtype.kind == "f"):
            padded = padded.double()  # Whole times set no precision, and float32 would round `end`.
        if padded.ndim not in (2, 3) or padded.shape[-2] != simplices:
            raise ValueError(f"times must have the shape ([batch,] {simplices}, width); got {tuple(padded.shape)}")
        flat = padded.flatten(-2)
        return flat[None] if flat.ndim == 1 else flat, np.arange(simplices + 1) * int(padded.shape[-1])
    try:
        rows = list(times)
        starts = np.cumsum([0, *map(len, rows)])
    except TypeError:
        raise TypeError("times must have a list of times for each simplex, such as [[0], [1, 2]]") from None
    if len(rows) != simplices:
        raise ValueError(f"times must have a list of times for each of the {simplices} simplices; got {len(rows)}")
    if any(isinstance(row, Tensor) for row in rows):
        flat = torch.cat([checks.floats(row, "times") for row in rows if len(row)] or [torch.empty(0)])
    else:
        flat = checks.floats(list(chain.from_iterable(rows)), "times")
    if flat.ndim != 1:
        raise ValueError("times must have a flat list of times for each simplex; give a batch as a padded array")
    return flat[None], starts


class _Listing(NamedTuple):
    """One item's times as stays. Stage 0 is the empty complex, and every distinct time starts another."""

    first_stay: Longs  # (simplices + 1,)
    span: NDArray[np.int32]  # (stays, 2)
    place: Longs  # (stays, 2): of the entry and the exit among the item's times, or -1 for a simplex that stays.
    stages: int


def _list_times(times: NDArray[Any], starts: Longs, name: str) -> _Listing:
    places = np.flatnonzero(times < np.inf)
    given = times[places]
    first = np.searchsorted(places, starts)
    checks.cell_count(len(given), "the number of times", 0)
    counts = np.diff(first)
    number = np.arange(len(given)) - np.repeat(first[:-1], counts)  # Of each time among those of its simplex.
    wrong = (places != np.repeat(starts[:-1], counts) + number) | (given == -np.inf)
    wrong[1:] |= (given[1:] <= given[:-1]) & (number[1:] > 0)
    if wrong.any():
        simplex = int(np.searchsorted(first, wrong.argmax(), side="right")) - 1
        raise ValueError(
            f"the times of a simplex must be finite and increase, but {name}[{simplex}] is "
            f"{times[starts[simplex] : starts[simplex + 1]].tolist()}. Pad them at the end, with NaN or infinity."
        )
    first_stay = np.append(0, np.cumsum((counts + 1) // 2))
    event = np.repeat(2 * first_stay[:-1], counts) + number
    distinct, stage = np.unique(given, return_inverse=True)
    span = np.full(2 * first_stay[-1], len(distinct) + 1, dtype=np.int32)
    place = np.full(2 * first_stay[-1], -1)
    span[event] = stage + 2 - (number & 1)
    place[event] = places
    return _Listing(first_stay, span.reshape(-1, 2), place.reshape(-1, 2), len(distinct) + 1)


def _ends_of_items(end: float | Tensor | None, array: NDArray[Any], flat: Tensor) -> Tensor:
    """Return for each item when the bars that are still alive die."""
    if not array.size:
        return flat.new_zeros(len(array))
    known = np.where(array < np.inf, array, -np.inf)
    if end is None:
        return flat[np.arange(len(array)), known.argmax(axis=1)]
    if checks.number(end, "end", flat.dtype) < known.max():
        raise ValueError(f"end must not be before the latest time, {known.max()}; got {checks.number(end, 'end')}")
    last = end.reshape(()).to(flat) if isinstance(end, Tensor) else flat.new_tensor(checks.number(end, "end"))
    return last.expand(len(array))


def _explained(table: Longs, listing: _Listing, times: NDArray[Any], kind: int, simplex: int, a: int, b: int) -> str:
    """Return the message for the arguments of `Invalid`."""

    def vertices(row: int) -> tuple[int, ...]:
        return tuple(sorted(vertex for vertex in table[row].tolist() if vertex >= 0))

    def stay_times(stays: Any) -> list[Any]:
        return np.where(listing.place[stays] < 0, np.inf, times[listing.place[stays]]).tolist()

    name = f"simplices[{simplex}] = {vertices(simplex)}"
    if kind in (Fault.EMPTY, Fault.REPEATED_VERTEX):
        return f"a simplex must have distinct vertices, one at least; got {name}"
    if kind == Fault.REPEATED_SIMPLEX:
        return f"{name} repeats simplices[{a}]. List each simplex once, with all its times."
    if kind == Fault.MISSING_FACE:
        face = vertices(simplex)[:a] + vertices(simplex)[a + 1 :]
        return f"{name} has the face {face}, which is not listed. List every face, with its times."
    enters, leaves = stay_times(b)
    cover = [stop for start, stop in stay_times(slice(*listing.first_stay[a : a + 2])) if start <= enters < stop]
    if not cover:
        return f"{name} enters at {enters:.15g}, before its face {vertices(a)} is present. A face must enter first."
    until = "never leaves" if leaves == np.inf else f"leaves at {leaves:.15g}"
    return f"{name} {until}, but its face {vertices(a)} leaves at {cover[0]:.15g}. A face must leave last."
