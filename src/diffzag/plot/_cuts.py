"""A barcode above the places where its long bars are cheapest to cut."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from diffzag._barcode import Barcode
from diffzag._barcode.cuts import Cuts
from diffzag.plot._bars import barcode
from diffzag.plot._style import GREY, as_array, axes, color, label

_MAX_CAPTIONS = 5


def cuts(
    bars: Barcode,
    cuts: Cuts,
    ax: Axes | None = None,
    *,
    times: Any = None,
    item: int = 0,
    max_bars: int = 200,
    title: str | None = None,
    xlabel: str = "time",
) -> Axes:
    """Draw one item's bars, with those that span a window in colour, and below them each cut's depth at its frame.

    A thin line shows the windows that a cut serves. The shallowest cuts are labelled with the vertices of their cell.
    The two panels are the `child_axes` of the axes that are returned.

    Args:
        bars: one item's barcode, of the same input and threshold as `cuts`.
        times: the frames' times, if the barcode was given any.
        item: which of the cuts' items the barcode is.
    """
    if not isinstance(cuts, Cuts):
        raise ValueError(f"cuts must be what cut_depths returns, got {type(cuts).__name__}")
    if item not in range(cuts.batch_size):
        raise ValueError(f"item must be from 0 to {cuts.batch_size - 1}, got {item!r}")
    own = (cuts.batch == item).cpu()
    first, dim, frame, cell = (field.cpu()[own].numpy() for field in (cuts.first, cuts.dim, cuts.frame, cuts.cell))
    depth = as_array("depth", cuts.depth.cpu()[own])
    frames = first.max(initial=0) + cuts.window + 1
    stamps = np.arange(frames) if times is None else as_array("times", times)
    if stamps.ndim != 1 or len(stamps) < frames:
        raise ValueError(f"times must have one entry for each of at least {frames} frames, got {stamps.shape}")

    ax = axes(ax, 6.4, 4.4)
    ax.set_axis_off()
    above = ax.inset_axes((0, 0.48, 1, 0.52))
    spanning = _spanning(bars, dim, stamps[first], stamps[first + cuts.window])
    barcode(bars, above, max_bars=max_bars, colors=spanning, title=title, xlabel="")
    above.tick_params(labelbottom=False)
    below = ax.inset_axes((0, 0, 1, 0.44), sharex=above)
    is_made = frame >= 0
    for degree in np.unique(dim[is_made]):
        chosen = is_made & (dim == degree)
        ends = stamps[first[chosen]], stamps[first[chosen] + cuts.window]
        below.hlines(depth[chosen], *ends, color=color(degree), linewidth=0.6, alpha=0.35)
        below.plot(stamps[frame[chosen]], depth[chosen], "v", color=color(degree), markersize=5, label=f"H{degree}")
    _write_cells(below, stamps[frame[is_made]], depth[is_made], cell[is_made])
    if uncut := np.count_nonzero(~is_made):
        note = f"{uncut} of {len(frame)} have no cut within the limit"
        below.text(0.99, 0.03, note, transform=below.transAxes, ha="right", color=GREY, fontsize=8)
    below.set_ylim(0, 1.2 * depth[is_made].max(initial=0) or 1)
    label(below, None, xlabel, "cut depth")
    return ax


def _spanning(bars: Barcode, dim: np.ndarray, start: np.ndarray, stop: np.ndarray) -> dict[int, str]:
    """Return the colour of each bar that spans one of the windows."""
    windows = np.unique(np.stack([dim, start, stop]), axis=1)
    degree, birth, death = (as_array("bars", field)[:, None] for field in (bars.dim, bars.birth, bars.death))
    spans = ((degree == windows[0]) & (birth <= windows[1]) & (death >= windows[2])).any(axis=1)
    return {int(bar): color(int(degree[bar, 0])) for bar in np.flatnonzero(spans)}


def _write_cells(ax: Axes, time: np.ndarray, depth: np.ndarray, cell: np.ndarray) -> None:
    """Label the shallowest cuts, skipping any that lies close to one with a label."""
    labelled: list[float] = []
    least_gap = np.ptp(ax.get_xlim()) / 8
    for cut in np.argsort(depth, kind="stable"):
        if len(labelled) < _MAX_CAPTIONS and all(abs(time[cut] - other) > least_gap for other in labelled):
            labelled.append(time[cut])
            text = "–".join(str(vertex) for vertex in cell[cut] if vertex >= 0)
            ax.annotate(text, (time[cut], depth[cut]), (0, 6), textcoords="offset points", ha="center", fontsize=8)
