"""Tries all pairs of a few points, each along all the frames at once."""

import numpy as np

from diffzag.engine.jit import Flags, Floats, Ints, kernel, step


@step
def _distance_bounds(hull: Floats, u: int, v: int) -> tuple[float, float]:
    """Return squared distances that two bounding boxes stay between. Rounding is monotone, so they hold exactly."""
    nearest = farthest = 0.0
    for axis in range(hull.shape[1]):
        ahead, behind = hull[u, axis, 0] - hull[v, axis, 1], hull[v, axis, 0] - hull[u, axis, 1]
        least, most = max(max(ahead, behind), 0.0), min(ahead, behind)
        nearest += least * least
        farthest += most * most
    return nearest, farthest


@kernel
def search_all_pairs(points: Floats, present: Flags, cutoff: float, runs: Ints) -> tuple[int, int, int]:
    """Fill `runs` and return their number, or stop with a larger number; then the item and frame reached."""
    items, frames, size, axes = points.shape
    paths = np.empty((size, axes, frames), np.float64)
    hull = np.empty((size, axes, 2), np.float64)
    squared = np.empty(frames, np.float64)
    changes = np.empty(frames + 2, np.int32)
    count = 0
    for item in range(items):
        for u in range(size):
            for axis in range(axes):
                low, high = np.inf, -np.inf
                for frame in range(frames):
                    x = paths[u, axis, frame] = points[item, frame, u, axis]
                    low, high = min(low, x), max(high, x)
                hull[u, axis, 0], hull[u, axis, 1] = low, high
        for u in range(size):
            for v in range(u + 1, size):
                nearest, farthest = _distance_bounds(hull, u, v)
                if nearest >= cutoff:
                    continue
                changes[0] = 0
                changes[1] = frames
                changed = 2
                if farthest >= cutoff or present.size:
                    for frame in range(frames):
                        squared[frame] = 0.0
                    for axis in range(axes):
                        for frame in range(frames):
                            gap = paths[u, axis, frame] - paths[v, axis, frame]
                            squared[frame] += gap * gap
                    if present.size:
                        for frame in range(frames):
                            if not (present[item, frame, u] and present[item, frame, v]):
                                squared[frame] = np.inf
                    changed = 0
                    before = False
                    for frame in range(frames):
                        changes[changed] = frame
                        now = squared[frame] < cutoff
                        changed += now != before
                        before = now
                    changes[changed] = frames
                    changed += before
                if count + changed // 2 > len(runs):
                    return count + changed // 2, item, 0
                for change in range(0, changed, 2):
                    runs[count, 0], runs[count, 1] = u, v
                    runs[count, 2] = item * (frames + 1) + changes[change] + 1
                    runs[count, 3] = item * (frames + 1) + changes[change + 1]
                    count += 1
    return count, 0, 0
