"""Noise and minibatches as pure functions of the step, which is what makes a resumed run exact."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from torch import Tensor

__all__ = ["NoiseStream", "step_batches"]

STEPS_PER_EPOCH = 100

# A generator costs as much to seed as 2,000 draws, so each one serves a block of steps. Both limits are part of the
# definition of the streams: changing one changes every result.
_BLOCK_DRAWS = 1 << 15
_BLOCK_STEPS = 256


class NoiseStream:
    """Standard normal vectors, one per seed and step.

    A seed's vector depends on `(seed, name, size, step)` alone: not on the other seeds, nor on earlier calls.

    >>> together, alone = NoiseStream([3, 4], size=5), NoiseStream([4], size=5)
    >>> torch.equal(together.at(1000)[1], alone.at(1000)[0])
    True

    Args:
        seeds: non-negative integers.
        size: the length of each vector.
        name: streams of different names are independent.
    """

    def __init__(self, seeds: Sequence[int], size: int, name: str = "gradient") -> None:
        self._seeds = list(seeds)
        self._name = zlib.crc32(name.encode())
        self._shape = (min(max(_BLOCK_DRAWS // max(size, 1), 1), _BLOCK_STEPS), size)
        self._block = -1
        self._rows: tuple[Tensor, ...] = ()

    def at(self, step: int) -> Tensor:
        """Return the `(seeds, size)` float64 draws of `step`. Do not modify them in place."""
        block, row = divmod(step, self._shape[0])
        if block != self._block:
            draws = [np.random.default_rng([self._name, block, s]).standard_normal(self._shape) for s in self._seeds]
            self._rows = torch.from_numpy(np.stack(draws, axis=1)).unbind()
            self._block = block
        return self._rows[row]


class Epochs(Callback):
    """Gives every `step_batches` loader of its trainer `epochs=True`. The runner's trainers have one."""


@dataclass(frozen=True)
class _StepBatches:
    trainer: Trainer
    batch_at: Callable[[int], Any]
    epochs: bool

    def __iter__(self) -> Iterator[Any]:
        # A generator looks at the trainer only when the first batch is wanted, after any checkpoint has been restored.
        yield from map(self.batch_at, itertools.count(self.trainer.fit_loop.total_batch_idx + 1))

    def __len__(self) -> int:
        trainer = self.trainer
        if self.epochs or _has_callback(trainer, Epochs):
            if isinstance(trainer.limit_train_batches, int):
                return trainer.limit_train_batches
            if _waits_for_epochs(trainer):
                interval = trainer.val_check_interval
                return interval if isinstance(interval, int) else STEPS_PER_EPOCH * trainer.accumulate_grad_batches
        raise TypeError("this loader is endless")


def _waits_for_epochs(trainer: Trainer) -> bool:
    # A `LossLogger` records what an `ExperimentModule` validates, so only a callback can want that every epoch.
    has_loss_logger = getattr(trainer.lightning_module, "has_loss_logger", False)
    return (
        (trainer.enable_validation and not has_loss_logger)
        or trainer.max_epochs != -1
        or any(config.interval == "epoch" for config in trainer.lr_scheduler_configs)
        or _has_callback(trainer, (EarlyStopping, ModelCheckpoint))
    )


def _has_callback(trainer: Trainer, kind: type | tuple[type, ...]) -> bool:
    return any(isinstance(callback, kind) for callback in trainer.callbacks)  # type: ignore[attr-defined]


def step_batches(trainer: Trainer | None, batch_at: Callable[[int], Any], *, epochs: bool = False) -> Iterable[Any]:
    """Return a training loader that yields `batch_at(0)`, `batch_at(1)`, ..., from where the trainer has got to.

    Args:
        trainer: `self.trainer` of the module or data module whose `train_dataloader` this is.
        batch_at: builds a batch from its number, and from constants such as the seed and the rank. The number is that
            of the step, counted from 0, unless gradients are accumulated over several batches.
        epochs: end an epoch every 100 steps if anything waits for that, such as validation or `EarlyStopping`.
            Otherwise there is one endless epoch.
    """
    if trainer is None:
        raise ValueError("step_batches needs a trainer: call it from train_dataloader, during a fit")
    return _StepBatches(trainer, batch_at, epochs)
