"""A persistence image."""

from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from torch import Tensor

from diffzag._torch import checks
from diffzag._torch.checks import Range
from diffzag.plot._style import as_array, axes, label


def persistence_image(
    image: Tensor | ArrayLike,
    ax: Axes | None = None,
    *,
    birth_range: Range | None = None,
    persistence_range: Range | None = None,
    colorbar: bool = True,
    title: str | None = None,
    xlabel: str = "birth",
    ylabel: str = "persistence",
) -> Axes:
    """Draw one `(rows, columns)` image from `diffzag.persistence_image`, and return the axes.

    Leading axes of size 1 are dropped. Give the ranges it was computed with; an axis without one counts pixels.
    """
    pixels = as_array("image", image)
    if pixels.ndim < 2 or pixels.size == 0 or pixels.size != pixels.shape[-2] * pixels.shape[-1]:
        raise ValueError(f"image must have shape (rows, columns), got {pixels.shape}; plot image[item, degree]")
    rows, columns = pixels.shape[-2:]
    pixels = pixels.reshape(rows, columns)
    left, right = _edges("birth_range", birth_range, columns)
    bottom, top = _edges("persistence_range", persistence_range, rows)
    ax = axes(ax, 5.2, 4.2)
    drawn = ax.imshow(
        pixels,
        cmap="cividis",
        vmin=min(0, pixels.min()),
        vmax=pixels.max() if pixels.max() > 0 else 1,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        interpolation="nearest",
    )
    if colorbar:
        ax.figure.colorbar(drawn, ax=ax)
    if not pixels.any():
        ax.text(0.5, 0.5, "no bars", transform=ax.transAxes, ha="center", va="center", color="white")
    label(ax, title, xlabel if birth_range is not None else f"{xlabel} (pixel)", None)
    label(ax, None, None, ylabel if persistence_range is not None else f"{ylabel} (pixel)")
    return ax


def _edges(name: str, span: Range | None, samples: int) -> Range:
    """The outer edges of the pixels whose centres run over `span`."""
    if span is None:
        return -0.5, samples - 0.5
    low, high = checks.interval(span, name)
    half = (high - low) / max(samples - 1, 1) / 2
    return low - half, high + half
