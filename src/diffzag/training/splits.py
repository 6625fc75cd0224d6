"""Data modules for supervised learning: the splits of a data set, and minibatches that depend only on the step."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from lightning import LightningDataModule

from diffzag.training.data import step_batches

PARTS = ("train", "val", "test")
VALIDATION_SHARE = 0.2
_CHUNK = 64  # examples evaluated at once


@dataclass(frozen=True)
class Batches:
    """A loader of `count` batches, each made when it is wanted. Lightning would take a list for several loaders."""

    count: int
    batch_at: Callable[[int], Any]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return map(self.batch_at, range(self.count))


class Parts(Protocol):
    """Training, validation and test examples. Each batch has the attribute `targets`."""

    def batches(self, part: str) -> Batches: ...


class Split(NamedTuple):
    """A data set, whose `select(indices)` makes a batch, and the indices of the examples in each part."""

    examples: Any
    train: list[int]
    val: list[int]
    test: list[int]

    def batches(self, part: str) -> Batches:
        """The `"train"`, `"val"` or `"test"` examples, in order and a few at a time."""
        indices = getattr(self, part)
        chunks = [indices[start : start + _CHUNK] for start in range(0, len(indices), _CHUNK)]
        return Batches(len(chunks), lambda number: self.examples.select(chunks[number]))


class SplitData(LightningDataModule):
    """Base class of the data modules. It validates, tests and predicts on one split, `current`."""

    @property
    def current(self) -> Parts:
        raise NotImplementedError

    def val_dataloader(self) -> Batches:
        return self.current.batches("val")

    def test_dataloader(self) -> Batches:
        return self.current.batches("test")

    def predict_dataloader(self) -> Batches:
        return self.current.batches("test")


class CrossValidation(SplitData):
    """Minibatches drawn uniformly, with replacement, from the training examples of `splits[split]`.

    A minibatch depends on `seed`, `split`, the process's rank and the step alone, so a resumed run sees the same ones.
    """

    def __init__(self, splits: Sequence[Split], batch_size: int, split: int, seed: int) -> None:
        super().__init__()
        if split not in range(len(splits)):
            raise ValueError(f"split={split}: expected a number from 0 to {len(splits) - 1}")
        self.splits = splits
        self.batch_size = batch_size
        self.split = split
        self.seed = seed

    @property
    def current(self) -> Split:
        return self.splits[self.split]

    def select(self, split: int, seed: int = 0) -> Self:
        """Return the data module of another split and seed, which shares this one's examples."""
        other = copy.deepcopy(self, {id(self.splits): self.splits, id(self.trainer): None})
        other.split = split
        other.seed = seed
        other.hparams.update(split=split, seed=seed)
        return other

    def minibatch(self, step: int, rank: int = 0) -> Any:
        examples, train, _, _ = self.current
        drawn = np.random.default_rng([self.seed, self.split, rank, step]).integers(len(train), size=self.batch_size)
        return examples.select([train[position] for position in drawn])

    def train_dataloader(self) -> Iterable[Any]:
        if self.trainer is None:
            raise RuntimeError("The data module has no trainer: pass it to Trainer.fit, or call minibatch(step).")
        rank = self.trainer.global_rank
        return step_batches(self.trainer, lambda step: self.minibatch(step, rank), epochs=True)
