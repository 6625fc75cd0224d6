"""The order of events, without a tolerance.

Events sort by the interval between two slots in which they happen, then by the key
`(threshold - a) / (b - threshold)`, where `a` and `b` are the cell's values at the two ends of the interval. Unlike the
crossing time, the key is monotone under rounding, so a coface never overtakes a face. Among ties, exits come before
entries, cofaces leave first and faces enter first.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Floats, Ints, Longs, kernel, signed, step, unsigned

_BLOCK = 1024  # Short intervals are sorted together, up to about this many events.
_CROWDED = 32  # Events in one bucket, from which on insertion sort is too slow.


class _Unranked(NamedTuple):
    key: Floats
    code: Ints  # An entry's stay, or the complement of an exit's, so that increasing codes break ties as required.
    bucket: Ints


@step
def _group_by_interval(span: Ints, keys: Floats, starts: Longs, filled: Longs, events: _Unranked) -> None:
    """List the events by interval and then by code. An interval has as many buckets as events."""
    for code in range(-len(span), len(span)):
        leaves = int(code < 0)
        stay = unsigned(code ^ -leaves)
        key = keys[stay, unsigned(leaves)]
        interval = unsigned(span[stay, unsigned(leaves)] - 1 + leaves)
        size = starts[interval + unsigned(1)] - starts[interval]
        place = unsigned(filled[interval])
        filled[interval] += 1
        events.key[place] = key
        events.code[place] = code
        # The fraction of the interval at which the cell crosses: near uniform, and in this form monotone in the key.
        events.bucket[place] = starts[interval] + min(int((1.0 - 1.0 / (1.0 + key)) * size), size - 1)


@step
def _shell_sort(events: _Unranked, start: int, stop: int) -> None:
    key = events.key
    code = events.code
    gap = 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(start + gap, stop):
            k = key[i]
            c = code[i]
            j = i
            while j - gap >= start and (key[j - gap] > k or (key[j - gap] == k and code[j - gap] > c)):
                key[j] = key[j - gap]
                code[j] = code[j - gap]
                j -= gap
            key[j] = k
            code[j] = c
        gap //= 3


@step
def _sort_block(events: _Unranked, start: int, stop: int, ends: Ints, out: _Unranked) -> None:
    """Bucket sort whole intervals into `out`, from its place 1 on."""
    for bucket in range(stop - start + 1):
        ends[bucket] = 0
    for place in range(start, stop):
        ends[unsigned(events.bucket[unsigned(place)] - start)] += 1
    total = 1
    fullest = 0
    for bucket in range(stop - start):
        size = ends[bucket]
        ends[bucket] = total
        total += size
        fullest = max(fullest, size)
    for place in range(unsigned(start), unsigned(stop)):
        bucket = unsigned(events.bucket[place] - start)
        to = unsigned(ends[bucket])
        ends[bucket] += 1
        out.key[to] = events.key[place]
        out.code[to] = events.code[place]
        out.bucket[to] = bucket
    out.bucket[0] = -1
    out.key[0] = 0.0
    place = 2
    while place <= stop - start:
        here, before = unsigned(place), unsigned(place - 1)
        key = out.key[here]
        code = out.code[here]
        bucket = out.bucket[here]
        while (out.bucket[before] == bucket) & (out.key[before] > key):
            if fullest > _CROWDED and ends[bucket] - (ends[bucket - 1] if bucket else 1) > _CROWDED:
                _shell_sort(out, ends[bucket - 1] if bucket else 1, ends[bucket])
                break
            out.key[here] = out.key[before]
            out.code[here] = out.code[before]
            out.key[before] = key
            out.code[before] = code
            here, before = before, before - unsigned(1)
        place += 1


@step
def _number(codes: Ints, start: int, bounds: Longs, filled: Longs, rank: Ints, event: Ints, listed: Ints) -> None:
    """Give ranks from `start` on to sorted events, and append each to its side's list of its dimension."""
    edges = bounds[1]
    faces = bounds[min(2, len(bounds) - 1)]
    for place in range(len(codes)):
        leaves = int(codes[place] < 0)
        stay = codes[place] ^ -leaves
        dim = int(stay >= edges) + int(stay >= faces)
        if len(bounds) > 4:
            while stay >= bounds[dim + 1]:
                dim += 1
        side = unsigned(leaves)
        queue = unsigned(2 * dim + leaves)
        rank[unsigned(stay), side] = start + place
        event[unsigned(start + place)] = 2 * stay + leaves
        listed[side, unsigned(filled[queue])] = stay
        filled[queue] += 1


@step
def _mark_ties(block: _Unranked, start: int, moment: Ints) -> None:
    """Fill in `Order.moment` for a sorted block, whose first event has the rank `start`."""
    first = start
    for place in range(unsigned(len(moment))):
        here = place + unsigned(1)
        tied = (block.bucket[here] == block.bucket[place]) & (block.key[here] == block.key[place])
        moment[place] = first = first if tied else start + signed(place)


@kernel
def order_events(
    bounds: Longs, span: Ints, keys: Floats, items: int, intervals: int
) -> tuple[Ints, Ints, Ints, Ints, Ints, Longs]:
    """Return the fields of the `Order` of `items` that each have the given number of intervals."""
    stays = len(span)
    total = items * intervals
    starts = np.zeros(total + 1, np.int64)
    next_place = np.empty(total, np.int64)
    for stay in range(stays):
        starts[unsigned(span[stay, 0])] += 1
        starts[unsigned(span[stay, 1] + 1)] += 1
    room = 0
    for interval in range(total):
        room = max(room, starts[interval + 1] + _BLOCK + 1)
        next_place[interval] = starts[interval]
        starts[interval + 1] += starts[interval]
    events = _Unranked(np.empty(2 * stays, np.float64), np.empty(2 * stays, np.int32), np.empty(2 * stays, np.int32))
    _group_by_interval(span, keys, starts, next_place, events)

    block = _Unranked(np.empty(room, np.float64), np.empty(room, np.int32), np.empty(room, np.int32))
    bucket_ends = np.empty(room, np.int32)
    next_listed = np.empty(2 * len(bounds), np.int64)
    rank = np.empty((stays, 2), np.int32)
    listed = np.empty((2, stays), np.int32)
    event = np.empty(2 * stays, np.int32)
    moment = np.empty(2 * stays, np.int32)
    for queue in range(2 * len(bounds)):
        next_listed[queue] = bounds[queue // 2]
    start = 0
    for interval in range(1, total + 1):
        stop = starts[interval]
        if stop - start >= _BLOCK or interval == total:
            _sort_block(events, start, stop, bucket_ends, block)
            _number(block.code[1 : stop - start + 1], start, bounds, next_listed, rank, event, listed)
            _mark_ties(block, start, moment[start:stop])
            start = stop
    item_starts = np.empty(items + 1, np.int64)
    for item in range(items + 1):
        item_starts[item] = starts[item * intervals]
    return rank, event, listed[0], listed[1], moment, item_starts
