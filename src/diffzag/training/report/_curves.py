"""Histories drawn against a logarithmic step axis."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator

from diffzag.training._folder import Row

_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito
_HIGHLIGHTED = 4
_BOLD: dict[str, Any] = {"linewidth": 1.8}
_GREY: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "zorder": 1}
NOT_CURVES = ("epoch", "margin", "gradient_error", "gradient_verdict", "gradient_wrong", "pairing_changed")
_COLUMNS = 3

Curve = dict[int, float]


def draw_histories(histories: Mapping[str, Sequence[Row]], labels: Sequence[str]) -> Figure | None:
    """Draw a panel per logged quantity, and in it each history's median in bold over its seeds.

    Args:
        histories: the rows of `history.csv`, under the name for the legend. Of more than there are colours, the first
            few and the last get one, and the others are grey.
        labels: the columns that tell fits apart. One with words in it, such as a stage, gets panels of its own;
            one with numbers, such as a split, counts as a repetition like the seed.
    """
    panels: dict[str, dict[str, dict[tuple, Curve]]] = defaultdict(lambda: defaultdict(lambda: defaultdict(dict)))
    for name, rows in histories.items():
        for row in rows:
            fit = tuple(row.get(label) for label in labels)
            stage = "".join(f"{part}: " for part in fit if isinstance(part, str))
            for key, value in row.items():
                if key not in (*labels, "step", *NOT_CURVES) and isinstance(value, int | float):
                    panels[stage + key][name][fit][row["step"]] = value
    if not panels:
        return None

    names = list(histories)
    if len(names) > len(_COLORS):
        names = [*names[: _HIGHLIGHTED - 1], names[-1]]
    styles = {name: {"color": color} for name, color in zip(names, _COLORS, strict=False)}
    legend = styles | ({f"the other {len(histories) - len(names)}": _GREY} if len(names) < len(histories) else {})

    columns = min(len(panels), _COLUMNS)
    lines = math.ceil(len(panels) / columns)
    legend_columns = max(1, min(len(legend), 45 * columns // (max(map(len, legend)) + 8)))
    legend_height = 0.25 * math.ceil(len(legend) / legend_columns) if len(legend) > 1 else 0
    figure = Figure(figsize=(4 * columns, 2.8 * lines + legend_height), layout="constrained")
    for index, (title, panel) in enumerate(panels.items()):
        ax = figure.add_subplot(lines, columns, index + 1)
        for name, curves in reversed(panel.items()):  # the first on top
            _draw_seeds(ax, list(curves.values()), styles.get(name, _GREY), faint=len(histories) == 1)
        _scale(ax)
        ax.set_title(title, parse_math=False)
    if len(legend) > 1:
        handles = [Line2D([], [], **_BOLD | style) for style in legend.values()]
        drawn = figure.legend(handles, list(legend), loc="outside upper center", ncols=legend_columns, frameon=False)
        for text in drawn.get_texts():
            text.set_parse_math(False)
    return figure


def _draw_seeds(ax: Axes, curves: list[Curve], style: dict[str, Any], *, faint: bool) -> None:
    steps = sorted({step for curve in curves for step in curve})
    values = np.ma.masked_invalid([[curve.get(step, math.nan) for step in steps] for curve in curves])
    values[np.abs(values.filled(0)) > 1e100] = np.ma.masked  # a diverged run would overflow the axis's ticks
    if faint and len(curves) > 1:
        ax.plot(steps, values.T, alpha=max(0.08, 0.7 / len(curves) ** 0.5), linewidth=0.7, **style)
    ax.plot(steps, np.ma.median(values, axis=0), marker="." if len(steps) < 4 else None, **_BOLD | style)


def _scale(ax: Axes) -> None:
    """Use a logarithmic value axis for curves that span more than a factor of 20, with a linear part for zeros."""
    values = np.concatenate([np.ma.masked_invalid(line.get_ydata()).compressed() for line in ax.lines])
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and positive.max() > 20 * positive.min():
        floor = positive[positive >= 1e-6 * np.median(positive)].min()  # below lies rounding error
        if values.min() >= floor:
            ax.set_yscale("log")
            if positive.max() < 1000 * floor:
                ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        else:
            ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(floor)))
            ax.set_ylim(bottom=0)
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    ax.minorticks_off()  # on logarithmic axes they take most of the drawing time
    ax.set_xlabel("step")
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
