"""The time of cut depths beside the zigzag's, forward and backward, and how it grows.

    python benchmarks/cuts.py [cut_speed] [cut_growth]

Windows have a stride of half their length, in degrees 0 and 1, with the default limit.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import torch
import workloads
from clock import best_of, side_by_side
from sections import Row, run_sections

import diffzag as dz

WINDOW = 10


def cut_step(workload: workloads.Workload, name: str, **options: Any) -> Callable[[], dz.Cuts]:
    """Forward, and backward from the loss."""
    construction, arguments = {
        "graph": lambda: (dz.graph_zigzag, (torch.tensor(workload.structure.T), workload.threshold)),
        "field": lambda: (dz.star_zigzag, (workload.structure, workload.threshold)),
    }.get(name, lambda: (dz.rips_zigzag, (workload.threshold,)))()
    options = {"window": WINDOW} | options

    def step() -> dz.Cuts:
        workload.x.grad = None
        cuts = dz.cut_depths(construction, workload.x, *arguments, stride=options["window"] // 2, **options)
        dz.cut_loss(cuts, keep=[1, 0]).sum().backward()
        return cuts

    return step


def cut_speed() -> Iterator[Row]:
    yield "input", "window", "cuts", "cuts (ms)", "zigzag (ms)", "ratio"
    robots = {"window": 18, "movable": torch.arange(19) >= 16}
    for name, options in (("coverage", robots), ("graph", {}), ("swarm", {}), ("field", {})):
        workload = getattr(workloads, name)()
        step = cut_step(workload, name, **options)
        count = len(step())
        workload.step()
        ours, theirs = side_by_side(step, workload.step)
        window = str(options.get("window", WINDOW))
        yield name, window, f"{count:,}", f"{1000 * ours:.2f}", f"{1000 * theirs:.2f}", f"{ours / theirs:.1f}"


GROWTH = {
    "graph frames": ("graph", {}, {"frames": 1000}),
    "graph vertices": ("graph", {}, {"vertices": 20_000}),
    "swarm frames": ("swarm", {}, {"frames": 1000}),
    "swarm points": ("swarm", {}, {"points": 10_000}),
    "field frames": ("field", {}, {"frames": 320}),
    "field pixels": ("field", {}, {"side": 202}),
}


def cut_growth() -> Iterator[Row]:
    yield "ten times the", "time (ms)", "times", "memory (MB)", "times"
    for label in GROWTH:
        command = partial(subprocess.check_output, cwd=Path(__file__).parent, text=True)
        outputs = [command([sys.executable, "-c", f"import cuts; cuts.measure({label!r}, {size})"]) for size in (1, 2)]
        (short, small), (long, large) = (map(float, output.split()) for output in outputs)
        times = f"{1000 * short:.0f} → {1000 * long:.0f}", f"{long / short:.1f}"
        yield label, *times, f"{small:.0f} → {large:.0f}", f"{large / small:.1f}"


def measure(label: str, size: int) -> None:
    """In a new process, print a step's seconds and the megabytes by which it raises the peak memory."""
    torch.set_num_threads(1)
    name, *sizes = GROWTH[label]
    cut_step(getattr(workloads, name)(20, 12), name)()
    step = cut_step(getattr(workloads, name)(**sizes[size - 1]), name)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _kilobytes("VmRSS")
    seconds = best_of(step, seconds=0.3, least=2)
    print(seconds, (_kilobytes("VmHWM") - before) / 1024)


def _kilobytes(field: str) -> int:
    return next(int(line.split()[1]) for line in Path("/proc/self/status").read_text().splitlines() if field in line)


if __name__ == "__main__":
    run_sections({"cut_speed": cut_speed, "cut_growth": cut_growth}, linux_only=["cut_growth"])
