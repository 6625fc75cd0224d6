"""Makes a `Barcode` of the engine's bars, with ends that torch can differentiate in every way it knows.

The usual request, one gradient in the input, is a single node whose backward pass is a kernel: on a small input,
torch's own nodes would cost most of the call. Every other derivative and transform goes through `timing.live_times`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from diffzag._barcode import Barcode
from diffzag._barcode.history import History, Origins
from diffzag._layer import timing
from diffzag._layer.axis import Axis
from diffzag.engine.bars import Bars
from diffzag.engine.events.stays import Rule
from diffzag.engine.jit import Floats, Longs


class Levels(NamedTuple):
    """The values on either side of each end of each bar, and how they follow from the tensors of the input."""

    value: Floats  # (outside or inside, birth or death, bars)
    inputs: tuple[Tensor, ...]
    # Computes `value` from the threshold and the inputs in torch operations, through `wide`. Only derivatives are used.
    formula: Callable[..., Tensor]
    # Turns the gradient in `value` into those in the inputs. Without it, torch differentiates `formula`.
    pull_back: Callable[[Floats], Sequence[NDArray[Any]]] | None = None


class _Crossings(NamedTuple):
    levels: Levels
    bars: Bars
    threshold: float
    axis: Floats
    time: NDArray[Any]  # (2, bars), in the dtype of the output.
    device: torch.device


def wide(x: Tensor) -> Tensor:
    """Return `x` in float64 on the CPU, where the engine's values are."""
    return x.to("cpu", torch.float64)


def interpolated(bars: Bars, levels: Levels, threshold: object, axis: Axis, items: int, rule: Rule) -> Barcode:
    """Return the bars with their crossing times as ends. The user's `threshold` gets a gradient if it is a tensor."""
    time = end_times(levels.value, bars.stage, axis, rule)
    crossings = _Crossings(levels, bars, rule.threshold, axis.times.astype(np.float64, copy=False), time, axis.device)
    inputs: tuple[Any, ...] = (threshold if isinstance(threshold, Tensor) else None, axis.live, *levels.inputs)
    try:
        birth, death = _CrossingTimes.apply(crossings, *inputs)
    except RuntimeError:  # Torch refuses the node inside a transform of `torch.func`, and for inputs with tangents.
        birth, death = _formula(crossings, *inputs)
    stays = [end_times(record.value, record.stage, axis, rule) for record in bars.records]
    return assemble(birth, death, time, bars, items, rule, stays, axis)


def snapped(bars: Bars, axis: Axis, items: int, rule: Rule) -> Barcode:
    """Return the bars with the times of their stages as ends."""
    time = axis.times[bars.stage[1]]
    birth, death = _tensor(time, axis.device) if axis.live is None else axis.live[torch.from_numpy(bars.stage[1])]
    stays = [axis.times[record.stage[1]] for record in bars.records]
    return assemble(birth, death, time, bars, items, rule, stays, axis)


def end_times(value: Floats | None, stage: Longs, axis: Axis, rule: Rule) -> NDArray[Any]:
    """Return the (2, bars) times of `Bars.stage`, given the `Levels.value` of ends that are not snapped."""
    if value is None:
        return axis.times[stage[1]]
    if axis.single:
        return timing.crossing_times(value.astype(np.float32), np.float32(rule.threshold), axis.times, stage)
    time = timing.crossing_times(value, rule.threshold, axis.times.astype(np.float64, copy=False), stage)
    return time.astype(axis.times.dtype, copy=False)


def assemble(
    birth: Tensor,
    death: Tensor,
    time: NDArray[Any],
    bars: Bars,
    items: int,
    rule: Rule,
    stays: Sequence[NDArray[Any]] = (),
    axis: Axis | None = None,
) -> Barcode:
    """Make the `Barcode`, without the bars of zero length. `time` holds the same births and deaths as an array.

    `stays` has the (2, cells) times at which the cells of each of `bars.records` enter and leave.
    """
    if not timing.all_last(time):
        kept = np.flatnonzero(time[1] > time[0])
        device = birth.device
        birth, death = birth.index_select(0, _tensor(kept, device)), death.index_select(0, _tensor(kept, device))
        bars = bars.take(kept)
    dim, item, cell, sign = map(torch.from_numpy, bars[:4])
    if not birth.is_cpu:
        dim, item, cell, sign = (field.to(birth.device) for field in (dim, item, cell, sign))
    if bars.origin is None:
        return Barcode(birth, death, dim, item, items, rule.dims, cell, sign)
    frames = None if axis is None else axis.frames(rule)
    histories = [
        History(record.events, stay.T.ravel()[record.events.order.event].astype(np.float64), rule.prime, frames)
        for record, stay in zip(bars.records, stays, strict=True)
    ]
    return Barcode(birth, death, dim, item, items, rule.dims, cell, sign, Origins(histories, bars.origin))


_CPU = torch.device("cpu")


def _tensor(array: NDArray[Any], device: torch.device) -> Tensor:
    return torch.from_numpy(array) if device == _CPU else torch.from_numpy(array).to(device)


def _formula(crossings: _Crossings, threshold: Tensor | None, axis: Tensor | None, *inputs: Tensor) -> Sequence[Tensor]:
    """Return the births and the deaths, with every derivative in the given tensors."""
    level: float | Tensor = crossings.threshold
    if threshold is not None:
        level = level + wide(threshold - threshold.detach()).reshape(())
    stamps = torch.from_numpy(crossings.axis) if axis is None else wide(axis)
    live = crossings.levels.formula(level, *inputs)
    time = timing.live_times(crossings.levels.value, live, level, stamps, crossings.bars.stage)
    found = _tensor(crossings.time, crossings.device)
    return (found + (time - time.detach()).to(found)).unbind()


class _CrossingTimes(torch.autograd.Function):
    """`_formula` as a single autograd node, for reverse mode only.

    It has no `setup_context`, which would admit it to transforms that it cannot serve and add a tenth to a small call.
    """

    @staticmethod
    def forward(ctx: Any, crossings: _Crossings, *inputs: Tensor | None) -> tuple[Tensor, Tensor]:
        ctx.crossings = crossings
        ctx.save_for_backward(*inputs)
        return _tensor(crossings.time[0], crossings.device), _tensor(crossings.time[1], crossings.device)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        crossings = ctx.crossings
        inputs = ctx.saved_tensors
        needed = ctx.needs_input_grad[1:]
        levels = crossings.levels
        differentiable = torch.is_grad_enabled()
        if levels.pull_back and not (differentiable or needed[0] or needed[1]) and (arrays := _arrays(grads)):
            slopes = timing.value_slopes(
                arrays, levels.value, crossings.threshold, crossings.axis, crossings.bars.stage
            )
            found = zip(levels.pull_back(slopes), inputs[2:], strict=True)
            return None, None, None, *[_tensor(array.reshape(x.shape), crossings.device) for array, x in found]
        with torch.enable_grad():
            # Aliases keep the derivatives partial, also when the threshold was computed from the input.
            aliases: list[Any] = [None if x is None else x.view_as(x) for x in inputs]
            ends = _formula(crossings, *aliases)
            wanted = [x for x, is_needed in zip(aliases, needed, strict=True) if is_needed and x is not None]
            partials = iter(torch.autograd.grad(ends, wanted, grads, create_graph=differentiable))
        return None, *(next(partials) if is_needed else None for is_needed in needed)


def _arrays(grads: tuple[Tensor, ...]) -> tuple[Floats, Floats] | None:
    """Return the two gradients as the kernel takes them, or None if they are batched or carry tangents."""
    birth, death = grads
    if unpack_dual(birth).tangent is not None or unpack_dual(death).tangent is not None:
        return None
    try:
        births, deaths = birth.numpy(force=True), death.numpy(force=True)
    except RuntimeError:
        return None
    return np.ascontiguousarray(births, np.float64), np.ascontiguousarray(deaths, np.float64)
