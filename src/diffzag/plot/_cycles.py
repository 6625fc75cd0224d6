"""Where the bars are at one time, and the colours that tie each cycle to its bar."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.cycles import alive_at, origins_of
from diffzag._torch import checks
from diffzag._torch.checks import Dims
from diffzag.engine.complex import Complex
from diffzag.engine.jit import Flags
from diffzag.plot._bars import barcode, diagrams_of
from diffzag.plot._dates import date_text, show_dates
from diffzag.plot._places import checked_places
from diffzag.plot._scene import Scene
from diffzag.plot._style import COLORS, as_array, label, new_figure

_PALETTE = (*COLORS[1:6], COLORS[0], "#882255", "#999933")


def cycles(
    bars: Barcode,
    t: float | Tensor,
    points: Tensor | ArrayLike | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    *,
    image: Tensor | ArrayLike | None = None,
    complex: Complex | None = None,
    present: Tensor | ArrayLike | None = None,
    box: Tensor | ArrayLike | None = None,
    times: Tensor | ArrayLike | None = None,
    names: Sequence[str] | None = None,
    dates: bool = False,
    dims: Dims | None = None,
    max_cycles: int = 16,
    max_bars: int = 200,
    title: str | None = None,
    xlabel: str = "time",
) -> Axes:
    """Draw the cycles of the bars that are alive at the time `t`, each in the colour of its bar beside it.

    With neither `points` nor `image`, the complex is laid out as a graph. Returns the axes of the picture.

    Args:
        bars: one item, computed with `cycles=True`.
        t: a time within the recording.
        points: `([frames,] vertices, coordinates)`, of which the picture shows the first two coordinates.
        ax: two axes, for the picture and the barcode, or one for the picture alone.
        image: `([frames,] *shape)`, for bars on a grid. Of a volume, the greatest value along its leading axes shows.
        complex: the grid, if it is periodic, has `diagonals`, or is not 2D.
        present, box: as in `rips_zigzag`, with one box for all frames.
        times: the time of each frame; by default those with which the bars were computed.
        names: a text per vertex. Those on the cycles are written, if they are at most 60.
        dates: reads the times as seconds since 1970, and shows dates in UTC.
        dims: the degrees whose cycles are drawn; by default all from 1 up, or else 0.
        max_cycles: beyond this many, those of the longest bars are drawn, and the picture says so.
        max_bars: as in `barcode`.
        title: of the picture.
        xlabel: of the barcode.
    """
    diagrams = list(diagrams_of(bars).values())
    origins_of(bars)
    time = checks.number(t, "t")
    places = checked_places(bars, points, present, box, image, complex, times)
    ends = np.append(np.concatenate(diagrams), [] if places.times is None else places.times)
    if len(ends) and not ends.min() <= time <= ends.max():
        raise ValueError(f"t must lie within the recording, from {ends.min()} to {ends.max()}; got {time}")
    alive = alive_at(bars, time) & of_degrees(bars, dims)
    colors = colors_of(bars, alive, checks.count(max_cycles, "max_cycles"))
    if not isinstance(ax, Axes):
        ax, beside = two_axes(ax)
        barcode_with_cursor(bars, beside, colors, np.array([time]), max_bars, xlabel, dates)
    cut = f"; cycles of the {len(colors)} longest of {alive.sum():,} bars" if len(colors) < alive.sum() else ""
    Scene(ax, bars, colors, places, (time, time), names).show(
        time, (date_text(time) if dates else f"t = {time:.10g}") + cut
    )
    label(ax, title, None, None)
    return ax


def of_degrees(bars: Barcode, dims: Dims | None) -> Flags:
    """Which bars have the degrees whose cycles are drawn."""
    wanted = ([dim for dim in bars.dims if dim] or [0]) if dims is None else checks.degrees(dims)
    return np.isin(bars.dim.cpu().numpy(), bars.select_dims(wanted).dims)


def colors_of(bars: Barcode, candidates: Flags, most: int) -> dict[int, str]:
    """A colour for the longest of some bars, by bar. Each takes the one that has least time in common with it."""
    birth, death = as_array("bars", bars.birth), as_array("bars", bars.death)
    rows = np.flatnonzero(candidates)
    rows = rows[np.argsort((birth - death)[rows], kind="stable")[:most]]
    shades = np.zeros(len(rows), dtype=int)
    for place, row in enumerate(rows):
        shared = (np.minimum(death[rows[:place]], death[row]) - np.maximum(birth[rows[:place]], birth[row])).clip(min=0)
        clashes, uses = (np.bincount(shades[:place], weights, len(_PALETTE)) for weights in (shared, None))
        shades[place] = np.lexsort((uses, clashes))[0]
    return {row: _PALETTE[shade] for row, shade in zip(rows.tolist(), shades, strict=True)}


def two_axes(ax: Any) -> tuple[Axes, Axes]:
    """The checked axes of a picture and its barcode, or those of a new figure."""
    if ax is None:
        ax = list(new_figure(10, 4.4).subplots(1, 2))
    if np.shape(np.array(ax, dtype=object)) != (2,) or not all(isinstance(each, Axes) for each in ax):
        raise ValueError(f"ax must be two Axes, for the complex and the barcode, got {ax!r}")
    return ax[0], ax[1]


def barcode_with_cursor(
    bars: Barcode, ax: Axes, colors: dict[int, str] | None, times: Any, max_bars: int, xlabel: str, dates: bool
) -> Line2D:
    """Draw the barcode wide enough for the increasing `times`, and return a line at the first of them."""
    barcode(bars, ax, max_bars=max_bars, colors=colors, xlabel=xlabel)
    room = 0.03 * (times[-1] - times[0]) or (0 if len(bars) else 0.5)
    low, high = ax.get_xlim() if len(bars) else (np.inf, -np.inf)
    ax.set_xlim(min(low, times[0] - room), max(high, times[-1] + room))
    if dates:
        show_dates(ax.xaxis, np.append(np.concatenate(bars.diagrams()), times))
    return ax.axvline(times[0], color="black", linewidth=1)
