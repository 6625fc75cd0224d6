"""Labelled cycles over Z/2 in echelon form, where the pivot of a cycle is its first row.

A cycle may be added only to cycles of lower label. So a new cycle takes the place of any lower one that it meets, which
is then reduced in its stead; if that ends in zero, the last label carried is dropped. The label that each pivot ends up
with does not depend on the order in which the cycles come.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Ints, Longs, borrowed, doubled, kernel, part, signed, step, trailing_zeros, unsigned

FREE = -(2**31)


class Columns(NamedTuple):
    """Sparse columns over Z/2, end to end: the i-th is `entries[ends[i] : ends[i + 1]]`. -1 is padding."""

    ends: Longs
    entries: Ints


class Basis(NamedTuple):
    """Cycles with distinct pivots, as lists of rows."""

    label: Ints  # For each pivot row, or FREE.
    extent: Longs  # (rows, 2): where in the pool its cycle starts and stops.
    pool: Ints


class _Column(NamedTuple):
    """The cycle being reduced, as a bit set. Rows after the basis's own record which chains were summed."""

    words: Longs
    summary: Longs  # A bit for each word that may be non-zero.


@step
def _flip(column: _Column, row: int) -> int:
    """Add one row, and return the change in the number of rows set."""
    word = row >> 6
    bits = column.words[unsigned(word)] ^ (1 << (row & 63))
    column.words[unsigned(word)] = bits
    column.summary[unsigned(word >> 6)] |= 1 << (word & 63)
    return 2 * ((bits >> (row & 63)) & 1) - 1


@step
def _next_word(column: _Column, word: int) -> int:
    """Return the first non-zero word from `word` on. There must be one."""
    while column.words[unsigned(word)] == 0:
        group = word >> 6
        column.summary[unsigned(group)] &= ~(1 << (word & 63))
        marks = column.summary[unsigned(group)] & (-1 << (word & 63))
        while marks == 0:
            group += 1
            marks = column.summary[unsigned(group)]
        word = (group << 6) + trailing_zeros(marks)
    return word


@step
def _read(column: _Column, word: int, size: int, out: Ints, start: int, keep: bool) -> None:
    """Copy the column's `size` rows, all from `word` on, into `out`, and clear them unless they are to be kept."""
    place = start
    while place < start + size:
        word = _next_word(column, word)
        bits = column.words[unsigned(word)]
        column.words[unsigned(word)] = bits * keep
        while bits != 0:
            out[unsigned(place)] = (word << 6) + trailing_zeros(bits)
            bits &= bits - 1
            place += 1
        word += 1


@part
def _compacted(basis: Basis, pool: Ints, first_row: int, size: int) -> tuple[Ints, int]:
    """A new pool with the cycles from `first_row` on and ample room for `size` more, and its first free place."""
    needed = 0
    for row in range(first_row, len(basis.label)):
        needed += basis.extent[row, 1] - basis.extent[row, 0]
    fresh = np.empty(2 * (needed + size) + len(basis.label), np.int32)
    used = 0
    for row in range(first_row, len(basis.label)):
        start, stop = basis.extent[row, 0], basis.extent[row, 1]
        for place in range(start, stop):
            fresh[unsigned(used + place - start)] = pool[unsigned(place)]
        basis.extent[row, 0], basis.extent[row, 1] = used, used + stop - start
        used += stop - start
    return fresh, used


@step
def _reduce(
    basis: Basis, pool: Ints, used: int, column: _Column, pivot: int, size: int, label: int, longest: int
) -> tuple[int, int, int, int]:
    """Reduce a column of `size` rows, none before `pivot`, into the basis; return those four numbers as they end up.

    The label is then the one dropped, or FREE. It stops early if the pool is full or `size` exceeds `longest`.
    """
    while 0 < size <= longest:
        word = _next_word(column, pivot >> 6)
        pivot = (word << 6) + trailing_zeros(column.words[unsigned(word)])
        if pivot >= len(basis.label):
            break
        row = unsigned(pivot)
        held = signed(basis.label[row])
        start = basis.extent[row, 0]
        stop = basis.extent[row, 1]
        if held < label:
            if used + size > len(pool):
                break
            _read(column, word, size, pool, used, held != FREE)
            basis.label[row] = label
            basis.extent[row, 0] = used
            basis.extent[row, 1] = used + size
            used += size
            size = size * (held != FREE)
            label = held
        for place in range(unsigned(start), unsigned(stop)):
            size += _flip(column, pool[place])
    return used, pivot, size, label


@part
def absorb(
    given: Basis, used: int, chains: Columns, labels: Ints, trace: bool, longest: int
) -> tuple[Basis, int, Ints, Columns]:
    """Reduce chains of rows into a basis whose pool is free from `used` on.

    Returns the new basis and `used`, and for each chain the label and the column that were left over. That column is
    empty unless it grew beyond `longest` rows, or `trace` asks for a row after the basis's own for each chain summed.
    """
    rows = len(given.label)
    count = len(labels)
    words = (rows + trace * count) // 64 + 2
    bits = np.zeros(words + words // 64 + 1, np.int64)
    dropped = np.empty(count, np.int32)
    left_ends = np.zeros(count + 1, np.int64)
    left = np.empty(trace * count, np.int32)
    owner = given.pool
    basis = borrowed(given)
    pool = borrowed(owner)
    column = _Column(borrowed(bits)[:words], borrowed(bits)[words:])
    for chain in range(count):
        start = chains.ends[chain]
        stop = chains.ends[chain + 1]
        label = signed(labels[chain])
        if used + stop - start + 1 > len(pool):
            owner, used = _compacted(given, owner, 0, stop - start + 1)
            pool = borrowed(owner)
        size = 0
        lowest = unsigned(rows)
        for place in range(unsigned(start), unsigned(stop)):
            row = pool[unsigned(used + size)] = chains.entries[place]
            size += row >= 0
            lowest = min(lowest, unsigned(signed(row)))
        pool[unsigned(used + size)] = rows + chain
        size += trace
        pivot = signed(lowest)
        if pivot < rows and basis.label[lowest] == FREE:
            basis.label[lowest] = label
            basis.extent[lowest, 0] = used
            basis.extent[lowest, 1] = used + size
            used += size
            size = 0
            label = FREE
        for place in range(unsigned(used), unsigned(used + size)):
            _flip(column, pool[place])
        while size > 0:
            used, pivot, size, label = _reduce(basis, pool, used, column, pivot, size, label, longest)
            if size == 0 or size > longest or pivot >= rows:
                break
            owner, used = _compacted(given, owner, 0, size)
            pool = borrowed(owner)
        dropped[chain] = label
        left_ends[chain + 1] = left_ends[chain] + size
        if size > 0:
            if left_ends[chain + 1] > len(left):
                left = doubled(left, size)
            _read(column, pivot >> 6, size, left, left_ends[chain], False)
    bits[0] = 0  # The column was borrowed from these, so they must outlive the loop.
    return Basis(given.label, given.extent, owner), used, dropped, Columns(left_ends, left)


class _Bundle(NamedTuple):
    """Up to 64 cycles that are reduced together."""

    members: Longs  # For each row, a bit for each cycle that has it.
    touched: _Column  # The rows from the pivot on that any of them has had.
    listed: Ints  # Those rows in no order, and some that the pivot has passed.


@step
def _add_to_bundle(bundle: _Bundle, listed: int, rows: Ints, start: int, stop: int, cycles: int) -> int:
    """Add `rows[start:stop]` to the cycles with the given bits, and return the new number of listed rows."""
    for place in range(unsigned(start), unsigned(stop)):
        row = rows[place]
        bundle.members[unsigned(row)] ^= cycles
        if not (bundle.touched.words[unsigned(row >> 6)] >> (row & 63)) & 1:
            bundle.listed[unsigned(listed)] = row
            listed += _flip(bundle.touched, row)
    return listed


@step
def _extract(
    bundle: _Bundle, listed: int, pivot: int, cycle: int, others: int, pool: Ints, used: int
) -> tuple[int, int]:
    """Append one cycle to the pool and add it to those with the bits `others`. Returns `listed` and `used` anew."""
    kept = 0
    for place in range(listed):
        row = bundle.listed[place]
        members = bundle.members[unsigned(row)]
        has_row = (members >> cycle) & 1
        bundle.members[unsigned(row)] = members ^ (others & -has_row)
        pool[unsigned(used)] = bundle.listed[unsigned(kept)] = row
        used += has_row
        kept += row >= pivot
    return kept, used


@step
def _highest(labels: Ints, cycles: int) -> int:
    """Return which of the cycles with the given bits has the highest label."""
    best = trailing_zeros(cycles)
    while cycles:
        cycle = trailing_zeros(cycles)
        best = cycle if labels[cycle] > labels[best] else best
        cycles = cycles & (cycles - 1)
    return best


@kernel
def absorb_together(given: Basis, used: int, chains: Columns, labels: Ints) -> None:
    """As `absorb`, for long, sorted chains that are independent of the basis and of one another.

    Long cycles mostly meet the same ones, so one pass over each of those serves a whole bundle. Only the labels of the
    basis are of use afterwards, and `labels` is overwritten.
    """
    rows = len(given.label)
    pool = given.pool
    touched = _Column(np.zeros(rows // 64 + 2, np.int64), np.zeros(rows // 4096 + 2, np.int64))
    owner = _Bundle(np.zeros(rows, np.int64), touched, np.empty(rows, np.int32))
    for first in range(0, len(labels), 64):
        bundle = borrowed(owner)
        carried = labels[first : first + 64]
        listed = 0
        for cycle in range(len(carried)):
            start, stop = chains.ends[first + cycle], chains.ends[first + cycle + 1]
            listed = _add_to_bundle(bundle, listed, chains.entries, start, stop, 1 << cycle)
        pivot = 0
        waiting = len(carried)
        while waiting:
            word = _next_word(bundle.touched, pivot >> 6)
            pivot = (word << 6) + trailing_zeros(bundle.touched.words[word])
            cycles = bundle.members[pivot]
            if cycles:
                highest = _highest(carried, cycles)
                held = given.label[pivot]
                if held < carried[highest] and used + listed >= len(pool):
                    lowest = pivot  # No later chain will meet the cycles before this.
                    for chain in range(first + 64, len(labels)):
                        lowest = min(lowest, chains.entries[chains.ends[chain]])
                    pool, used = _compacted(given, pool, lowest, listed + 1)
                start, stop = given.extent[pivot, 0], given.extent[pivot, 1]
                if held < carried[highest]:  # It takes the pivot, and what it displaces is added to its copy.
                    given.extent[pivot, 0] = used
                    others = cycles ^ ((held != FREE) << highest)
                    listed, used = _extract(bundle, listed, pivot, highest, others, pool, used)
                    given.extent[pivot, 1] = used
                    given.label[pivot] = carried[highest]
                    carried[highest] = held
                    cycles = 1 << highest
                    waiting = waiting - (held == FREE)
                listed = _add_to_bundle(bundle, listed, pool, start, stop, cycles)
            _flip(bundle.touched, pivot)
        for row in owner.listed[:listed]:
            owner.touched.words[row >> 6] = 0


@part
def empty_basis(rows: int, capacity: int) -> Basis:
    """Return a basis of no cycles, with room for `capacity` rows of them."""
    basis = Basis(np.empty(rows, np.int32), np.zeros((rows, 2), np.int64), np.empty(capacity, np.int32))
    for row in range(rows):
        basis.label[row] = FREE
    return basis
