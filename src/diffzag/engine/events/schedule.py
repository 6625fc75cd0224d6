"""The events of simplices whose stays are given. The faces of each are found by hashing, and checked on the way."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from diffzag.engine.events.stays import Rule, Stays, Timeline, stepwise
from diffzag.engine.interface import Cells
from diffzag.engine.jit import Ints, Longs, borrowed, kernel, part, scrambled, signed, step, unsigned
from diffzag.engine.limits import TooManyCells


class Schedule(NamedTuple):
    """Simplices in any order, with the stays of each in order of time and apart from one another."""

    simplices: Longs  # (simplices, width): vertices below 2**31 - 1 in any order, and -1 for none.
    first_stay: Longs  # (simplices + 1,)
    span: Ints  # (stays, 2): the first and the last slot.


class Fault(IntEnum):
    """Why a schedule is no zigzag. Each fault comes with a simplex, and with up to two more numbers."""

    EMPTY = 1
    REPEATED_VERTEX = 2
    REPEATED_SIMPLEX = 3  # The earlier copy.
    MISSING_FACE = 4  # The place of the vertex that the face lacks, among the sorted ones.
    UNCOVERED = 5  # The face, and the simplex's stay that lies within none of the face's.


class Invalid(Exception):
    """Its arguments are a `Fault` and that fault's three numbers."""


_Fault = tuple[int, int, int, int]  # The arguments of `Invalid`, or zeros.


def schedule_events(schedule: Schedule, stages: int, rule: Rule) -> tuple[Timeline, Ints]:
    """Return the timeline of one item, and the stay of the schedule that each of its cells is."""
    fault, vertices, sizes = _sort_vertices(schedule.simplices)
    _require(fault)
    top = max(1, min(rule.dims[-1] + 1, int(sizes.max(initial=0)) - 1))
    if (count := int(np.diff(schedule.first_stay) @ (sizes <= top + 1))) > rule.max_cells:
        raise TooManyCells(count, rule.max_cells, "use lower dims or a shorter schedule")
    fault, faces = _find_faces(vertices, sizes, schedule.first_stay)
    _require(fault)
    fault, bounds, stay_faces, row, span, given = _list_stays(schedule, sizes, faces, top)
    _require(fault)
    cells = Cells(bounds, stay_faces, row, np.ascontiguousarray(vertices[:, : top + 1]), False)
    return stepwise(Stays(cells, span), stages), given


def _require(fault: _Fault) -> None:
    if fault[0]:
        raise Invalid(*fault)


@kernel
def _sort_vertices(simplices: Longs) -> tuple[_Fault, Ints, Ints]:
    """Return the increasing vertices of each simplex, padded with -1, and their number."""
    vertices = np.empty((len(simplices), max(simplices.shape[1], 2)), np.int32)
    sizes = np.empty(len(simplices), np.int32)
    for simplex in range(len(simplices)):
        size = 0
        for column in range(vertices.shape[1]):
            vertex = simplices[simplex, column] if column < simplices.shape[1] else -1
            vertices[simplex, column] = -1
            place = size
            if vertex >= 0:
                while place > 0 and vertices[simplex, place - 1] > vertex:
                    vertices[simplex, place] = vertices[simplex, place - 1]
                    place -= 1
                vertices[simplex, place] = vertex
                size += 1
                if place > 0 and vertices[simplex, place - 1] == vertex:
                    return (Fault.REPEATED_VERTEX.value, simplex, 0, 0), vertices, sizes
        if size == 0:
            return (Fault.EMPTY.value, simplex, 0, 0), vertices, sizes
        sizes[simplex] = size
    return (0, 0, 0, 0), vertices, sizes


@step
def _probe(table: Ints, hashes: Longs, vertices: Ints, wanted: int, simplex: int, dropped: int) -> int:
    """The place in `table` of a simplex without its vertex `dropped`, or else the free place where that belongs."""
    place = wanted
    width = vertices.shape[1]
    while True:
        place = (place + 1) & (len(table) - 1)
        other = table[unsigned(place)]
        if other < 0:
            return place
        if hashes[unsigned(other)] == wanted:
            same = True
            for corner in range(width):
                source = corner + (corner >= dropped)
                same &= vertices[unsigned(other), corner] == (vertices[simplex, source] if source < width else -1)
            if same:
                return place


@step
def _hash(vertex: int) -> int:
    """Hash a vertex. A simplex's hash is the exclusive or of its vertices', so a face's follows in one step."""
    return signed(scrambled(vertex + 1) >> unsigned(24))


@kernel
def _find_faces(vertices: Ints, sizes: Ints, first_stay: Longs) -> tuple[_Fault, Ints]:
    """Return for each simplex that ever enters, the simplex that it becomes without each vertex."""
    count, width = vertices.shape
    vertices = borrowed(vertices)
    room = 2
    while room < 3 * count:
        room *= 2
    table = np.empty(room, np.int32)
    hashes = np.zeros(count, np.int64)
    faces = np.empty((count, width), np.int32)
    for place in range(room):
        table[place] = -1
    for simplex in range(count):
        for corner in range(sizes[simplex]):
            hashes[simplex] ^= _hash(vertices[simplex, corner])
        place = _probe(table, hashes, vertices, hashes[simplex], simplex, width)
        if table[place] >= 0:
            return (Fault.REPEATED_SIMPLEX.value, simplex, signed(table[place]), 0), faces
        table[place] = simplex
    for simplex in range(count):
        if sizes[simplex] > 1 and first_stay[simplex + 1] > first_stay[simplex]:
            for corner in range(sizes[simplex]):
                wanted = hashes[simplex] ^ _hash(vertices[simplex, corner])
                faces[simplex, corner] = table[_probe(table, hashes, vertices, wanted, simplex, corner)]
                if faces[simplex, corner] < 0:
                    return (Fault.MISSING_FACE.value, simplex, signed(corner), 0), faces
    return (0, 0, 0, 0), faces


@part
def _number_stays(first_stay: Longs, sizes: Ints, top: int) -> tuple[Longs, Longs]:
    """The bounds of the dimensions up to `top`, and what to add to the number of each simplex's stays to sort them."""
    bounds = np.zeros(top + 2, np.int64)
    shift = np.zeros(len(sizes), np.int64)
    for simplex in range(len(sizes)):
        if sizes[simplex] <= top + 1:
            shift[simplex] = bounds[sizes[simplex]] - first_stay[simplex]
            bounds[sizes[simplex]] += first_stay[simplex + 1] - first_stay[simplex]
    for dim in range(top + 1):
        bounds[dim + 1] += bounds[dim]
    for simplex in range(len(sizes)):
        shift[simplex] += bounds[min(sizes[simplex] - 1, top + 1)]
    return bounds, shift


@kernel
def _list_stays(schedule: Schedule, sizes: Ints, faces: Ints, top: int) -> tuple[_Fault, Longs, Ints, Ints, Ints, Ints]:
    """The stays up to dimension `top`: their bounds, faces, simplices, spans and given numbers. All are checked."""
    first_stay = schedule.first_stay
    given_span = schedule.span
    bounds, shift = _number_stays(first_stay, sizes, top)
    stay_faces = np.empty((bounds[-1], top + 1), np.int32)
    span = np.empty((bounds[-1], 2), np.int32)
    row = np.empty(bounds[-1], np.int32)
    given = np.empty(bounds[-1], np.int32)
    for simplex in range(len(sizes)):
        start = first_stay[simplex]
        stop = first_stay[simplex + 1]
        kept = sizes[simplex] <= top + 1
        for stay in range(start, stop if kept else start):
            cell = unsigned(stay + shift[simplex])
            row[cell] = simplex
            given[cell] = stay
            span[cell, 0], span[cell, 1] = given_span[unsigned(stay), 0], given_span[unsigned(stay), 1]
            for side in range(top + 1):
                stay_faces[cell, side] = -1
        for side in range(sizes[simplex] if sizes[simplex] > 1 and stop > start else 0):
            face = faces[simplex, side]
            cover = first_stay[face]
            last = first_stay[face + 1]
            for stay in range(start, stop):
                while cover < last and given_span[unsigned(cover), 1] < given_span[unsigned(stay), 1]:
                    cover += 1
                if cover == last or given_span[unsigned(cover), 0] > given_span[unsigned(stay), 0]:
                    fault = (Fault.UNCOVERED.value, simplex, signed(face), stay)
                    return fault, bounds, stay_faces, row, span, given
                if kept:
                    stay_faces[unsigned(stay + shift[simplex]), side] = cover + shift[face]
    return (0, 0, 0, 0), bounds, stay_faces, row, span, given
