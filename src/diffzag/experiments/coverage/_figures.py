"""The figures of one seed's patrol: its barcodes, snapshots of the arena, its loops, and an animation."""

import math
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

import diffzag as dz
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._drawing import PatrolView, draw_plan, waiting_scale, waiting_times
from diffzag.experiments.coverage._holes import Floats
from diffzag.experiments.coverage._plans import Plan

_SNAPSHOTS = 4
_SHORTEST_BAR = 1.0
_HOLES_TO_NUMBER = 30
_MAX_PICTURES = 150
_MILLISECONDS_PER_FRAME = 360


def barcode_figure(before: dz.Barcode, after: dz.Barcode, arena: Arena, tolerance: float, title: str) -> Figure:
    """One seed's bars before and after training, with the part of each that outlasts the tolerance in red."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    figure.suptitle(f"{title}: bars of at least one frame, red beyond the tolerance of {tolerance:g}", fontsize=11)
    for ax, bars, name in zip(figure.subplots(1, 2), (before, after), ("Before training", "Trained"), strict=True):
        birth, death = bars[bars.lifetime >= _SHORTEST_BAR].diagram(1).numpy(force=True).T
        rows, late = np.arange(len(birth)), death - birth > tolerance
        width = min(4.0, 130 / max(len(rows), 1))
        ax.hlines(rows, birth, death, color="#0072b2", linewidth=width)
        ax.hlines(rows[late], birth[late] + tolerance, death[late], color="#d7301f", linewidth=width)
        ax.set_title(f"{name}: longest bar {dz.longest_lifetimes(bars).item():.1f}", fontsize=10)
        ax.set(xlabel="frame", xlim=(0, arena.frames - 1), yticks=[])
        ax.invert_yaxis()
    return figure


def arena_figure(arena: Arena, before: Floats, after: Floats, tolerance: float, title: str) -> Figure:
    """Snapshots of the trained patrol, above every hole's waiting time before and after training.

    `before` and `after` are paths `(frames, robots, 2)` in arena units.
    """
    scale, waits = waiting_scale(arena, tolerance), waiting_times(arena, after)
    height = 2.1 * _aspect(arena) + 0.3
    figure = Figure(figsize=(10, height + 2.5), layout="constrained")
    figure.suptitle(title, fontsize=11)
    grid = figure.add_gridspec(2, _SNAPSHOTS, height_ratios=(height, 1.7))
    stamps = np.linspace(0, len(arena.times) - 1, _SNAPSHOTS + 1)[1:].round().astype(int)
    for column, stamp in enumerate(stamps):
        PatrolView(figure.add_subplot(grid[0, column]), arena, after, waits, scale).show(stamp)
    if len(arena.holes) <= _HOLES_TO_NUMBER:
        for number, hole in enumerate(arena.holes, start=1):
            x, y = arena.to_site(hole.representative_point().coords[0])
            figure.axes[0].text(x, y, str(number), ha="center", va="center", fontsize=7, color="#555555")
    left, right = figure.add_subplot(grid[1, : _SNAPSHOTS // 2]), figure.add_subplot(grid[1, _SNAPSHOTS // 2 :])
    _draw_waits(left, arena, waiting_times(arena, before), scale, "Before training")
    _draw_waits(right, arena, waits, scale, "Trained")
    left.set_ylabel("hole")
    for stamp in stamps:
        right.axvline(arena.times[stamp], color="black", linestyle=":", linewidth=0.9)
    _add_colorbar(figure, scale, tolerance)
    return figure


def loops_figure(arena: Arena, plan: Plan, title: str) -> Figure:
    """The plan on the site: the start, the approaches and the loops."""
    figure = Figure(figsize=(6, 5.4 * _aspect(arena) + 0.8), layout="constrained")
    figure.suptitle(f"{title}: loops with a period of {plan.period} frames", fontsize=11)
    ax = figure.subplots()
    draw_plan(ax, arena, plan)
    ax.set_title(f"Dotted lines lead from the start to the robots' places at frame {plan.lead + 1}.", fontsize=9)
    return figure


def save_animation(arena: Arena, path: Floats, tolerance: float, title: str, file: Path) -> None:
    """Write the patrol along `path`, `(frames, robots, 2)` in arena units, as a looping GIF."""
    scale = waiting_scale(arena, tolerance)
    figure = Figure(figsize=(5.4, 3.9 * _aspect(arena) + 0.9), dpi=90, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    figure.suptitle(title, fontsize=11)
    view = PatrolView(figure.subplots(), arena, path, waiting_times(arena, path), scale)
    _add_colorbar(figure, scale, tolerance)

    # Drawing the axes once and then only what moves is several times faster than Matplotlib's own GIF writer.
    canvas.draw()
    figure.set_layout_engine("none")
    for artist in view.show(0):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    stride = math.ceil(len(arena.times) / _MAX_PICTURES)
    pictures = []
    for stamp in range(0, len(arena.times), stride):
        canvas.restore_region(background)
        for artist in view.show(stamp):
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
    duration = min(_MILLISECONDS_PER_FRAME * stride // arena.substeps, _MILLISECONDS_PER_FRAME)
    pictures[0].save(file, save_all=True, append_images=pictures[1:], duration=duration, loop=0, optimize=False)


def _aspect(arena: Arena) -> float:
    width, height = arena.size + 0.6
    return float(np.clip(height / width, 0.4, 1.8))


def _draw_waits(ax: Axes, arena: Arena, waits: Floats, scale: ScalarMappable, name: str) -> None:
    holes = np.arange(len(arena.holes) + 1) + 0.5
    ax.pcolormesh(arena.times, holes, waits[1:].T, cmap=scale.cmap, norm=cast(Normalize, scale.norm))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title(name, fontsize=10)
    ax.set_xlabel("frame")
    ax.tick_params(labelsize=8)


def _add_colorbar(figure: Figure, scale: ScalarMappable, tolerance: float) -> None:
    label = f"frames waited (tolerance {tolerance:g})"
    figure.colorbar(scale, ax=figure.axes, label=label, extend="max", aspect=35, pad=0.02)
