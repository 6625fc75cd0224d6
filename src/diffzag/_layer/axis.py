"""The time stamps of the frames, and those of the stages that the engine counts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._torch import checks
from diffzag._torch.values import as_array
from diffzag.engine.events.stays import Rule

Times = Tensor | NDArray[Any] | Sequence[Any] | None
NUMPY: dict[torch.dtype, Any] = {torch.float32: np.float32, torch.float64: np.float64}


class Axis(NamedTuple):
    """The time of each of `Bars.stage`, in the dtype of the output."""

    times: NDArray[Any]
    live: Tensor | None  # The same, if they come from a floating-point tensor, which may want derivatives.
    device: torch.device  # Of the output.
    single: bool  # Whether crossing times are computed in float32, as they are if the values and the times both are.

    @staticmethod
    def of(frames: NDArray[Any], live: Tensor | None, device: torch.device, rule: Rule, copies: bool) -> "Axis":
        """Make the axis from the frames' checked times."""
        live = None if live is None else _of_stages(live, rule, torch.cat)
        return Axis(_of_stages(frames, rule, np.concatenate), live, device, copies and frames.dtype == np.float32)

    def frames(self, rule: Rule) -> NDArray[np.float64]:
        """Return the times of the frames, without the stages between and around them."""
        stages = self.times[:-1] if rule.snap else self.times if rule.clip else self.times[1:-1]
        return stages[:: 2 if rule.between else 1].astype(np.float64)


def time_axis(times: Times, frames: int, like: Tensor, rule: Rule, copies: bool = False) -> Axis:
    """Check a user's times, and return the axis of a call whose input is `like`. `copies` is as in `Construction`."""
    if frames == 1 and rule.clip and not rule.snap:
        checks.warn(
            "a single frame can have no bars under boundary='clip', which cuts them at the first and the last frame. "
            "Check that the frames are on the right axis; for one frame, use snap=True or boundary='pad'."
        )
    if times is None:
        return Axis.of(np.arange(frames, dtype=NUMPY[like.dtype]), None, like.device, rule, copies)
    array, live = stamps(times, like.dtype)
    if array.shape != (frames,):
        raise ValueError(f"times must have the shape (frames={frames},); got {array.shape}")
    if like.dtype is torch.float64:
        array = array.astype(np.float64, copy=False)
    warn_if_coarse(array)
    if live is not None and (live.dtype is not like.dtype or live.device != like.device):
        live = live.to(like.device, torch.promote_types(live.dtype, like.dtype))
    return Axis.of(array, live, like.device, rule, copies)


def warn_if_coarse(times: NDArray[Any]) -> None:
    """Warn if increasing times are so large that their dtype cannot tell apart the ends of short bars."""
    first, last = times.item(0), times.item(-1)
    largest = last if last > -first else first
    spacing = math.ulp(largest) * (2**29 if times.itemsize == 4 else 1)
    step = (last - first) / (len(times) - 1) if len(times) > 1 else math.inf
    # Where even whole numbers are rounded, the times are surely stamps with an offset, and less is tolerated.
    if spacing * (1024 if spacing > 1 else 64) > step:
        remedy = "Give them in float64, or subtract" if times.dtype == np.float32 else "Subtract"
        checks.warn(
            f"times near {largest:g} can be no closer than {spacing:g} in {times.dtype}, and their mean step is "
            f"{step:g}, so short bars are rounded or lost. {remedy} the first time before converting them."
        )


def _of_stages(times: Any, rule: Rule, concatenate: Callable[..., Any]) -> Any:
    """Convert the frames' times, an array or a tensor, to those of the stages and of any padding."""
    if rule.between:
        stage = np.arange(2 * len(times) - 1)
        times = times[stage // 2] + (times[(stage + 1) // 2] - times[stage // 2]) / 2
    if rule.clip and not rule.snap:
        return times
    before = after = 0.5 if rule.between else 1
    if len(times) > 1:
        before, after = times[1:2] - times[:1], times[-1:] - times[-2:-1]
    return concatenate([times, times[-1:] + after] if rule.snap else [times[:1] - before, times, times[-1:] + after])


def stamps(times: Times, dtype: torch.dtype) -> tuple[NDArray[Any], Tensor | None]:
    """Check `times`. Return them as a new float32 or float64 array, and as a tensor if they are a floating one.

    Integers and Python numbers have no floating dtype of their own, so they get `dtype`, unless that is too coarse.
    """
    live = checks.floats(times, "times") if isinstance(times, Tensor) and times.is_floating_point() else None
    array = np.array(as_array(times if live is None else live) if isinstance(times, Tensor) else times)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"times must hold numbers; got {array.dtype}. Convert dates to seconds.")
    if array.ndim != 1 or not len(array):
        raise ValueError(f"times must have the shape (frames,); got {array.shape}")
    typed = live is not None or (array.dtype.kind == "f" and isinstance(times, np.ndarray))
    if not typed or array.dtype not in (np.float32, np.float64):
        array = array.astype(np.float64)
    rising = array[1:] > array[:-1]
    if np.count_nonzero(rising) < len(rising) or not (array[0] > -np.inf and array[-1] < np.inf):
        checks.finite(array, "times", array.shape, "Give every frame a time.")
        i = int(rising.argmin())
        raise ValueError(
            f"times must increase, but times[{i}] = {array[i]} and times[{i + 1}] = {array[i + 1]} in {array.dtype}. "
            "Sort the frames and merge those at equal times; large stamps need float64."
        )
    if not typed and max(-array[0], array[-1]) <= min(2**24, 2**17 * np.diff(array).min(initial=np.inf)):
        array = array.astype(NUMPY[dtype])
    return array, live
