"""Finds the state of a zigzag at a given time."""

import numpy as np

from diffzag.engine.jit import Floats, Ints, Longs, kernel


@kernel
def states_at(time: Floats, moment: Ints, birth: Longs, death: Longs, at: Floats) -> Longs:
    """For each bar, the state after all events up to a time in it. At its death, that is the last state it lives in.

    `time` is that of each rank. It restarts with each item, so the search stays within the bar. Events that are
    simultaneous are never parted, even if their times were rounded differently.
    """
    states = np.empty(len(birth), np.int64)
    for bar in range(len(birth)):
        low = birth[bar]
        high = death[bar]
        born = moment[birth[bar]]
        last = at[bar] >= time[high]
        while high - low > 1:
            middle = (low + high) // 2
            if moment[middle] == born or (time[middle] < time[death[bar]] if last else time[middle] <= at[bar]):
                low = middle
            else:
                high = middle
        states[bar] = moment[high]
    return states
