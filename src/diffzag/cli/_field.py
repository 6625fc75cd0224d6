"""`diffzag field`."""

import dataclasses
import itertools
import math
from argparse import Namespace
from typing import Any

import numpy as np
import torch

import diffzag as dz
from diffzag.cli import _compute, _steps
from diffzag.cli._progress import stage
from diffzag.cli._steps import Result
from diffzag.engine.jit import Floats, Longs
from diffzag.io.fields.reader import Field, read_field_parts

_SAMPLED = 1_000_000


def run(args: Namespace, most_values: int | None) -> Result:
    if args.diagonals and args.graph is not None:
        raise ValueError("--diagonals is for grids, and --graph gives the links itself")
    options = args.graph, args.below, args.periodic, args.channel, args.columns, _steps.dialect(args)
    parts = read_field_parts(args.file, most_values, *options)
    data, more = stage("reading", lambda: next(parts))
    sign, side = (-1, "below") if args.below else (1, "above")
    if args.threshold is None:
        _steps.report(data.summary)
        raise ValueError(f"--threshold is needed{_thresholds(data, sign, side)}")
    thresholds = [sign * threshold for threshold in args.threshold]
    lowest = min(thresholds)
    highest = -math.inf

    def chunk(part: Field, more: bool) -> _compute.Chunk:
        nonlocal highest
        if not part.inside.all() and lowest <= part.values.min():
            raise ValueError(f"--threshold must be {side} {sign * part.values.min():g}, which stands for NaN")
        highest = max(highest, part.values.max().item())
        if highest <= lowest and not more:
            data.summary.notes.append(f"no value is {side} --threshold {sign * lowest:g}")
        return {"frames": part.values, "times": part.times}

    first = chunk(data, more)
    if not more:
        _steps.report(data.summary)
    _steps.need_two_frames(len(data.times))
    try:
        limit = max(args.max_cells, data.values[0].numel())
        cells = stage("listing the cells", lambda: data.complex(diagonals=args.diagonals, max_cells=limit))
        zigzag = _compute.zigzag(args, dz.star_zigzag, thresholds, complex=cells)
        bars = _compute.barcode(args, zigzag, first, itertools.starmap(chunk, parts) if more else None)
    except dz.TooManyCells as error:
        advice = f"use a coarser grid or a {'lower' if args.below else 'higher'} --threshold"
        raise _steps.refusal(args, "this field", error, advice) from None
    if more:
        _steps.report(data.summary)
    if data.labels is not None:
        picture = {"times": data.times, "names": data.labels}
        return Result(bars, data.labels, data.summary, _steps.by_label(data.labels), picture.copy)
    return _on_grid(bars, data, cells, sign)


def _on_grid(bars: dz.Barcode, data: Field, grid: dz.Complex, sign: int) -> Result:
    """Pixels are named by their indices."""

    def name(vertices: Longs, times: Floats | None = None) -> list[str]:
        corners = np.column_stack(np.unravel_index(vertices.clip(0), grid.corner_shape or ())).tolist()
        return [f"({' '.join(map(str, corner))})" for corner in corners]

    def picture() -> dict[str, Any]:
        return {"image": (sign * data.values).where(data.inside, math.nan), "complex": grid, "times": data.times}

    used, cell = np.unique(bars.cell.numpy(), return_inverse=True)
    renumbered = torch.from_numpy(cell.reshape(bars.cell.shape)).where(bars.cell >= 0, -1)
    return Result(dataclasses.replace(bars, cell=renumbered), name(used), data.summary, name, picture)


def _thresholds(data: Field, sign: int, side: str) -> str:
    """Round thresholds that leave about a tenth, a quarter and a half of the values in the region."""
    values, inside = data.values.numpy().ravel(), data.inside.numpy().ravel()
    count = len(values)
    places = np.arange(count) if count <= _SAMPLED else np.random.default_rng(0).integers(count, size=_SAMPLED)
    sample = values[places][inside[places]].astype(np.float64)
    levels = np.unique(sample)
    if len(levels) < 2:
        return ", although the values are all alike"
    options = {}
    for index in np.searchsorted(levels, np.quantile(sample, [0.9, 0.75, 0.5])).clip(max=len(levels) - 2):
        # It lies between two values that occur, so that a mask of 0 and 1 gets 0.5, and it has the digits that matter.
        middle = (levels[index] + levels[index + 1]) / 2
        for digits in range(1, 18):
            rounded = float(f"{middle:.{digits}g}")
            share = float(np.mean(sample > rounded))
            if rounded not in levels and math.isclose(share, np.mean(sample > middle), rel_tol=0.05):
                break
        options[f"--threshold {sign * rounded:.15g}"] = f"{100 * share:.2g}%"
    choices = ", ".join(f"{option} ({share})" for option, share in options.items())
    return f"; for this file try {choices}, where that share of the values is {side} it"
