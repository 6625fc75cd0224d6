"""How time and memory grow with ten times the input. Needs an idle machine.

    python benchmarks/growth.py [growth] [matching] [largest] [knn]

Each table is printed and written to outputs/benchmarks/.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gudhi.hera
import numpy as np
import torch
from clock import best_of, side_by_side
from cuts import cut_step
from memory import Call, in_new_process
from scipy.spatial import KDTree
from sections import Row, run_sections
from workloads import Workload, count_events, field, graph, layers, swarm

import diffzag as dz

Job = Callable[[Workload], Call]


def zigzag(workload: Workload) -> Call:
    return workload.step


def stream(workload: Workload) -> Call:
    return workload.streamed


def snapshots(workload: Workload) -> Call:
    """The first 20 frames of a swarm, as lists of simplices."""
    frames = []
    for cloud in workload.x.detach().numpy()[:20]:
        edges = sorted(KDTree(cloud).query_pairs(workload.threshold))
        higher = defaultdict(set)
        for u, v in edges:
            higher[u].add(v)
        triangles = [(u, v, w) for u, v in edges for w in higher[u] & higher[v]]
        frames.append([(v,) for v in range(len(cloud))] + edges + triangles)
    return partial(dz.snapshot_zigzag, frames)


# The input, what it has ten times of, and the arguments that make it so.
TENFOLD = [
    (graph, "vertices", {"vertices": 20_000}),
    (graph, "frames", {"frames": 1000}),
    (swarm, "points", {"points": 10_000}),
    (swarm, "frames", {"frames": 1000}),
    (field, "pixels", {"side": 202}),
    (field, "frames", {"frames": 320}),
]
JOBS: list[tuple[str, Job, list[Any]]] = [
    ("zigzag", zigzag, TENFOLD),
    ("cut depths", cut_step, TENFOLD),
    ("stream", stream, TENFOLD[:1]),
    ("`snapshot_zigzag`", snapshots, TENFOLD[2:3]),
]


def prepared(job: Job, make: Callable[..., Workload], *arguments: int, **sizes: int) -> Call:
    return job(make(*arguments, **sizes))


def growth() -> Iterator[Row]:
    yield "job", "input", "ten times the", "time, times", "memory (MB)", "times"
    for name, job, inputs in JOBS:
        for make, what, sizes in inputs:
            preparations = [partial(prepared, job, make), partial(prepared, job, make, **sizes)]
            short, long = side_by_side(*(prepare() for prepare in preparations), seconds=1.5, rounds=3)
            warm_up = partial(prepared, job, make, 200 if make is swarm else 20, 12)
            small, large = (in_new_process(prepare, warm_up).added for prepare in preparations)
            memory = f"{small:.0f} → {large:.0f}", f"{large / small:.1f}"
            yield name, make.__name__, what, f"{long / short:.1f}", *memory


def matching() -> Iterator[Row]:
    """The 1-Wasserstein distance between the holes of two swarms, beside Hera's approximation."""
    yield "from 300 points and 100 frames, ten times the", "bars", "pairs that overlap", "time", "Hera's time"
    small = matching_costs(300, 100)
    for what, sizes in (("points", (3000, 100)), ("frames", (300, 1000))):
        yield what, *(f"{ratio:.0f}" for ratio in matching_costs(*sizes) / small)


def matching_costs(points: int, frames: int) -> np.ndarray:
    a, b = (swarm(points, frames, seed).step().detach().select_dims(1) for seed in range(2))
    (ours,), (theirs,) = a.diagrams(), b.diagrams()
    born_before = np.searchsorted(np.sort(theirs[:, 0]), ours[:, 1])
    dead_before = np.searchsorted(np.sort(theirs[:, 1]), ours[:, 0], side="right")
    calls = partial(dz.wasserstein_distance, a, b), partial(gudhi.hera.wasserstein_distance, ours, theirs)
    return np.array([len(a), (born_before - dead_before).sum(), *side_by_side(*calls, seconds=0.5, rounds=2)])


def largest() -> Iterator[Row]:
    yield "input", "events", "time (s)", "the call's memory (MB)", "the process's (MB)"
    for name, make, sizes in [
        ("10,000 points, 100 frames", swarm, (10_000, 100)),
        ("256 × 256 pixels, 100 frames", field, (256, 100)),
    ]:
        used = in_new_process(partial(prepared, zigzag, make, *sizes), partial(prepared, zigzag, make, 200, 2))
        yield name, f"{count_events(make(*sizes)):,}", f"{used.seconds:.2f}", f"{used.added:.0f}", f"{used.peak:.0f}"


def nearest_neighbours() -> Iterator[Row]:
    yield "input", "diffzag (s)", "`cdist` and `topk` (s)", "the call's memory (MB)", "the process's (MB)"
    # Half of the search runs before the call and half after it, so that a drift of the machine's speed hits both alike.
    first, second = (partial(search_in_torch, frames) for frames in layers().x.detach().chunk(2))
    theirs = best_of(first, 0, least=1)
    used = in_new_process(partial(prepared, zigzag, layers), partial(prepared, zigzag, layers, 20, 2))
    theirs += best_of(second, 0, least=1)
    name = "33 frames of 10,000 points in 512 dimensions, k = 10, degree 1, intersections"
    yield name, f"{used.seconds:.1f}", f"{theirs:.1f}", f"{used.added:.0f}", f"{used.peak:.0f}"


def search_in_torch(frames: torch.Tensor) -> None:
    for cloud in frames:
        torch.cdist(cloud, cloud).topk(11, largest=False)  # A point is its own nearest.


if __name__ == "__main__":
    sections = {"growth": growth, "matching": matching, "largest": largest, "knn": nearest_neighbours}
    run_sections(sections, linux_only=("growth", "largest", "knn"))
