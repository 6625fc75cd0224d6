"""The temporal phase: the crossing time of Equation 1 of the paper, and its gradient. Every construction uses these.

Values and stages have the shape (outside or inside, birth or death, bars). Where the outside value is minus infinity,
as at a cut, the crossing is at the inside stage itself.
"""

from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag.engine.jit import Floats, Longs, kernel, step, unsigned

Number = TypeVar("Number", float, Tensor)


@step
def _fraction(outside: Number, inside: Number, threshold: Any) -> Number:
    return (outside - threshold) / (outside - inside)


@step
def crossing_time(outside: Number, inside: Number, threshold: Any, start: Number, stop: Number) -> Number:
    """When a value that is `outside` at `start` and `inside` at `stop` meets the threshold; for kernels and tensors.

    It is anchored at the stage where the cell is absent, the only one whose value can equal the threshold, so that such
    a crossing falls exactly on its stage.
    """
    return start + (stop - start) * _fraction(outside, inside, threshold)


@kernel
def crossing_times(value: NDArray[Any], threshold: Any, axis: NDArray[Any], stage: Longs) -> NDArray[Any]:
    """Return the (2, bars) births and deaths, in the one dtype that the first three arguments have."""
    time = np.empty(value.shape[1:], value.dtype)
    for end in range(2):
        for bar in range(time.shape[1]):
            start, stop = axis[unsigned(stage[0, end, bar])], axis[unsigned(stage[1, end, bar])]
            found = crossing_time(value[0, end, bar], value[1, end, bar], threshold, start, stop)
            time[end, bar] = found if value[0, end, bar] > -np.inf else stop
    return time


@kernel
def all_last(time: NDArray[Any]) -> bool:
    """Return whether every death is after its birth."""
    lasting = 0
    for bar in range(time.shape[1]):
        lasting += time[1, bar] > time[0, bar]
    return lasting == time.shape[1]


@kernel
def value_slopes(grads: tuple[Floats, Floats], value: Floats, threshold: float, axis: Floats, stage: Longs) -> Floats:
    """Return the gradient in the values, given those in the births and in the deaths."""
    slopes = np.empty(value.shape, np.float64)
    for end in range(2):
        grad = grads[end]
        for bar in range(len(grad)):
            outside, inside = value[0, end, bar], value[1, end, bar]
            duration = axis[unsigned(stage[1, end, bar])] - axis[unsigned(stage[0, end, bar])]
            fraction = _fraction(outside, inside, threshold)
            scale = grad[bar] * duration / (outside - inside)
            slopes[0, end, bar] = scale * (1 - fraction) if outside > -np.inf else 0.0
            slopes[1, end, bar] = scale * fraction if outside > -np.inf else 0.0
    return slopes


def live_times(value: Floats, live: Tensor, threshold: float | Tensor, axis: Tensor, stage: Longs) -> Tensor:
    """`crossing_times` in torch operations, with the derivatives of `live`. All tensors are float64 on the CPU.

    The engine's `value` stands, because measuring again could round it to the other side of the threshold.
    """
    pinned = value[0] == -np.inf
    live = live.where(torch.from_numpy(np.isfinite(value)), 0)
    outside, inside = torch.from_numpy(np.where(pinned, [[[0.0]], [[np.inf]]], value)) + (live - live.detach())
    start, stop = axis[torch.from_numpy(np.where(pinned, stage[1], stage))]
    return crossing_time(outside, inside, threshold, start, stop)
