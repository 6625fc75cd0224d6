"""`Complex`: a fixed simplicial or cubical complex, with its faces and its dual graph."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from math import prod
from operator import index
from typing import Any

import numpy as np

from diffzag.engine.cubes import cubes, pixels_around
from diffzag.engine.dual import Dual, find_dual
from diffzag.engine.jit import Ints, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS, LARGEST_MAX_CELLS, TooManyCells


class Complex:
    """A simplicial or cubical complex. Make one with `from_simplices` or `grid`, and do not write to its arrays.

    Attributes:
        vertices: `(cells, width)` int32, each cell's vertices, increasing and padded with -1.
        faces: `(cells, width)` int32, each cell's faces of one dimension less, padded with -1.
        bounds: the cells of dimension `d` are `bounds[d]:bounds[d + 1]`.
        shape: the shape of the arrays that a grid takes, or None.
        periodic: for each axis of a grid, whether it wraps around; empty if none does.
        pixels: with `diagonals`, the `(cells, width)` pixels around each cell, padded with -1; otherwise None.
    """

    periodic: tuple[bool, ...] = ()
    pixels: Ints | None = None

    def __init__(self, vertices: Sequence[Longs], faces: Sequence[Longs], shape: tuple[int, ...] | None) -> None:
        """Each dimension's faces count from the start of the dimension below; the first two cover all vertices."""
        self.shape = shape
        self.bounds: Longs = np.cumsum([0, *map(len, vertices)], dtype=np.int64)
        self.vertices: Ints = np.full((len(self), vertices[-1].shape[1]), -1, dtype=np.int32)
        self.faces: Ints = np.full((len(self), max(2, faces[-1].shape[1])), -1, dtype=np.int32)
        for dim, (corners, sides) in enumerate(zip(vertices, faces, strict=True)):
            cells = slice(self.bounds[dim], self.bounds[dim + 1])
            self.vertices[cells, : corners.shape[1]] = corners
            self.faces[cells, : sides.shape[1]] = sides + self.bounds[dim - 1]

    @classmethod
    def from_simplices(cls, simplices: Iterable[Iterable[int]], *, max_cells: int = DEFAULT_MAX_CELLS) -> "Complex":
        """The simplices with all their faces. Vertex `v` is column `v` of the input to `star_zigzag`.

        >>> Complex.from_simplices([(2, 1), (0,)]).cells
        [(0,), (1,), (2,), (1, 2)]
        """
        given = by_size(simplices)
        if not given:
            raise ValueError("simplices is empty; a complex needs at least one vertex, such as [(0,)]")
        size = max(given)
        limit = min(max_cells, LARGEST_MAX_CELLS)
        remedy = "list only simplices up to one dimension above the highest degree you need"
        if 2**size - 1 > limit:
            raise TooManyCells(2**size - 1, limit, remedy)
        vertices = [distinct_rows(given[size])[0]]
        faces = []
        while size > 1:
            facets = np.concatenate([np.delete(vertices[-1], dropped, axis=1) for dropped in range(size)])
            level, number = distinct_rows(np.concatenate([facets, given.get(size - 1, facets[:0])]))
            faces.append(number[: len(facets)].reshape(size, -1).T)
            vertices.append(level)
            size -= 1
            if (count := sum(map(len, vertices))) > limit:
                raise TooManyCells(count, limit, remedy)
        faces.append(np.empty((len(vertices[-1]), 0), dtype=np.int64))
        return cls(vertices[::-1], faces[::-1], None)

    @classmethod
    def grid(
        cls,
        shape: Sequence[int],
        *,
        periodic: bool | Sequence[bool] = False,
        diagonals: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> "Complex":
        """The cubical complex of an array. Each entry is a vertex, numbered as in the flattened array.

        Args:
            shape: of the array.
            periodic: whether the axes wrap around; one boolean, or one per axis. Such an axis needs 3 entries or more.
            diagonals: makes each entry a closed top cell instead, so that pixels which share a corner touch. A lower
                cell has the greatest value of the pixels around it, and the vertices are the pixels' corners.
            max_cells: the most cells that the complex may have.

        >>> Complex.grid((2, 2)).cells[4:]
        [(0, 1), (0, 2), (1, 3), (2, 3), (0, 1, 2, 3)]
        >>> Complex.grid((3,), periodic=True).cells[3:]
        [(0, 1), (0, 2), (1, 2)]
        """
        try:
            shape = tuple(map(index, shape))
        except TypeError:
            raise TypeError(f"shape must be a sequence of integers, such as (height, width); got {shape!r}") from None
        if not shape or min(shape) < 1:
            raise ValueError(f"shape must have at least one axis, each of length 1 or more; got {shape}")
        if not isinstance(diagonals, bool | np.bool_):
            raise TypeError(f"diagonals must be True or False; got {diagonals!r}")
        wraps = _periodic_axes(periodic, shape)
        corners = _corner_shape(shape, wraps) if diagonals else shape
        count = prod(2 * length - 1 + wrap for length, wrap in zip(corners, wraps, strict=True))
        if count > (limit := min(max_cells, LARGEST_MAX_CELLS)):
            raise TooManyCells(count, limit, "use a coarser grid")
        levels = cubes(corners, wraps)
        grid = cls([level.vertices for level in levels], [level.faces for level in levels], shape)
        grid.periodic = wraps if any(wraps) else ()
        grid.pixels = pixels_around(levels, corners, wraps) if diagonals else None
        return grid

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def __repr__(self) -> str:
        kind = "simplicial" if self.shape is None else f"grid {self.shape}"
        kind += f", periodic={self.periodic}" * bool(self.periodic) + ", diagonals=True" * (self.pixels is not None)
        return f"Complex({kind}, cells by dimension {np.diff(self.bounds).tolist()})"

    @property
    def dimension(self) -> int:
        """The highest dimension of a cell."""
        return len(self.bounds) - 2

    @property
    def corner_shape(self) -> tuple[int, ...] | None:
        """The shape in which a grid's vertices are numbered. It differs from `shape` only with `diagonals`."""
        if self.shape is None or self.pixels is None:
            return self.shape
        return _corner_shape(self.shape, self.periodic or (False,) * len(self.shape))

    @cached_property
    def num_vertices(self) -> int:
        """One more than the highest vertex number."""
        return int(self.vertices[self.bounds[1] - 1, 0]) + 1

    @cached_property
    def cells(self) -> list[tuple[int, ...]]:
        """The vertices of each cell, sorted by (dimension, vertices)."""
        return [tuple(vertex for vertex in cell if vertex >= 0) for cell in self.vertices.tolist()]

    @cached_property
    def cell_dims(self) -> Longs:
        """`(cells,)`, the dimension of each cell."""
        return np.repeat(np.arange(self.dimension + 1), np.diff(self.bounds))

    @cached_property
    def _star_sizes(self) -> Longs:
        """The number of cells whose value depends on each vertex, or on each pixel."""
        sources = self.vertices if self.pixels is None else self.pixels
        return np.bincount(sources[sources >= 0])

    @cached_property
    def _dual(self) -> Dual | None:
        return None if self.periodic else find_dual(self.bounds, self.faces, ball=self.shape is not None)


def _periodic_axes(periodic: Any, shape: tuple[int, ...]) -> tuple[bool, ...]:
    """Return the checked `periodic`, for each axis."""
    flags = np.asarray(periodic)
    if flags.dtype != bool:
        raise TypeError(f"periodic must be a boolean, or one per axis such as (True, False); got {periodic!r}")
    if flags.shape not in ((), (len(shape),)):
        raise ValueError(f"periodic must be a boolean, or one for each of the {len(shape)} axes; got {periodic!r}")
    wraps = tuple(np.broadcast_to(flags, len(shape)).tolist())
    for axis, length in enumerate(shape):
        if wraps[axis] and length < 3:
            raise ValueError(f"a periodic axis needs a length of 3 or more; axis {axis} of {shape} has {length}")
    return wraps


def _corner_shape(pixels: tuple[int, ...], wraps: tuple[bool, ...]) -> tuple[int, ...]:
    return tuple(length + (not wrap) for length, wrap in zip(pixels, wraps, strict=True))


def by_size(simplices: Iterable[Any]) -> dict[int, Longs]:
    """Return the checked simplices, as an array of increasing rows for each number of vertices."""
    groups: dict[int, list[int]] = defaultdict(list)  # Flat, since a list per simplex keeps the garbage collector busy.
    for simplex in simplices.tolist() if hasattr(simplices, "tolist") else simplices:
        try:
            corners = sorted(map(index, simplex))
        except TypeError:
            raise TypeError(
                f"a simplex must be a sequence of integers, such as (0, 1) or (2,); got {simplex!r}"
            ) from None
        if not corners or len(set(corners)) < len(corners) or not 0 <= corners[0] <= corners[-1] < 2**31 - 1:
            raise ValueError(
                f"a simplex must have distinct vertices from 0 to 2**31 - 2, one at least; got {simplex!r}"
            )
        groups[len(corners)] += corners
    return {size: np.array(flat, dtype=np.int64).reshape(-1, size) for size, flat in groups.items()}


def distinct_rows(rows: Longs) -> tuple[Longs, Longs]:
    """Return the sorted distinct rows and the number of each row among them, faster than `np.unique` does."""
    order = np.lexsort(rows.T[::-1])
    new = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    number = np.empty(len(rows), dtype=np.int64)
    number[order] = np.cumsum(new) - 1
    return rows[order[new]], number
