"""Gives each living bar of degree 0 one component of the complex.

A cycle of degree 0 may span several components, so it does not say whose bar it is. The births do. Go back in time from
a state, and add the cells that have left. Its components then join up again, and each edge that joins two groups of
them is the birth of a living bar (the barcode graph of Dey and Hou, arXiv 2103.07353). Each group has a *leader* among
its components. When two groups join, the lesser leader belongs to that bar, and the greater leads on. A group's last
leader belongs to the bar that its earliest vertex began.

The greater of two components is the one with the vertex that leaves later, or else the one with more vertices.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.interface import Events, Order
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, signed, step
from diffzag.engine.pairing.graph.forest import find_root


class _Work(NamedTuple):
    """Arrays with an entry per vertex. A component is named by its lowest vertex."""

    parent: Ints  # Union-find.
    component: Ints
    leader: Ints  # At the root of a group; -1 if it holds no present vertex.
    standing: Longs  # Of a component: the moment of its last exit in the high bits, and its size in the low bits.


def members_at(events: Events, birth: Longs, state: Longs) -> list[Longs]:
    """Return the vertex cells of each bar's component, given the rank of its birth and a state in which it lives."""
    cells, order, _ = events
    vertices = int(cells.bounds[1])
    graph_cells = int(cells.bounds[min(2, len(cells.bounds) - 1)])
    parent, component, leader = np.empty((3, vertices), np.int32)
    work = _Work(parent, component, leader, np.empty(vertices, np.int64))
    by_state = np.argsort(state, kind="stable")
    ends, found = _list_members(cells.faces[:graph_cells], order, work, birth[by_state], state[by_state])
    return [found[ends[place] : ends[place + 1]] for place in np.argsort(by_state)]


@step
def _roots(work: _Work, faces: Ints, edge: int) -> tuple[int, int]:
    """Return the roots of an edge's two ends, the lower first."""
    u = signed(find_root(work.parent, faces[edge, 0]))
    v = signed(find_root(work.parent, faces[edge, 1]))
    return min(u, v), max(u, v)


@step
def _find_components(work: _Work, faces: Ints, order: Order, present: Ints) -> None:
    """Fill in `work` for the present vertices and edges, with each component as a group of its own."""
    vertices = len(work.parent)
    for cell in present:
        if cell < vertices:
            work.parent[cell] = work.leader[cell] = cell
            work.standing[cell] = 0
    for cell in present:
        if cell >= vertices:
            low, high = _roots(work, faces, cell)
            work.parent[high] = low
    for cell in present:
        if cell < vertices:
            root = work.component[cell] = find_root(work.parent, cell)
            last_exit = max(work.standing[root] >> 32, order.moment[order.rank[cell, 1]])
            size = (work.standing[root] & 0xFFFFFFFF) + 1
            work.standing[root] = (last_exit << 32) + size


@step
def _component_of(work: _Work, faces: Ints, order: Order, birth: int, state: int) -> int:
    """Undo the exits from a state back to a bar's birth, and return the bar's component."""
    lesser = -1
    for rank in range(state - 1, birth - 1, -1):
        cell = order.event[rank] >> 1
        if order.event[rank] & 1 == 0 or cell >= len(faces):
            continue
        if cell < len(work.parent):
            work.parent[cell] = cell
            work.leader[cell] = -1
            continue
        low, high = _roots(work, faces, cell)
        greater, lesser = work.leader[low], work.leader[high]
        if greater < 0 or (lesser >= 0 and work.standing[lesser] > work.standing[greater]):
            greater, lesser = lesser, greater
        work.parent[high] = low
        work.leader[low] = greater
    if order.event[birth] & 1:
        return lesser
    return work.leader[find_root(work.parent, order.event[birth] >> 1)]


@kernel
def _list_members(faces: Ints, order: Order, work: _Work, birth: Longs, state: Longs) -> tuple[Longs, Longs]:
    """Return where each bar's members end, and the members end to end. `state` must not decrease."""
    faces, order, work = borrowed((faces, order, work))
    present = np.empty(len(faces), np.int32)  # The first `count` are the present vertices and edges.
    place_of = np.empty(len(faces), np.int32)
    count = 0
    ends = np.zeros(len(birth) + 1, np.int64)
    members = []
    for bar in range(len(birth)):
        for event in order.event[state[bar - 1] if bar else 0 : state[bar]]:
            cell = event >> 1
            if cell < len(faces) and event & 1:
                count -= 1
                present[place_of[cell]] = present[count]
                place_of[present[count]] = place_of[cell]
            elif cell < len(faces):
                present[count] = cell
                place_of[cell] = count
                count += 1
        _find_components(work, faces, order, present[:count])
        own = _component_of(work, faces, order, birth[bar], state[bar])
        for cell in present[:count]:
            if cell < len(work.parent) and work.component[cell] == own:
                members.append(signed(cell))
        ends[bar + 1] = len(members)
    return ends, np.array(members)
