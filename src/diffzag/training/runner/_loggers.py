"""The runner's own logger, for `history.csv`, and a guard that keeps any other logger from ending a run."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from diffzag.training._errors import tolerating_failure
from diffzag.training.callbacks._logarithmic import LogarithmicLogger, Values


class HistoryLogger(DummyLogger):
    """Everything that one fit has logged, through Lightning or in a `LogarithmicLogger`.

    Attributes:
        rows: what came through Lightning, by step.
        step: the latest step to have begun, counted from 1, since Lightning numbers what it logs from 0 and in several
            ways. While it is 0, nothing is kept.
    """

    def __init__(self, rows: dict[int, Values], step: int) -> None:
        super().__init__()
        self.rows = rows
        self.step = step
        self._callbacks: Sequence[LogarithmicLogger] = ()
        self._closed: dict[int, Values] = {}

    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        for key, value in metrics.items():
            if self.step and isinstance(value, Real):
                self.rows.setdefault(self.step, {})[key] = value if type(value) is int else float(value)

    def follow(self, callbacks: Sequence[LogarithmicLogger]) -> None:
        self._callbacks = callbacks

    def close(self) -> None:
        """Fix the values so far. Testing an earlier checkpoint winds the callbacks back, but can then only add keys."""
        self._closed = self.merged()
        self._callbacks = ()

    def merged(self) -> dict[int, Values]:
        """Return all rows in order of step. Under one key, a callback's value wins, as it has each seed's own."""
        merged: dict[int, Values] = defaultdict(dict)
        for rows in (self.rows, *(callback.rows for callback in self._callbacks), self._closed):
            for step, values in rows.items():
                merged[step] |= values
        return dict(sorted(merged.items()))


def guard(logger: Logger) -> Logger:
    """Make the logger's methods warn instead of raising. It keeps its class, by which callbacks know it."""
    for name in dir(type(logger)):
        method = getattr(type(logger), name)
        if callable(method) and (name.startswith("log_") or name in ("save", "finalize", "after_save_checkpoint")):
            setattr(logger, name, partial(_call_guarded, type(logger).__name__, getattr(logger, name)))
    return logger


def _call_guarded(owner: str, method: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    with tolerating_failure(f"A call of the logger {owner}"):
        return method(*args, **kwargs)
