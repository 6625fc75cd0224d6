"""The events of the Rips complex of any dissimilarity, where an edge has the value `2 * radius - distance`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.flags import Samples, flag_events
from diffzag.engine.events.rips import REMEDY
from diffzag.engine.events.stages import staged, unstaged
from diffzag.engine.events.stays import Rule, Sites, Timeline
from diffzag.engine.events.tracks import along_slots, flat_entries
from diffzag.engine.jit import Floats, Longs


def edge_values(distances: NDArray[Any], low: Longs, high: Longs, radius: float) -> NDArray[Any]:
    """Return the (..., edges) values of (..., n, n) distances. The smaller of two entries counts, but at least 0."""
    return 2 * radius - np.minimum(distances[..., low, high], distances[..., high, low]).clip(min=0)


def distance_events(distances: NDArray[Any], rule: Rule) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs]]]:
    """Return the timeline of (items, frames, n, n) distances, which may be infinite.

    The function gives the value at each of `Sites.slot`, and its place in the flattened distances. That is -1 in a
    separator, and -2 for a vertex, whose value is twice the radius.
    """
    items, frames, size, _ = distances.shape
    stages = rule.stages(frames)
    ever = distances.min(axis=(0, 1), initial=np.inf) < rule.threshold
    low, high = np.nonzero(np.triu(ever | ever.T, 1))
    values = edge_values(distances, low, high, rule.threshold)
    rows = along_slots(staged(values, rule.between), rule.separator, spare=1)

    def locate(place: Longs) -> tuple[Longs, Longs]:
        edge, slot = np.divmod(place, rows.shape[1])
        return np.column_stack([low[edge], high[edge]]), slot

    samples = Samples(rows.ravel(), locate, rows.shape[1])
    timeline, deciding = flag_events(samples, 2 * rule.threshold, (items, stages, size), True, rule, REMEDY)

    def explain(sites: Sites) -> tuple[Floats, Longs]:
        value, place = deciding(sites)
        entries = np.where(sites.slot % (stages + 1) == 0, -1, -2)
        by_edge = (place >= 0) & (entries == -2)
        among_values = flat_entries(place[by_edge] // rows.shape[1], sites.slot[by_edge], stages, len(low))
        item, frame, edge = np.unravel_index(unstaged(among_values, values, rule.between), np.maximum(values.shape, 1))
        u, v = low[edge], high[edge]
        mirrored = distances[item, frame, v, u] < distances[item, frame, u, v]
        entries[by_edge] = (item * frames + frame) * size * size + np.where(mirrored, v * size + u, u * size + v)
        return value, entries

    return timeline, explain
