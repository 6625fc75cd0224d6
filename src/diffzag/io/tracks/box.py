"""Periodic boxes: the file's own, or the one that the user gives."""

from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diffzag.io.advice import option
from diffzag.io.report import failure
from diffzag.io.tracks.tracks import Tracks

Box: TypeAlias = str | ArrayLike | None


def parse_box(box: Box) -> NDArray[np.float64] | None:
    """The numbers of a box that the user gives, or None for `"file"` and for none."""
    if box is None or (isinstance(box, str) and box.strip().lower() == "file"):
        return None
    try:
        values = np.asarray(box.replace(",", " ").split() if isinstance(box, str) else box, dtype=np.float64).ravel()
    except ValueError:
        values = np.empty(0)
    if len(values) in (4, 9):
        matrix = values.reshape(2 + (len(values) == 9), -1)
        if np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == len(matrix):
            return matrix
    elif 1 <= len(values) <= 3 and (values > 0).all() and np.isfinite(values).any():
        return values
    raise ValueError(
        "the box must be 'file', side lengths such as 3,3,3 (inf for an axis that does not wrap), or independent "
        f"lattice vectors one after the other; got {box!r}"
    )


def with_box(tracks: Tracks, box: Box) -> Tracks:
    """`tracks` with the box that distances are to wrap around, which is none unless the user asks."""
    summary, given = tracks.summary, parse_box(box)
    if box is None:
        if tracks.box is not None:
            unused = f"the file has a box of {_describe(tracks.box)}, but distances do not wrap"
            summary.notes.append(f"{unused}; see {option('box', 'file')}")
        return replace(tracks, box=None)
    if tracks.on_globe:
        raise failure(summary, f"{option('box')} is not for longitude and latitude, which wrap around the Earth")
    if given is None:
        if tracks.box is None:
            raise failure(summary, f"the file gives no periodic box; give {option('box')} its side lengths")
        lattices = _without_thin_side(tracks.box, tracks)
    else:
        if given.shape == (2,) and _is_flat(tracks):
            given = np.append(given, np.inf)
        if len(given) not in (1, tracks.axes):
            raise failure(summary, f"the box has {len(given)} axes, and the positions have {tracks.axes}")
        if given.ndim == 1:
            sides = np.broadcast_to(given, tracks.axes)
            given = np.where(np.isinf(sides)[:, None], np.nan, np.diag(sides))
        lattices = np.broadcast_to(given, (len(tracks.times), *given.shape))
    if (np.isnan(lattices) != np.isnan(lattices[0])).any():
        raise failure(summary, f"the axes that wrap change from frame to frame; give {option('box')} the box's sides")
    summary.facts["box"] = f"{_describe(lattices)}; distances are to the nearest image"
    return replace(tracks, box=lattices)


def for_layer(tracks: Tracks) -> NDArray[np.float64] | None:
    """The box as `rips_zigzag` takes it: side lengths if it is upright and constant, else lattice vectors."""
    if tracks.box is None:
        return None
    is_constant = np.array_equal(tracks.box[1:], tracks.box[:-1], equal_nan=True)
    if is_constant and _is_upright(tracks.box[:1]):
        return np.nan_to_num(np.diagonal(tracks.box[0]), nan=np.inf)
    return completed(tracks)[0 if is_constant else slice(None)]


def completed(tracks: Tracks) -> NDArray[np.float64]:
    """The lattices, where each vector that does not wrap is at right angles to the others and too long to matter."""
    assert tracks.box is not None
    lattices, is_open = tracks.box.copy(), np.isnan(tracks.box[0, :, 0])
    if is_open.any():
        length = 8 * max(np.nanmax(tracks.position) - np.nanmin(tracks.position), np.nanmax(np.abs(lattices)))
        lattices[:, is_open] = length * np.linalg.svd(lattices[:, ~is_open])[2][:, np.count_nonzero(~is_open) :]
    return lattices


def _is_flat(tracks: Tracks) -> bool:
    """Whether there are several individuals in three dimensions, all at the same z."""
    heights = tracks.position[:, -1]
    return tracks.axes == 3 and len(tracks.labels) > 1 and bool(np.fmin.reduce(heights) == np.fmax.reduce(heights))


def _without_thin_side(lattices: NDArray[np.float64], tracks: Tracks) -> NDArray[np.float64]:
    """Open z for a two-dimensional simulation, whose thin box is marked periodic and would limit the radius."""
    sides = np.linalg.norm(lattices[0], axis=1)
    if not _is_flat(tracks) or not sides[2] < np.fmin(*sides[:2]) or np.nan_to_num(lattices[:, :2, 2]).any():
        return lattices
    return lattices * [[1], [1], [np.nan]]


def _is_upright(lattices: NDArray[np.float64]) -> bool:
    """Whether the vectors lie along the axes, up to the rounding of the cosine of a right angle."""
    vectors = np.nan_to_num(lattices)
    return bool(np.abs(vectors * (1 - np.eye(vectors.shape[1]))).max() <= 1e-14 * np.abs(vectors).max())


def _describe(lattices: NDArray[np.float64]) -> str:
    sides = " × ".join("open" if np.isnan(side) else f"{side:.6g}" for side in np.linalg.norm(lattices[0], axis=1))
    changes = not np.array_equal(lattices[1:], lattices[:-1], equal_nan=True)
    remarks = ["slanted"] * (not _is_upright(lattices)) + ["at first"] * changes
    return f"{sides} ({', '.join(remarks)})" if remarks else sides
