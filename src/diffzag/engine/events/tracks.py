"""Cells whose value at each slot is the minimum over a few stored tracks: stars, cliques, or a cell's own values."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.stays import Sites, Stays
from diffzag.engine.jit import Floats, Ints, Longs, kernel, unsigned


class Tracks(NamedTuple):
    """Track `t` has the value `values[offset[t] + slot]`, at least during and next to the stays that depend on it."""

    values: Floats
    offset: Longs
    sources: Ints  # (cells, width): the tracks of each row of `Cells.vertices`, padded with -1.


def along_slots(values: NDArray[Any], separator: float, columns: Longs | None = None, spare: int = 0) -> Floats:
    """Transpose some columns of (items, stages, columns) to (columns, slots), and append `spare` unset rows."""
    columns = np.arange(values.shape[2]) if columns is None else columns
    out = np.empty((len(columns) + spare, len(values) * (values.shape[1] + 1) + 1))
    _transpose(np.ascontiguousarray(values), separator, columns, out)
    return out


@kernel
def _transpose(values: NDArray[Any], separator: float, columns: Longs, out: Floats) -> None:
    items, stages, _ = values.shape
    for item in range(items):
        for start in range(0, len(columns), 8):  # Neighbouring columns share a line of the cache.
            for stage in range(stages):
                slot = unsigned(item * (stages + 1) + stage + 1)
                for track in range(unsigned(start), unsigned(min(start + 8, len(columns)))):
                    out[track, slot] = values[item, stage, unsigned(columns[track])]
    for track in range(len(columns)):
        for item in range(items + 1):
            out[track, item * (stages + 1)] = separator


def runs_above(values: Floats, threshold: float) -> Longs:
    """The first and last place, (runs, 2), of each run above the threshold. Both ends of `values` must be below."""
    above = values > threshold
    runs = np.flatnonzero(above[1:] != above[:-1]).reshape(-1, 2)
    runs[:, 0] += 1
    return runs


@kernel
def track_levels(stays: Stays, tracks: Tracks, start: int, levels: Floats) -> None:
    """Fill in the values of the stays from `start` on, for `find_keys`."""
    values = tracks.values
    sources = tracks.sources
    for place in range(levels.shape[1]):
        stay = unsigned(start + place)
        first = stays.span[stay, 0]
        last = stays.span[stay, 1]
        row = unsigned(stays.cells.row[stay])
        before = at_first = at_last = after = np.inf
        for source in range(sources.shape[1]):
            if sources[row, source] < 0:
                break
            offset = tracks.offset[unsigned(sources[row, source])]
            before = min(before, values[unsigned(offset + first - 1)])
            at_first = min(at_first, values[unsigned(offset + first)])
            at_last = min(at_last, values[unsigned(offset + last)])
            after = min(after, values[unsigned(offset + last + 1)])
        levels[0, place, 0], levels[0, place, 1] = before, after
        levels[1, place, 0], levels[1, place, 1] = at_first, at_last


@kernel
def deciding_tracks(tracks: Tracks, sites: Sites) -> tuple[Floats, Longs]:
    """Return the minimum at each of `sites.slot`, and the first track that attains it."""
    value = np.empty(sites.slot.shape, np.float64)
    deciding = np.empty(sites.slot.shape, np.int64)
    for end in range(2):
        for bar in range(sites.row.shape[1]):
            row = unsigned(sites.row[end, bar])
            for side in range(2):
                slot = sites.slot[side, end, bar]
                best = tracks.sources[row, 0]
                least = tracks.values[unsigned(tracks.offset[unsigned(best)] + slot)]
                for source in range(1, tracks.sources.shape[1]):
                    track = tracks.sources[row, source]
                    if track < 0:
                        break
                    found = tracks.values[unsigned(tracks.offset[unsigned(track)] + slot)]
                    best = track if found < least else best
                    least = min(found, least)
                value[side, end, bar] = least
                deciding[side, end, bar] = best
    return value, deciding


def flat_entries(column: Longs, slot: Longs, stages: int, columns: int) -> Longs:
    """Places in a flattened (items, stages, columns) array, or -1 in a separator."""
    item = slot // (stages + 1)
    return np.where(slot == item * (stages + 1), -1, (slot - item - 1) * columns + column)
