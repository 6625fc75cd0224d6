"""Pairs the events of a timeline, and finds between which stages the ends of each bar lie."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine import pairing
from diffzag.engine.events.stays import Rule, Sites, Stays, Timeline
from diffzag.engine.interface import Events
from diffzag.engine.jit import Floats, Ints, Longs, kernel, unsigned

# Gives the value at each of `Sites.slot`, and then the entries of the input that decide those values.
Explain = Callable[[Sites], tuple[Any, ...]]


class Record(NamedTuple):
    """A zigzag that is kept for its cycles. Each cell's entry and exit are placed as if they were a bar's ends."""

    events: Events
    stage: Longs
    value: Floats | None  # Of `Explain`; None if the ends are snapped.


class Bars(NamedTuple):
    """Bars sorted by (item, degree, birth), as in `Barcode`."""

    dim: Longs  # (bars,)
    item: Longs  # (bars,)
    cell: Longs  # (bars, 2, width)
    sign: NDArray[np.int8]  # (bars, 2)
    # (outside or inside, birth or death, bars), counting any padding. A cut end has its inside stage twice, and a
    # snapped end the first stage after its event.
    stage: Longs
    # Only with `Rule.cycles`: the zigzags, and (bars, 4) each bar's zigzag, degree and ranks of birth and death.
    records: tuple[Record, ...] = ()
    origin: Longs | None = None

    def take(self, rows: Longs) -> "Bars":
        """Return some of the bars, in the given order."""
        origin = None if self.origin is None else self.origin[rows]
        fields = (self.dim[rows], self.item[rows], self.cell[rows], self.sign[rows], self.stage.take(rows, axis=-1))
        return Bars(*fields, self.records, origin)


def find_bars(timeline: Timeline, rule: Rule, explain: Explain | None = None) -> tuple[Bars, Sites]:
    """Return the bars that are not born and killed at the very same key, and where their ends lie.

    `explain` is needed for the cycles of bars that are not snapped.
    """
    pairs = pairing.pair(timeline.events, rule.dims, rule.prime, rule.threads)
    bars, sites = describe(timeline, rule, pairs.dim, pairs.item, pairs.event)
    if rule.cycles:
        rank = timeline.events.order.rank.ravel()[pairs.event]
        origin = np.column_stack([np.zeros_like(pairs.dim), pairs.dim, *rank])
        bars = bars._replace(records=(_record(timeline, rule, explain),), origin=origin)
    return bars, sites


def describe(timeline: Timeline, rule: Rule, dim: Longs, item: Longs, event: Ints) -> tuple[Bars, Sites]:
    """Return the bars between the given (2, bars) events of `timeline.events`, and where their ends lie."""
    event = event if timeline.listed is None else timeline.listed[event]
    count = len(dim)
    width = timeline.stays.cells.vertices.shape[1]
    cell = np.empty((count, 2, width), np.int64)
    sign = np.empty((count, 2), np.int8)
    stage = np.empty((2, 2, count), np.int64)
    sites = Sites(event, np.empty((2, count), np.int64), np.empty((2, 2, count), np.int64))
    describe_ends(timeline.stays, timeline.stages, rule.clip, rule.snap, Outputs(item, cell, sign, stage), sites)
    return Bars(dim, item, cell, sign, stage), sites


def _record(timeline: Timeline, rule: Rule, explain: Explain | None) -> Record:
    order = timeline.events.order
    item = np.searchsorted(order.starts, order.rank[:, 0], side="right") - 1
    entries_and_exits = np.arange(len(order.event), dtype=np.int32).reshape(-1, 2).T.copy()
    cells, sites = describe(timeline, rule, item, item, entries_and_exits)
    return Record(timeline.events, cells.stage, None if rule.snap or explain is None else explain(sites)[0])


class Outputs(NamedTuple):
    """The arrays of `Bars` that `describe_ends` reads or fills in."""

    item: Longs
    cell: Longs
    sign: NDArray[np.int8]
    stage: Longs


@kernel
def describe_ends(stays: Stays, stages: int, clip: bool, snap: bool, bars: Outputs, sites: Sites) -> None:
    """Fill in `bars` from `cell` on, and `sites`. Reads at random places get short loops, where they overlap."""
    for end in range(2):
        for bar in range(len(bars.item)):
            stay = unsigned(sites.event[end, bar] >> 1)
            leaves = unsigned(sites.event[end, bar] & 1)
            sites.slot[1, end, bar] = stays.span[stay, leaves]
            sites.row[end, bar] = stays.cells.row[stay]
        for bar in range(len(bars.item)):
            leaves = sites.event[end, bar] & 1
            inside = sites.slot[1, end, bar]
            outside = inside - 1 + 2 * leaves
            separator = bars.item[bar] * (stages + 1)
            cut = clip & ((outside == separator) | (outside == separator + stages + 1))
            sites.slot[0, end, bar], sites.slot[1, end, bar] = outside, outside if cut else inside
            bars.stage[0, end, bar] = (inside + leaves if snap else inside if cut else outside) - separator - clip
            bars.stage[1, end, bar] = inside + snap * leaves - separator - clip
            bars.sign[bar, end] = 0 if cut else 1 - 2 * leaves
        for corner in range(bars.cell.shape[2]):
            for bar in range(len(bars.item)):
                vertex = stays.cells.vertices[unsigned(sites.row[end, bar]), corner]
                bars.cell[bar, end, corner] = vertex if bars.sign[bar, end] else -1
