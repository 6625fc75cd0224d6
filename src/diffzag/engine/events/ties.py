"""The order of events that all tie within their interval, as those of schedules and of snapped masks do."""

import numpy as np

from diffzag.engine.events.order import blank_order
from diffzag.engine.interface import Order
from diffzag.engine.jit import Ints, Longs, kernel, signed, unsigned


def order_ties(bounds: Longs, span: Ints, items: int, intervals: int) -> Order:
    """Return what `order_events` would if all keys were equal."""
    order = blank_order(len(span), items)
    _order_ties(bounds, span, intervals, order)
    return order


@kernel
def _order_ties(bounds: Longs, span: Ints, intervals: int, order: Order) -> None:
    """A counting sort by interval. A *group* is the entries or the exits of one dimension, in the order of ties."""
    dims = len(bounds) - 1
    total = (len(order.starts) - 1) * intervals
    next_rank = np.zeros((2 * dims, total), np.int64)  # At first, the number of events in each group and interval.
    for dim in range(dims):
        for stay in range(unsigned(bounds[dim]), unsigned(bounds[dim + 1])):
            next_rank[dims + dim, unsigned(span[stay, 0] - 1)] += 1
            next_rank[dims - 1 - dim, unsigned(span[stay, 1])] += 1

    next_listed = np.empty((2 * dims, total), np.int64)
    listed = np.concatenate((bounds[:dims][::-1], bounds[:dims]))
    rank = 0
    for interval in range(total):
        moment = rank
        if interval % intervals == 0:
            order.starts[interval // intervals] = rank
        for group in range(2 * dims):
            count = next_rank[group, interval]
            next_rank[group, interval], next_listed[group, interval] = rank, listed[group]
            rank += count
            listed[group] += count
        order.moment[moment:rank] = moment

    for group in range(2 * dims):
        leaves = signed(group < dims)
        dim = dims - 1 - group if leaves else group - dims
        by_time = order.by_exit if leaves else order.by_entry
        for place in range(bounds[dim + 1] - bounds[dim]):
            stay = bounds[dim + 1] - 1 - place if leaves else bounds[dim] + place
            interval = unsigned(span[unsigned(stay), unsigned(leaves)] - 1 + leaves)
            order.rank[unsigned(stay), unsigned(leaves)] = next_rank[group, interval]
            order.event[unsigned(next_rank[group, interval])] = 2 * stay + leaves
            by_time[unsigned(next_listed[group, interval])] = stay
            next_rank[group, interval] += 1
            next_listed[group, interval] += 1
