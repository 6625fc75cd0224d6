"""`diffzag trajectories`."""

import dataclasses
import math
import sys
from argparse import Namespace
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

import diffzag as dz
from diffzag.cli import _compute, _steps
from diffzag.cli._progress import stage
from diffzag.cli._steps import Result
from diffzag.io import levels
from diffzag.io.tracks import globe
from diffzag.io.tracks.box import completed, for_layer
from diffzag.io.tracks.tracks import Sightings, Tracks
from diffzag.io.trajectories import read_tracks

# Beyond this many positions, individuals who are never present together share a column.
_SHARE_COLUMNS_ABOVE = 2_000_000


def run(args: Namespace, most_values: int | None) -> Result:
    options = args.every, args.max_gap, args.box, args.min_likelihood, args.columns, _steps.dialect(args)
    parts = read_tracks(args.file, most_values, *options)
    tracks, trouble, more = stage("reading", lambda: next(parts))
    if args.radius is None or not more:
        _steps.report(tracks.summary)
    _steps.need_two_frames(len(tracks.times))
    if args.radius is None:
        raise ValueError(f"--radius is needed{f', but first: {trouble.message}' if trouble else _radii(tracks)}")
    if isinstance(tracks, Sightings) and len(tracks.times) * len(tracks.labels) > _SHARE_COLUMNS_ABOVE:
        return _in_shared_columns(tracks, args)
    points = tracks.points
    bars = _barcode(points, tracks, args, (_chunk(part.points, part, True) for part, _, _ in parts) if more else None)
    if more:
        _steps.report(tracks.summary)
    picture = partial(_picture, points, tracks, tracks.labels)
    return Result(bars, tracks.labels, tracks.summary, _steps.by_label(tracks.labels), picture)


def _chunk(array: NDArray[np.float64], tracks: Tracks, in_parts: bool) -> _compute.Chunk:
    """Parts must agree on whether an axis that does not wrap has an infinite side or a long vector."""
    is_open = tracks.box is not None and np.isnan(tracks.box).any()
    lattice, present = completed(tracks) if in_parts and is_open else for_layer(tracks), ~np.isnan(array[..., 0])
    return {
        "frames": torch.from_numpy(array),
        "times": torch.from_numpy(tracks.times),
        "present": None if present.all() else torch.from_numpy(present),
        "box": None if lattice is None else torch.tensor(lattice),
    }


def _barcode(
    array: NDArray[np.float64], tracks: Tracks, args: Namespace, rest: Iterable[_compute.Chunk] | None = None
) -> dz.Barcode:
    first, crowd = _chunk(array, tracks, rest is not None), tracks.cloud(int(tracks.crowds().argmax()))
    present = ~np.isnan(array[..., 0])
    stays = int(present[0].sum() + (present[1:] > present[:-1]).sum())
    largest = max(args.radius)

    def zigzag(radii: list[float], max_cells: int) -> _compute.Zigzag:
        reaches = [globe.chord(radius) if tracks.on_globe else radius for radius in radii]
        if len(crowd) and (count := _fewest_simplices(crowd, max(reaches), max(args.dims) + 2)) > max_cells:
            raise dz.TooManyCells(count, max_cells, "use a smaller radius")
        return _compute.zigzag(args, dz.rips_zigzag, reaches, max_cells=max_cells)

    try:
        bars = _compute.barcode(args, zigzag(args.radius, args.max_cells), first, rest)
    except dz.TooManyCells as error:
        advice = "use a smaller --radius or lower --dims"
        if rest is None:
            budget = min(args.max_cells, _steps.TRIAL_CELLS + stays)
            spread = float(np.ptp(np.quantile(crowd, [0.05, 0.95], axis=0), axis=0).max())
            smaller = _steps.shrinking(min(largest, spread or largest))
            radius = _steps.first_that_fits(smaller, lambda radius: zigzag([radius], budget).at_once(first))
            advice = "use lower --dims or fewer individuals" if radius is None else f"--radius {radius:.12g} would work"
        raise _steps.refusal(args, f"--radius {largest:g}", error, advice) from None
    if len(crowd) > 1 and int((bars.dim == 0).sum()) == stays * bars.batch_size and not (bars.cell[..., 1:] >= 0).any():
        print(f"  note: no two individuals are ever within --radius {largest:g}{_radii(tracks)}", file=sys.stderr)
    return bars


def _picture(array: NDArray[np.float64], tracks: Tracks, names: Sequence[str] | None) -> dict[str, Any]:
    """Points are shown wrapped into a periodic box, which is the first frame's."""
    points, box = globe.on_map(array) if tracks.on_globe else array, None
    if tracks.box is not None:
        box = np.nan_to_num(tracks.box[0])
        points = points - np.floor(points @ np.linalg.pinv(box)) @ box
    return {"points": points, "present": ~np.isnan(array[..., 0]), "box": box, "times": tracks.times, "names": names}


def _radii(tracks: Tracks) -> str:
    """The end of a sentence that asks for a radius."""
    radii, meaning = levels.suitable_radii(tracks)
    if not radii:
        return f", although {meaning}"
    choices = ", ".join(f"--radius {radius:.12g} ({figure})" for radius, figure in radii.items())
    return f"; for this file try {choices}, where {meaning}"


def _fewest_simplices(cloud: NDArray[np.float64], radius: float, size: int) -> int:
    """An instant lower bound on the simplices of `size` points: those in a box of diagonal under `radius` all are."""
    side = 0.99 * radius / math.sqrt(cloud.shape[1])
    offsets = cloud - cloud.min(axis=0)
    if offsets.max() > 1e12 * side:
        return 0
    return sum(math.comb(count, size) for count in np.unique(offsets // side, axis=0, return_counts=True)[1].tolist())


def _in_shared_columns(seen: Sightings, args: Namespace) -> Result:
    """The result, where each shared column is named after the individual who held it at the time."""
    columns, spans, stride = seen.shared_columns(), seen.lifespans(), len(seen.times) + 1
    points, who = seen.in_columns(columns), spans.index.to_numpy()
    # An individual enters after the frame before its first, and leaves before the frame after its last.
    arrival = columns[who] * stride + spans["min"].to_numpy()
    order = np.argsort(arrival)

    def holders(column: NDArray[np.int64], time: NDArray[np.float64]) -> NDArray[np.int64]:
        key = column * stride + np.searchsorted(seen.times, time)
        return who[order][np.searchsorted(arrival[order], key, side="right") - 1]

    bars, by_label = _barcode(points, seen, args), _steps.by_label(seen.labels)
    cell, ends = bars.cell.numpy(), torch.stack([bars.birth, bars.death], dim=1).numpy()
    holder = np.sort(np.where(cell >= 0, holders(cell, ends[..., None]), len(seen.labels)), axis=2)
    return Result(
        dataclasses.replace(bars, cell=torch.from_numpy(np.where(cell >= 0, holder, -1))),
        seen.labels,
        seen.summary,
        lambda vertices, times: by_label(holders(vertices, times), times),
        partial(_picture, points, seen, None),
    )
