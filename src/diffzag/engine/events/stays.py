"""Turns *stays*, the stretches of stages in which a cell is present, into `Events`. Every kind of input uses this.

A *stage* is a frame, or what `between` puts halfway between two. The items of a batch lie end to end on one axis of
*slots*. A separator slot, in which nothing is present, stands before and after each item, so stage `s` of item `b` is
slot `b * (stages + 1) + s + 1`. An event happens between an *outside* slot, where its cell is absent, and the
neighbouring *inside* slot.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from diffzag.engine.dual import Dual
from diffzag.engine.events.crossings import find_keys
from diffzag.engine.events.order import order_events
from diffzag.engine.events.ties import order_ties
from diffzag.engine.interface import Cells, Events
from diffzag.engine.jit import Floats, Ints, Longs

Between = Literal["union", "intersection"] | None


class Rule(NamedTuple):
    """The checked options of one call, for any kind of input."""

    threshold: float
    dims: tuple[int, ...]  # Increasing.
    clip: bool  # Always true when snapping.
    max_cells: int
    between: Between = None
    snap: bool = False
    prime: int = 2  # Coefficients are Z/prime.
    cycles: bool = False
    threads: int = 1  # For the steps of one zigzag that can be split.

    @property
    def separator(self) -> float:
        """The value in separator slots: the paper's zero, or so low that the crossing is at the stage itself."""
        return -np.inf if self.clip else 0.0

    def stages(self, frames: int) -> int:
        """Return the number of stages in that many frames."""
        return 2 * frames - 1 if self.between else frames


class Stays(NamedTuple):
    """Cells that each enter and leave once, and when they do."""

    cells: Cells
    span: Ints  # (cells, 2): the first and the last slot.


class Timeline(NamedTuple):
    """`Events` with their stays, which place each event between two stages."""

    events: Events
    stays: Stays
    listed: Ints | None  # If stays were joined, the number among those of `stays` of each event of `events`.
    stages: int
    keys: Floats | None = None  # (cells, 2): those by which `order` sorted the events, if they were interpolated.


class Sites(NamedTuple):
    """Where the ends of bars lie. The last two axes are (birth or death, bars)."""

    event: Ints  # Among those of `Timeline.stays`.
    row: Longs  # The row of `Cells.vertices` that is responsible, also for a cut end.
    slot: Longs  # (outside or inside, 2, bars). A cut end has its separator twice.


def interpolated(
    stays: Stays, levels: Callable[[int, Floats], None], rule: Rule, items: int, stages: int, dual: Dual | None = None
) -> Timeline:
    """The timeline in which cells cross the threshold as their values, which `find_keys` gets from `levels`, do."""
    keys, touching = find_keys(levels, len(stays.span), rule.threshold, rule.threads)
    joined = stays
    listed = None
    if touching and not rule.snap:  # A snapped barcode sees the stage at which such a cell is absent.
        joined, keys, listed = _cancel_phantoms(stays, keys)
    order = order_events(joined.cells.bounds, joined.span, keys, items, stages + 1, rule.threads)
    return Timeline(Events(joined.cells, order, dual), stays, listed, stages, keys)


def stepwise(stays: Stays, stages: int, dual: Dual | None = None, items: int = 1) -> Timeline:
    """Return the timeline in which all that changes between two stages changes at once."""
    order = order_ties(stays.cells.bounds, stays.span, items, stages + 1)
    return Timeline(Events(stays.cells, order, dual), stays, None, stages)


def _cancel_phantoms(stays: Stays, keys: Floats) -> tuple[Stays, Floats, Ints]:
    """Join consecutive stays of a cell whose value only touches the threshold between them.

    Returns the joined stays, their keys, and for each of their events its number among the given ones.
    """
    cells = stays.cells
    leaving = np.flatnonzero(keys[:, 1] == np.inf)
    entering = np.flatnonzero(keys[:, 0] == 0)
    candidates = np.concatenate([leaving, entering])
    touch = np.concatenate([stays.span[leaving, 1] + 1, stays.span[entering, 0] - 1])
    identity = np.column_stack([touch, cells.vertices[cells.row[candidates]]])
    # The sort is stable, so an exit comes just before the entry that undoes it.
    order = np.lexsort(identity.T)
    undone = np.flatnonzero((identity[order[1:]] == identity[order[:-1]]).all(axis=1))
    earlier, later = candidates[order[undone]], candidates[order[undone + 1]]

    head = np.arange(len(keys))
    head[later] = earlier
    while not np.array_equal(further := head[head], head):
        head = further
    is_head, is_tail = np.ones((2, len(keys)), dtype=bool)
    is_head[later] = is_tail[earlier] = False
    heads = np.flatnonzero(is_head)
    # The last entry maps the padding of `faces` to itself.
    renumbered = np.append((np.cumsum(is_head) - 1)[head], -1).astype(np.int32)

    events = np.empty((len(heads), 2), dtype=np.int32)
    events[:, 0] = 2 * heads
    events[renumbered[:-1][is_tail], 1] = 2 * np.flatnonzero(is_tail) + 1
    bounds = np.searchsorted(heads, cells.bounds).astype(np.int64)
    joined = cells._replace(bounds=bounds, faces=renumbered[cells.faces[heads]], row=cells.row[heads])
    return Stays(joined, stays.span.ravel()[events]), keys.ravel()[events], events.ravel()
