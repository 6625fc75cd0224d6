"""The sort key of each event, from the cell's values on either side of it. `order` says what the key is."""

from collections.abc import Callable
from functools import reduce
from operator import or_

import numpy as np

from diffzag.engine.jit import Floats, kernel
from diffzag.engine.threads import over_ranges

_TINY = float(np.finfo(np.float64).tiny)
_HUGE = float(np.finfo(np.float64).max)
_BLOCK = 1 << 13  # Stays at a time, so that their values never leave the cache.
_PER_THREAD = 1 << 16  # For fewer stays, waking a thread costs more than it saves.
BOTH_TOUCH = 0b11  # As a result of `fill_keys`.


def find_keys(levels: Callable[[int, Floats], None], stays: int, threshold: float, threads: int) -> tuple[Floats, bool]:
    """The (stays, 2) keys, and whether some entry and some exit have the threshold itself as their outside value.

    Only such entries have the key 0, and only such exits infinity. `levels(start, out)` fills in the values from stay
    `start` on, as (outside or inside, stays, entry or exit).
    """
    keys = np.empty((stays, 2))

    def fill(first: int, stop: int) -> int:
        touching = 0
        for start in range(first, stop, _BLOCK):
            block = np.empty((2, min(_BLOCK, stop - start), 2))
            levels(start, block)
            touching |= fill_keys(block, threshold, keys, start)
        return touching

    return keys, reduce(or_, over_ranges(fill, stays, min(threads, stays // _PER_THREAD))) == BOTH_TOUCH


@kernel
def fill_keys(levels: Floats, threshold: float, keys: Floats, start: int) -> int:
    """Returns a bit for entries and a bit for exits whose outside value is the threshold."""
    outside = levels[0].ravel()
    inside = levels[1].ravel()
    out = keys[start:].ravel()
    touching = 0
    for event in range(len(outside)):
        leaves = event & 1
        below, above = threshold - outside[event], inside[event] - threshold
        key = min(max((above if leaves else below) / (below if leaves else above), _TINY), _HUGE)
        key = (np.inf if leaves else 0.0) if below == 0 else key
        out[event] = (0.0 if leaves else np.inf) if below == np.inf else key
        touching |= (below == 0) << leaves
    return touching
