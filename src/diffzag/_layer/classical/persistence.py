"""Ordinary persistence of each frame by itself."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.constructions.cells import Cells, Stars
from diffzag._layer.ends import assemble
from diffzag._layer.options import Options
from diffzag._layer.threads import Result, over_batch
from diffzag._torch import checks
from diffzag._torch.checks import Array, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.bars import find_bars
from diffzag.engine.complex import Complex
from diffzag.engine.events.fixed import complex_events
from diffzag.engine.events.stays import Rule
from diffzag.engine.limits import DEFAULT_MAX_CELLS


@eager
def persistence(
    values: Array,
    complex: Complex,
    floor: float | Tensor,
    *,
    dims: Dims = (0, 1),
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The ordinary superlevel-set persistence of each frame, differentiable in the values and the floor.

    A bar is the range of thresholds, from `floor` up, at which a class exists. So `birth < death`, both are values of
    the input, and the classes that are still there at the floor have `birth == floor`. The bar `(birth, death)` is
    `(-death, -birth)` in the sublevel-set persistence of `-values`.

    Args:
        values: `([batch,] frames, cells)`, as in `zigzag`.
        complex: the cells.
        floor: the lowest threshold; a finite number, or a tensor holding one.
        dims, coefficients, cycles, max_cells: as in `zigzag`. The time of a cycle is a threshold.

    Returns:
        A barcode whose item `b * frames + f` is frame `f` of batch item `b`.
    """
    options = Options(dims, coefficients=coefficients, cycles=cycles, max_cells=max_cells)
    return _barcode(Cells(complex), values, floor, options.rule())


@eager
def star_persistence(
    x: Array,
    complex: Complex,
    floor: float | Tensor,
    *,
    dims: Dims = (0, 1),
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """`persistence` of values on vertices, `x` being as in `star_zigzag`.

    Example:
        >>> star_persistence(torch.tensor([[3.0, 1.0, 2.0]]), Complex.grid((3,)), 0.0).diagram(0)
        tensor([[0., 3.],
                [1., 2.]])
    """
    options = Options(dims, coefficients=coefficients, cycles=cycles, max_cells=max_cells)
    return _barcode(Stars(complex), x, floor, options.rule())


def _barcode(cells: Cells, given: Array, floor: float | Tensor, rule: Rule) -> Barcode:
    """Each frame becomes a zigzag that starts with all cells above the floor and loses them in order of value."""
    x = cells.tensor(given, {})
    array = cells.read(x, {}, rule).arrays["frames"]
    lowest = checks.number(floor, "floor", x.dtype)
    columns = array.shape[2]
    frames = array.reshape(-1, columns)
    stays: dict[int, NDArray[Any]] = {}  # For cycles, the thresholds between which each chunk's cells are present.

    def run(start: int, stop: int) -> Result:
        # Ranks stand in for the values, so that no rounding can tie two that differ.
        distinct, rank = np.unique(frames[start:stop], return_inverse=True)
        fading = np.full((stop - start, 2, columns), -1.0 - len(distinct))
        below = np.searchsorted(distinct, lowest, side="right")
        fading[:, 0] = rank.reshape(-1, columns) + 0.5 - below
        timeline, explain = complex_events(fading, cells.complex, cells.on_vertices, rule)
        bars, sites = find_bars(timeline, rule, explain)
        if bars.records and (value := bars.records[0].value) is not None:
            stays[start] = np.stack(np.broadcast_arrays(lowest, distinct[value[1, 1].astype(int) + below]))
        _, entries = explain(sites)
        return bars, np.where(entries[1] < 0, 0, 1 + entries[1] + (start - bars.item) * columns)

    bars, entries = over_batch(run, len(frames), 2 * columns)
    table = torch.cat([(floor.to(x) if isinstance(floor, Tensor) else x.new_tensor(lowest)).reshape(1), x.reshape(-1)])
    time = table.index_select(0, torch.from_numpy(entries.reshape(-1)).to(x.device)).view(entries.shape)
    return assemble(
        time[0], time[1], as_array(time), bars, len(frames), rule, [stays[start] for start in sorted(stays)]
    )
