"""The figures of a run on labelled recordings. Labels are the user's text, and are never read as formulas."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

import diffzag as dz
from diffzag import plot
from diffzag.training.supervised import accuracy, confusion_matrix

_RESOLUTION = 24
_MOST_WRITTEN = 15  # classes whose counts fit into the cells of the matrix


def confusion(predictions: Mapping[str, Tensor], targets: Tensor, classes: Sequence[str]) -> Figure:
    """A confusion matrix for each model, coloured by the share of each true class."""
    side = min(2.8 + 0.35 * len(classes), 12)
    figure = Figure(figsize=(side * len(predictions) + 1, side), layout="constrained")
    names = [_short(name) for name in classes]
    axes = figure.subplots(1, len(predictions), sharey=True, squeeze=False)[0]
    for ax, (title, predicted) in zip(axes, predictions.items(), strict=True):
        counts = confusion_matrix(predicted, targets)
        shares = (counts / counts.sum(dim=1, keepdim=True).clamp(min=1)).numpy()
        ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for (row, column), share in np.ndenumerate(shares) if len(classes) <= _MOST_WRITTEN else ():
            color = "white" if share > 0.6 else "black"
            ax.text(column, row, f"{counts[row, column]:.0f}", ha="center", va="center", color=color)
        ax.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.set(xlabel="prediction", title=f"{title}: {accuracy(counts):.1%} correct")
    axes[0].set(ylabel="label")
    return figure


def predicted_against_true(predictions: Mapping[str, Tensor], targets: Tensor) -> Figure:
    """A scatter plot for each model."""
    figure = Figure(figsize=(4.2 * len(predictions), 4.2), layout="constrained")
    axes = figure.subplots(1, len(predictions), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (title, predicted) in zip(axes, predictions.items(), strict=True):
        ax.axline((targets.mean().item(),) * 2, slope=1, color="0.6", linewidth=1)
        ax.plot(targets, predicted, "o", color=plot.COLORS[0], alpha=0.6, markersize=4)
        ax.set(xlabel="label", title=f"{title}: mean error {(predicted - targets).abs().mean():.3g}")
    axes[0].set(ylabel="prediction")
    return figure


def mean_images(barcodes: Sequence[dz.Barcode], targets: Tensor, classes: Sequence[str] | None) -> Figure:
    """The mean persistence image of each class, or of each third of the numbers. A degree has one colour scale."""
    members = _thirds(targets) if classes is None else [(name, targets == k) for k, name in enumerate(classes)]
    image = dz.nn.PersistenceImage(resolution=_RESOLUTION).fit(barcodes)
    images = torch.cat([image(bars) for bars in barcodes])
    means = torch.stack([images[chosen].mean(dim=0) for _, chosen in members])
    dims = barcodes[0].dims
    figure = Figure(figsize=(1.5 + 2.7 * len(members), 0.5 + 2.6 * len(dims)), layout="constrained")
    grid = figure.subplots(len(dims), len(members), sharex=True, sharey=True, squeeze=False)
    ranges = {"birth_range": image.birth_range, "persistence_range": image.persistence_range}
    for row, (dim, axes) in enumerate(zip(dims, grid, strict=True)):
        for (name, _), mean, ax in zip(members, means[:, row], axes, strict=True):
            plot.persistence_image(mean, ax, colorbar=False, **ranges)  # type: ignore[arg-type]
            ax.images[0].set_clim(0, means[:, row].max().item() or 1)
            ax.set_title(f"{_short(name)}, degree {dim}", parse_math=False, fontsize="medium")
            ax.label_outer()
        figure.colorbar(axes[0].images[0], ax=axes)
    figure.suptitle("Mean persistence images")
    return figure


def _thirds(numbers: Tensor) -> list[tuple[str, Tensor]]:
    parts = [part for part in numbers.argsort().tensor_split(3) if len(part)]
    return [(f"{numbers[part[0]]:.3g} to {numbers[part[-1]]:.3g}", part) for part in parts]


def _short(name: str) -> str:
    return textwrap.fill(name if len(name) <= 40 else f"{name[:39]}…", 20)
