"""Finds when each pair of moving points is close: by trying all pairs of a few points, or by a cell list for many."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import comb

from diffzag.engine.events.close_pairs.all_pairs import search_all_pairs
from diffzag.engine.events.close_pairs.cell_list import fit_grid, search_cell_list
from diffzag.engine.events.metric import Box
from diffzag.engine.jit import Flags, Floats, Ints
from diffzag.engine.limits import TooManyCells
from diffzag.engine.threads import over_ranges

# Up to this many points, a vectorised pass over all pairs beats the cell list.
FEW_POINTS = 128


def close_runs(
    points: Floats, present: Flags, box: Box | None, cutoff: float, top: int, limit: int, remedy: str
) -> Ints:
    """Rows (u, v, first slot, last slot) for each run of frames in which u < v have a squared distance below `cutoff`.

    Args:
        points: (items, frames, points, coordinates), finite.
        present: (items, frames, points), or `ALWAYS`.
        box: for the frames of all items in turn.
        top: the highest dimension of the cliques that will be filled. A frame with too many is refused at once.
    """
    items, frames, size, _ = points.shape
    grid = None if size <= FEW_POINTS and box is None else fit_grid(points, box, cutoff)
    capacity = min(items * frames * size + 64, limit)
    while True:
        runs = np.empty((capacity, 4), dtype=np.int32)
        if grid is None:
            count, item, frame = search_all_pairs(points, present, cutoff, runs)
        else:
            count, item, frame = search_cell_list(points, present, box, cutoff, grid, runs)
        if count <= capacity:
            return runs[:count]
        cloud = points[item, frame][present[item, frame]] if present.size else points[item, frame]
        edges, cliques = _fewest_cells(cloud, np.sqrt(cutoff) * (1 - 1e-9), top, limit)
        count = max(count, edges)
        if count + cliques > limit:
            raise TooManyCells(count + cliques, limit, remedy)
        capacity = min(4 * count, limit)


def close_runs_by_stretches(
    points: Floats, present: Flags, box: Box | None, cutoff: float, top: int, limit: int, remedy: str, threads: int
) -> Ints:
    """As `close_runs` for one item, whose frames are shared out among threads."""

    def search(start: int, stop: int) -> tuple[int, Ints]:
        boxes = None if box is None else Box(*(field[start:stop] for field in box))
        runs = close_runs(points[:, start:stop], present[:, start:stop], boxes, cutoff, top, limit, remedy)
        runs[:, 2:] += start
        return start, runs

    (_, runs), *stretches = over_ranges(search, points.shape[1], threads)
    for seam, later in stretches:
        runs = _stitched(runs, later, seam, points.shape[2])
    return runs


def _stitched(earlier: Ints, later: Ints, seam: int, size: int) -> Ints:
    """Join two lists of runs, making one of each two that meet between the slot `seam` and the next."""
    ending, beginning = np.flatnonzero(earlier[:, 3] == seam), np.flatnonzero(later[:, 2] == seam + 1)
    keys = [runs[:, 0].astype(np.int64) * size + runs[:, 1] for runs in (earlier[ending], later[beginning])]
    _, ends, begins = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    earlier[ending[ends], 3] = later[beginning[begins], 3]
    is_new = np.ones(len(later), bool)
    is_new[beginning[begins]] = False
    return np.concatenate([earlier, later.compress(is_new, axis=0)])


def _fewest_cells(cloud: Floats, radius: float, top: int, limit: int) -> tuple[int, int]:
    """Return lower bounds on one frame's edges, and on its cliques of dimension 2 to `top`.

    The points within half the radius of a point are all linked to it and to one another. A clique is counted at most
    once from each of its vertices.
    """
    tree = KDTree(cloud)
    edges = (int(tree.count_neighbors(tree, radius)) - len(cloud)) // 2
    top = min(top, limit.bit_length())
    if edges > limit or (2 * edges) ** (top + 1) <= limit**2:  # The cliques cannot change the verdict.
        return edges, 0
    around = tree.query_ball_point(cloud, radius / 2, return_length=True) - 1
    cliques = sum(comb(around, dim).sum() / (dim + 1) for dim in range(2, top + 1))
    return edges, int(min(cliques * (1 - 1e-9), 2.0**62))
