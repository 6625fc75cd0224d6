"""The order of events, without a tolerance.

Events sort by the interval between two slots in which they happen, then by the key
`(threshold - a) / (b - threshold)`, where `a` and `b` are the cell's values at the two ends of the interval. Unlike the
crossing time, the key is monotone under rounding, so a coface never overtakes a face. Among ties, exits come before
entries, cofaces leave first and faces enter first.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Order
from diffzag.engine.jit import Floats, Ints, Longs, borrowed, kernel, part, signed, step, unsigned
from diffzag.engine.threads import over_ranges

_BLOCK = 1024  # Short intervals are sorted together, up to about this many events.
_CROWDED = 32  # Events in one bucket, from which on insertion sort is too slow.


class _Unranked(NamedTuple):
    key: Floats
    code: Ints  # An entry's stay, or the complement of an exit's, so that increasing codes break ties as required.
    bucket: Ints


class _Counts(NamedTuple):
    """How many events a range of intervals has, and how many come before it."""

    starts: Longs  # (intervals + 1,): the place of each interval's first event, once they are sorted.
    earlier: int
    next_listed: Longs  # For each dimension's entries and exits, the next place in `by_entry` or `by_exit`.


def order_events(bounds: Longs, span: Ints, keys: Floats, items: int, intervals: int, threads: int) -> Order:
    """Return the `Order` of `items` that each have the given number of intervals."""
    order = blank_order(len(span), items)
    over_ranges(partial(order_stretch, bounds, span, keys, intervals, order), items * intervals, threads)
    return order


@part
def blank_order(stays: int, items: int) -> Order:
    """Return an `Order` to fill in."""
    starts = np.empty(items + 1, np.int64)
    starts[items] = 2 * stays
    rank = np.empty((stays, 2), np.int32)
    event, moment = np.empty(2 * stays, np.int32), np.empty(2 * stays, np.int32)
    return Order(rank, event, np.empty(stays, np.int32), np.empty(stays, np.int32), moment, starts)


@step
def _count(bounds: Longs, span: Ints, first: int, stop: int) -> _Counts:
    """Count the events of the intervals `first:stop`. Two more places of `starts` take those outside."""
    size = stop - first
    starts = np.zeros(size + 2, np.int64)
    next_listed = np.empty(2 * len(bounds), np.int64)
    for queue in range(2 * len(bounds) - 2):
        dim, leaves = queue >> 1, queue & 1
        earlier = starts[0]
        for stay in range(bounds[dim], bounds[dim + 1]):
            starts[unsigned(min(max(span[unsigned(stay), leaves] + leaves - first, 0), size + 1))] += 1
        next_listed[queue] = bounds[dim] + starts[0] - earlier
    earlier = starts[0]
    starts[0] = 0
    for interval in range(size):
        starts[interval + 1] += starts[interval]
    return _Counts(starts[: size + 1], earlier, next_listed)


@step
def _group_by_interval(span: Ints, keys: Floats, first: int, starts: Longs, events: _Unranked) -> None:
    """List the events from the interval `first` on by interval and then by code. Each has as many buckets as events."""
    filled = np.zeros(len(starts), np.int64)
    for code in range(-len(span), len(span)):
        leaves = signed(code < 0)
        stay = unsigned(code ^ -leaves)
        interval = unsigned(span[stay, unsigned(leaves)] - 1 + leaves - first)
        if interval >= unsigned(len(starts) - 1):
            continue
        key = keys[stay, unsigned(leaves)]
        size = starts[interval + unsigned(1)] - starts[interval]
        place = unsigned(starts[interval] + filled[interval])
        filled[interval] += 1
        events.key[place] = key
        events.code[place] = code
        # The fraction of the interval at which the cell crosses: near uniform, and in this form monotone in the key.
        events.bucket[place] = starts[interval] + min(signed((1.0 - 1.0 / (1.0 + key)) * size), size - 1)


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
def _number(codes: Ints, start: int, bounds: Longs, filled: Longs, order: Order) -> None:
    """Give ranks from `start` on to sorted events, and append each to its side's list of its dimension."""
    order = borrowed(order)
    edges = bounds[1]
    faces = bounds[min(2, len(bounds) - 1)]
    for place in range(len(codes)):
        leaves = signed(codes[place] < 0)
        stay = codes[place] ^ -leaves
        dim = signed(stay >= edges) + signed(stay >= faces)
        if len(bounds) > 4:
            while stay >= bounds[dim + 1]:
                dim += 1
        queue = unsigned(2 * dim + leaves)
        order.rank[unsigned(stay), unsigned(leaves)] = start + place
        order.event[unsigned(start + place)] = 2 * stay + leaves
        listed = (order.by_entry, order.by_exit)[leaves]
        listed[unsigned(filled[queue])] = stay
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
def order_stretch(bounds: Longs, span: Ints, keys: Floats, intervals: int, order: Order, first: int, stop: int) -> None:
    """Fill in the part of `order` that belongs to the intervals `first:stop`, counted through all items."""
    starts, earlier, next_listed = _count(bounds, span, first, stop)
    room = 0
    for interval in range(stop - first):
        room = max(room, starts[interval + 1] - starts[interval] + _BLOCK + 1)
    for item in range(-(-first // intervals), -(-stop // intervals)):  # Those that start in the range.
        order.starts[item] = earlier + starts[item * intervals - first]
    events = _blank_events(starts[stop - first])
    _group_by_interval(span, keys, first, starts, events)

    block = _blank_events(room)
    bucket_ends = np.empty(room, np.int32)
    start = 0
    for interval in range(1, len(starts)):
        end = starts[interval]
        if end - start >= _BLOCK or interval == len(starts) - 1:
            _sort_block(events, start, end, bucket_ends, block)
            _number(block.code[1 : end - start + 1], earlier + start, bounds, next_listed, order)
            _mark_ties(block, earlier + start, order.moment[earlier + start : earlier + end])
            start = end


@step
def _blank_events(count: int) -> _Unranked:
    return _Unranked(np.empty(count, np.float64), np.empty(count, np.int32), np.empty(count, np.int32))
