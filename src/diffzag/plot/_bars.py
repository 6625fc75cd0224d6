"""Barcodes, diagrams and Betti curves of one item."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from diffzag._barcode import Barcode
from diffzag._barcode.table import named_cells
from diffzag._torch import checks
from diffzag.plot._dates import show_dates
from diffzag.plot._style import GREY, axes, color, label

Diagrams = dict[int, NDArray[np.float64]]

_MAX_CAPTIONS = 12
_CAPTION_LENGTH = 40
_FADED = "#BBBBBB"
_MARKERS = "o^sDvP"
_LINES = ("-", "--", "-.", ":")


def barcode(
    bars: Barcode,
    ax: Axes | None = None,
    *,
    max_bars: int = 200,
    labels: Sequence[str] | None = None,
    names: Sequence[str] | None = None,
    colors: Mapping[int, str] | None = None,
    dates: bool = False,
    title: str | None = None,
    xlabel: str = "time",
) -> Axes:
    """Draw one item's bars, grouped by degree and in order of birth, and return the axes.

    Beyond `max_bars`, the degrees share that many rows, each shows its longest bars, and a note says so.
    `labels` has one text per bar; those of the longest bars, as many as fit up to 12, are written on the right.
    With `names`, one per vertex, each bar is labelled instead by who ended it, or else by who began it.
    `colors` picks out some bars by number. They are the first to be shown, and the others are grey.
    """
    diagrams = diagrams_of(bars)
    numbers = {dim: np.flatnonzero(bars.dim.cpu().numpy() == dim) for dim in diagrams}
    if wrong := [bar for bar in colors or () if bar not in range(len(bars))]:
        raise ValueError(f"colors must map numbers of the {len(bars)} bars to colours, got the key {wrong[0]!r}")
    chosen = _longest(diagrams, max_bars, {dim: np.isin(numbers[dim], list(colors or ())) for dim in diagrams})
    shown = {dim: diagrams[dim][rows] for dim, rows in chosen.items()}
    if labels is not None and (isinstance(labels, str) or len(labels) != len(bars)):
        raise ValueError(f"labels must be a list of {len(bars)} texts, one per bar, got {len(labels)}")
    if names is not None and labels is not None:
        raise ValueError("give either labels, one per bar, or names, one per vertex")
    visible = np.concatenate([numbers[dim][rows] for dim, rows in chosen.items()])
    text_of = labels if names is None else _responsible(bars, visible, names)
    ax = axes(ax)
    span = _span(diagrams)
    rows = sum(map(len, shown.values()))
    gap = max(1.0, rows / 25)
    # A degree with few bars still gets room for its label.
    heights = [max(len(diagram), 2 * gap) for diagram in shown.values()]
    total = sum(heights) + gap * len(heights)
    thickness = float(np.clip(0.6 * ax.bbox.height * 72 / ax.figure.dpi / total, 0.5, 6))
    top = gap / 2
    captions = []
    centres: list[float] = []
    for (dim, diagram), height in zip(shown.items(), heights, strict=True):
        if centres:
            ax.axhline(top - gap / 2, color="0.85", linewidth=0.8, zorder=0)
        centres.append(top + height / 2)
        y = centres[-1] + np.arange(len(diagram)) - (len(diagram) - 1) / 2
        segments = np.stack((diagram, np.stack((y, y), axis=1)), axis=2)
        drawn = numbers[dim][chosen[dim]].tolist()
        shades = [color(dim)] if colors is None else [colors.get(bar, _FADED) for bar in drawn]
        widths = [max(thickness, 2) if bar in (colors or ()) else thickness for bar in drawn]
        ax.add_collection(LineCollection(list(segments), colors=shades, linewidths=widths, label=f"H{dim}"))
        # A bar shorter than a pixel would otherwise leave its row blank.
        tiny = diagram[:, 1] - diagram[:, 0] < (span[1] - span[0]) / 300
        for shade in dict.fromkeys(shades):
            rest = tiny & np.array([each == shade for each in shades])
            ax.plot(diagram[rest, 0], y[rest], "|", color=shade, markersize=thickness, markeredgewidth=0.8)
        if text_of is not None:
            texts = [text_of[bar] for bar in drawn]
            captions += list(zip(diagram[:, 1] - diagram[:, 0], diagram[:, 1], y, texts, strict=True))
        top += height + gap
    ax.set_xlim(span)
    ax.set_ylim(total * (1.06 if rows < len(bars) else 1), 0)
    ax.set_yticks(centres, [f"H{dim}" for dim in shown])
    ax.tick_params(axis="y", length=0)
    _write_captions(ax, captions, spacing=total * 11 / (ax.bbox.height * 72 / ax.figure.dpi))
    _note(ax, rows, len(bars))
    label(ax, title, xlabel, None)
    if dates:
        show_dates(ax.xaxis, np.concatenate(list(diagrams.values())))
    return ax


def diagram(
    bars: Barcode,
    ax: Axes | None = None,
    *,
    max_bars: int = 2000,
    dates: bool = False,
    title: str | None = None,
    xlabel: str = "birth",
    ylabel: str = "death",
) -> Axes:
    """Draw one item's persistence diagram, with a colour and a marker for each degree, and return the axes.

    Beyond `max_bars`, the degrees share that many points, each shows its longest bars, and a note says so.
    """
    diagrams = diagrams_of(bars)
    shown = {dim: diagrams[dim][rows] for dim, rows in _longest(diagrams, max_bars).items()}
    ax = axes(ax, 4.6, 4.6)
    span = _span(diagrams)
    points = sum(map(len, shown.values()))
    ax.plot(span, span, color="0.6", linewidth=0.8, zorder=0)
    size = float(np.clip(6000 / max(points, 1), 6, 30))
    for dim, pairs in shown.items():
        birth, death = pairs.T
        marker = _MARKERS[dim % len(_MARKERS)]
        ax.scatter(birth, death, s=size, color=color(dim), marker=marker, alpha=0.75, linewidths=0, label=f"H{dim}")
    ax.set(xlim=span, ylim=span, aspect="equal")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.12), markerscale=(30 / size) ** 0.5)
    _note(ax, points, len(bars), separator="\n")
    label(ax, title, xlabel, ylabel)
    if dates:
        for axis in (ax.xaxis, ax.yaxis):
            show_dates(axis, np.concatenate(list(diagrams.values())))
    return ax


def betti_curves(
    bars: Barcode,
    ax: Axes | None = None,
    *,
    dates: bool = False,
    title: str | None = None,
    xlabel: str = "time",
    ylabel: str = "bars alive",
) -> Axes:
    """Draw one item's exact Betti curves, counting every bar, and return the axes."""
    diagrams = diagrams_of(bars)
    ax = axes(ax)
    ends = np.concatenate([pairs.ravel() for pairs in diagrams.values()])
    highest = 1
    for dim, pairs in diagrams.items():
        times = np.unique(np.concatenate((pairs.ravel(), (ends.min(), ends.max())))) if len(ends) else ends
        born, dead = (np.searchsorted(np.sort(column), times[:-1], side="right") for column in pairs.T)
        alive = np.append(born - dead, (born - dead)[-1:]) if len(times) > 1 else np.zeros(len(times), dtype=int)
        ax.step(times, alive, where="post", color=color(dim), linestyle=_LINES[dim % len(_LINES)], label=f"H{dim}")
        highest = max(highest, alive.max(initial=0))
    ax.set(xlim=_span(diagrams), ylim=(-0.04 * highest, 1.16 * highest))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="upper right", ncols=len(diagrams), frameon=False)
    _note(ax, len(bars), len(bars))
    label(ax, title, xlabel, ylabel)
    if dates:
        show_dates(ax.xaxis, ends)
    return ax


def diagrams_of(bars: Any) -> Diagrams:
    """One item's NumPy diagram in each degree."""
    if not isinstance(bars, Barcode):
        raise TypeError(f"bars must be a Barcode, got {type(bars).__name__}; see Barcode.from_diagrams")
    if bars.batch_size != 1:
        raise ValueError(f"bars must be one item, got a batch of {bars.batch_size}; plot bars[i]")
    return dict(zip(bars.dims, bars.diagrams(), strict=True))


def _responsible(bars: Barcode, rows: NDArray[np.int64], names: Sequence[str]) -> dict[int, str]:
    """Return for some bars the names of the cell that ended each or, if it was cut, of the cell that began it."""
    cells = bars.death_cell.where(bars.death_sign[:, None] != 0, bars.birth_cell).cpu().numpy()[rows]
    return {row: " | ".join(map(str, cell)) for row, cell in zip(rows.tolist(), named_cells(cells, names), strict=True)}


def _longest(
    diagrams: Diagrams, max_bars: int, first: dict[int, NDArray[np.bool_]] | None = None
) -> dict[int, NDArray[np.int64]]:
    """The rows of each diagram's longest bars, by birth. Degrees share `max_bars` evenly, so none is crowded out.

    Within a degree, those that are marked in `first` go before all others.
    """
    left = checks.count(max_bars, "max_bars")
    kept = {}
    for done, dim in enumerate(sorted(diagrams, key=lambda dim: len(diagrams[dim]))):
        birth, death = diagrams[dim].T
        rows = np.lexsort((birth - death, *([] if first is None else [~first[dim]])))[
            : -(-left // (len(diagrams) - done))
        ]
        kept[dim] = rows[np.lexsort((death[rows], birth[rows]))]
        left -= len(rows)
    return {dim: kept[dim] for dim in diagrams}


def _write_captions(ax: Axes, captions: list[tuple[float, float, float, str]], spacing: float) -> None:
    """Write the longest of the (lifetime, death, row, text) in the right margin, at least `spacing` rows apart."""
    taken: list[float] = []
    for _, death, y, text in sorted(captions, key=lambda caption: -caption[0]):
        if str(text) and len(taken) < _MAX_CAPTIONS and all(abs(y - other) >= spacing for other in taken):
            taken.append(y)
            ax.plot([death, ax.get_xlim()[1]], [y, y], ":", color="0.6", linewidth=0.7, zorder=0)
            short = str(text) if len(str(text)) <= _CAPTION_LENGTH else str(text)[: _CAPTION_LENGTH - 1] + "…"
            place = ax.get_yaxis_transform()
            ax.text(1.01, y, short, transform=place, va="center", fontsize=8, parse_math=False, usetex=False)


def _span(diagrams: Diagrams) -> tuple[float, float]:
    ends = np.concatenate(list(diagrams.values()))
    low, high = (ends.min(), ends.max()) if len(ends) else (0.0, 1.0)
    room = 0.03 * (high - low) or 0.5
    return low - room, high + room


def _note(ax: Axes, shown: int, total: int, separator: str = " ") -> None:
    if total == 0:
        ax.text(0.5, 0.5, "no bars", transform=ax.transAxes, ha="center", va="center", color=GREY, backgroundcolor="w")
    elif shown < total:
        text = f"{shown:,} of {total:,} bars:{separator}the longest of each degree"
        ax.text(0.985, 0.012, text, transform=ax.transAxes, ha="right", va="bottom", size="small", color=GREY)
