"""Zigzag pairing in one degree p over any prime field, by a sweep that keeps a basis of the present p-cycles.

It moves forward through the events, as do Carlsson, de Silva and Morozov (2009), but it knows the order of the exits.
The basis is in echelon form, where the *pivot* of a cycle is its first cell to leave. An exit then needs no work: it
ends the cycle that has it as pivot, and touches no other.

Each cycle has a *label*, and may be added only to cycles of lower label. Let the *age* of an event be its rank plus an
offset that makes it positive. Then:

- the boundary of a (p + 1)-cell, a *coface*, has the age of that cell's exit, when it becomes a hole;
- a cycle that a p-cell closes has minus the age of that cell's entry.

A new cycle is reduced against the basis. It takes the place of any cycle of lower label that it meets, which is then
reduced in its stead. If this ends in zero, the last label carried is dropped. That is a hole which the new coface has
filled, unless it is the label of a coface that is still present: then the new one has closed a (p + 1)-cycle.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Events, Order
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, signed, step, unsigned
from diffzag.engine.pairing.modp.chains import Chains, Vector, add, cancelling, lowest, pop, ranges, times, zero_vector
from diffzag.engine.pairing.modp.ledger import END, LABEL, LEAVES, MADE, Ledger

ROOM = 4  # The first guess at the size of a buffer, in entries per turn. One that runs out is enlarged.
_TURN, _CARRIED, _USED, _NODES, _TERMS = range(5)  # The places of `_Work.progress`.
_HELD, _START, _STOP, _NODE = range(4)  # The columns of `_Work.rows`.


class Turns(NamedTuple):
    """The cycles to insert, in order."""

    now: Longs  # The rank at which each comes.
    label: Longs
    source: Longs  # As in `Ledger`.


class Swept(NamedTuple):
    """The result of a sweep: the labels that were dropped, and those that remain."""

    dropped: Longs  # (turns,): the label that each turn dropped, or 0.
    zero: Longs  # (turns,): the node that came to zero, where a label was dropped.
    label: Longs  # Those that were not dropped,
    leaves: Longs  # the rank at which the pivot of each leaves,
    node: Longs  # and its last node.
    living: Chains  # The cycles whose pivots leave from `stop` on, which are the last of those.
    ledger: Ledger  # Empty unless it was asked for.


class _Given(NamedTuple):
    """The p-cells are numbered in order of exit, as *rows*."""

    turns: Turns
    cycles: Chains
    faces: Ints
    signs: Longs  # Of the columns of `faces`, in Z/p.
    row_of: Ints  # For each p-cell, among all cells.
    leaves: Ints  # The rank of each row's exit.
    prime: int


class _Work(NamedTuple):
    rows: Longs  # (rows, 4): for each pivot its label or 0, where its cycle lies in the pool, and its node.
    pool: Longs  # (terms, 2): rows and coefficients. A cycle's rows increase.
    column: Vector  # The cycle being reduced.
    ledger: Ledger
    outcome: Longs  # (2, turns): `Swept.dropped` and `Swept.zero`.
    progress: Longs  # The turn, the label of the column or 0, and how much of each buffer is in use.


def sweep(events: Events, degree: int, turns: Turns, cycles: Chains, prime: int, stop: int, record: bool) -> Swept:
    """Insert boundaries and `cycles` in `turns`, which all come before the rank `stop`."""
    cells = events.cells
    order = events.order
    count = len(turns.now)
    by_exit = order.by_exit[cells.bounds[degree] : cells.bounds[degree + 1]]
    by_exit = by_exit if degree else _shuffled_ties(by_exit, order)
    row_of = np.empty(cells.bounds[degree + 1], np.int32)
    leaves = order.rank[by_exit, 1]
    row_of[by_exit] = np.arange(len(by_exit), dtype=np.int32)
    given = _Given(turns, cycles, cells.faces, cells.signs % prime, row_of, leaves, prime)
    ledger = Ledger(_table(record * (ROOM * count + 1), 4), _table(record * 3 * ROOM * count, 2))
    ledger.nodes[:1] = 0
    rows = np.zeros((len(leaves), 4), np.int64)
    progress = np.array([0, 0, 0, 1, 0])
    work = _Work(
        rows, _table(ROOM * count, 2), zero_vector(len(rows)), ledger, np.zeros((2, count), np.int64), progress
    )
    while not _advance(given, work):
        work = _with_room(work, int(np.searchsorted(leaves, turns.now[progress[_TURN]])))

    held = np.flatnonzero(rows[:, _HELD])
    living = held[leaves[held] >= stop]
    ends, terms = ranges(rows[living, _START], rows[living, _STOP])
    chains = Chains(ends, by_exit[work.pool[terms, 0]].astype(np.int64), work.pool[terms, 1])
    ledger = Ledger(work.ledger.nodes[: progress[_NODES]], work.ledger.terms[: progress[_TERMS]])
    dropped, zero = work.outcome
    return Swept(dropped, zero, rows[held, _HELD], leaves[held].astype(np.int64), rows[held, _NODE], chains, ledger)


def _shuffled_ties(by_exit: Ints, order: Order) -> Ints:
    """Return the vertices in order of exit, with those that leave together in a scrambled order, which changes no bar.

    In degree 0 the basis is a forest, in which a reduction climbs. In the order of a grid's vertices it would be as
    deep as the grid is wide; in a scrambled one its expected depth is logarithmic.
    """
    moment = order.moment[order.rank[by_exit, 1]].astype(np.int64)
    return by_exit[
        np.argsort((moment << 32) + np.random.default_rng(0).integers(0, 2**32, len(by_exit)), kind="stable")
    ]


def _table(rows: int, columns: int) -> Longs:
    return np.empty((rows, columns), np.int64)


def _with_room(work: _Work, gone: int) -> _Work:
    """Enlarge the buffers that are full. The pool sheds the cycles of the first `gone` rows, which have left."""
    size = work.column.tally[0]
    progress = work.progress
    nodes, terms = work.ledger
    if progress[_USED] + size > len(work.pool):
        rows = work.rows[gone:]
        ends, kept = ranges(rows[:, _START], rows[:, _STOP])
        pool = _table(max(len(work.pool), 3 * (len(kept) + size)), 2)
        pool[: len(kept)] = work.pool.take(kept, axis=0)
        rows[:, _START] = ends[:-1]
        rows[:, _STOP] = ends[1:]
        progress[_USED] = len(kept)
        return work._replace(pool=pool)
    if progress[_NODES] + 2 > len(nodes):
        return work._replace(ledger=Ledger(np.concatenate([nodes, _table(len(nodes) + 2, 4)]), terms))
    return work._replace(ledger=Ledger(nodes, np.concatenate([terms, _table(len(terms) + 3, 2)])))


@step
def _is_full(work: _Work) -> bool:
    """Return whether the next step of `_advance` might overrun a buffer."""
    progress = work.progress
    nodes, terms = work.ledger
    tight = (progress[_NODES] + 2 > len(nodes)) | (progress[_TERMS] + 3 > len(terms))
    return (progress[_USED] + work.column.tally[0] > len(work.pool)) | (tight & (len(nodes) > 0))


@step
def _note(work: _Work, what: int, factor: int) -> None:
    """Add a term to the node in the making."""
    if len(work.ledger.nodes):
        term = unsigned(work.progress[_TERMS])
        work.ledger.terms[term, 0], work.ledger.terms[term, 1] = what, factor
        work.progress[_TERMS] += 1


@step
def _close_node(work: _Work, label: int, now: int, leaves: int) -> int:
    nodes = work.ledger.nodes
    node = work.progress[_NODES]
    if len(nodes):
        nodes[node, END], nodes[node, LABEL] = work.progress[_TERMS], label
        nodes[node, MADE], nodes[node, LEAVES] = now, leaves
        work.progress[_NODES] += 1
    return node


@step
def _load(given: _Given, column: Vector, source: int) -> None:
    number = source >> 1
    cycles = given.cycles
    if source & 1:
        for term in range(cycles.ends[number], cycles.ends[number + 1]):
            add(column, signed(given.row_of[cycles.cell[term]]), cycles.coefficient[term], given.prime)
    else:
        for side in range(given.faces.shape[1]):
            face = given.faces[unsigned(number), side]
            if face >= 0:
                add(column, signed(given.row_of[unsigned(face)]), given.signs[side], given.prime)


@step
def _store(work: _Work, row: int, label: int, node: int) -> None:
    """Move the column into the basis."""
    start = work.progress[_USED]
    size = work.column.tally[0]
    for place in range(unsigned(start), unsigned(start + size)):
        work.pool[place, 0], work.pool[place, 1] = pop(work.column)
    work.rows[row, _HELD], work.rows[row, _NODE] = label, node
    work.rows[row, _START] = start
    work.rows[row, _STOP] = start + size
    work.progress[_USED] = start + size


@step
def _add_stored(work: _Work, start: int, stop: int, node: int, factor: int, prime: int) -> None:
    for place in range(unsigned(start), unsigned(stop)):
        add(work.column, work.pool[place, 0], times(work.pool[place, 1], factor, prime), prime)
    _note(work, node, factor)


@kernel
def _advance(given: _Given, work: _Work) -> bool:
    """Take the remaining turns. Returns False if a buffer is full; the work can then go on from where it stopped."""
    given = borrowed(given)
    work = borrowed(work)
    rows = work.rows
    column = work.column
    progress = work.progress
    prime = given.prime
    for turn in range(progress[_TURN], len(given.turns.now)):
        label = progress[_CARRIED]
        now = given.turns.now[turn]
        progress[_CARRIED] = 0
        while label == 0 or column.tally[0]:
            if _is_full(work):
                progress[_TURN], progress[_CARRIED] = turn, label
                return False
            if label == 0:
                label = given.turns.label[turn]
                _load(given, column, given.turns.source[turn])
                _note(work, ~given.turns.source[turn], 1)
                continue
            row = unsigned(lowest(column))
            held = rows[row, _HELD]
            start = rows[row, _START]
            stop = rows[row, _STOP]
            node = rows[row, _NODE]
            if held == 0 or held < label:
                _store(work, row, label, _close_node(work, label, now, given.leaves[row]))
                label = held
                if held == 0:
                    break
                factor = 1
            else:
                factor = cancelling(column.value[row], work.pool[unsigned(start), 1], prime)
            _add_stored(work, start, stop, node, factor, prime)
        if label != 0:
            work.outcome[0, turn], work.outcome[1, turn] = label, _close_node(work, label, now, now)
    return True
