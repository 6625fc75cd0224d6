"""Reads a call's input as batches that the engine can take: their items share a length, a threshold and times.

Usually that is the whole input. If items have lengths, levels or times of their own, each becomes a batch of one. This
is the only place that knows of such items.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor

from diffzag._layer.axis import Times
from diffzag._layer.description import Clip, Construction, Frames, Others
from diffzag._layer.options import Options
from diffzag._torch import checks, ragged
from diffzag._torch.checks import Array
from diffzag.engine.events.stays import Rule
from diffzag.engine.jit import Longs

Level = float | Array  # A threshold or a radius: one for all items, or one per item.
Lengths = Array | None


class Inputs(NamedTuple):
    """The arguments of a call that may differ from item to item, as the user gave them."""

    x: Array
    level: Level | None
    others: Others
    lengths: Lengths = None
    times: Times = None


class Batch(NamedTuple):
    """Checked items that share a length, a threshold and times."""

    construction: Construction
    frames: Frames
    rule: Rule
    level: float | Tensor | None  # As given, for its gradient.
    times: Times  # Not yet checked.
    vertex_numbers: Longs | None  # As in `Clip`.


def read_batches(construction: Construction, inputs: Inputs, options: Options, singly: bool = False) -> list[Batch]:
    """Check a call's input, and return its items in order. With `singly`, every batch has exactly one item."""
    x: Tensor | list[Tensor]
    if ragged.is_ragged(inputs.x, len(construction.axes) + 1):
        name = construction.input_name
        x = [checks.floats(item, f"{name}[{number}]") for number, item in enumerate(ragged.unbind(inputs.x))]
    else:
        x = construction.tensor(inputs.x, inputs.others)
        if not singly and inputs.lengths is None and not is_per_item(inputs.level) and not _has_rows(inputs.times):
            return [_read(Clip(construction, x, inputs.others), inputs.level, inputs.times, options)]
    _check_axes(construction, x)
    options = options._replace(dims=checks.degrees(options.dims))  # An iterator could be read only once.
    clips = construction.split(x, inputs.others)
    if not clips and not singly:
        raise ValueError(f"{construction.input_name} has no items, so it takes no lengths, levels or times per item")
    return _read_each(clips, inputs, options)


def is_per_item(level: Any) -> bool:
    """Return whether a threshold or radius holds several numbers."""
    return type(level) is not float and any(size != 1 for size in ragged.leading_shape(level))


def _has_rows(times: Times) -> bool:
    return times is not None and len(ragged.leading_shape(times)) == 2


def _check_axes(construction: Construction, x: Tensor | list[Tensor]) -> None:
    """Refuse an input whose items and frames cannot be told apart. `Construction.read` checks the rest."""
    name = construction.input_name
    axes = ", ".join(["frames", *construction.axes])
    item_axes = len(construction.axes) + 1
    if isinstance(x, Tensor) and x.ndim not in (item_axes, item_axes + 1):
        raise ValueError(f"{name} must have the shape ([batch,] {axes}); got {tuple(x.shape)}")
    for number, item in enumerate(x if isinstance(x, list) else ()):
        if item.ndim != item_axes:
            raise ValueError(f"{name}[{number}] must have the shape ({axes}); got {tuple(item.shape)}")


def _read_each(clips: list[Clip], inputs: Inputs, options: Options) -> list[Batch]:
    """Read each item with its own length, level and times."""
    lengths = _checked_lengths(inputs.lengths, [len(clip.x) for clip in clips])
    times = [inputs.times] * len(clips)
    if _has_rows(inputs.times):
        times = checks.per_item(inputs.times, "times", len(clips))
    items = list(zip(clips, lengths, times, strict=True))
    levels = [inputs.level] * len(items)
    if items and is_per_item(inputs.level):
        if len(items) == 1:  # One recording at several levels.
            items *= max(1, ragged.leading_shape(inputs.level)[0])
        levels = checks.per_item(inputs.level, str(clips[0].construction.level_name), len(items))
    longest = max((len(clip.x) for clip in clips), default=0)

    batches = []
    for number, (clip, length, own_times) in enumerate(items):
        cut = partial(_shortened, length=length, frames=len(clip.x), longest=longest)
        try:
            others = {name: cut(value, name) for name, value in clip.others.items()}
            shortened = clip._replace(x=cut(clip.x, clip.construction.input_name), others=others)
            batches.append(_read(shortened, levels[number], cut(own_times, "times"), options))
        except (TypeError, ValueError) as error:
            if len(items) > 1:
                error.add_note(f"This is about item {number} of the batch.")
            raise
    return batches


def _checked_lengths(lengths: Lengths, frames: list[int]) -> Sequence[int]:
    if lengths is None:
        return frames
    given = checks.indices(lengths, "lengths")
    if given.shape != (len(frames),) and not (given.shape == () and len(frames) == 1):
        raise ValueError(f"lengths must have one entry per item, the shape ({len(frames)},); got {given.shape}")
    checked = given.reshape(-1).tolist()
    for number, (length, most) in enumerate(zip(checked, frames, strict=True)):
        if not 1 <= length <= most:
            raise ValueError(f"lengths[{number}] must be from 1 to the item's {most} frames; got {length}")
    return checked


def _shortened(value: Any, name: str, length: int, frames: int, longest: int) -> Any:
    """Cut an argument with one entry per frame to an item's length. It may be padded as far as the longest item."""
    shape = ragged.leading_shape(value)
    if not shape or shape[0] == length:
        return value
    if shape[0] not in (frames, longest):
        expected = " or ".join(map(str, sorted({length, frames, longest})))
        raise ValueError(f"{name} must have one entry per frame, which makes {expected}; got the shape {shape}")
    return ragged.first_frames(value, length)


def _read(clip: Clip, level: Any, times: Times, options: Options) -> Batch:
    construction = clip.construction
    level = level[0] if isinstance(level, list | tuple) and len(level) == 1 else level
    rule = options.rule(construction.threshold(level, clip.x.dtype))
    return Batch(construction, construction.read(clip.x, clip.others, rule), rule, level, times, clip.vertex_numbers)
