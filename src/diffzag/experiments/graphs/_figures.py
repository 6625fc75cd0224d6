"""The figures of a classification run."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import nn

import diffzag as dz
from diffzag import plot
from diffzag.experiments.graphs._graphs import Graphs
from diffzag.experiments.graphs._readouts import FrameImages, Readout, ZigzagImages


def losses(history: Iterable[Mapping[str, Any]], stage: str, kept: Collection[tuple[int, int]], classes: int) -> Figure:
    """Every run's validation loss in one stage, and the mean losses of the `kept` (split, seed) pairs."""
    curves = defaultdict(list)
    for row in history:
        if row["stage"] == stage and "train_loss" in row:
            curves[row["split"], row["seed"]].append((row["step"], row["train_loss"], row["val_loss"]))
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    ax = figure.subplots()
    for run, curve in curves.items():
        steps, _, val = np.transpose(curve)
        ax.plot(steps, val, color=plot.COLORS[0] if run in kept else "0.6", alpha=0.3, linewidth=0.8)
    if chosen := [curve for run, curve in curves.items() if run in kept]:
        steps, train, val = np.mean(chosen, axis=0).T
        ax.plot(steps, val, color=plot.COLORS[0], linewidth=2, label="validation, mean of the seeds kept")
        ax.plot(
            steps, train, color=plot.COLORS[1], linewidth=2, linestyle="--", label="training, mean of the seeds kept"
        )
    if len(curves) > len(chosen):
        ax.plot([], [], color="0.6", linewidth=0.8, label="validation, other seeds")
    ax.axhline(math.log(classes), color="0.2", linestyle=":", label=f"guessing, ln {classes}")
    title = "Training everything" if stage == "joint" else "Training the reader"
    ax.set(xscale="log", yscale="log", xlabel="step", ylabel="cross-entropy", title=title)
    ax.legend()
    return figure


def before_and_after(example: Graphs, before: nn.Module, after: nn.Module, readout: Readout) -> Figure:
    """One graph's field above what the read-out makes of it, before training and after."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    top, bottom = figure.subplots(2, 2, sharex=True)
    for column, (when, network) in enumerate([("before", before), ("after", after)]):
        field = network.float()(example).detach()
        values = field.reshape(example.num_frames, -1).T.numpy()
        image = top[column].imshow(values, aspect="auto", vmin=0, vmax=1, cmap="RdBu_r", interpolation="nearest")
        top[column].set(title=f"Field {when} training", ylabel="vertex")
        top[column].yaxis.set_major_locator(MaxNLocator(integer=True))
        ax = bottom[column]
        if isinstance(readout, ZigzagImages):
            plot.barcode(example.zigzag(field, readout.threshold), ax, title=f"Zigzag barcode {when} training")
        elif isinstance(readout, FrameImages):
            _frame_bars(example.frame_barcodes(field)[0], ax)
            ax.set(title=f"Each frame's barcode {when} training")
        else:
            ax.plot(example.mean(field)[0].numpy(), color=plot.COLORS[0])
            ax.set(title=f"Mean field {when} training", ylim=(0, 1))
        ax.set(xlabel="frame", xlim=(-1, example.num_frames))
    figure.colorbar(image, ax=top, label="field")
    figure.suptitle(f"A test graph of class {int(example.targets[0])}")
    return figure


def _frame_bars(bars: dz.Barcode, ax: Axes) -> None:
    """Each frame's bars upright and side by side."""
    frame = bars.batch.numpy()
    counts = np.bincount(frame, minlength=bars.batch_size)
    rank = np.arange(len(frame)) - (counts.cumsum() - counts)[frame]
    position = frame + 0.8 * ((rank + 0.5) / counts[frame] - 0.5)
    for dim in bars.dims:
        mine = (bars.dim == dim).numpy()
        ends = bars.birth.numpy()[mine], bars.death.numpy()[mine]
        ax.vlines(position[mine], *ends, color=plot.COLORS[dim], linewidth=1, label=f"$H_{dim}$")
    ax.set(ylabel="threshold", ylim=(0, 1))
    ax.legend(loc="upper right", ncols=2)
