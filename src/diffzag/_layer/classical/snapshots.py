"""Zigzags of a list of simplicial complexes."""

from collections.abc import Iterable

import torch

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times, time_axis
from diffzag._layer.ends import snapped
from diffzag._layer.options import Options
from diffzag._torch import checks
from diffzag._torch.checks import Between, Dims
from diffzag._torch.eager import eager
from diffzag.engine.bars import find_bars
from diffzag.engine.complex import by_size
from diffzag.engine.events.snapshots import snapshot_events
from diffzag.engine.limits import DEFAULT_MAX_CELLS


@eager
def snapshot_zigzag(
    frames: Iterable[Iterable[Iterable[int]]],
    between: Between = "union",
    times: Times = None,
    *,
    dims: Dims = (0, 1),
    coefficients: int = 2,
    cycles: bool = False,
    max_cells: int = DEFAULT_MAX_CELLS,
) -> Barcode:
    """The zigzag barcode of a list of complexes, with the union or the intersection of each two between them.

    The barcode is snapped (see `zigzag`) and in float64, and has a gradient in the times only.

    Args:
        frames: for each frame its simplices, which are sequences of vertex numbers. Their faces are added.
        between: "union" or "intersection".
        times, dims, coefficients, cycles, max_cells: as in `zigzag`.

    Example:
        >>> path, other = [(0, 1), (1, 2)], [(0, 2)]
        >>> snapshot_zigzag([path, other]).diagram(1)  # Only their union has a loop.
        tensor([[0.5000, 1.0000]], dtype=torch.float64)
    """
    checks.choice(between, "between", ("union", "intersection"))
    rule = Options(dims, "clip", between, True, coefficients, cycles, max_cells).rule()
    if not isinstance(frames, Iterable):
        raise TypeError(f"frames must be a list with a list of simplices per frame; got {frames!r}")
    complexes = []
    for number, simplices in enumerate(frames):
        try:
            complexes.append(by_size(simplices))
        except (TypeError, ValueError) as error:
            raise type(error)(f"frames[{number}] must be a list of simplices: {error}") from None
    if not complexes:
        raise ValueError("frames is empty; give at least one list of simplices")
    like = torch.empty(0, dtype=torch.float64, device=times.device if isinstance(times, torch.Tensor) else "cpu")
    axis = time_axis(times, len(complexes), like, rule)
    return snapped(find_bars(snapshot_events(complexes, rule), rule)[0], axis, 1, rule)
