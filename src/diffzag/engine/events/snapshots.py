"""The events of a list of complexes, with the union or the intersection of each two between them."""

from collections import Counter
from itertools import chain, combinations

import numpy as np

from diffzag.engine.events.schedule import Schedule, schedule_events
from diffzag.engine.events.stages import merged_runs, staged_runs
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Ints, Longs
from diffzag.engine.limits import TooManyCells, num_faces

_REMEDY = "use lower dims, or fewer or smaller simplices"
_BLOCK = 1 << 20  # Faces at a time, since large simplices share most of theirs.


def snapshot_events(frames: list[dict[int, Longs]], rule: Rule) -> Timeline:
    """Return the timeline of frames that each have an array of increasing rows for each number of vertices."""
    width = min(rule.dims[-1] + 2, max((size for frame in frames for size in frame), default=1))
    if (least := _fewest_faces(frames, width - 1, rule.max_cells)) > rule.max_cells:
        raise TooManyCells(least, rule.max_cells, _REMEDY)
    tables = []
    count = 0
    for size in range(1, width + 1):
        runs = _face_runs(frames, size, rule.max_cells, count)
        count += len(runs)
        tables.append(np.insert(staged_runs(runs, len(frames), rule.between), [size] * (width - size), -1, axis=1))
    table = np.concatenate(tables)
    firsts = np.flatnonzero(np.diff(table[:, :-2], axis=0, prepend=-2).any(axis=1))
    schedule = Schedule(table[firsts, :-2].astype(np.int64), np.append(firsts, len(table)), table[:, -2:].copy())
    return schedule_events(schedule, rule.stages(len(frames)), rule)[0]


def _fewest_faces(frames: list[dict[int, Longs]], top: int, limit: int) -> int:
    """Return a lower bound on the distinct faces up to dimension `top`, or 0 if they cannot exceed the limit.

    Take the largest simplices first. A face is new if it has a vertex that no earlier simplex has.
    """
    tables = sorted((table for frame in frames for table in frame.values()), key=lambda table: -table.shape[1])
    if sum(len(table) * num_faces(table.shape[1], top) for table in tables) <= limit:
        return 0
    vertices = np.concatenate([table.ravel() for table in tables])
    is_old = np.ones(len(vertices), bool)
    is_old[np.unique(vertices, return_index=True)[1]] = False
    count = 0
    for table, flags in zip(tables, np.split(is_old, np.cumsum([table.size for table in tables])), strict=False):
        for old, simplices in Counter(flags.reshape(table.shape).sum(axis=1).tolist()).items():
            count += simplices * (num_faces(table.shape[1], top) - num_faces(old, top))
    return count


def _face_runs(frames: list[dict[int, Longs]], size: int, limit: int, lower: int) -> Ints:
    """Rows (vertices..., first, last slot) of the faces with `size` vertices, given the number of `lower` stays."""
    sightings = [np.empty((0, size + 1), dtype=np.int32)]
    for slot, frame in enumerate(frames, 1):
        faces = sightings[0]
        for given, simplices in frame.items():
            picks = np.fromiter(chain.from_iterable(combinations(range(given), size)), np.intp).reshape(-1, size)
            for part in np.array_split(simplices, len(simplices) * len(picks) // _BLOCK + 1):
                found = np.insert(part[:, picks].reshape(-1, size), size, slot, axis=1)
                faces = merged_runs(np.concatenate([faces, found]))[:, :-1]
                if lower + len(faces) > limit:
                    raise TooManyCells(lower + len(faces), limit, _REMEDY)
        sightings.append(faces)
    runs = merged_runs(np.concatenate(sightings))
    if lower + len(runs) > limit:
        raise TooManyCells(lower + len(runs), limit, _REMEDY)
    return runs
