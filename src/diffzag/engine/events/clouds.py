"""The events of clouds with no tracked points: the Rips complex of each, with that of each two's union between them."""

import numpy as np

from diffzag.engine.events.cliques import ALWAYS, clique_stays, top_dimension
from diffzag.engine.events.close_pairs import close_runs
from diffzag.engine.events.rips import REMEDY, cutoff
from diffzag.engine.events.stages import merged_runs
from diffzag.engine.events.stays import Rule, Timeline, stepwise
from diffzag.engine.jit import Floats, Longs
from diffzag.engine.limits import TooManyCells


def cloud_events(points: Floats, sizes: Longs, radii: list[float], single: bool, rule: Rule) -> Timeline:
    """The timeline of the (points, coordinates) of all frames in turn, where each frame has a size and a radius."""
    stages = 2 * len(sizes) - 1
    starts = np.append(0, sizes.cumsum()).tolist()
    found = [np.empty((0, 3), dtype=np.int32)]
    count = 0
    top = top_dimension(rule, len(points))
    for stage in range(stages):
        first, last = stage // 2, (stage + 1) // 2
        cloud = points[starts[first] : starts[last + 1]]
        reach = cutoff(max(radii[first], radii[last]), single)
        close = close_runs(cloud[None, None], ALWAYS, None, reach, top, rule.max_cells, REMEDY)
        found.append(close[:, :3] + np.array([starts[first], starts[first], stage], dtype=np.int32))
        count += len(close)
        if count > 3 * rule.max_cells:  # No edge lasts for more than three stages.
            raise TooManyCells(count * stages // (3 * stage + 3) + 1, rule.max_cells, REMEDY)
    frame = np.repeat(np.arange(len(sizes)), sizes)
    vertices = np.column_stack([np.arange(len(frame)), np.maximum(2 * frame, 1), np.minimum(2 * frame + 2, stages)])
    edges = merged_runs(np.concatenate(found))
    stays, _ = clique_stays(vertices.astype(np.int32), edges, top, stages + 2, rule.max_cells, REMEDY)
    return stepwise(stays, stages)
