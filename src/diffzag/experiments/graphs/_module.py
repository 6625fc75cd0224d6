"""The LightningModule of the classification experiments."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

import diffzag as dz
from diffzag.experiments.graphs._data import Batch, FrozenImages, Split
from diffzag.experiments.graphs._graphs import FixedGraphs, Graphs
from diffzag.experiments.graphs._networks import ActivityField, LearnedField, Reader
from diffzag.experiments.graphs._readouts import FrameImages, Readout, ZigzagImages
from diffzag.experiments.graphs._settings import stored_arguments
from diffzag.training._descriptions import Description, build
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, MakeOptimizer, copy_weights
from diffzag.training.schedules import Power, Schedule
from diffzag.training.supervised import SupervisedModule, seeded_weights

_WATCHED = 4  # graphs whose barcodes and gradient the callbacks see
_AMPLIFICATION = 30  # the paper's


class GraphClassifier(SupervisedModule):
    """Field → read-out → reader, trained on the cross-entropy. The defaults are the paper's, for its figure-eights.

    The first fit standardises the reader's input by the images of the training graphs.

    Args:
        channels: the features of a vertex, which is the data module's `channels`.
        classes: their number.
        field: maps graphs to a value per vertex and frame. The default is a `LearnedField`.
        readout: maps graphs and their field to images. The default is `ZigzagImages`.
        image_shape: the `(channels, size)` of those images, for a read-out that has no such attribute.
        change_gain: the reader's gain on the changes between frames.
        seed, split_number: together they draw the initial weights.
        train_field: false trains the reader alone, as in the paper's stage 1. `FieldImages` makes that fast.
        optimizer: makes the optimiser from the parameters. The default is SGD with a weight decay of 2e-4.
        schedule: scales its step size. The default is `Power(0.02, 0.6)` with the default optimiser, and else none.
    """

    DEFAULT_OPTIMIZER = partial(torch.optim.SGD, weight_decay=2e-4, fused=True)
    DEFAULT_SCHEDULE = Power(gamma0=0.02, alpha=0.6)

    def __init__(
        self,
        channels: int = 5,
        classes: int = 2,
        *,
        field: nn.Module | Description | None = None,
        readout: Readout | Description | None = None,
        image_shape: tuple[int, int] | None = None,
        change_gain: float | None = None,
        seed: int = 0,
        split_number: int = 0,
        train_field: bool = True,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
    ) -> None:
        super().__init__([seed], optimizer, schedule)
        readout = ZigzagImages() if readout is None else readout
        image_shape = image_shape or getattr(build(readout, "readout"), "image_shape", None)
        if image_shape is None:
            raise SettingError("give image_shape=(channels, size), since this read-out does not say what it returns")
        with seeded_weights(seed, split_number):
            self.reader = Reader(image_shape[0], image_shape[1], classes, change_gain)
            self.field = (
                LearnedField(channels, amplification=_AMPLIFICATION) if field is None else build(field, "field")
            )
            self.readout = build(readout, "readout")
        if not train_field:
            self.requires_grad_(False).reader.requires_grad_(True)
        self.save_arguments(
            channels=channels,
            classes=classes,
            field=field,
            readout=readout,
            image_shape=image_shape,
            change_gain=change_gain,
            seed=seed,
            split_number=split_number,
            train_field=train_field,
        )

    @property
    def real(self) -> torch.dtype:
        """The dtype of the weights, which an earlier stage's trainer may have changed."""
        return self.reader.scale.dtype

    def forward(self, batch: Batch) -> Tensor:
        """`(graphs, classes)` logits."""
        batch = batch.to(self.device, self.real)
        if isinstance(batch, FrozenImages):
            return self.reader(batch.distinct, batch.frames).index_select(0, batch.inverse)
        field = self.field(batch)
        # Other fields and read-outs, subclasses too, may depend on a frame's number as well as on its inputs.
        if type(self.field) is LearnedField and type(self.readout) is FrameImages and isinstance(batch, FixedGraphs):
            return self.reader(*self.readout.distinct(batch, field))
        return self.reader(self.readout(batch, field))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.make_optimizer((self if self.hparams.get("train_field", True) else self.reader).parameters())

    @property
    def is_calibrated(self) -> bool:
        return self.reader.is_calibrated

    @torch.no_grad()
    def calibrate(self, *batches: Batch) -> None:
        """Standardise the reader's input by the images of these graphs."""
        moved = [batch.to(self.device, self.real) for batch in batches]
        images = [
            one.expanded() if isinstance(one, FrozenImages) else self.readout(one, self.field(one)) for one in moved
        ]
        self.reader.calibrate(torch.cat(images))

    def _watched(self) -> Graphs | None:
        """A few training graphs for the callbacks, if the fit goes through the zigzag layer."""
        if not (isinstance(self.split, Split) and isinstance(self.readout, ZigzagImages)):
            return None
        return self.split.graphs.select(self.split.train[:_WATCHED]).to(self.device, self.real)

    def barcode(self) -> dz.Barcode | None:
        graphs = self._watched()
        return None if graphs is None else graphs.zigzag(self.field(graphs), self.readout.threshold)

    def margin(self) -> dz.Margin | None:
        graphs = self._watched()
        return None if graphs is None else graphs.margin(self.field(graphs), self.readout.threshold)

    def check_loss(self) -> tuple[Tensor, dz.Barcode] | None:
        if (graphs := self._watched()) is None:
            return None
        bars = graphs.zigzag(self.field(graphs), self.readout.threshold)
        return self.loss(self.reader(self.readout.images(bars, graphs.num_frames)), graphs.targets), bars

    def start_from(self, other: ExperimentModule) -> None:
        """Take another classifier's weights. A learned field stays the same function if its amplification differs."""
        weights = self._with_own_field(other.state_dict())
        if isinstance(self.field, LearnedField) and isinstance(theirs := getattr(other, "field", None), LearnedField):
            scale = theirs.amplification / self.field.amplification
            weights |= {f"field.{name}": value * scale for name, value in theirs.state_dict().items()}
        copy_weights(weights, self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["state_dict"] = self._with_own_field(checkpoint["state_dict"])

    def _with_own_field(self, weights: dict[str, Tensor]) -> dict[str, Tensor]:
        """Complete the weights of a reader alone, such as those of stage 1 before version 0.3, with this field's."""
        is_reader = all(name.startswith("reader.") for name in weights)
        return self.state_dict() | weights if is_reader else weights

    @classmethod
    def _arguments_of_old_run(cls, config: Any, checkpoint: Mapping[str, Any], path: Path) -> dict[str, Any]:
        job = checkpoint["diffzag"]
        labels = json.loads(job["fit"]["key"] if "fit" in job else list(job["fits"])[-1])
        arguments = stored_arguments(config, checkpoint["state_dict"])
        if labels["stage"] == "reader" and config.field == "learned":
            arguments["field"] = ActivityField()  # which the learned one starts as; its weights were not saved
        return arguments | {"seed": labels["seeds"][0], "split_number": labels["split"]}
