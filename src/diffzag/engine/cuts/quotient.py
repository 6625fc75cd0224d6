"""A vector space over Z/2 with numbered generators, on which relations are imposed one at a time.

Imposing a relation *eliminates* its highest generator, which from then on stands for the sum of the others. Those may
be eliminated in turn, so each sum is rewritten in living generators when it is next used, as union-find compresses its
paths. A relation that already holds then costs a few short sums. These are the annotations of Dey, Fan and Wang
(arXiv 1208.5018), kept lazily.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.jit import Ints, Longs, borrowed, part, step, unsigned

_USED = 0
_ELIMINATED = 1
_SHORTAGE = 2


class Quotient(NamedTuple):
    start: Longs  # Where each generator's sum starts in `pool`, or -1 while it lives.
    size: Ints  # The terms of that sum.
    rewritten: Ints  # How many generators had been eliminated when the sum was last known to hold only living ones.
    parity: NDArray[np.uint8]  # Within one sum, 1 for an odd and 2 for an even number of occurrences. Otherwise 0.
    stack: Longs  # (generators, 2): a generator, and the next place of its sum to look at.
    pool: Ints
    counts: Longs


@part
def new_quotient(generators: int, room: int) -> Quotient:
    """Return the free space, with `room` terms per generator for its sums."""
    start = np.empty(generators, np.int64)
    for generator in range(generators):
        start[generator] = -1
    return Quotient(
        start,
        np.empty(generators, np.int32),
        np.empty(generators, np.int32),
        np.zeros(generators, np.uint8),
        np.empty((generators + 1, 2), np.int64),
        np.empty(room * (generators + 1), np.int32),
        np.zeros(3, np.int64),
    )


@step
def shortage(space: Quotient) -> int:
    """Return the size of the pool if it has run out, which makes every result since then wrong, and otherwise 0."""
    return space.counts[_SHORTAGE]


@step
def _toggle(space: Quotient, generator: int, end: int) -> int:
    parity = space.parity[unsigned(generator)]
    space.pool[unsigned(end)] = generator
    space.parity[unsigned(generator)] = 2 if parity == 1 else 1
    return end + (parity == 0)


@step
def _sum(space: Quotient, terms: Ints, first: int, stop: int) -> int:
    """Write the sum of some terms, whose own sums are up to date, after the used part of the pool. Return its size."""
    used = space.counts[_USED]
    if used + len(space.start) >= len(space.pool):
        space.counts[_SHORTAGE] = len(space.pool)
        return 0
    end = used
    for place in range(first, stop):
        term = unsigned(terms[unsigned(place)])
        if space.start[term] < 0:
            end = _toggle(space, term, end)
        else:
            for inner in range(space.start[term], space.start[term] + space.size[term]):
                end = _toggle(space, space.pool[unsigned(inner)], end)
    kept = used
    for place in range(used, end):
        generator = space.pool[unsigned(place)]
        space.pool[unsigned(kept)] = generator
        kept += space.parity[unsigned(generator)] == 1
        space.parity[unsigned(generator)] = 0
    return kept - used


@step
def _is_outdated(space: Quotient, generator: int) -> bool:
    """Tell whether a generator is eliminated and its sum may hold others that are."""
    return space.start[unsigned(generator)] >= 0 and space.rewritten[unsigned(generator)] != space.counts[_ELIMINATED]


@step
def _eliminated_terms(space: Quotient, generator: int) -> int:
    first = space.start[unsigned(generator)]
    count = 0
    for place in range(first, first + space.size[unsigned(generator)]):
        count += space.start[unsigned(space.pool[unsigned(place)])] >= 0
    return count


@part
def rewrite(space: Quotient, generator: int) -> None:
    """Rewrite an eliminated generator's sum in living generators, and on the way the sums that it depends on."""
    space = borrowed(space)
    space.stack[0, 0] = generator
    space.stack[0, 1] = space.start[generator]
    depth = 0
    while depth >= 0:
        current = unsigned(space.stack[depth, 0])
        first = space.start[current]
        stop = first + space.size[current]
        place = space.stack[depth, 1]
        while place < stop and not _is_outdated(space, space.pool[unsigned(place)]):
            place += 1
        if place < stop:
            space.stack[depth, 1] = place + 1
            depth += 1
            space.stack[depth, 0] = space.pool[place]
            space.stack[depth, 1] = space.start[space.pool[place]]
            continue
        if _eliminated_terms(space, current):
            size = _sum(space, space.pool, first, stop)
            used = space.counts[_USED]
            if size <= stop - first:
                for offset in range(size):
                    space.pool[unsigned(first + offset)] = space.pool[unsigned(used + offset)]
            else:
                space.start[current] = used
                space.counts[_USED] += size
            space.size[current] = size
        space.rewritten[current] = space.counts[_ELIMINATED]
        depth -= 1


@step
def reduce(space: Quotient, terms: Ints, count: int) -> tuple[int, int]:
    """Return where in the pool the sum of the first `count` terms starts and stops, in living generators."""
    for place in range(count):
        if _is_outdated(space, terms[place]) and _eliminated_terms(space, terms[place]):
            rewrite(space, terms[place])
    size = _sum(space, terms, 0, count)
    return space.counts[_USED], space.counts[_USED] + size


@step
def impose(space: Quotient, terms: Ints, count: int) -> int:
    """Make the sum of the first `count` terms zero. Return the generator that this eliminates, or -1 if it was zero."""
    first, stop = reduce(space, terms, count)
    if first == stop:
        return -1
    highest = first
    for place in range(first + 1, stop):
        if space.pool[unsigned(place)] > space.pool[unsigned(highest)]:
            highest = place
    generator = space.pool[highest]
    space.pool[highest] = space.pool[stop - 1]
    space.start[generator] = first
    space.size[generator] = stop - 1 - first
    space.counts[_USED] = stop - 1
    space.counts[_ELIMINATED] += 1
    space.rewritten[generator] = space.counts[_ELIMINATED]
    return generator


@step
def write_relation_of(space: Quotient, generator: int, terms: Ints) -> int:
    """Write an eliminated generator and the terms of its sum, and return their number."""
    terms[0] = generator
    for offset in range(space.size[generator]):
        terms[1 + offset] = space.pool[space.start[generator] + offset]
    return 1 + space.size[generator]
