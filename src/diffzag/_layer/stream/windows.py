"""One step of a stream: the events of a few new frames are paired, starting from the bars that were open before them.

A *window* is the last two frames of the step before and the new frames. Its events come from the same code as those of
a single call, so they have the same order and times. A step stops short of the events at the very time of its last
frame, because a value that only touches the threshold there makes no event, and the next frame decides that.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag._layer.axis import Axis
from diffzag._layer.ends import end_times
from diffzag.engine.bars import Explain, describe
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Longs
from diffzag.engine.pairing.modp.forward import Holes
from diffzag.engine.pairing.resume import pair_stretch


class Ends(NamedTuple):
    """Births or deaths, as in `Barcode`."""

    time: NDArray[Any]
    cell: Longs
    sign: NDArray[np.int8]

    def take(self, rows: Longs) -> "Ends":
        """Return some of the ends."""
        return Ends(self.time.take(rows), self.cell.take(rows, axis=0), self.sign.take(rows))

    def followed_by(self, more: "Ends") -> "Ends":
        """Return these ends and then `more`."""
        cell = np.concatenate([self.cell, more.cell])
        return Ends(np.concatenate([self.time, more.time]), cell, np.concatenate([self.sign, more.sign]))


class Open(NamedTuple):
    """The open bars of one degree."""

    holes: Holes
    births: Ends


class Ended(NamedTuple):
    """The bars of one degree that have ended."""

    degree: int
    births: Ends
    deaths: Ends


class Window(NamedTuple):
    """The timeline of a window's frames, with their times."""

    timeline: Timeline
    explain: Explain
    axis: Axis
    overlap: int  # The number of its frames that the step before has seen.


def advance(window: Window, before: dict[int, Open], rule: Rule, last: bool) -> tuple[list[Ended], dict[int, Open]]:
    """Return the bars that end in a window, and those that are open after it. In the `last` window all end."""
    timeline = window.timeline
    order = window.timeline.events.order
    start = _settled(timeline, rule.stages(window.overlap), rule.snap) if window.overlap else 0
    stop = len(order.event) if last else _settled(timeline, timeline.stages, rule.snap)
    holes = {degree: bars.holes for degree, bars in before.items()}
    ended = []
    after = {}
    for degree, found in pair_stretch(timeline.events, rule.dims, rule.prime, (start, stop), holes).items():
        birth, death = found.birth[: len(found.death)], found.death
        lasting = np.flatnonzero(order.moment[death] > birth)
        birth, death = np.append(birth[lasting], found.birth[len(death) :]), death[lasting]
        fresh = np.flatnonzero(birth >= 0)
        ends = _ends(window, np.append(death, birth[fresh]), rule)
        if degree in before:  # So that the births below 0 count from the end.
            ends = ends.followed_by(before[degree].births)
        birth[fresh] = len(death) + np.arange(len(fresh))
        ended.append(Ended(degree, ends.take(birth[: len(death)]), ends.take(np.arange(len(death)))))
        after[degree] = Open(found.holes, ends.take(birth[len(death) :]))
    return ended, after


def _settled(timeline: Timeline, stages: int, snap: bool) -> int:
    """Return the number of events that the first `stages` decide."""
    span = timeline.stays.span if timeline.listed is None else timeline.stays.span.ravel()[timeline.listed]
    slot = span.reshape(-1, 2) + np.array([0, 1], np.int32)  # The first after each event.
    if snap or timeline.keys is None:
        return int(np.count_nonzero(slot <= stages))
    return int(np.count_nonzero((slot < stages) | ((slot == stages) & (timeline.keys < np.inf))))


def _ends(window: Window, ranks: Longs, rule: Rule) -> Ends:
    """Return the events of the given ranks. They are described two at a time, as if they were bars."""
    pairs = np.append(ranks, ranks[: len(ranks) % 2]).reshape(-1, 2)
    zeros = np.zeros(len(pairs), np.int64)
    bars, sites = describe(window.timeline, rule, zeros, zeros, window.timeline.events.order.event[pairs.T.copy()])
    time = end_times(None if rule.snap else window.explain(sites)[0], bars.stage, window.axis, rule)
    count = len(ranks)
    width = bars.cell.shape[2]
    return Ends(time.T.ravel()[:count], bars.cell.reshape(-1, width)[:count], bars.sign.ravel()[:count])
