"""The layer's whole call against Dionysus's pairing and against cripser, and on threads. Needs an idle machine.

    make bench    # or, with Dionysus 2.2.3 on the path: python benchmarks/engine.py [SECTION ...]

The sections are peer, masks, threads and items. Each table is printed and written to outputs/benchmarks/, as is a plot
of time against events.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import cripser
import torch
from clock import best_of, side_by_side
from matplotlib.figure import Figure
from sections import OUT, Row, run_sections
from workloads import Workload, count_events, coverage, field, graph, masks, swarm

import diffzag as dz

triangulated = partial(field, triangulated=True)

# For the plot: each family, its sizes, and how many of them Dionysus finishes in seconds.
FAMILIES = {
    "graph": (graph, [20, 70, 200, 700, 2000, 7000], 4),
    "swarm": (swarm, [10, 30, 100, 300, 1000, 3000], 5),
    "field, triangulated": (triangulated, [8, 16, 32, 64, 128, 200], 4),
}


def coverage_module() -> Workload:
    layer = dz.nn.RipsZigzag(1.05, times=torch.arange(88, dtype=torch.float64) / 3)
    return replace(coverage(), layer=layer)


def against_the_peer() -> Iterator[Row]:
    from peer import Peer  # Only this section needs Dionysus.

    yield "input", "events", "diffzag (ms)", "Dionysus (ms)", "times as fast"
    for name, make, others in [
        (
            "coverage step",
            coverage,
            {"… through `nn.RipsZigzag`": coverage_module, "… an item of ten": partial(coverage, 10)},
        ),
        ("graph", graph, {}),
        ("swarm", swarm, {}),
        ("field, triangulated", triangulated, {"… on `Complex.grid`": field}),
    ]:
        workloads = {name: make()} | {label: make_other() for label, make_other in others.items()}
        peer = Peer(workloads[name])
        diagrams = peer.pair()
        peer.check(diagrams, workloads[name].step(), 1 / 3 if make is coverage else 1)
        if make is coverage:
            peer.check(diagrams, coverage_module().step(), 1 / 3)
        else:
            schedule = workloads["… its events, to `event_zigzag`"] = peer.as_arrays()
            peer.check(diagrams, schedule.step(), None)
        calls = [peer.pair, *(workload.step for workload in workloads.values())]
        theirs, *times = side_by_side(*calls, seconds=4, rounds=3 if make is graph else 10)
        for (label, workload), ours in zip(workloads.items(), times, strict=True):
            items = workload.step().batch_size
            is_module = isinstance(workload.layer, torch.nn.Module)  # Its one compiled call shows no events.
            events, ours = count_events(workloads[name] if is_module else workload) // items, ours / items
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


def against_cripser() -> Iterator[Row]:
    yield "input", "bars", "diffzag (ms)", "cripser (ms)", "times as fast"
    video = masks()
    grid = dz.Complex.grid(video.shape[1:])
    ours = partial(dz.star_zigzag, torch.from_numpy(video), grid, 0.5, between="intersection", snap=True)
    theirs = partial(cripser.compute_zigzag, video)
    bars = ours()
    found = torch.stack(
        [bars.dim, bars.birth, bars.death - 0.5], dim=1
    )  # cripser gives the last stage of a bar's life.
    if sorted(found.tolist()) != sorted(theirs()[:, :3].tolist()):
        raise SystemExit("the barcodes of the masks differ")
    own, peer = side_by_side(ours, theirs, seconds=4, rounds=10)
    yield "masks", str(len(bars)), f"{1e3 * own:.3g}", f"{1e3 * peer:.3g}", f"{peer / own:.1f}"


def threads() -> Iterator[Row]:
    yield "times as fast on two threads", "one item", "a batch of eight"
    for name, make in [("graph", graph), ("swarm", swarm), ("field", field), ("256 × 256 field", partial(field, 256))]:
        single = make()
        batch = replace(single, x=torch.stack([single.x.detach().roll(i, 0) for i in range(8)]).requires_grad_())
        ratios = []
        for workload in (single, batch):
            one, two = side_by_side(*(partial(step_on, workload, count) for count in (1, 2)), seconds=2, rounds=6)
            ratios.append(f"{one / two:.2f}")
        yield name, *ratios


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


if __name__ == "__main__":
    run_sections({"peer": against_the_peer, "masks": against_cripser, "threads": threads, "items": items_that_differ})
