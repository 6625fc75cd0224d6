"""Frames gathered into one array, without ever being held twice."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from diffzag.io.formats.content import Stack
from diffzag.io.report import failure

MAX_VALUES = 2**32
_SORTED_AT_ONCE = 2**20


class Pile:
    """Values end to end. It grows in place, so the number of frames need not be known."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def add(self, values: NDArray[Any]) -> None:
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def array(self, *shape: int) -> NDArray[Any]:
        """The values as `(-1, *shape)`, in the pile's own memory. Nothing can be added afterwards."""
        return np.frombuffer(self._bytes, self._dtype).reshape(-1, *shape)


def gather(stack: Stack, dtype: DTypeLike) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """The frames of `stack` in order of time, and their times."""
    pile, stamps, summary = Pile(dtype), list[float](), stack.summary
    most = MAX_VALUES // max(1, int(np.prod(stack.shape, dtype=np.float64)))
    for time, values in stack.frames:
        if max(stack.count, len(stamps) + 1) > most:
            size = " × ".join(map(str, stack.shape))
            raise failure(
                summary, f"it has over {MAX_VALUES:,} values; cut it to {most:,} frames of {size}, or scale it"
            )
        if values.shape != stack.shape:
            raise failure(summary, f"frame {len(stamps)} has the shape {values.shape}, and the first {stack.shape}")
        pile.add(values)
        stamps.append(time)
    if not stamps:
        raise failure(summary, "there is no frame in it")
    array, times = pile.array(*stack.shape), np.array(stamps, dtype=np.float64)
    if np.isinf([np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)]).any():
        index = np.unravel_index(np.isinf(array).argmax(), array.shape)
        raise failure(summary, f"the entry {tuple(map(int, index))} is infinite; mark missing values with NaN")
    if (np.diff(times) < 0).any():
        order, flat = np.argsort(times), array.reshape(len(array), -1)
        for start in range(0, flat.shape[1], step := max(1, _SORTED_AT_ONCE // len(flat))):
            flat[:, start : start + step] = flat[order, start : start + step]
        times = times[order]
    return array, times
