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
from diffzag.io import levels
from diffzag.io.fields.reader import Field, read_field_parts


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
    """The end of a sentence that asks for a threshold."""
    shares = levels.suitable_thresholds(data.values.numpy(), data.inside.numpy())
    if not shares:
        return ", although the values are all alike"
    choices = ", ".join(f"--threshold {sign * level:.15g} ({100 * share:.2g}%)" for level, share in shares.items())
    return f"; for this file try {choices}, where that share of the values is {side} it"
