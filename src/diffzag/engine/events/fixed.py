"""The events on a fixed complex, from values on every cell, on the vertices (the upper-star rule) or on pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.complex import Complex
from diffzag.engine.events.stages import staged, unstaged
from diffzag.engine.events.stays import Rule, Sites, Stays, Timeline, interpolated
from diffzag.engine.events.tracks import Tracks, along_slots, deciding_tracks, flat_entries, track_levels
from diffzag.engine.interface import Cells
from diffzag.engine.jit import Floats, Ints, Longs, borrowed, kernel, signed, step, unsigned
from diffzag.engine.limits import TooManyCells


def complex_events(
    values: NDArray[Any], complex: Complex, star: bool, rule: Rule
) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs]]]:
    """Return the timeline of (items, frames, cells) values, or with `star` of values on the vertices or pixels.

    The function gives the value at each of `Sites.slot`, and its place in the flattened values, or -1 in a separator.
    """
    items, frames, columns = values.shape
    stages = rule.stages(frames)
    top = min(rule.dims[-1] + 1, complex.dimension)
    bounds = complex.bounds[: top + 2]
    rows = along_slots(staged(values, rule.between), rule.separator, None if star else np.arange(bounds[-1]))
    if not star:
        sources = np.arange(len(rows), dtype=np.int32)[:, None].copy()
        least = False
    elif complex.pixels is None:
        sources = complex.vertices
        least = True
    else:
        sources = complex.pixels
        least = False

    runs = _count_runs(rows, rule.threshold)
    # A cell enters no more often than its sources together.
    capacity = int(runs @ complex._star_sizes if star else runs.sum())
    done, stay_bounds, span, faces, row = _list_stays(
        rows, rule.threshold, bounds, complex.faces, sources, least, min(capacity, rule.max_cells)
    )
    if done < bounds[-1]:
        count = max(rule.max_cells * int(bounds[-1]) // (done + 1), rule.max_cells + 1) if star else capacity
        raise TooManyCells(count, rule.max_cells, "smooth the values, or use fewer frames or a smaller complex")
    stays = Stays(Cells(stay_bounds, faces, row, complex.vertices, complex.shape is not None), span)

    # Tracks give the least of several values, so the greatest is found among the negated ones.
    negated = star and not least
    offset = np.arange(0, rows.size, rows.shape[1], dtype=np.int64)
    tracks = Tracks(-rows.ravel() if negated else rows.ravel(), offset, sources)

    def levels(start: int, out: Floats) -> None:
        track_levels(stays, tracks, start, out)
        if negated:
            np.negative(out, out=out)

    def explain(sites: Sites) -> tuple[Floats, Longs]:
        value, column = deciding_tracks(tracks, sites)
        entries = unstaged(flat_entries(column, sites.slot, stages, columns), values, rule.between)
        return -value if negated else value, entries

    dual = complex._dual if top == complex.dimension else None
    return interpolated(stays, levels, rule, items, stages, dual), explain


@kernel
def first_inversion(values: Floats, faces: Ints) -> tuple[int, int, int]:
    """Return a (row, cell, face) of (rows, cells) values where the cell is above its face, or -1 three times."""
    for row in range(len(values)):
        for cell in range(len(faces)):
            for face in faces[cell]:
                if face >= 0 and values[row, cell] > values[row, face]:
                    return row, cell, face
    return -1, -1, -1


@kernel
def _count_runs(rows: Floats, threshold: float) -> Longs:
    runs = np.empty(len(rows), np.int64)
    for track in range(len(rows)):
        values = rows[track]
        count = 0
        for slot in range(len(values) - 1):
            count += (values[slot] <= threshold) & (values[slot + 1] > threshold)
        runs[track] = count
    return runs


@step
def _greatest(rows: Floats, sources: Ints, cell: int, out: Floats) -> None:
    for slot in range(len(out)):
        out[slot] = rows[sources[cell, 0], slot]
    for source in range(1, sources.shape[1]):
        if sources[cell, source] >= 0:
            for slot in range(len(out)):
                out[slot] = max(out[slot], rows[sources[cell, source], slot])


@step
def _scan(values: Floats, threshold: float, ends: Ints, stays: int) -> int:
    """Append a track's runs to the flattened spans, and return the new number of stays."""
    place = 2 * stays
    before = False
    for slot in range(1, len(values)):
        now = values[unsigned(slot)] > threshold
        ends[unsigned(place)] = slot - before
        place += now != before
        before = now
    return place // 2


@step
def _intersect(span: Ints, first_stay: Longs, faces: Ints, cell: int, stay_faces: Ints) -> int:
    """Append the overlaps of the stays of a cell's first two faces, and return the new number of stays."""
    stays = unsigned(first_stay[cell])
    face = unsigned(faces[cell, 0])
    other = unsigned(faces[cell, 1])
    a, a_stop = unsigned(first_stay[face]), unsigned(first_stay[face + unsigned(1)])
    b, b_stop = unsigned(first_stay[other]), unsigned(first_stay[other + unsigned(1)])
    while (a < a_stop) & (b < b_stop):
        a_last, b_last = span[a, 1], span[b, 1]
        first, last = max(span[a, 0], span[b, 0]), min(a_last, b_last)
        span[stays, 0] = first
        span[stays, 1] = last
        stay_faces[stays, 0] = a
        stay_faces[stays, 1] = b
        stays += unsigned(first <= last)
        a += unsigned(a_last <= b_last)
        b += unsigned(b_last <= a_last)
    return signed(stays)


@kernel
def _list_stays(
    rows: Floats, threshold: float, bounds: Longs, faces: Ints, sources: Ints, least: bool, capacity: int
) -> tuple[int, Longs, Ints, Ints, Ints]:
    """Return the number of cells done before `capacity` stays ran out, then the stays' bounds, span, faces and rows.

    A cell has the least or else the greatest value of its `sources`. In the first case it is present when two faces
    that cover its vertices both are.
    """
    room = capacity + rows.shape[1]
    ends = np.empty(2 * room, np.int32)
    row = np.empty(room, np.int32)
    track = np.empty(rows.shape[1], np.float64)
    span = ends.reshape((room, 2))
    stay_faces = np.empty((room, faces.shape[1]), np.int32)
    first_stay = np.zeros(bounds[-1] + 1, np.int64)
    done = 0
    for cell in range(bounds[-1]):
        start = first_stay[cell]
        known_faces = 0
        if least and cell >= bounds[1]:
            stop = _intersect(span, first_stay, faces, cell, stay_faces)
            known_faces = 2
        elif least or sources.shape[1] == 1:
            stop = _scan(borrowed(rows)[sources[cell, 0]], threshold, ends, start)
        else:
            _greatest(rows, sources, cell, track)
            stop = _scan(track, threshold, ends, start)
        if stop > capacity:
            break
        for stay in range(unsigned(start), unsigned(stop)):
            row[stay] = cell
            for side in range(known_faces, faces.shape[1]):
                face = faces[cell, side]
                if face >= 0:
                    earlier = stay_faces[unsigned(max(signed(stay) - 1, 0)), side]
                    face = first_stay[unsigned(face)] if signed(stay) == start else earlier
                    while span[unsigned(face), 1] < span[stay, 0]:
                        face += 1
                stay_faces[stay, side] = face
        done += 1
        first_stay[done] = stop
    stay_bounds = np.empty(len(bounds), np.int64)
    for dim in range(len(bounds)):
        stay_bounds[dim] = first_stay[bounds[dim]]
    stays = first_stay[done]
    return done, stay_bounds, span[:stays], stay_faces[:stays], row[:stays]
