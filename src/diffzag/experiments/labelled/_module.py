"""The LightningModule that learns from labelled recordings."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss
from torchmetrics.functional import mean_absolute_error, mean_squared_error

import diffzag as dz
from diffzag.experiments.labelled._examples import Examples, FixedLayer, Study, Topology, Unread
from diffzag.experiments.labelled._layer import barcode_of, encoded
from diffzag.experiments.labelled._networks import MLP, FrameBetti, Standardize
from diffzag.experiments.labelled._reader import Reader, Recording, Source
from diffzag.training._descriptions import Description, build, build_function, describe, is_saved
from diffzag.training._errors import SettingError
from diffzag.training._module import MakeOptimizer, copy_weights
from diffzag.training.callbacks._logarithmic import observing
from diffzag.training.schedules import Constant, Schedule
from diffzag.training.splits import Split
from diffzag.training.supervised import SupervisedModule, accuracy, confusion_matrix, seeded_weights

Batch = Examples | Unread

DEFAULT_FEATURES = {"_target_": "diffzag.nn.PersistenceImage", "resolution": 10}
_WATCHED = 2  # recordings whose barcodes and gradient the callbacks see
_CHUNK = 16  # barcodes that are vectorised at once


class RecordingModel(SupervisedModule):
    """Encoder → zigzag layer → features → head, for classes or for a number.

    The first fit sets the features' ranges and scale from the training recordings. With a `LabelledRecordings`, the
    barcodes are computed once unless the encoder or the layer has parameters, and so are features that have none. Any
    other loader gives pairs of recordings and targets, and its first batch sets the ranges unless you call `calibrate`.

    Args:
        classes: their names or their number, or None for regression.
        layer: a `RecordingZigzag` or a layer of `diffzag.nn`.
        encoder: maps one recording's `(frames, ...)` tensor to the layer's input.
        features: maps a barcode to `(batch, degrees, ...)`, as those of `diffzag.nn` do; or a `FrameBetti`.
        head: makes the last module from its numbers of inputs and outputs. The default is `MLP`.
        reader: how to read a recording. A fit on a `LabelledRecordings` takes over that one's.
        seed, split_number: together they draw the initial weights.
        optimizer: makes the optimiser from the parameters. The default is AdamW.
        schedule: scales its learning rate. The default is a constant 0.001 with the default optimiser.
    """

    DEFAULT_OPTIMIZER = partial(torch.optim.AdamW, weight_decay=0.01)
    DEFAULT_SCHEDULE = Constant(0.001)

    calibrated: Tensor
    target_moments: Tensor  # the mean and the deviation of the training labels, in regression

    def __init__(
        self,
        classes: Sequence[str] | int | None,
        layer: nn.Module | Description,
        *,
        encoder: nn.Module | Description | None = None,
        features: nn.Module | FrameBetti | Description = DEFAULT_FEATURES,
        head: Callable[[int, int], nn.Module] | Description = MLP,
        reader: Reader | Description | None = None,
        seed: int = 0,
        split_number: int = 0,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
    ) -> None:
        super().__init__([seed], optimizer, schedule)
        names = range(classes) if isinstance(classes, int) else classes
        self.classes = None if names is None else [str(name) for name in names]
        self.reader: Reader = build(reader, "reader") or Reader()
        with seeded_weights(seed, split_number):
            self.encoder = build(encoder, "encoder")
            self.layer = build(layer, "layer")
            self.features = build(features, "features")
            degrees, size = self._feature_shape()
            self.standardize = Standardize(degrees, size)
            self.head = build_function(head, "head")(degrees * size, len(self.classes) if self.classes else 1)
        self.register_buffer("calibrated", torch.tensor(False))
        self.register_buffer("target_moments", torch.tensor([0.0, 1.0], dtype=torch.float64))
        self._kept_features: tuple[Study, Reader, Tensor] | None = None
        self.save_arguments(classes=self.classes, layer=layer, encoder=encoder, features=features, head=head)
        self.save_arguments(reader=self.reader, seed=seed, split_number=split_number)

    def _feature_shape(self) -> tuple[int, int]:
        """Return the rows and the columns of one recording's features, from a trial on an invented barcode."""
        dims = self.layer.dims
        if isinstance(self.features, FrameBetti):
            return len(dims), self.features.parts
        bars = dz.Barcode.from_diagrams({dim: [(0.0, 2.0), (1.0, 2.0)] for dim in dims}).to(torch.float32)
        trial = copy.deepcopy(self.features).eval()
        _fit_ranges(trial, [bars])
        _, degrees, size = _as_rows(trial(bars)).shape
        return degrees, size

    @property
    def has_fixed_barcodes(self) -> bool:
        return self.encoder is None and not _learns(self.layer)

    def fixed_layer(self, reader: Reader) -> FixedLayer:
        """The layer as a `Study` caches it. Equal descriptions share their barcodes, across folds and models."""
        description = self.hparams["layer"]
        is_described = is_saved(description) and not self.layer.state_dict()
        return FixedLayer(reader, self.layer, repr(description) if is_described else self.layer)

    def forward(self, batch: Batch | Sequence[Source] | Tensor) -> Tensor:
        """`(recordings, classes)` logits, or `(recordings, 1)` standardised numbers."""
        if not self.is_calibrated:
            raise RuntimeError("The model has no ranges for its features yet: fit it, or call calibrate.")
        return self.head(self.standardize(self._features(batch)).flatten(1))

    def barcodes(self, batch: Batch | Sequence[Source] | Tensor) -> list[dz.Barcode]:
        """Each recording's barcode, with times counted from its first frame."""
        if isinstance(batch, Examples) and self.has_fixed_barcodes:
            return [topology.bars for topology in self._topologies(batch)]
        recordings = self._recordings(batch)
        if self.encoder is not None:
            recordings = [encoded(recording, self.encoder, self.standardize.mean) for recording in recordings]
        return [barcode_of(recording, self.layer) for recording in recordings]

    def _recordings(self, batch: Batch | Sequence[Source] | Tensor) -> list[Recording]:
        if isinstance(batch, Examples):
            recordings = batch.study.recordings(batch.reader)
            return [recordings[index] for index in batch.indices]
        return [self.reader.read(source) for source in (batch.sources if isinstance(batch, Unread) else batch)]

    def _topologies(self, batch: Batch | Sequence[Source] | Tensor) -> list[Topology]:
        if not isinstance(batch, Examples):
            return [Topology.of(recording, self.layer) for recording in self._recordings(batch)]
        topologies = batch.study.topologies(self.fixed_layer(batch.reader))
        return [topologies[index] for index in batch.indices]

    def _features(self, batch: Batch | Sequence[Source] | Tensor) -> Tensor:
        """`(recordings, degrees, size)`. Fixed features are computed for a whole study, once."""
        if not (isinstance(batch, Examples) and self.has_fixed_barcodes and not _learns(self.features)):
            return self._computed_features(batch)
        if self._kept_features is None or self._kept_features[:2] != (batch.study, batch.reader):
            everything = Examples(batch.study, batch.reader, range(len(batch.study.sources)), batch.targets)
            with torch.inference_mode(False), torch.no_grad():  # validation may come first, and training reuses them
                self._kept_features = batch.study, batch.reader, self._computed_features(everything)
        return self._kept_features[2][batch.indices].to(self.standardize.mean)

    def _computed_features(self, batch: Batch | Sequence[Source] | Tensor) -> Tensor:
        like = self.standardize.mean
        if isinstance(self.features, FrameBetti):
            return self.features([topology.betti for topology in self._topologies(batch)]).to(like)
        barcodes = self.barcodes(batch)
        chunks = (dz.Barcode.cat(barcodes[start : start + _CHUNK]) for start in range(0, len(barcodes), _CHUNK))
        with torch.autocast(self.device.type, enabled=False):
            return torch.cat([_as_rows(self.features(bars.to(like.device, like.dtype))) for bars in chunks]).to(like)

    @property
    def is_calibrated(self) -> bool:
        return bool(self.calibrated)

    @torch.no_grad()
    def calibrate(self, *batches: Batch | tuple[Any, Tensor]) -> None:
        """Set the features' ranges and scale, and in regression the labels' scale, from these training batches."""
        known = [self.as_batch(batch) for batch in batches]
        with observing(self):
            _fit_ranges(self.features, (bars for batch in known for bars in self.barcodes(batch)))
            self._kept_features = None
            self.standardize.fit(torch.cat([self._features(batch) for batch in known]))
        if self.classes is None:
            labels = torch.cat([batch.targets for batch in known]).double()
            self.target_moments.copy_(torch.stack([labels.mean(), labels.std(correction=0)]))
            self.target_moments[1] += self.target_moments[1] == 0
        self.calibrated.fill_(True)

    def loss(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """The cross-entropy, or the mean squared error in units of the training labels' deviation."""
        if self.classes is not None:
            return super().loss(outputs, targets)
        mean, deviation = self.target_moments
        return mse_loss(outputs[:, 0], ((targets.flatten() - mean) / deviation).to(outputs.dtype))

    def predictions(self, outputs: Tensor) -> Tensor:
        """`(recordings, classes)` probabilities, or `(recordings,)` numbers in the labels' unit."""
        if self.classes is not None:
            return super().predictions(outputs)
        mean, deviation = self.target_moments
        return outputs[:, 0].double() * deviation + mean

    def scores(self, predictions: Tensor, targets: Tensor) -> dict[str, float]:
        """`accuracy` and `balanced_accuracy`, the mean recall of the classes that occur; or `mae`, `rmse` and `r2`."""
        if self.classes is not None:
            confusion = confusion_matrix(predictions, targets)
            recalls = confusion.diag() / confusion.sum(dim=1)
            return {"accuracy": accuracy(confusion), "balanced_accuracy": recalls.nanmean().item()}
        targets = targets.flatten().double()
        squared = mean_squared_error(predictions, targets)
        # torchmetrics' own R² takes any sum of squares below 1e-4 for zero, whatever the labels' unit.
        r2 = 1 - squared / targets.var(correction=0)
        mae = mean_absolute_error(predictions, targets)
        return {"mae": mae.item(), "rmse": squared.sqrt().item(), "r2": r2.item()}

    @torch.no_grad()
    def predict(self, recordings: Sequence[Source] | Tensor) -> Tensor:
        """The `predictions` for paths, readers' results or tensors, which are read one at a time."""
        with observing(self):
            return torch.cat([self.predictions(self([source])) for source in recordings])

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage == "fit" and isinstance(self.split, Split) and isinstance(self.split.examples, Examples):
            self.reader = self.split.examples.reader
            self.hparams["reader"] = describe(self.reader)

    def on_fit_start(self) -> None:
        if self.split and not self.is_calibrated:
            self.calibrate(*self.split.batches("train"))

    def as_batch(self, loaded: Any) -> Batch:
        """Take a loader's pair of recordings and targets, or for prediction the recordings alone."""
        if isinstance(loaded, Examples | Unread):
            return loaded
        if isinstance(loaded, Tensor):
            return Unread(loaded, torch.empty(0))
        return Unread(loaded[0], loaded[1] if len(loaded) > 1 else torch.empty(0))

    def validation_step(self, batch: Batch, *_: int) -> None:
        if self.is_calibrated or not self.trainer.sanity_checking:  # ranges must not come from validation data
            super().validation_step(batch)

    def _watched(self) -> Examples | None:
        """A few training recordings for the callbacks, if their barcodes change during the fit."""
        if self.has_fixed_barcodes or not isinstance(self.split, Split):
            return None
        return self.split.examples.select(self.split.train[:_WATCHED])

    def barcode(self) -> dz.Barcode | None:
        return None if (batch := self._watched()) is None else self.barcodes(batch)[0]

    def check_loss(self) -> tuple[Tensor, dz.Barcode] | None:
        if (batch := self._watched()) is None:
            return None
        return self.loss(self(batch), batch.targets.to(self.device)), dz.Barcode.cat(self.barcodes(batch))

    def start_from(self, other: Self) -> None:
        """Take another model's weights and ranges. An encoder or a learned radius that it lacks stays as it is."""
        if (theirs := getattr(other, "classes", None)) != self.classes:
            raise SettingError(f"the earlier model has the classes {theirs}, but this one has {self.classes}")
        own = {name: value for name, value in self.state_dict().items() if name.startswith(("encoder.", "layer."))}
        copy_weights(own | other.state_dict(), self)

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        self._kept_features = None
        return super().load_state_dict(state_dict, strict, assign)


def _learns(part: object) -> bool:
    return isinstance(part, nn.Module) and any(parameter.requires_grad for parameter in part.parameters())


def _as_rows(features: Tensor) -> Tensor:
    """`(batch, degrees, ...)` as `(batch, degrees, size)`."""
    return features.reshape(*features.shape[:2], -1)


def _fit_ranges(features: object, barcodes: Iterable[dz.Barcode]) -> None:
    """Call `fit` of each module within `features` that has one."""
    modules = features.modules() if isinstance(features, nn.Module) else ()
    fits: list[Any] = [module.fit for module in modules if hasattr(module, "fit")]
    listed = list(barcodes) if fits else []
    if fits and not any(map(len, listed)):
        raise SettingError("no training recording has any bar; use another radius or threshold, or other dims")
    for fit in fits:
        fit(listed)
