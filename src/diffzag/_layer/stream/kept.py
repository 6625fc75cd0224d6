"""Cuts and joins the arrays of `Frames` along their frames, so that a stream can keep the last two."""

from copy import deepcopy
from typing import Any

import numpy as np

from diffzag.engine.events.graph import Sparse

Arrays = dict[str, Any]  # As `Frames.arrays`, for one item.


def check_alike(kept: Arrays, chunk: Arrays) -> None:
    """Refuse a chunk whose arrays are not those of the frames before it. Only a mask may come and go."""
    kept, chunk = _with_masks(kept, chunk), _with_masks(chunk, kept)
    for name in {*chunk, *kept} if kept else ():
        if name not in chunk or name not in kept or chunk[name].shape[2:] != kept[name].shape[2:]:
            raise ValueError(f"{name} must come with every chunk or with none, in the same shape per frame")


def extended(kept: Arrays, chunk: Arrays, start: int, stop: int) -> Arrays:
    """Return the frames that were `kept`, followed by a range of the frames of `chunk`."""
    window = _with_masks({name: _narrowed(array, start, stop) for name, array in chunk.items()}, kept)
    for name, earlier in _with_masks(kept, window).items():
        if isinstance(earlier, Sparse) or isinstance(window[name], Sparse):
            window[name] = Sparse.of(earlier).followed_by(Sparse.of(window[name]))
        else:
            window[name] = np.concatenate([earlier, window[name]], axis=1)
    return window


def last_two(window: Arrays) -> Arrays:
    """Return a copy of the last two frames, without any mask that is all true."""
    frames = window["frames"].shape[1]
    kept = {name: deepcopy(_narrowed(array, max(frames - 2, 0), frames)) for name, array in window.items()}
    return {name: array for name, array in kept.items() if not (_is_mask(array) and array.all())}


def _with_masks(arrays: Arrays, like: Arrays) -> Arrays:
    """Add the masks that only `like` has. A mask that is left out is all true."""
    missing = [name for name in like if arrays and name not in arrays and _is_mask(like[name])]
    return arrays | {name: np.ones((*arrays["frames"].shape[:2], *like[name].shape[2:]), bool) for name in missing}


def _is_mask(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == bool


def _narrowed(array: Any, start: int, stop: int) -> Any:
    return array.narrow(1, start, stop) if isinstance(array, Sparse) else array[:, start:stop]
