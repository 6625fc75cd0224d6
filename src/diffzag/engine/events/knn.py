"""The events of nearest-neighbour graphs, where an edge has the value `2 - distance / (the larger reach)`.

A pair of points at a frame has the *key* `(low * size + high) * slots + slot`, with one slot per frame. A *link* is the
key of a pair that is linked.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.complex import distinct_rows
from diffzag.engine.events.cliques import ALWAYS, clique_stays, top_dimension, vertex_runs
from diffzag.engine.events.flags import Samples, flag_events
from diffzag.engine.events.metric import lengths
from diffzag.engine.events.nearest import Reaches, find_neighbours
from diffzag.engine.events.stages import later_decides, staged
from diffzag.engine.events.stays import Rule, Sites, Timeline
from diffzag.engine.jit import Floats, Longs
from diffzag.engine.limits import TooManyCells, num_faces

THRESHOLD = 1.0
_REMEDY = "use a smaller k, fewer points or lower dims"
_BLOCK = 1 << 18  # Pairs that are measured at a time.


def edge_values(rows: NDArray[Any], reaches: Reaches, u: Longs, v: Longs) -> Floats:
    """Return the values of pairs of rows. Copies of a point are 0 apart; other points of reach 0 are infinitely far.

    A point's k-th and (k + 1)-th neighbours lie equally far on either side of the threshold, so two that swap cross it
    at the same instant. The farther one's value is the exact mirror image of the nearer one's, to keep that tie.
    """
    length = lengths(rows, u, v)
    owner = np.where(reaches.mean[v] > reaches.mean[u], v, u)
    mirrored = np.flatnonzero((length == reaches.distance[1][owner]) & (length > 0))
    length[mirrored] = reaches.distance[0][owner[mirrored]]
    with np.errstate(divide="ignore", over="ignore"):
        value = 2 - np.divide(length, reaches.mean[owner], out=length, where=length > 0)
    value[mirrored] = 2 - value[mirrored]
    return value


def knn_events(points: NDArray[Any], k: int, rule: Rule) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs]]]:
    """Return the timeline of (items, frames, points, coordinates), and its `Explain`.

    That gives the value at each of `Sites.slot`, and along a new first axis the four rows of the flattened points
    behind it: the end with the larger reach, the other end, and the former's k-th and (k + 1)-th neighbours. A constant
    value has -1 four times.
    """
    items, frames, size, _ = points.shape
    stages = rule.stages(frames)
    slots = _num_slots(points)
    links, reaches = _find_links(points, k, rule)
    keys, link_places = _around(links)  # Values are needed only there.
    values = _values_at(keys, points, reaches, rule.separator)
    unlinked = np.ones(len(keys), dtype=bool)
    unlinked[link_places] = False
    np.minimum(values, THRESHOLD, out=values, where=unlinked)  # Rounding must not link what the search left out.

    step = 2 if rule.between else 1
    at_stages = values
    if rule.between and len(values):
        separators = keys % slots % (frames + 1) == 0
        at_stages = staged(values[None, :, None], rule.between).ravel()
        at_stages[1::2][separators[:-1] | separators[1:]] = rule.separator

    def locate(place: Longs) -> tuple[Longs, Longs]:
        edge, slot = np.divmod(keys[place // step], slots)
        item, frame = np.divmod(slot - 1, frames + 1)
        return np.column_stack(np.divmod(edge, size)), item * (stages + 1) + step * frame + place % step + 1

    timeline, deciding = flag_events(Samples(at_stages, locate), 2.0, (items, stages, size), True, rule, _REMEDY)

    def explain(sites: Sites) -> tuple[Floats, Longs]:
        value, place = deciding(sites)
        measured = (place >= 0) & (sites.slot % (stages + 1) != 0) & (value > -np.inf)
        earlier, later = place[measured] // step, -(-place[measured] // step)
        u, v = _rows_of(keys[earlier + later_decides(values[earlier], values[later], rule.between)], points)
        owner = np.where(reaches.mean[v] > reaches.mean[u], v, u)
        rows = np.full((4, *place.shape), -1)
        rows[:, measured] = owner, u + v - owner, *(reaches.neighbour[:, owner] + owner - owner % size)
        return value, rows

    return timeline, explain


def _around(links: Longs) -> tuple[Longs, Longs]:
    """Return the sorted keys that are links or one slot from a link, and the place of each link among them."""
    added = np.minimum(np.diff(links, prepend=-3), 3)  # The new keys of each link. They end one slot after it.
    ends = added.cumsum()
    return np.arange(added.sum()) + np.repeat(links + 2 - ends, added), ends - 2


def _num_slots(points: NDArray[Any]) -> int:
    return len(points) * (points.shape[1] + 1) + 1


def _rows_of(keys: Longs, points: NDArray[Any]) -> Longs:
    """Return the (2, keys) rows of the flattened points."""
    _, frames, size, _ = points.shape
    edge, slot = np.divmod(keys, _num_slots(points))
    return (slot - slot // (frames + 1) - 1) * size + np.stack(np.divmod(edge, size))


def _values_at(keys: Longs, points: NDArray[Any], reaches: Reaches, separator: float) -> Floats:
    """Return the value of each key. They are measured frame by frame, so that a frame's points stay in the cache."""
    slots = _num_slots(points)
    slot = (keys % slots).astype(np.min_scalar_type(slots))
    by_frame = np.argsort(slot, kind="stable")
    by_frame = by_frame[slot[by_frame] % (points.shape[1] + 1) != 0]
    values = np.full(len(keys), separator)
    for part in np.array_split(by_frame, len(keys) // _BLOCK + 1):
        values[part] = edge_values(points.reshape(-1, points.shape[3]), reaches, *_rows_of(keys[part], points))
    return values


def _find_links(points: NDArray[Any], k: int, rule: Rule) -> tuple[Longs, Reaches]:
    """Return the sorted keys of each point with its `k` nearest and with its copies, and the reaches of all rows.

    Whenever the frames so far may have passed `max_cells`, their cells are counted. So a refusal comes before the
    other frames are searched.
    """
    _, frames, size, axes = points.shape
    if (least := size + size * k // 2) > rule.max_cells:
        raise TooManyCells(least, rule.max_cells, _REMEDY)
    top = top_dimension(rule, size)
    slots = _num_slots(points)
    clouds = points.reshape(-1, size, axes)
    links = [np.empty(0, np.int64)]
    reaches = [Reaches(np.empty((2, 0), np.int64), np.empty((2, 0)), np.empty(0))]
    next_count = rule.max_cells // (size * num_faces(k, top - 1))
    copies_may_overflow = num_faces(size, top) > rule.max_cells
    for number, cloud in enumerate(clouds):
        if number > next_count:
            links = [_distinct(np.concatenate(links))]
            next_count = number * rule.max_cells // _count_cells(links[0], points, Reaches.joined(reaches), rule)
        if copies_may_overflow:
            _refuse_copies(cloud, top, rule.max_cells)
        nearest, reach = find_neighbours(cloud, k)
        slot = number + number // frames + 1
        links += [pairs * slots + slot for pairs in _linked_pairs(cloud, nearest, reach.mean)]
        reaches.append(reach)
    return _distinct(np.concatenate(links)), Reaches.joined(reaches)


def _linked_pairs(cloud: NDArray[Any], nearest: NDArray[Any], reach: Floats) -> list[Longs]:
    """Return `low * size + high` for each point with its nearest, and for all copies of a point of reach 0."""
    size = len(cloud)
    own = np.arange(size)[:, None]
    pairs = [(np.minimum(own, nearest) * size + np.maximum(own, nearest)).ravel()]
    if np.count_nonzero(reach) < size:
        repeated = np.flatnonzero(reach == 0)
        group = distinct_rows(cloud[repeated])[1]
        for copies in np.split(repeated[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1]):
            low, high = np.triu_indices(len(copies), 1)
            pairs.append(copies[low] * size + copies[high])
    return pairs


def _refuse_copies(cloud: NDArray[Any], top: int, limit: int) -> None:
    """Refuse a cloud whose repeated points alone make too many cells. A k-d tree would take quadratic time on them."""

    first = np.sort(cloud[:, 0])  # Copies agree in it, which is much quicker to check.
    if num_faces(2 * int(np.count_nonzero(first[1:] == first[:-1])), top) <= limit:
        return
    groups = np.bincount(np.bincount(distinct_rows(cloud)[1]))  # By their number of copies.
    count = sum(int(groups[copies]) * num_faces(int(copies), top) for copies in np.flatnonzero(groups))
    if count > limit:
        raise TooManyCells(count, limit, "remove repeated points, which are all linked to one another")


def _count_cells(links: Longs, points: NDArray[Any], reaches: Reaches, rule: Rule) -> int:
    """Return the number of cells that some sorted links make, or raise `TooManyCells`."""
    items, frames, size, _ = points.shape
    slots = _num_slots(points)
    links = links[_values_at(links, points, reaches, rule.separator) > THRESHOLD]
    first = links[np.diff(links, prepend=-2) != 1]
    last = links[np.diff(links, append=-2) != 1]
    edge_runs = np.empty((len(first), 4), np.int32)
    edge_runs[:, 0], edge_runs[:, 1] = np.divmod(first // slots, size)
    edge_runs[:, 2], edge_runs[:, 3] = first % slots, last % slots
    vertices = vertex_runs(ALWAYS, items, frames, size)
    stays, _ = clique_stays(vertices, edge_runs, top_dimension(rule, size), slots, rule.max_cells, _REMEDY)
    return len(stays.span)


def _distinct(keys: Longs) -> Longs:
    """As `np.unique` of non-negative keys, which since NumPy 2.3 hashes them and takes many times as long."""
    keys.sort()
    return keys[np.diff(keys, prepend=-1) > 0]
