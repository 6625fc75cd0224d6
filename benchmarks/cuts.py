"""The time of cut depths beside the zigzag's, forward and backward.

Windows have a stride of half their length, in degrees 0 and 1, with the default limit.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
import workloads
from clock import side_by_side
from sections import Row, run_sections

import diffzag as dz

WINDOW = 10


def cut_step(workload: workloads.Workload, window: int = WINDOW, **options: Any) -> Callable[[], dz.Cuts]:
    """Forward, and backward from the loss."""
    construction, arguments = workload.call

    def step() -> dz.Cuts:
        workload.x.grad = None
        cuts = dz.cut_depths(construction, workload.x, *arguments, window=window, stride=window // 2, **options)
        dz.cut_loss(cuts, keep=[1, 0]).sum().backward()
        return cuts

    return step


def cut_speed() -> Iterator[Row]:
    yield "input", "window", "cuts", "times as long as the zigzag"
    robots = {"window": 18, "movable": torch.arange(19) >= 16}
    for name, options in (("coverage", robots), ("graph", {}), ("swarm", {}), ("field", {})):
        workload = getattr(workloads, name)()
        step = cut_step(workload, **options)
        ours, theirs = side_by_side(step, workload.step, seconds=2, rounds=10)
        yield name, str(options.get("window", WINDOW)), f"{len(step()):,}", f"{ours / theirs:.1f}"


if __name__ == "__main__":
    run_sections({"cut_speed": cut_speed})
