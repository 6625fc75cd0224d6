"""The events on a fixed complex, from values on every cell, on the vertices (the upper-star rule) or on pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.complex import Complex
from diffzag.engine.events.runs import Runs, column_runs
from diffzag.engine.events.stages import staged, unstaged
from diffzag.engine.events.stays import Rule, Sites, Stays, Timeline, interpolated, stepwise
from diffzag.engine.events.tracks import Tracks, along_slots, deciding_tracks, flat_entries, track_levels
from diffzag.engine.interface import Cells
from diffzag.engine.jit import Floats, Ints, Longs, borrowed, kernel, signed, step, unsigned
from diffzag.engine.limits import TooManyCells

_NEVER = 2**31  # A slot after all others.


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
    if not star:
        sources = np.arange(bounds[-1], dtype=np.int32)[:, None].copy()
        least = False
    elif complex.pixels is None:
        sources = complex.vertices
        least = True
    else:
        sources = complex.pixels
        least = False
    used = values if star else values[:, :, : bounds[-1]]
    runs = column_runs(used, rule)
    # A cell enters no more often than its sources together.
    capacity = int(np.diff(runs.first) @ complex._star_sizes) if star else len(runs.span)
    done, stay_bounds, span, faces, row = _list_stays(
        runs, bounds, complex.faces, sources, least, min(capacity, rule.max_cells), items * (stages + 1)
    )
    if done < bounds[-1]:
        count = max(rule.max_cells * int(bounds[-1]) // (done + 1), rule.max_cells + 1) if star else capacity
        raise TooManyCells(count, rule.max_cells, "smooth the values, or use fewer frames or a smaller complex")
    stays = Stays(Cells(stay_bounds, faces, row, complex.vertices, complex.shape is not None), span)
    dual = complex._dual if top == complex.dimension else None
    if rule.snap and rule.between and _is_binary(np.ravel(used)):
        # All that changes between two stages crosses at once, so no value is needed to order it.
        return stepwise(stays, stages, dual, items), _unexplained

    # Tracks give the least of several values, so the greatest is found among the negated ones.
    negated = star and not least
    rows = along_slots(staged(values, rule.between), rule.separator, np.arange(used.shape[2]))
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

    return interpolated(stays, levels, rule, items, stages, dual), explain


@kernel
def _is_binary(values: NDArray[Any]) -> bool:
    """Return whether the values are of at most two kinds, as those of masks are."""
    other = 0
    while other < len(values) - 1 and values[other] == values[0]:
        other += 1
    further = 0
    for place in range(len(values)):
        further += (values[place] != values[0]) & (values[place] != values[other])
    return further == 0


def _unexplained(sites: Sites) -> tuple[Floats, Longs]:
    """Snapped ends do not depend on the values."""
    return np.zeros(sites.slot.shape), np.full(sites.slot.shape, -1)


@kernel
def first_inversion(values: Floats, faces: Ints) -> tuple[int, int, int]:
    """Return a (row, cell, face) of (rows, cells) values where the cell is above its face, or -1 three times."""
    for row in range(len(values)):
        for cell in range(len(faces)):
            for face in faces[cell]:
                if face >= 0 and values[row, cell] > values[row, face]:
                    return row, cell, face
    return -1, -1, -1


@step
def _copy(runs: Runs, column: int, span: Ints, stays: int) -> int:
    """Append the runs of one column, and return the new number of stays."""
    for run in range(unsigned(runs.first[column]), unsigned(runs.first[column + 1])):
        span[unsigned(stays), 0], span[unsigned(stays), 1] = runs.span[run, 0], runs.span[run, 1]
        stays += 1
    return stays


@step
def _unite(runs: Runs, sources: Ints, cell: int, next_run: Longs, span: Ints, stays: int) -> int:
    """Append the union of the runs of a cell's sources, and return the new number of stays."""
    start = stays
    width = 0
    while width < sources.shape[1] and sources[cell, width] >= 0:
        next_run[width] = runs.first[sources[cell, width]]
        width += 1
    while True:
        earliest = -1
        first = _NEVER
        for source in range(width):
            run = unsigned(next_run[source])
            if next_run[source] < runs.first[unsigned(sources[cell, source] + 1)] and runs.span[run, 0] < first:
                earliest = source
                first = runs.span[run, 0]
        if earliest < 0:
            return stays
        last = runs.span[next_run[earliest], 1]
        next_run[earliest] += 1
        if stays > start and first <= span[stays - 1, 1] + 1:
            span[stays - 1, 1] = max(span[stays - 1, 1], last)
        else:
            span[stays, 0], span[stays, 1] = first, last
            stays += 1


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
    runs: Runs, bounds: Longs, faces: Ints, sources: Ints, least: bool, capacity: int, slots: int
) -> tuple[int, Longs, Ints, Ints, Ints]:
    """Return the number of cells done before `capacity` stays ran out, then the stays' bounds, span, faces and rows.

    A cell has the least or else the greatest value of its `sources`. In the first case it is present when two faces
    that cover its vertices both are.
    """
    runs, faces, sources = borrowed((runs, faces, sources))
    room = capacity + slots
    span = np.empty((room, 2), np.int32)
    row = np.empty(room, np.int32)
    next_run = np.empty(sources.shape[1], np.int64)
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
            stop = _copy(runs, sources[cell, 0], span, start)
        else:
            stop = _unite(runs, sources, cell, next_run, span, start)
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
