"""The cost of a whole step of `experiment=coverage_lifetime`, beside an empty Lightning step.

    python benchmarks/step.py

The experiment runs through the `train` command with its default callbacks and offline W&B. Timing covers steps 1,001
to 5,000, which log more often than the average step of a full run. The empty step is SGD on one number, with no logger
and no callbacks. The two take turns in blocks, so that a slow spell of the machine hits both alike.
"""

import contextlib
import io
import itertools
import logging
import os
import resource
import sys
import tempfile
import time
import warnings
from typing import ClassVar

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer

from diffzag.training.runner import main as train

BLOCK = 250


class TakeTurns(Callback):
    """After the first `skip` steps, times a block of the experiment and a block of empty steps in turn."""

    pairs: ClassVar[list[tuple[float, float]]] = []  # Milliseconds a step.

    def __init__(self, skip: int) -> None:
        self.skip, self.start = skip, 0.0

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: int, index: int) -> None:
        if index >= self.skip and (index - self.skip) % BLOCK == 0:
            if index > self.skip:
                self.pairs.append(((time.perf_counter() - self.start) * 1000 / BLOCK, empty_step()))
            self.start = time.perf_counter()


class Empty(LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(1))
        self.stamps: list[float] = []

    def training_step(self, *_: int) -> torch.Tensor:
        self.stamps.append(time.perf_counter())
        return self.weight.sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD(self.parameters(), lr=0.01)


def empty_step() -> float:
    """Milliseconds, over a block that follows a warm-up."""
    module = Empty()
    trainer = Trainer(
        accelerator="cpu",
        max_steps=50 + BLOCK,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(module, itertools.count())
    return (module.stamps[-1] - module.stamps[-1 - BLOCK]) * 1000 / BLOCK


def coverage_step(seeds: int) -> np.ndarray:
    """The mean milliseconds of its step and of the empty one."""
    TakeTurns.pairs.clear()
    output = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
    ):
        settings = ["experiment=coverage_lifetime", f"num_seeds={seeds}", "steps=5001", "figures=false"]
        stopwatch = "+callbacks.stopwatch={_target_:__main__.TakeTurns,skip:1000}"
        status = train([*settings, stopwatch, f"hydra.run.dir='{folder}/run'"])
    if status:
        sys.exit(output.getvalue())
    return np.mean(TakeTurns.pairs, axis=0)


def main() -> None:
    os.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="lightning")
    torch.set_num_threads(1)

    print("| seeds | step (ms) | empty step (ms) | ratio | peak memory (MB) |")
    print("| --- | --- | --- | --- | --- |")
    for seeds in (1, 10):
        step, empty = coverage_step(seeds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"| {seeds} | {step:.2f} | {empty:.2f} | {step / empty:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
