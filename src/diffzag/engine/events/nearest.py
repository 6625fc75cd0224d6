"""The nearest neighbours of every point, exactly: by a k-d tree in a few dimensions, and by matrix products in many."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from diffzag.engine.events.metric import lengths, squared_distance
from diffzag.engine.jit import Floats, Ints, Longs, borrowed, step, summing_kernel, unsigned

FEW_AXES = 6  # Up to this many coordinates, the tree wins.
_SHORT_LIST = 64  # Up to this many neighbours, keeping them sorted costs little.
_ROWS = 512  # The most rows at a time.
_BLOCK = 1 << 23  # The most inner products at a time.
_DOUBTS = 1 << 21  # The pairs in doubt that may wait for better bounds.


class Reaches(NamedTuple):
    """The k-th and the (k + 1)-th neighbour of each point."""

    neighbour: Longs  # (2, points): their numbers within the point's cloud.
    distance: Floats  # (2, points)
    mean: Floats  # (points,): the reach, which is the mean of the two distances.

    @staticmethod
    def joined(parts: Sequence["Reaches"]) -> "Reaches":
        """Return the reaches of several clouds in turn."""
        return Reaches(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def find_neighbours(cloud: NDArray[Any], k: int) -> tuple[Ints, Reaches]:
    """Return the (points, k) nearest neighbours and the reaches in a cloud of at least `k + 2` points."""
    size, axes = cloud.shape
    nearest = np.empty((size, k + 1), dtype=np.int32)
    is_long_list = k > _SHORT_LIST and 8 * k * k > size * axes  # `_by_products` takes time in k² per point.
    (_by_tree if axes <= FEW_AXES or is_long_list else _by_products)(cloud, nearest)
    last_two = np.ascontiguousarray(nearest[:, -2:].T, np.int64)
    distance = lengths(cloud, np.arange(2 * size) % size, last_two.ravel()).reshape(2, size)
    return nearest[:, :-1], Reaches(last_two, distance, (distance[0] + distance[1]) / 2)


def _by_tree(cloud: NDArray[Any], nearest: Ints) -> None:
    found = KDTree(cloud).query(cloud, nearest.shape[1] + 1)[1]
    if np.array_equal(found[:, 0], np.arange(len(cloud))):
        nearest[:] = found[:, 1:]
        return
    itself = found == np.arange(len(cloud))[:, None]
    itself[:, -1] |= ~itself.any(axis=1)  # Its copies can crowd a point out of its own list.
    nearest[:] = found[~itself].reshape(nearest.shape)


class _Search(NamedTuple):
    """The state of each point's search. Its bounds leave out the point's own norm, which changes no comparison."""

    norms: Floats  # (points,): squared, less the error that they bring into a squared distance.
    errors: Floats  # (points,)
    upper_bounds: Floats  # (points, k + 1): the least so far.
    squares: Floats  # (points, k + 1): the least squared distances that were measured, to the points `nearest`.
    nearest: Ints


def _by_products(cloud: NDArray[Any], nearest: Ints) -> None:
    """Inner products in float32 bound each distance from both sides, and only the pairs left in doubt are measured."""
    size, axes = cloud.shape
    centred = cloud - cloud.mean(axis=0, dtype=np.float64).astype(cloud.dtype)
    centred /= max(-centred.min(), centred.max()) or 1
    centred = centred.astype(np.float32, copy=False)
    norms = np.einsum("ij,ij->i", centred, centred, dtype=np.float64)
    # A sum of `axes` products errs by at most `axes` roundings of |u| |v|; centring and scaling add a few more.
    errors = (axes + 16) * 2.0**-23 * norms + 1e-30
    search = _Search(norms - errors, errors, np.full(nearest.shape, np.inf), np.full(nearest.shape, np.inf), nearest)
    height = min(size, _ROWS, max(1, _BLOCK // size))
    room = min(_DOUBTS, size * size) + 2 * size
    products = np.empty(height * size, dtype=np.float32)
    doubts = np.empty((room, 3))
    count = 0
    for start in range(0, size, height):
        rows, columns = centred[start : start + height], centred[start:]  # Symmetry halves the work.
        block = np.matmul(rows, columns.T, out=products[: len(rows) * len(columns)].reshape(len(rows), -1))
        count = _select(cloud, start, block, search, doubts, count)


@step
def _make_way(keys: Floats, u: int, key: float) -> int:
    """Put `key` among the increasing `keys[u]`, whose last it must be below, and return its place."""
    place = keys.shape[1] - 1
    while place > 0 and keys[u, place - 1] > key:
        keys[u, place] = keys[u, place - 1]
        place -= 1
    keys[u, place] = key
    return place


@step
def _doubt(search: _Search, u: int, v: int, lower_bound: float, doubts: Floats, count: int) -> float:
    """Note that `v` may be among the nearest of `u`, and return the bound beyond which no point can be."""
    doubts[count, 0], doubts[count, 1], doubts[count, 2] = u, v, lower_bound
    upper_bound = lower_bound + 2 * (search.errors[u] + search.errors[v])
    if upper_bound < search.upper_bounds[u, -1]:
        _make_way(search.upper_bounds, u, upper_bound)
    return search.upper_bounds[u, -1]


@step
def _settle(cloud: NDArray[Any], search: _Search, doubts: Floats, count: int) -> None:
    """Measure the pairs that are still in doubt. A newcomer loses a tie."""
    for row in range(count):
        u, v = int(doubts[row, 0]), int(doubts[row, 1])
        if doubts[row, 2] <= search.upper_bounds[u, -1]:
            squared = squared_distance(cloud, u, v)
            if squared < search.squares[u, -1]:
                place = _make_way(search.squares, u, squared)
                for later in range(search.nearest.shape[1] - 1, place, -1):
                    search.nearest[u, later] = search.nearest[u, later - 1]
                search.nearest[u, place] = v


@summing_kernel
def _select(cloud: NDArray[Any], start: int, block: NDArray[Any], search: _Search, doubts: Floats, count: int) -> int:
    """Take in the products of some rows with all from `start` on. `doubts` has `count` rows; return the new number."""
    search = borrowed(search)
    doubts = borrowed(doubts)
    size = len(cloud)
    cloud = borrowed(cloud)
    bounds = np.empty(size, np.float64)
    for v in range(start, size):
        bounds[v] = search.upper_bounds[v, -1]
    for u in range(start, start + len(block)):
        norm = search.norms[u]
        bound = bounds[u]
        for v in range(u + 1, size):
            twice = 2 * np.float64(block[unsigned(u - start), unsigned(v - start)])
            if search.norms[unsigned(v)] - twice <= bound:
                bound = _doubt(search, u, v, search.norms[v] - twice, doubts, count)
                count += 1
            if norm - twice <= bounds[unsigned(v)]:
                bounds[v] = _doubt(search, v, u, norm - twice, doubts, count)
                count += 1
        if count + 2 * size > len(doubts) or u == size - 1:
            _settle(cloud, search, doubts, count)
            count = 0
    return count
