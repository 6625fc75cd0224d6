"""Euclidean distance, in open space or to the nearest image in a periodic box, and its gradient.

Points are the rows of one (rows, coordinates) array, in which the frames of all items follow one another.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.jit import Floats, Longs, borrowed, kernel, step, summing_kernel, unsigned


class Box(NamedTuple):
    """A periodic box for each frame."""

    lattice: Floats  # (frames, axes, axes), a vector in each row; zero where an axis does not wrap.
    inverse: Floats  # The same shape: `point @ inverse` counts the vectors.
    # Empty if the vectors lie along the axes. Otherwise `axes` is padded to 3, the vectors are sorted by length, and
    # this is the triangular R of `lattice.T = QR`.
    factor: Floats

    @staticmethod
    def of(lattice: Floats) -> "Box":
        """Make boxes from (frames, axes, axes) vectors: along the axes, or else independent and on two or three."""
        if is_upright(lattice):
            sides = np.abs(lattice.diagonal(axis1=1, axis2=2))[:, None]
            diagonal = np.eye(lattice.shape[1])
            return Box(sides * diagonal, diagonal / np.where(sides > 0, sides, np.inf), np.empty((0, 3, 3)))
        norms = np.linalg.norm(lattice, axis=2)
        axes = lattice.shape[1]
        padded = norms.max(axis=1)[:, None, None] * np.eye(3)
        padded[:, :axes, :axes] = np.take_along_axis(lattice, norms.argsort(axis=1, kind="stable")[:, :, None], axis=1)
        factor = np.linalg.qr(padded.transpose(0, 2, 1), mode="r")
        return Box(padded, np.ascontiguousarray(np.linalg.inv(padded)), np.ascontiguousarray(factor))

    @property
    def heights(self) -> Floats:
        """`(frames, axes)`: the distance between opposite walls."""
        with np.errstate(divide="ignore"):
            return 1 / np.linalg.norm(self.inverse, axis=1)


def is_upright(lattice: Floats) -> bool:
    """Return whether all vectors of (frames, axes, axes) lie along their axes."""
    return np.count_nonzero(lattice) == np.count_nonzero(lattice.diagonal(axis1=1, axis2=2))


@step
def squared_distance(points: NDArray[Any], first: int, second: int) -> float:
    """Between two rows, in float64."""
    u, v = unsigned(first), unsigned(second)
    if points.shape[1] == 2:
        x, y = np.float64(points[u, 0]) - points[v, 0], np.float64(points[u, 1]) - points[v, 1]
        return x * x + y * y
    squared = np.float64(0)
    for axis in range(points.shape[1]):
        gap = np.float64(points[u, axis]) - points[v, axis]
        squared += gap * gap
    return squared


@step
def _wrapped(points: Floats, box: Box, frame: int, u: int, v: int, axis: int) -> float:
    gap = points[u, axis] - points[v, axis]
    return gap - box.lattice[frame, axis, axis] * np.rint(gap * box.inverse[frame, axis, axis])


@step
def _times(x: float, y: float, z: float, matrices: Floats, frame: int) -> tuple[float, float, float]:
    """Return a row vector times a matrix."""
    return (
        x * matrices[frame, 0, 0] + y * matrices[frame, 1, 0] + z * matrices[frame, 2, 0],
        x * matrices[frame, 0, 1] + y * matrices[frame, 1, 1] + z * matrices[frame, 2, 1],
        x * matrices[frame, 0, 2] + y * matrices[frame, 1, 2] + z * matrices[frame, 2, 2],
    )


@step
def _nearest_cell(r: Floats, a: float, b: float, c: float) -> tuple[float, float, float]:
    """The whole (i, j, k) for which `r @ (a - i, b - j, c - k)` is shortest, by Fincke and Pohst's enumeration."""
    best = np.inf
    found = (0.0, 0.0, 0.0)
    # Rounding k, then j, then i leaves at most half of each diagonal entry, which bounds how far the best can lie.
    k_reach = 0.5 * np.sqrt(r[0, 0] ** 2 + r[1, 1] ** 2 + r[2, 2] ** 2) / abs(r[2, 2]) + 1e-9
    j_reach = 0.5 * np.sqrt(r[0, 0] ** 2 + r[1, 1] ** 2) / abs(r[1, 1]) + 1e-9
    for k in range(int(np.ceil(c - k_reach)), int(np.floor(c + k_reach)) + 1):
        middle = b + r[1, 2] * (c - k) / r[1, 1]
        for j in range(int(np.ceil(middle - j_reach)), int(np.floor(middle + j_reach)) + 1):
            along = a + (r[0, 1] * (b - j) + r[0, 2] * (c - k)) / r[0, 0]
            i = np.rint(along)
            squared = (r[0, 0] * (along - i)) ** 2 + (r[1, 1] * (middle - j)) ** 2 + (r[2, 2] * (c - k)) ** 2
            if squared < best:
                best = squared
                found = (i, np.float64(j), np.float64(k))
    return found


@step
def _skewed_gap(points: Floats, box: Box, frame: int, u: int, v: int) -> tuple[float, float, float]:
    x, y = points[u, 0] - points[v, 0], points[u, 1] - points[v, 1]
    z = points[u, 2] - points[v, 2] if points.shape[1] > 2 else 0.0
    a, b, c = _times(x, y, z, box.inverse, frame)
    i, j, k = _nearest_cell(box.factor[frame], a, b, c)
    a, b, c = _times(i, j, k, box.lattice, frame)
    return x - a, y - b, z - c


@step
def squared_in_box(points: Floats, box: Box | None, frame: int, u: int, v: int) -> float:
    """Return the squared distance from row `u` to the nearest image of the later row `v`."""
    if box is None:
        return squared_distance(points, u, v)
    if len(box.factor):
        x, y, z = _skewed_gap(points, box, frame, u, v)
        return x * x + y * y + z * z
    squared = 0.0
    for axis in range(points.shape[1]):
        squared += _wrapped(points, box, frame, u, v, axis) ** 2
    return squared


@kernel
def nearest_gaps(points: Floats, box: Box, frame: Longs, u: Longs, v: Longs) -> Floats:
    """`(pairs, coordinates)`: each row `u` less the nearest image of its row `v`."""
    gaps = np.empty((len(u), points.shape[1]), np.float64)
    for pair in range(len(u)):
        if len(box.factor):
            gap = _skewed_gap(points, box, frame[pair], u[pair], v[pair])
            for axis in range(points.shape[1]):
                gaps[pair, axis] = gap[axis]
        else:
            for axis in range(points.shape[1]):
                gaps[pair, axis] = _wrapped(points, box, frame[pair], u[pair], v[pair], axis)
    return gaps


@kernel
def box_lengths(points: Floats, box: Box | None, u: Longs, v: Longs) -> Floats:
    """Return the distances between pairs of rows in one frame, rounded as in `squared_in_box`."""
    out = np.empty(len(u), np.float64)
    for pair in range(len(u)):
        out[pair] = np.sqrt(squared_in_box(points, box, 0, u[pair], v[pair]))
    return out


@summing_kernel
def lengths(points: NDArray[Any], u: Longs, v: Longs) -> Floats:
    """Return the distances between pairs of rows of many coordinates."""
    points = borrowed(points)
    out = np.empty(len(u), np.float64)
    for pair in range(len(u)):
        out[pair] = np.sqrt(squared_distance(points, u[pair], v[pair]))
    return out


@summing_kernel
def pull_together(points: NDArray[Any], pairs: Longs, slopes: Floats, out: NDArray[Any]) -> None:
    """Add to `out` the gradient of `-(slopes * lengths).sum()`, for (2, m, n) `pairs` of rows and (m, n) `slopes`.

    Coincident points, whose distance has no gradient, are left alone; so is the pair (-1, -1).
    """
    points = borrowed(points)
    for place in range(slopes.shape[1]):
        for side in range(len(slopes)):
            u, v = unsigned(pairs[0, side, place]), unsigned(pairs[1, side, place])
            if (u != v) & (slopes[side, place] != 0):
                length = np.sqrt(squared_distance(points, u, v))
                pull = slopes[side, place] / length if length > 0 else 0.0
                if points.shape[1] == 2:
                    x, y = pull * (points[v, 0] - points[u, 0]), pull * (points[v, 1] - points[u, 1])
                    out[u, 0], out[u, 1] = out[u, 0] + x, out[u, 1] + y
                    out[v, 0], out[v, 1] = out[v, 0] - x, out[v, 1] - y
                    continue
                for axis in range(points.shape[1]):
                    along = out.dtype.type(pull * (points[v, axis] - points[u, axis]))
                    out[u, axis], out[v, axis] = out[u, axis] + along, out[v, axis] - along
