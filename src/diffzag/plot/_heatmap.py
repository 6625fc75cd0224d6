"""Betti numbers over time and threshold, for choosing a radius or a threshold."""

import math

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, PowerNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._features.betti import betti_curve
from diffzag._torch import checks
from diffzag.plot._dates import show_dates
from diffzag.plot._style import as_array, axes, label

_MAX_TICKS = 12
_MAX_SHADES = 16  # Up to this count, each whole number has a shade of its own.
_COUNTED = {0: "components", 1: "loops", 2: "voids"}


def betti_heatmap(
    bars: Barcode,
    levels: Tensor | ArrayLike,
    ax: Axes | None = None,
    *,
    dim: int | None = None,
    resolution: int = 1000,
    dates: bool = False,
    colorbar: bool = True,
    title: str | None = None,
    xlabel: str = "time",
    ylabel: str = "threshold",
) -> Axes:
    """Draw the number of bars alive at each time, with one row per threshold or radius, and return the axes.

    Args:
        bars: one item per level, as from `rips_zigzag(points, radii)`.
        levels: `(batch,)`, the threshold or radius of each item. The rows are sorted by it and evenly spaced.
        ax: the axes to draw on.
        dim: the degree; by default the lowest of `bars.dims`.
        resolution: the number of times at which the bars are counted, from the first birth to the last death.
        dates: reads the times as seconds since 1970, and shows dates in UTC.
        colorbar, title, xlabel, ylabel: the scale and the labels.
    """
    if not isinstance(bars, Barcode):
        raise TypeError(f"bars must be a Barcode, got {type(bars).__name__}; see Barcode.from_diagrams")
    values = as_array("levels", levels)
    if values.shape != (bars.batch_size,) or not values.size:
        raise ValueError(f"levels must have one number for each of the {bars.batch_size} items, got {values.shape}")
    bars = bars.detach().to("cpu", torch.float64)
    dim = bars.dims[0] if dim is None else dim
    start, stop = (bars.birth.min().item(), bars.death.max().item()) if len(bars) else (0.0, 1.0)
    half_column = (stop - start) / checks.count(resolution, "resolution", least=2) / 2
    counts = betti_curve(bars.select_dims(dim), (start + half_column, stop - half_column), resolution)[:, 0].numpy()
    order = np.argsort(values, kind="stable")

    ax = axes(ax)
    most = max(1, int(counts.max()))
    # Large counts get a square-root scale, on which the few components of a large radius still differ.
    norm = BoundaryNorm(np.arange(most + 2) - 0.5, 256) if most <= _MAX_SHADES else PowerNorm(0.5, 0, most)
    extent = (start, stop, -0.5, len(values) - 0.5)
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    drawn = ax.imshow(counts[order], "cividis", norm, extent=extent, **style)  # type: ignore[arg-type]
    rows = range(0, len(values), math.ceil(len(values) / _MAX_TICKS))
    ax.set_yticks(rows, [f"{value:g}" for value in values[order][rows]])
    if colorbar:
        scale = ax.figure.colorbar(drawn, ax=ax, ticks=MaxNLocator(integer=True))
        scale.set_label(f"{_COUNTED.get(dim, 'bars alive')} (H{dim})")
        scale.minorticks_off()
    label(ax, title, xlabel, ylabel)
    if dates and len(bars):
        show_dates(ax.xaxis, [start, stop])
    return ax
