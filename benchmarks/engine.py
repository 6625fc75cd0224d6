"""The layer's whole call against Dionysus's pairing, and how it grows. Needs an idle machine.

    make bench    # or, with Dionysus 2.2.3 on the path: python benchmarks/engine.py [SECTION ...]

The sections are peer, growth, largest, knn, threads and items. Each table is printed and written to
outputs/benchmarks/, as is a plot of time against events.
"""

import ctypes
import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import torch
from clock import best_of, side_by_side
from matplotlib.figure import Figure
from sections import OUT, Row, resident, run_sections
from workloads import Workload, count_events, coverage, field, graph, layers, swarm

import diffzag as dz

Maker = Callable[[], Workload]
triangulated = partial(field, triangulated=True)

# For the plot: each family, its sizes, and how many of them Dionysus finishes in seconds.
FAMILIES = {
    "graph": (graph, [20, 70, 200, 700, 2000, 7000], 4),
    "swarm": (swarm, [10, 30, 100, 300, 1000, 3000], 5),
    "field, triangulated": (triangulated, [8, 16, 32, 64, 128, 200], 4),
}
TENFOLD: list[tuple[str, str, Maker, Maker]] = [
    ("graph", "vertices", graph, partial(graph, 20_000)),
    ("graph", "frames", graph, partial(graph, frames=1000)),
    ("swarm", "points", swarm, partial(swarm, 10_000)),
    ("swarm", "frames", swarm, partial(swarm, frames=1000)),
    ("field", "pixels", field, partial(field, 202)),
    ("field", "frames", field, partial(field, frames=320)),
]


def against_the_peer() -> Iterator[Row]:
    from peer import Peer  # Only this section needs Dionysus.

    yield "input", "events", "diffzag (ms)", "Dionysus (ms)", "times as fast"
    for name, make, others in [
        ("coverage step", coverage, {"… an item in a batch of ten": partial(coverage, 10)}),
        ("graph", graph, {}),
        ("swarm", swarm, {}),
        ("field, triangulated", triangulated, {"… on `Complex.grid`": field}),
    ]:
        workloads = {name: make()} | {label: make_other() for label, make_other in others.items()}
        peer = Peer(workloads[name])
        diagrams = peer.pair()
        peer.check(diagrams, workloads[name].step(), 1 / 3 if make is coverage else 1)
        if make is not coverage:
            schedule = workloads["… its events, to `event_zigzag`"] = peer.as_arrays()
            peer.check(diagrams, schedule.step(), None)
        calls = [peer.pair, *(workload.step for workload in workloads.values())]
        theirs, *times = side_by_side(*calls, seconds=4, rounds=3 if make is graph else 10)
        for (label, workload), ours in zip(workloads.items(), times, strict=True):
            items = workload.step().batch_size
            events, ours = count_events(workload) // items, ours / items
            yield label, f"{events:,}", f"{1e3 * ours:.3g}", f"{1e3 * theirs:,.2f}", f"{theirs / ours:.1f}"
    plot_time_against_events()


def plot_time_against_events() -> None:
    from peer import Peer

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    ax = figure.subplots()
    for (name, (make, sizes, small)), color in zip(FAMILIES.items(), ["#0072B2", "#D55E00", "#009E73"], strict=True):
        workloads = [make(size) for size in sizes]
        events = [count_events(workload) for workload in workloads]
        ours = [1e3 * best_of(workload.step, 0.3) for workload in workloads]
        theirs = [1e3 * best_of(Peer(workload).pair, 0.3, least=2) for workload in workloads[:small]]
        ax.loglog(events, ours, "o-", color=color, label=f"{name}: diffzag")
        ax.loglog(events[:small], theirs, "s--", color=color, markerfacecolor="white", label=f"{name}: Dionysus")
    ax.set(xlabel="events", ylabel="milliseconds", title="diffzag, forward and backward; Dionysus, the pairing alone")
    ax.legend(fontsize=8)
    figure.savefig(OUT / "time_against_events.png", dpi=120)


def growth() -> Iterator[Row]:
    yield "input", "ten times the", "events, times", "time (ms)", "times", "memory (MB)", "times"
    for name, what, *makers in TENFOLD:
        small, large = (make() for make in makers)
        times = side_by_side(small.step, large.step, seconds=1.5)
        memory = [in_new_process(make)[1] for make in makers]
        yield (
            name,
            what,
            f"{count_events(large) / count_events(small):.1f}",
            f"{1e3 * times[0]:.0f} → {1e3 * times[1]:.0f}",
            f"{times[1] / times[0]:.1f}",
            f"{memory[0]:.0f} → {memory[1]:.0f}",
            f"{memory[1] / memory[0]:.1f}",
        )


def largest() -> Iterator[Row]:
    yield "input", "events", "time (s)", "the call's memory (MB)", "the process's (MB)"
    for name, make in [
        ("10,000 points, 100 frames", partial(swarm, 10_000)),
        ("256 × 256 pixels, 100 frames", partial(field, 256, 100)),
    ]:
        seconds, added, peak = in_new_process(make)
        yield name, f"{count_events(make()):,}", f"{seconds:.2f}", f"{added:.0f}", f"{peak:.0f}"


def nearest_neighbours() -> Iterator[Row]:
    yield (
        "input",
        "diffzag (s)",
        "`cdist` and `topk` (s)",
        "times as long",
        "the call's memory (MB)",
        "the process's (MB)",
    )
    # Half of the search runs before the call and half after it, so that a drift of the machine's speed hits both alike.
    first, second = (partial(search_in_torch, frames) for frames in layers().x.detach().chunk(2))
    theirs = best_of(first, 0, least=1)
    ours, added, peak = in_new_process(layers)
    theirs += best_of(second, 0, least=1)
    name = "33 frames of 10,000 points in 512 dimensions, k = 10, degree 1, intersections"
    yield name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}", f"{added:.0f}", f"{peak:.0f}"


def search_in_torch(frames: torch.Tensor) -> None:
    for cloud in frames:
        torch.cdist(cloud, cloud).topk(11, largest=False)  # A point is its own nearest.


def threads() -> Iterator[Row]:
    yield "a batch of eight", "one thread (ms)", "two threads (ms)", "times as fast"
    for name, make in [("graph", graph), ("swarm", swarm), ("field", field)]:
        single = make()
        batch = replace(single, x=torch.stack([single.x.detach().roll(i, 0) for i in range(8)]).requires_grad_())
        one, two = side_by_side(*(partial(step_on, batch, count) for count in (1, 2)), seconds=3, rounds=8)
        yield name, f"{1e3 * one:.0f}", f"{1e3 * two:.0f}", f"{one / two:.2f}"


def items_that_differ() -> Iterator[Row]:
    yield "a batch of ten", "items alike (ms)", "with `lengths` (ms)", "times as long"
    for name, single in [("coverage step", coverage()), ("swarm", swarm())]:
        x = torch.stack([single.x.detach().roll(i, 0) for i in range(10)]).requires_grad_()
        calls = (partial(dz.rips_zigzag, radius=single.threshold, lengths=each) for each in (None, [x.shape[1]] * 10))
        alike, own = side_by_side(*(replace(single, x=x, layer=call).step for call in calls), seconds=3, rounds=8)
        yield name, f"{1e3 * alike:.3g}", f"{1e3 * own:.3g}", f"{own / alike:.2f}"


def step_on(workload: Workload, count: int) -> None:
    torch.set_num_threads(count)
    workload.step()
    torch.set_num_threads(1)


def in_new_process(make: Maker) -> tuple[float, float, float]:
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For the new process's NumPy.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(first_call, make).result()


def first_call(make: Maker) -> tuple[float, float, float]:
    """Its seconds, the megabytes by which it raises the resident memory, and that peak. For Linux."""

    torch.set_num_threads(1)
    for load_kernels in (graph(10), swarm(200, 2), field(4), layers(20, 2)):
        load_kernels.step()
    workload = make()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before = resident("VmRSS")
    seconds = best_of(workload.step, 0, least=1)
    return seconds, resident("VmHWM") - before, resident("VmHWM")


def main() -> None:
    sections = {
        "peer": against_the_peer,
        "growth": growth,
        "largest": largest,
        "knn": nearest_neighbours,
        "threads": threads,
        "items": items_that_differ,
    }
    run_sections(sections, linux_only=("growth", "largest", "knn"))


if __name__ == "__main__":
    main()
