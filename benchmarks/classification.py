"""The zigzag layer's share of a step of `experiment=figure_eights`.

    python benchmarks/classification.py

The experiment runs through the `train` command on one thread. The layer is timed where it stands, forward and backward,
over steps 201 to 1,200 of stage 2. Steps that log are left out, since their evaluations would shrink the share.
"""

import contextlib
import io
import tempfile
import time
from collections import Counter
from unittest.mock import patch

from torch import Tensor

import diffzag as dz
from diffzag.experiments.graphs import GraphClassifier
from diffzag.experiments.graphs._graphs import FixedGraphs
from diffzag.training.runner import main as train

SKIP, STEPS = 200, 1200
LAYER = FixedGraphs.zigzag


class Stopwatch:
    """Adds up, in `total`, the CPU seconds of whole steps and of the layer within them."""

    def __init__(self) -> None:
        self.total: Counter[str] = Counter()
        self.step: dict[str, float] = {}
        self.calls = 0
        self.start = 0.0

    def layer(self, graphs: FixedGraphs, field: Tensor, threshold: float) -> dz.Barcode:
        self.calls += 1
        start = time.process_time()
        bars = LAYER(graphs, field, threshold)
        self.step |= {"forward": time.process_time() - start, "bars": len(bars)}
        if field.requires_grad:
            # Autograd runs the newest nodes first, so between these hooks it runs the layer's and no others.
            reached: list[float] = []
            for end in (bars.birth, bars.death):
                end.register_hook(lambda _: reached.append(time.process_time()))
            field.register_hook(lambda _: self.step.update(backward=time.process_time() - reached[0]))
        return bars

    def lap(self, step: int) -> None:
        now = time.process_time()
        if step > SKIP and self.calls == 1:
            self.total.update({**self.step, "whole": now - self.start, "steps": 1})
        self.calls, self.start = 0, now


def main() -> None:
    watch = Stopwatch()
    with (
        patch.object(FixedGraphs, "zigzag", lambda *arguments: watch.layer(*arguments)),
        patch.object(GraphClassifier, "on_train_batch_end", lambda module, *_: watch.lap(module.global_step)),
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        settings = ["experiment=figure_eights", "num_seeds=1", f"steps={STEPS}", "logger=none"]
        if status := train([*settings, f"hydra.run.dir={folder}/run"]):
            raise SystemExit(status)

    mean = {key: value / watch.total["steps"] for key, value in watch.total.items()}
    share = (mean["forward"] + mean["backward"]) / mean["whole"]
    print("| graphs | bars | step, CPU ms | layer forward | layer backward | layer's share |")
    print("| --- | --- | --- | --- | --- | --- |")
    times = " | ".join(f"{1000 * mean[key]:.2f}" for key in ("whole", "forward", "backward"))
    print(f"| 16 | {mean['bars']:.0f} | {times} | {share:.0%} |")


if __name__ == "__main__":
    main()
