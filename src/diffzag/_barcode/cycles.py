"""Answers where and when bars are: their cycles, their members, and the frames that they contain."""

from operator import index
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode.history import Cycles, Origins
from diffzag._torch import checks, ragged
from diffzag._torch.values import as_array
from diffzag.engine.jit import Flags, Floats, Longs

if TYPE_CHECKING:
    from diffzag._barcode import Barcode


def origins_of(bars: "Barcode") -> Origins:
    """Return the zigzags that a barcode keeps for its cycles."""
    origins = bars._origins
    if origins is None:
        raise ValueError("these bars have no cycles. Compute them with cycles=True; a CSV file does not keep them.")
    if len(origins.place) != len(bars.birth):
        raise ValueError("the bars were changed without their cycles. Select bars with bars[mask], which keeps them.")
    return origins


def one_cycle(bars: "Barcode", i: int, t: float | Tensor, shorten: bool) -> tuple[Tensor, Longs]:
    """Return the cells and the coefficients of one bar's cycle."""
    (found,) = origins_of(bars).cycles(*_bar_and_time(bars, i, t), checks.flag(shorten, "shorten"))
    return _cells(bars, found), found.coefficient


def all_cycles(bars: "Barcode", t: Any, shorten: bool) -> dict[int, Tensor]:
    """Return the cells of each bar's cycle, by bar."""
    origins = origins_of(bars)
    given = checks.floats(t, "t").detach()
    if given.ndim == 0:
        rows = np.flatnonzero(alive_at(bars, checks.number(given, "t")))
        times = np.full(len(rows), given.item())
    elif given.shape == bars.birth.shape:
        rows = np.arange(len(given))
        times = _doubles(given)
        birth, death, rounded = (_doubles(x) for x in (bars.birth, bars.death, given.to(bars.dtype)))
        if len(wrong := np.flatnonzero(~((birth <= rounded) & (rounded <= death)))):
            raise ValueError(_outside(wrong[0], times[wrong[0]], birth[wrong[0]], death[wrong[0]]))
    else:
        raise ValueError(f"t must be one time, or have the shape (bars={len(bars)},); got {tuple(given.shape)}")
    cycles: dict[int, Tensor] = {}
    for found in origins.cycles(rows, times, checks.flag(shorten, "shorten")):
        cycles.update(zip(found.bar.tolist(), _cells(bars, found).split(np.diff(found.ends).tolist()), strict=True))
    return cycles


def one_component(bars: "Barcode", i: int, t: float | Tensor) -> Tensor:
    """Return the vertices of one bar's component."""
    origins = origins_of(bars)
    rows, times = _bar_and_time(bars, i, t)
    if degree := int(bars.dim[rows[0]]):
        raise ValueError(f"only a bar of degree 0 has members, but bar {i} has degree {degree}. Use Barcode.cycle.")
    return torch.from_numpy(origins.members(rows, times)[0]).to(bars.device)


def alive_at(bars: "Barcode", time: float) -> Flags:
    """Return which bars have begun and not ended. One that was cut at the last frame is alive there."""
    birth, death = _doubles(bars.birth), _doubles(bars.death)
    is_cut = as_array(bars.death_sign) == 0
    return (birth <= time) & ((time < death) | ((time == death) & is_cut))


def count_frames(bars: "Barcode", times: Any) -> Tensor:
    """Return for each bar at how many of `times` it is `alive_at`."""
    if len(ragged.leading_shape(times)) != 2:
        return _count_within(bars, slice(None), times)
    counts = torch.zeros_like(bars.batch)
    rows = ragged.groups(as_array(bars.batch), bars.batch_size)
    for own_rows, own_times in zip(rows, checks.per_item(times, "times", bars.batch_size), strict=True):
        counts[own_rows] = _count_within(bars, own_rows, own_times)
    return counts


def _count_within(bars: "Barcode", rows: slice | Longs, times: Any) -> Tensor:
    given = checks.floats(times, "times")
    if given.ndim != 1:
        raise ValueError(f"times must have the shape ([batch,] frames); got {tuple(given.shape)}")
    stamps = np.sort(_doubles(given.to(bars.dtype)))  # Rounded as the ends are. NaN comes last, and is never counted.
    birth, death = _doubles(bars.birth[rows]), _doubles(bars.death[rows])
    is_cut = as_array(bars.death_sign[rows]) == 0
    stop = np.where(is_cut, stamps.searchsorted(death, side="right"), stamps.searchsorted(death))
    return torch.from_numpy(stop - stamps.searchsorted(birth)).to(bars.device)


def _bar_and_time(bars: "Barcode", i: int, t: float | Tensor) -> tuple[Longs, Floats]:
    """Check a bar's number and a time within it, and return each as an array of one entry."""
    try:
        bar = range(len(bars))[index(i)]
    except TypeError:
        raise TypeError(f"i must be the number of one bar; got {i!r}. Barcode.cycles takes many at once.") from None
    except IndexError:
        raise IndexError(f"bar {i} is outside a barcode of {len(bars)} bars") from None
    time = checks.number(t, "t")
    birth, death = bars.birth[bar].item(), bars.death[bar].item()
    if not birth <= time <= death and not birth <= torch.tensor(time, dtype=bars.dtype).item() <= death:
        raise ValueError(_outside(bar, time, birth, death))
    return np.array([bar]), np.array([time])


def _doubles(x: Tensor) -> Floats:
    return as_array(x.detach().cpu().double().contiguous())


def _outside(bar: int, time: float, birth: float, death: float) -> str:
    return f"t must lie within bar {bar}, from {birth} to {death}; got {time}"


def _cells(bars: "Barcode", found: Cycles) -> Tensor:
    cells = torch.from_numpy(found.vertices)
    width = bars.cell.shape[2]
    if cells.shape[1] < width:
        cells = torch.nn.functional.pad(cells, (0, width - cells.shape[1]), value=-1)
    return cells.to(bars.device)
