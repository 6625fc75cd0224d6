"""Cuts and joins the arrays of `Frames` along their frames, so that a stream can keep the last two."""

from copy import deepcopy
from typing import Any

import numpy as np

from diffzag.engine.events.graph import Sparse

Arrays = dict[str, Any]  # As `Frames.arrays`, for one item.


def extended(kept: Arrays, chunk: Arrays, start: int, stop: int) -> Arrays:
    """Return the frames that were `kept`, followed by a range of the frames of `chunk`."""
    window = {name: _narrowed(array, start, stop) for name, array in chunk.items()}
    for name, earlier in kept.items():
        if isinstance(earlier, Sparse) or isinstance(window[name], Sparse):
            window[name] = Sparse.of(earlier).followed_by(Sparse.of(window[name]))
        else:
            window[name] = np.concatenate([earlier, window[name]], axis=1)
    return window


def last_two(window: Arrays) -> Arrays:
    """Return a copy of the last two frames."""
    frames = window["frames"].shape[1]
    return {name: deepcopy(_narrowed(array, max(frames - 2, 0), frames)) for name, array in window.items()}


def _narrowed(array: Any, start: int, stop: int) -> Any:
    return array.narrow(1, start, stop) if isinstance(array, Sparse) else array[:, start:stop]
