"""Zigzags of values on a fixed complex: on every cell, or on its vertices."""

import functools
import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times
from diffzag._layer.barcode import barcode
from diffzag._layer.batches import Inputs, Lengths, Level
from diffzag._layer.description import Construction, EntriesOf, Frames, Others
from diffzag._layer.entries import counted_from
from diffzag._layer.gaps import Gaps, listed_cells
from diffzag._layer.options import Options
from diffzag._torch import checks
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag._torch.eager import eager
from diffzag.engine.bars import Explain
from diffzag.engine.complex import Complex
from diffzag.engine.cuts.window import CellValues, Reach
from diffzag.engine.events.fixed import complex_events, first_inversion
from diffzag.engine.events.stages import staged
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Flags, Longs
from diffzag.engine.limits import DEFAULT_MAX_CELLS


@eager
def zigzag(
    values: Array,
    complex: Complex,
    threshold: Level,
    *,
    dims: Dims = (0, 1),
    times: Times = None,
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
    snap: bool = False,
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of the cells whose value is above the threshold.

    Values are interpolated linearly between frames. A cell with the values `a` and `b` at the times `s` and `t` crosses
    at `s + (t - s) * (threshold - a) / (b - a)`, and the ends of the bars are such crossings (Ferrari, Bannwart and
    Biagetti). They are differentiable in the values, the threshold and the times.

    Args:
        values: `([batch,] frames, cells)`, in the order of `complex.cells`. No cell may be above one of its faces.
            Clips of unequal length may come as a list or a nested tensor.
        complex: the cells.
        threshold: a number, or `(batch,)` of them. A single recording becomes one item per threshold.
        dims: the homological degrees to compute.
        times: `([batch,] frames)`, increasing; by default 0, 1, ... In float64, they make the output float64.
        lengths: `(batch,)`, each item's number of frames. Later frames are never read, and may be NaN.
        boundary: "clip" cuts bars at the first and last frame. "pad" adds a frame of zeros at each end, as in the
            paper, and needs a positive threshold.
        between: "union" or "intersection" puts a stage halfway between each two frames, which is their entrywise
            maximum or minimum. Values are then interpolated between stages.
        snap: gives the classical barcode, in which a bar runs from the first stage at which it is alive to the first at
            which it is not. One that survives dies a step after the last stage. Only the times then have a gradient.
        coefficients: a prime `p`, for homology over Z/p.
        cycles: keeps the zigzag with the bars, so that `Barcode.cycle` can say where each one is.
        max_cells: the most insertions of cells that one batch item may make before `TooManyCells` is raised.

    Example:
        >>> import torch
        >>> edge = Complex.from_simplices([(0, 1)])
        >>> zigzag(torch.tensor([[4.0, 4.0, 0.0], [4.0, 4.0, 4.0]]), edge, 1.0).diagram(0)
        tensor([[0.0000, 1.0000],
                [0.0000, 0.2500]])
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    return barcode(Cells(complex), Inputs(values, threshold, {}, lengths, times), options)


@eager
def star_zigzag(
    x: Array,
    complex: Complex,
    threshold: Level,
    *,
    dims: Dims = (0, 1),
    times: Times = None,
    lengths: Lengths = None,
    boundary: Boundary = "clip",
    between: Between = None,
    snap: bool = False,
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of values on vertices, where at each frame a cell has the minimum over its vertices.

    On a grid with `diagonals`, a cell has the maximum over the pixels around it instead.

    Args:
        x: `([batch,] frames, vertices)`, or `([batch,] frames, *shape)` for `Complex.grid(shape)`.
        complex: the cells.
        threshold, dims, times, lengths, boundary, between, snap, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> import torch
        >>> video = torch.ones(3, 3, 3)
        >>> video[1, 1, 1] = 0.0  # The middle pixel drops out of the middle frame.
        >>> star_zigzag(video, Complex.grid((3, 3)), 0.5).diagram(1)
        tensor([[0.5000, 1.5000]])
    """
    options = Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
    return barcode(Stars(complex), Inputs(x, threshold, {}, lengths, times), options)


class Cells(Construction):
    """Every cell of a complex has a value of its own."""

    input_name = "values"
    on_vertices: ClassVar[bool] = False

    def __init__(self, complex: Complex) -> None:
        self.complex = checks.cell_complex(complex)
        self.sizes = self._sizes()
        self.axes = tuple(self.sizes)

    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        array = checks.batched(x, self.input_name, self.sizes)
        checks.levels(array, self.input_name, x, rule.threshold)
        array = array.reshape(*array.shape[:2], math.prod(array.shape[2:]))
        if not self.on_vertices:
            _check_faces(array, self.complex, x.ndim == 3)
        return Frames({"frames": array}, (x,), math.prod(array.shape[1:]))

    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        values = frames.arrays["frames"]
        timeline, explain = complex_events(values[start:stop], self.complex, self.on_vertices, rule)
        return timeline, counted_from(start * math.prod(values.shape[1:]), explain)

    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        values = staged(frames.arrays["frames"], rule.between)[0]
        columns, reduce = self._sources()
        listed = []
        for dim in range(self.complex.dimension + 1):
            cells = slice(*self.complex.bounds[dim : dim + 2])
            used = columns[cells, : (columns[cells] >= 0).any(axis=0).sum()]
            listed.append(listed_cells(dim, self.complex.vertices[cells], values, used, reduce, rule.threshold))
        return Gaps(listed)

    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        _, length, columns = frames.arrays["frames"].shape
        given = np.ascontiguousarray(frames.arrays["frames"][item, span].T, np.float64)
        if movable is not None:
            given = np.where(movable[:, None] | (given > reach.threshold), given, -np.inf)
        pixels = self.complex.pixels if self.on_vertices else None
        table = given
        if pixels is not None:
            given = np.vstack([given, np.full(given.shape[1], -np.inf)])  # The row of the padding, -1.
            table = functools.reduce(np.maximum, (given[around] for around in pixels.T))

        def entries_of(row: Longs, frame: Longs) -> Longs:
            column = row if pixels is None else pixels[row, given[pixels[row], frame[:, None]].argmax(axis=1)]
            return (item * length + span.start + frame) * columns + column

        cells = self.complex
        return CellValues(
            cells.bounds, cells.faces, cells.vertices, table, np.ones(len(table), bool), False
        ), entries_of

    def movable_shape(self, frames: Frames) -> tuple[int, ...]:
        return tuple(int(size or 0) for size in self.sizes.values())

    def _sizes(self) -> dict[str, int | None]:
        """Return the name and the size of each axis of a frame."""
        return {"cells": len(self.complex)}

    def _sources(self) -> tuple[NDArray[Any], Any]:
        """Return the columns of the input behind each cell, and the function that combines them."""
        return np.arange(len(self.complex))[:, None], np.min


class Stars(Cells):
    """A cell has the least value of its vertices or, on a grid with diagonals, the greatest of the pixels around it."""

    input_name = "x"
    on_vertices = True

    def _sizes(self) -> dict[str, int | None]:
        if self.complex.shape is None:
            return {"vertices": self.complex.num_vertices}
        return {f"axis{axis}": length for axis, length in enumerate(self.complex.shape)}

    def _sources(self) -> tuple[NDArray[Any], Any]:
        return (self.complex.vertices, np.min) if self.complex.pixels is None else (self.complex.pixels, np.max)


def _check_faces(array: NDArray[Any], complex: Complex, is_batch: bool) -> None:
    """Refuse (items, frames, cells) values in which a cell is above one of its faces."""
    rows = array.reshape(-1, len(complex))
    row, cell, face = first_inversion(np.require(rows, np.float64, ["C", "W"]), complex.faces)
    if row >= 0:
        item, frame = divmod(row, array.shape[1])
        raise ValueError(
            f"cell {complex.cells[cell]} has the value {rows[row, cell]}, above the {rows[row, face]} of its face "
            f"{complex.cells[face]}, in frame {frame}{f' of item {item}' if is_batch else ''}. "
            "Cap each cell by its faces, or give values on vertices to star_zigzag."
        )
