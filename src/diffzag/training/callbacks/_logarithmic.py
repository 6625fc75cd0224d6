"""Base class of the callbacks that log at steps evenly spaced on a logarithmic axis."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from diffzag.training._errors import SettingError

Values = dict[str, Any]  # a number, a list with a number per seed, or a word


def next_logged_step(step: int, per_decade: int) -> int:
    """Return the first step of the form `round(10 ** (i / per_decade))` that is not before `step`.

    >>> sorted({next_logged_step(step, per_decade=3) for step in range(1, 101)})
    [1, 2, 5, 10, 22, 46, 100]
    """
    index = max(math.floor(per_decade * math.log10(step)) - 1, 0)
    while (logged := round(10 ** (index / per_decade))) < step:
        index += 1
    return logged


def publish(loggers: Iterable[Logger], step: int, values: Values) -> None:
    """Log the numbers among `values`: of several seeds, the median and the range."""
    metrics = {}
    for key, value in values.items():
        if isinstance(value, list):
            metrics[key] = statistics.median(value)
            metrics[f"range/{key}_min"] = min(value)
            metrics[f"range/{key}_max"] = max(value)
        elif not isinstance(value, str):
            metrics[key] = value
    for logger in loggers:
        if not isinstance(logger, DummyLogger):  # such as the runner's history, which reads the rows themselves
            logger.log_metrics(metrics, step)


@contextmanager
def observing(module: LightningModule) -> Iterator[None]:
    """Put `module` in evaluation mode and shield the global random stream, so that logging cannot alter a run."""
    modes = [(child, child.training) for child in module.modules()]
    module.eval()
    try:
        with torch.random.fork_rng(devices=[module.device] if module.device.type == "cuda" else []):
            yield
    finally:
        for child, training in modes:
            child.training = training


class LogarithmicLogger(Callback):
    """Calls `observe` on rank 0 before the update of each logged step. Steps count from 1, and the last is logged.

    Attributes:
        rows: what has been logged, by step.
    """

    def __init__(self, per_decade: int) -> None:
        if type(per_decade) is not int or per_decade < 1:
            raise SettingError(f"per_decade={per_decade}: expected an integer of at least 1")
        self.per_decade = per_decade
        self.rows: dict[int, Values] = {}
        self._due = math.inf

    def observe(self, trainer: Trainer, module: LightningModule, step: int) -> None:
        raise NotImplementedError

    def keep(self, trainer: Trainer, step: int, values: Values) -> None:
        """Add a row and send it to the trainer's loggers."""
        self.rows[step] = values
        publish(trainer.loggers, step, values)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._last = trainer.max_steps if trainer.max_steps > 0 else trainer.estimated_stepping_batches
        # A fit that is extended forgets the row that it logged only for being the last.
        self.rows = {
            step: values
            for step, values in self.rows.items()
            if step <= trainer.global_step and step == self._next(step)
        }
        self._due = self._next(trainer.global_step + 1) if trainer.is_global_zero else math.inf

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        step = trainer.global_step + 1
        if step >= self._due:
            self._due = self._next(step + 1)
            with observing(pl_module):
                self.observe(trainer, pl_module, step)

    def _next(self, step: int) -> float:
        logged = next_logged_step(step, self.per_decade)
        return self._last if step <= self._last < logged else logged

    def state_dict(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def load_state_dict(self, state_dict: Mapping[str, Any]) -> None:
        self.rows = dict(state_dict["rows"])
