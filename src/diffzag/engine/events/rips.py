"""The events of moving points, where a simplex has the value `2 * radius - diameter`."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from diffzag.engine.events.cliques import ALWAYS, clique_stays, top_dimension, vertex_runs
from diffzag.engine.events.close_pairs import close_runs, close_runs_by_stretches
from diffzag.engine.events.metric import Box, squared_distance, squared_in_box
from diffzag.engine.events.stages import staged_runs
from diffzag.engine.events.stays import Rule, Sites, Stays, Timeline, interpolated
from diffzag.engine.jit import Flags, Floats, Ints, Longs, borrowed, kernel, signed, step, unsigned

REMEDY = "use a smaller radius, fewer points or lower dims"


class Cloud(NamedTuple):
    """The points, and how their distances become values."""

    points: Floats  # (items * frames * size, axes)
    frame_at: Longs  # (2, slots): the frames that each stage joins, counted through all items; -1 in a separator.
    size: int
    radius: float
    separator: float
    single: bool  # Whether to round as float32 does.


class _Options(NamedTuple):
    """The options of the general case. The common case passes None, so that Numba compiles leaner kernels for it."""

    present: Flags  # (items * frames * size,), or empty for always.
    union: bool


def rips_events(
    points: Floats, present: Flags | None, box: Box | None, single: bool, rule: Rule
) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs]]]:
    """Return the timeline of (items, frames, points, coordinates), which are finite even where they are not `present`.

    The function gives the value at each of `Sites.slot`, and along a new first axis the two rows of the flattened
    points that are that far apart. A vertex has its row twice, and a constant value has -1 twice.
    """
    items, frames, size, axes = points.shape
    mask = ALWAYS if present is None else present
    stages = rule.stages(frames)
    frame_at = frames_at_slots(items, frames, stages)
    top = top_dimension(rule, size)
    search = partial(close_runs_by_stretches, threads=rule.threads) if items == 1 and rule.threads > 1 else close_runs
    edges = search(points, mask, box, cutoff(rule.threshold, single), top, rule.max_cells, REMEDY)
    vertices = vertex_runs(mask, items, frames, size)
    if rule.between:
        vertices = staged_runs(vertices, frames, rule.between)
        edges = staged_runs(edges, frames, rule.between)
    stays, _ = clique_stays(vertices, edges, top, frame_at.shape[1], rule.max_cells, REMEDY)
    cloud = Cloud(points.reshape(-1, axes), frame_at, size, rule.threshold, rule.separator, single)
    plain = present is None and box is None and stages == frames and top <= 2
    options = None if plain else _Options(mask.ravel(), rule.between == "union")
    timeline = interpolated(stays, partial(stay_levels, stays, cloud, options, box), rule, items, stages)
    return timeline, partial(explain_ends, stays.cells.vertices, cloud, options, box)


@lru_cache(maxsize=8)
def frames_at_slots(items: int, frames: int, stages: int) -> Longs:
    """Return `Cloud.frame_at`."""
    item, place = np.divmod(np.arange(items * (stages + 1) + 1, dtype=np.int64), stages + 1)
    frame = np.stack([place - 1] * 2 if stages == frames else [(place - 1) // 2, place // 2])
    return np.where(place == 0, -1, item * frames + frame)


@step
def edge_value(squared: float, radius: float, single: bool) -> float:
    """Return the value of an edge of this squared length, rounded as float32 does if `single`."""
    if single:
        return np.float64(np.float32(2 * radius - np.float64(np.float32(np.sqrt(squared)))))
    return 2 * radius - np.sqrt(squared)


@lru_cache(maxsize=8)
@kernel
def cutoff(radius: float, single: bool) -> float:
    """Return the least squared distance at which the rounded value is no longer above the radius."""
    near, far = 0.0, 4 * radius * radius
    while near < (near + far) / 2 < far:
        if edge_value((near + far) / 2, radius, single) > radius:
            near = (near + far) / 2
        else:
            far = (near + far) / 2
    return far


@step
def _edge_in_frame(cloud: Cloud, options: _Options, box: Box | None, frame: int, i: int, j: int) -> tuple[float, int]:
    """Return the squared length of an edge and its frame, or that which has the value 0 and -1 if an end is absent."""
    u, v = frame * cloud.size + i, frame * cloud.size + j
    if len(options.present) and not (options.present[u] and options.present[v]):
        return (2 * cloud.radius) ** 2, -1
    return squared_in_box(cloud.points, box, frame, u, v), frame


@step
def _longest_edge(
    cloud: Cloud, options: _Options, box: Box | None, vertices: Ints, stay: int, slot: int
) -> tuple[float, int, int]:
    """Return the squared diameter of any simplex at any stage, and the rows of its ends."""
    longest = -1.0
    u = -1
    v = -1
    for corner in range(int(vertices[stay, 1] >= 0), vertices.shape[1]):
        if vertices[stay, corner] < 0:
            break
        for earlier in range(max(corner, 1)):  # A vertex is measured against itself.
            i, j = vertices[stay, earlier], vertices[stay, corner]
            squared = 0.0
            frame = -1
            for side in range(1 + (cloud.frame_at[0, slot] != cloud.frame_at[1, slot])):
                found, where = _edge_in_frame(cloud, options, box, cloud.frame_at[side, slot], i, j)
                if side == 0 or (found < squared if options.union else found > squared):
                    squared = found
                    frame = where
            if squared > longest or (squared == longest and frame < 0):
                longest = squared
                u, v = (frame * cloud.size + i, frame * cloud.size + j) if frame >= 0 else (-1, -1)
    return longest, u, v


@step
def _longest_side(cloud: Cloud, vertices: Ints, stay: int, frame: int) -> tuple[float, int, int]:
    """As `_longest_edge` in the common case, without branches: a vertex or an edge repeats its first vertex."""
    first = frame * cloud.size
    a = u = v = first + vertices[stay, 0]
    b, c = max(a, first + vertices[stay, 1]), max(a, first + vertices[stay, vertices.shape[1] - 1])
    longest = 0.0
    for i, j in ((a, b), (a, c), (b, c)):
        squared = squared_distance(cloud.points, i, j)
        longer = squared > longest
        longest = max(longest, squared)
        u += longer * (i - u)
        v += longer * (j - v)
    return longest, u, v


@step
def _squared_diameter(cloud: Cloud, vertices: Ints, stay: int, dim: int, frame: int) -> float:
    """Return the first result of `_longest_side`, for a simplex of known dimension."""
    first = frame * cloud.size
    a, b = first + vertices[stay, 0], first + vertices[stay, min(dim, 1)]
    longest = squared_distance(cloud.points, a, b)
    if dim == 2:
        c = first + vertices[stay, 2]
        longest = max(longest, squared_distance(cloud.points, a, c), squared_distance(cloud.points, b, c))
    return longest


@step
def _to_values(cloud: Cloud, levels: Floats) -> None:
    """Turn squared diameters into values, and negative ones into the separator's."""
    for place in range(len(levels)):
        levels[place] = cloud.separator if levels[place] < 0 else edge_value(levels[place], cloud.radius, cloud.single)


@kernel
def stay_levels(
    stays: Stays, cloud: Cloud, options: _Options | None, box: Box | None, start: int, levels: Floats
) -> None:
    """Fill in the values of the stays from `start` on, for `find_keys`."""
    cloud = borrowed(cloud)
    vertices = borrowed(stays.cells.vertices)
    bounds = stays.cells.bounds
    for dim in range(len(bounds) - 1):
        for place in range(max(bounds[dim] - start, 0), min(bounds[dim + 1] - start, levels.shape[1])):
            stay = unsigned(start + place)
            for leaves in range(2):
                for inside in range(2):
                    slot = unsigned(stays.span[stay, leaves] + (0 if inside else 2 * leaves - 1))
                    frame = cloud.frame_at[0, slot]
                    if options is None:
                        squared = _squared_diameter(cloud, vertices, stay, dim, max(frame, 0))
                    else:
                        squared = (
                            _longest_edge(cloud, borrowed(options), box, vertices, stay, slot)[0] if frame >= 0 else 0.0
                        )
                    levels[inside, unsigned(place), leaves] = squared if frame >= 0 else -1.0
    _to_values(cloud, levels.ravel())


@kernel
def explain_ends(
    vertices: Ints, cloud: Cloud, options: _Options | None, box: Box | None, sites: Sites
) -> tuple[Floats, Longs]:
    """Return the value at each of `sites.slot`, and the two rows of the points that decide it."""
    cloud = borrowed(cloud)
    vertices = borrowed(vertices)
    bars = sites.row.shape[1]
    value = np.empty((2, 2, bars), np.float64)
    pair = np.empty((2, 2, 2, bars), np.int64)
    for end in range(2):
        for bar in range(bars):
            for side in range(2):
                stay = unsigned(sites.row[end, bar])
                slot = unsigned(sites.slot[side, end, bar])
                squared = -1.0
                u = signed(-1)
                v = signed(-1)
                if cloud.frame_at[0, slot] >= 0:
                    if options is None:
                        squared, u, v = _longest_side(cloud, vertices, stay, cloud.frame_at[0, slot])
                    else:
                        squared, u, v = _longest_edge(cloud, borrowed(options), box, vertices, stay, slot)
                value[side, end, bar] = squared
                pair[0, side, end, bar] = u
                pair[1, side, end, bar] = v
    _to_values(cloud, value.ravel())
    return value, pair
