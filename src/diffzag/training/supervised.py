"""`SupervisedModule`: the training, validation and testing that the classifiers share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy
from torchmetrics.functional.classification import multiclass_confusion_matrix

from diffzag.training._module import ExperimentModule
from diffzag.training.splits import PARTS, Parts, SplitData


class SupervisedModule(ExperimentModule):
    """A module whose `forward` maps a batch to logits, trained on the cross-entropy against the batch's `targets`.

    A subclass gives `forward`, `calibrate` and `is_calibrated`. For regression it also replaces `loss`, `predictions`
    and `scores`.

    Attributes:
        split: the data of the latest fit, on which `measure` reports.
    """

    split: Parts | None = None

    @property
    def is_calibrated(self) -> bool:
        raise NotImplementedError

    def calibrate(self, *batches: Any) -> None:
        """Fit what is not learned, such as the scale of the inputs, to training examples. The first fit calls it."""
        raise NotImplementedError

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        return cross_entropy(outputs, targets)

    def predictions(self, outputs: Tensor) -> Tensor:
        """`(examples, classes)` probabilities."""
        return outputs.softmax(dim=1)

    def scores(self, predictions: Tensor, targets: Tensor) -> dict[str, float]:
        """The measures of quality, other than the loss, on all examples of a part."""
        return {"accuracy": accuracy(confusion_matrix(predictions, targets))}

    def as_batch(self, loaded: Any) -> Any:
        """Turn what a loader yields into a batch with the attribute `targets`."""
        return loaded

    def setup(self, stage: str) -> None:
        super().setup(stage)
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if stage == "fit":
            self.split = data.current if isinstance(data, SplitData) else None

    def training_step(self, batch: Any, *_: int) -> Tensor:
        batch = self.as_batch(batch)
        if self.global_step == 0 and not self.is_calibrated:
            self.calibrate(*(self.split.batches("train") if self.split else [batch]))
        return self.loss(self(batch), batch.targets)

    def on_validation_epoch_start(self) -> None:
        self._seen: list[tuple[Tensor, Tensor]] = []

    def validation_step(self, batch: Any, *_: int) -> None:
        batch = self.as_batch(batch)
        self._seen.append((self(batch), batch.targets))

    def on_validation_epoch_end(self) -> None:
        self._log_seen("val")

    on_test_epoch_start = on_validation_epoch_start
    test_step = validation_step

    def on_test_epoch_end(self) -> None:
        self._log_seen("test")

    def predict_step(self, batch: Any, *_: int) -> Tensor:
        return self.predictions(self(self.as_batch(batch)))

    def _log_seen(self, part: str) -> None:
        """Log the scores of all batches together, since a balanced accuracy is not a mean over batches."""
        if not self._seen:
            return
        outputs, targets = map(torch.cat, zip(*self._seen, strict=True))
        self._seen = []
        scores = {"loss": self.loss(outputs, targets).item()} | self.scores(self.predictions(outputs), targets)
        for name, value in scores.items():
            self.log_mean(f"{part}_{name}", value, len(targets))

    @torch.no_grad()
    def outputs_on(self, split: Parts, part: str) -> tuple[Tensor, Tensor]:
        """The outputs and the targets of the `"train"`, `"val"` or `"test"` examples."""
        outputs, targets = zip(*((self(batch), batch.targets) for batch in split.batches(part)), strict=True)
        return torch.cat(outputs), torch.cat(targets).to(self.device)

    def measure(self, split: Parts | None = None) -> dict[str, float]:
        """The loss on all training and all validation examples of `split`, by default that of the latest fit."""
        if (split := split or self.split) is None:
            return {}
        return {f"{part}_loss": self.loss(*self.outputs_on(split, part)).item() for part in PARTS[:2]}

    def evaluate(self, data: SplitData) -> dict[str, float]:
        """An entry of `metrics.json`: both losses, and the test scores, which are never looked at during training."""
        outputs, targets = self.outputs_on(data.current, "test")
        scores = self.scores(self.predictions(outputs), targets)
        return self.measure(data.current) | {f"test_{name}": value for name, value in scores.items()}


def confusion_matrix(probabilities: Tensor, targets: Tensor) -> Tensor:
    """`(classes, classes)` counts in float64, with a row per true class and a column per predicted class."""
    return multiclass_confusion_matrix(probabilities.argmax(dim=1), targets, probabilities.shape[1]).cpu().double()


def accuracy(confusion: Tensor) -> float:
    return (confusion.trace() / confusion.sum()).item()


@contextmanager
def seeded_weights(seed: int, split_number: int) -> Iterator[None]:
    """Draw the weights of the modules built inside from both numbers, and leave the global random stream alone.

    With the seed alone, all splits would start from the same few weights and tend to fail together.
    """
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(np.random.SeedSequence([seed, split_number]).generate_state(1)[0]))
        yield
