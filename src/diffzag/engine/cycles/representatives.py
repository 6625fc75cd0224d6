"""Reads a bar's cycle at any state off the ledger of the sweep that paired it.

The last cycle of a bar's label is `e + ∂w`, where `e` sums cycles that p-cells closed and `w` sums cofaces. As with the
apex representatives of Dey, Hou and Morozov (arXiv 2502.17704), one chain serves all the bar's states:

- If an exit ends the bar, its cycle is `e` plus the boundary of the cofaces of `w` that have left.
- If an entry fills it, `e + ∂w` is zero, and its cycle is the boundary of the cofaces of `w` that have yet to enter.

Either changes only by the boundaries of present cofaces, so the class is carried across every event. Parts of `w` that
only break ties, or that fill other holes, are left out. The cycles remain a basis: in the first case each still has its
bar's birth, and in the second its death, so they are triangular in the basis that the sweep holds.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.cycles.components import components
from diffzag.engine.cycles.ground import add_boundary
from diffzag.engine.interface import Events
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, part, signed
from diffzag.engine.pairing.modp.chains import (
    Chains,
    Vector,
    add,
    drain,
    from_table,
    no_terms,
    selected,
    table,
    times,
    zero_vector,
)
from diffzag.engine.pairing.modp.forward import evicted_edges, passes, whole
from diffzag.engine.pairing.modp.ledger import NEVER, Ledger, Scope, spell_out
from diffzag.engine.pairing.modp.loops import shortest_loops


class _Book(NamedTuple):
    """The ledger of one degree's sweep, with the cells and the scratch space that reading it needs."""

    faces: Ints
    signs: Longs
    rank: Ints
    event: Ints
    moment: Ints
    ledger: Ledger
    cycles: Chains
    node: Longs  # The last node of the bar that each rank begins.
    offset: int
    prime: int
    pending: Vector  # Scratch space, as are the next two.
    total: Vector
    owner: Ints


class Representatives:
    """The cycles of all bars of one degree. It works in arrays of its own, so only one thread may use it at a time."""

    def __init__(self, events: Events, degree: int, prime: int) -> None:
        cells, order, _ = events
        self._book: _Book | None = None
        if degree == 1 and cells.bounds[2] == cells.bounds[-1]:
            self._list_loops(events, prime)
            return
        (found,) = passes(events, [degree], prime, whole(events), True)
        swept = found.swept
        node = np.zeros(len(order.event), np.int64)
        filled = np.flatnonzero((swept.dropped != 0) & (swept.dropped - found.offset < found.turns.now))
        node[np.abs(swept.dropped[filled]) - found.offset] = swept.zero[filled]
        node[np.abs(swept.label) - found.offset] = swept.node
        self._book = _Book(
            *(cells.faces, cells.signs % prime, order.rank, order.event, order.moment),
            *(swept.ledger, found.cycles, node, found.offset, prime),
            *(zero_vector(len(swept.ledger.nodes)), zero_vector(int(cells.bounds[degree + 1]))),
            np.full(cells.bounds[degree + 1], -1, np.int32),
        )

    def _list_loops(self, events: Events, prime: int) -> None:
        """In a graph a bar keeps one cycle: the shortest through its first edge that lasts as long as it does."""
        order = events.order
        evicted = evicted_edges(events)
        edges = order.by_entry[events.cells.bounds[1] :]
        evicted = evicted[edges - events.cells.bounds[1]]
        until = order.moment[order.rank[evicted, 1]]
        lasts = (evicted >= 0) & (until > order.rank[edges, 0])
        self._births = order.rank[edges[lasts], 0]
        self._loops = shortest_loops(events, edges[lasts], until[lasts], prime)

    def at(self, birth: Longs, death: Longs, state: Longs) -> Chains:
        """Return the cycle of each bar, given by the ranks of its two events, in one of its states."""
        if self._book is None:
            return selected(self._loops, np.searchsorted(self._births, birth.astype(np.int32)))
        return from_table(*_cycles(self._book, birth, death, state))


@part
def _sum_from_birth(book: _Book, birth: int, death: int, state: int) -> None:
    """Sum the cycle of a bar that an exit ends. Terms that only break ties at that exit are left out."""
    scope = Scope(0, signed(book.moment[death]), state + book.offset)
    cycles = book.cycles
    for source, factor in spell_out(book.ledger, book.node[birth], scope, book.pending, book.prime):
        if source & 1:
            for term in range(cycles.ends[source >> 1], cycles.ends[(source >> 1) + 1]):
                add(book.total, cycles.cell[term], times(cycles.coefficient[term], factor, book.prime), book.prime)
        elif book.rank[source >> 1, 1] < state:
            add_boundary(book.total, book.faces, book.signs, source >> 1, factor, book.prime)


@part
def _sum_from_death(book: _Book, birth: int, death: int, state: int) -> None:
    """Sum the cycle of a bar that an entry fills. If an entry began it, only cofaces joined to the last one count."""
    since = state
    closed = book.event[birth] & 1 == 0
    if closed:
        since = np.searchsorted(book.moment, book.moment[birth], side="right")
    sources = spell_out(book.ledger, book.node[birth], Scope(since, NEVER, NEVER), book.pending, book.prime)
    cofaces = np.empty((len(sources), 2), np.int64)
    count = 0
    last = 0
    for source, factor in sources:
        if source & 1 == 0:
            cofaces[count, 0], cofaces[count, 1] = source >> 1, factor
            last = count if book.rank[source >> 1, 0] == death else last
            count += 1
    part_of = components(cofaces[:count], book.faces, book.rank, since if closed else NEVER, book.owner)
    for member in range(count):
        if book.rank[cofaces[member, 0], 0] >= state and (part_of[member] == part_of[last] or not closed):
            add_boundary(book.total, book.faces, book.signs, cofaces[member, 0], cofaces[member, 1], book.prime)


@kernel
def _cycles(book: _Book, birth: Longs, death: Longs, state: Longs) -> tuple[Longs, Longs]:
    book = borrowed(book)
    ends = np.zeros(len(birth) + 1, np.int64)
    terms = no_terms()
    for bar in range(len(birth)):
        if book.event[death[bar]] & 1:
            _sum_from_birth(book, birth[bar], death[bar], state[bar])
        else:
            _sum_from_death(book, birth[bar], death[bar], state[bar])
        drain(book.total, terms)
        ends[bar + 1] = len(terms)
    return ends, table(terms)
