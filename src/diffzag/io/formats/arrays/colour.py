"""From the channels of an image to one value per pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.advice import option
from diffzag.io.report import Summary, failure

_COLOURS = ("red", "green", "blue")
# Brightness in thousandths, as in ITU-R BT.601. Whole weights give a grey pixel exactly its level.
_WEIGHTS = np.array([299.0, 587.0, 114.0])


def channel_index(channel: int | str | None, count: int, is_colour: bool, summary: Summary) -> int:
    """Return the index of the channel that the user chose. It may be left out if there is only one."""
    if channel is None and count > 1:
        remedy = f"choose one from 0 to {count - 1}, as in {option('channel', 0)}"
        raise failure(summary, f"it has {count} channels or quantities; {remedy}")
    names = {str(index): index for index in range(count)}
    if is_colour:
        names |= {name: index for index, colour in enumerate(_COLOURS) for name in (colour, colour[0])}
    if (index := names.get(str(0 if channel is None else channel).lower())) is None:
        expected = "red, green or blue" if is_colour else f"from 0 to {count - 1}"
        raise failure(summary, f"there is no channel {channel!r}; {option('channel')} must be {expected}")
    summary.facts["channel"] = _COLOURS[index] if is_colour and index < 3 else str(index)
    return index


def from_colour(pixels: NDArray[Any], channel: int | str | None, summary: Summary) -> NDArray[Any]:
    """One channel of `(..., 3 or 4)` RGB pixels, or else their brightness."""
    if channel is not None:
        return pixels[..., channel_index(channel, pixels.shape[-1], True, summary)]
    if (pixels[..., 0] == pixels[..., 1]).all() and (pixels[..., 0] == pixels[..., 2]).all():
        return pixels[..., 0]
    summary.facts["channel"] = f"the brightness of the colours; {option('channel', 'red')}, green or blue takes one"
    return pixels[..., :3] @ _WEIGHTS / 1000


def precision(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """The smaller of float32 and float64 that holds the pixels of an image."""
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64
