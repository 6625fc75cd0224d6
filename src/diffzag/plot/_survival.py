"""The heat map and the profiles of a barcode across layers."""

import math
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from torch import Tensor

from diffzag.plot._style import as_array, axes, color, label

_MAX_NAMES = 16
_NAME_LENGTH = 24
_MARKERS = "os^DvP"


def survival(
    matrix: Tensor | ArrayLike,
    ax: Axes | None = None,
    *,
    names: Sequence[object] | None = None,
    colorbar: bool = True,
    title: str | None = None,
    xlabel: str = "to layer",
    ylabel: str = "from layer",
) -> Axes:
    """Draw one `(n, n)` matrix of `diffzag.survival` or `diffzag.interlayer_persistence`, and return the axes.

    Leading axes of size 1 are dropped. `names` labels the rows and columns, which are otherwise numbered from 0.
    """
    cells = as_array("matrix", matrix)
    if cells.ndim < 2 or cells.size == 0 or not cells.size == cells.shape[-1] ** 2 == cells.shape[-2] ** 2:
        raise ValueError(f"matrix must have shape (n, n), got {cells.shape}; plot matrix[item, degree]")
    size = cells.shape[-1]
    texts = _texts(names, size)
    ax = axes(ax, 5.2, 4.4)
    drawn = ax.imshow(
        cells.reshape(size, size), "cividis", vmin=0, vmax=cells.max() or 1, origin="lower", interpolation="nearest"
    )
    if colorbar:
        ax.figure.colorbar(drawn, ax=ax)
    if not cells.any():
        ax.text(0.5, 0.5, "no bars", transform=ax.transAxes, ha="center", va="center", color="white")
    name_ticks(ax.xaxis, texts)
    name_ticks(ax.yaxis, texts)
    label(ax, title, xlabel, ylabel)
    return ax


def profile(
    values: Tensor | ArrayLike | Mapping[str, Tensor | ArrayLike],
    ax: Axes | None = None,
    *,
    names: Sequence[object] | None = None,
    title: str | None = None,
    xlabel: str = "layer",
    ylabel: str | None = None,
) -> Axes:
    """Draw one `(n,)` curve, as from `diffzag.persistence_profile`, or a mapping of labels to curves; return the axes.

    Leading axes of size 1 are dropped. `names` labels the layers, which are otherwise numbered from 0.
    """
    given = values if isinstance(values, Mapping) else {"": values}
    curves = [as_array("values", curve) for curve in given.values()]
    if len({curve.size for curve in curves}) != 1 or any(curve.shape[-1:] != (curve.size,) for curve in curves):
        shapes = [curve.shape for curve in curves]
        raise ValueError(f"values must be curves of one shape (n,), got {shapes}; plot values[item, degree]")
    texts = _texts(names, curves[0].size)
    ax = axes(ax)
    lines = [
        ax.plot(curve.ravel(), color=color(number), marker=_MARKERS[number % len(_MARKERS)], markersize=4)[0]
        for number, curve in enumerate(curves)
    ]
    if isinstance(values, Mapping):
        # The texts are set afterwards, since a legend drops the labels that start with an underscore.
        for text, key in zip(ax.legend(lines, ["curve"] * len(lines)).get_texts(), values, strict=True):
            text.set(text=str(key), parse_math=False, usetex=False)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    name_ticks(ax.xaxis, texts)
    label(ax, title, xlabel, ylabel)
    return ax


def name_ticks(axis: Axis, names: Sequence[str] | None) -> None:
    """Put ticks at whole numbers, with as many of the names as fit, as plain text. A long name keeps its end."""
    if names is None:
        axis.set_major_locator(MaxNLocator(integer=True))
        return
    places = range(0, len(names), math.ceil(len(names) / _MAX_NAMES))
    short = [name if len(name) <= _NAME_LENGTH else "…" + name[1 - _NAME_LENGTH :] for name in names[:: places.step]]
    upright = axis is axis.axes.xaxis and max(map(len, short)) > 2
    axis.set_ticks(places, short, rotation=90 if upright else 0, size="small", parse_math=False, usetex=False)


def _texts(names: Sequence[object] | None, size: int) -> list[str] | None:
    if names is not None and (isinstance(names, str) or len(names) != size):
        raise ValueError(f"names must be a list of {size} texts, one per layer, got {names!r}")
    return None if names is None else [str(name) for name in names]
