"""Data modules: a data set's cross-validation splits, as minibatches of graphs or as the images of a frozen field."""

import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from diffzag.experiments.graphs._figure_eights import draw_figure_eights
from diffzag.experiments.graphs._frames import cut_into_frames
from diffzag.experiments.graphs._graphs import Graphs
from diffzag.experiments.graphs._readouts import FrameImages, Readout
from diffzag.io.tudataset import read_tudataset
from diffzag.training import splits as shared
from diffzag.training.data import step_batches
from diffzag.training.splits import PARTS, VALIDATION_SHARE, Batches, SplitData


class FrozenImages(NamedTuple):
    """The images of some graphs under a field that does not change. Equal ones are kept, and so read, only once.

    Attributes:
        distinct: the distinct graphs' sequences of images or, with `frames`, the distinct frames' images.
        inverse: `(graphs,)`, each graph's sequence.
        targets: `(graphs,)`, each graph's class.
        frames: `(sequences, frames)`, each frame's image.
    """

    distinct: Tensor
    inverse: Tensor
    targets: Tensor
    frames: Tensor | None = None

    @classmethod
    def of(cls, images: Tensor, targets: Tensor, *, by_frame: bool = False) -> "FrozenImages":
        sequences, inverse = torch.unique(images, dim=0, return_inverse=True)
        if not by_frame:
            return cls(sequences, inverse, targets)
        distinct, frames = torch.unique(sequences.flatten(0, 1), dim=0, return_inverse=True)
        return cls(distinct, inverse, targets, frames.view(sequences.shape[:2]))

    def expanded(self) -> Tensor:
        """The images that `of` was given."""
        return self.distinct[self.inverse if self.frames is None else self.frames[self.inverse]]

    def to(self, device: torch.device, dtype: torch.dtype | None = None) -> "FrozenImages":
        frames = None if self.frames is None else self.frames.to(device)
        return FrozenImages(self.distinct.to(device, dtype), self.inverse.to(device), self.targets.to(device), frames)


Batch = Graphs | FrozenImages


class Split(shared.Split):
    """A split whose examples are graphs."""

    @property
    def graphs(self) -> Graphs:
        return self.examples


class FrozenSplit(NamedTuple):
    """The images of a split's training, validation and test graphs."""

    train: FrozenImages
    val: FrozenImages
    test: FrozenImages

    def batches(self, part: str) -> Batches:
        return Batches(1, lambda _: getattr(self, part))


def stratified_splits(graphs: Graphs, folds: int, seed: int) -> list[Split]:
    """Each fold is the test set once, and a fifth of the rest validates. Every part keeps the classes' proportions."""
    targets = graphs.targets.numpy()
    counts = np.bincount(targets)
    if len(counts) < 2:
        raise ValueError(f"All {len(targets)} graphs are of one class, so there is nothing to classify.")
    if counts.min() < max(folds, 4):
        raise ValueError(
            f"The smallest class has {counts.min()} graphs, but data.folds={folds} needs {max(folds, 4)} of each: "
            "use fewer folds or more graphs."
        )
    rng = np.random.default_rng([seed, folds])
    order = _by_class(np.arange(len(targets)), targets, rng)
    splits = []
    for fold in range(folds):
        test = order[fold::folds]
        pool = _by_class(np.setdiff1d(order, test), targets, rng)
        val = pool[:: round(1 / VALIDATION_SHARE)]
        splits.append(Split(graphs, np.setdiff1d(pool, val).tolist(), sorted(val.tolist()), sorted(test.tolist())))
    return splits


def _by_class(indices: NDArray[np.int64], targets: NDArray[np.int64], rng: np.random.Generator) -> NDArray[np.int64]:
    """Shuffled within each class, one class after another: every n-th of them is a stratified sample."""
    shuffled = rng.permutation(indices)
    return shuffled[np.argsort(targets[shuffled], kind="stable")]


class CrossValidation(shared.CrossValidation):
    """The splits of a data set of graphs.

    Attributes:
        channels: the features of a vertex.
        classes: their number.
    """

    splits: Sequence[Split]

    def __init__(self, splits: Sequence[Split], batch_size: int, split: int, seed: int) -> None:
        super().__init__(splits, batch_size, split, seed)
        self.channels = len(splits[0].graphs.select([0]).inputs)
        self.classes = int(splits[0].graphs.targets.max()) + 1

    @property
    def current(self) -> Split:
        return self.splits[self.split]


class FigureEights(CrossValidation):
    """The paper's task: for each seed in `draws`, `examples` graphs from the generator, in `folds` splits."""

    def __init__(
        self,
        draws: Sequence[int] = (4, 5),
        examples: int = 300,
        folds: int = 10,
        batch_size: int = 16,
        split: int = 0,
        seed: int = 0,
    ) -> None:
        draws = [int(draw) for draw in draws]
        splits = [one for draw in draws for one in stratified_splits(draw_figure_eights(examples, draw), folds, draw)]
        super().__init__(splits, batch_size, split, seed)
        self.save_hyperparameters(logger=False)  # a logger refuses a `seed` that differs from the module's


class TemporalGraphs(CrossValidation):
    """A TUDataset folder in `folds` splits. See `cut_into_frames` for `max_frames` and `edge_frames`."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        max_frames: int = 64,
        edge_frames: int = 2,
        folds: int = 10,
        batch_size: int = 16,
        split: int = 0,
        seed: int = 0,
    ) -> None:
        path = os.fspath(path)
        graphs = cut_into_frames(read_tudataset(path), max_frames, edge_frames)
        super().__init__(stratified_splits(graphs, folds, seed=0), batch_size, split, seed)
        self.save_hyperparameters(logger=False)


class FieldImages(SplitData):
    """A split's images under a field as it is now, computed once. Each training step takes all of them.

    Attributes:
        image_shape: the `(channels, size)` of an image.
    """

    def __init__(self, data: CrossValidation, field: nn.Module, readout: Readout) -> None:
        super().__init__()
        self._images = FrozenSplit(*(_freeze(data.current, part, field, readout) for part in PARTS))
        channels, size, _ = self._images.train.distinct.shape[-3:]
        self.image_shape = channels, size

    @property
    def current(self) -> FrozenSplit:
        return self._images

    def train_dataloader(self) -> Iterable[FrozenImages]:
        return step_batches(self.trainer, lambda _: self._images.train, epochs=True)


@torch.no_grad()
def _freeze(split: Split, part: str, field: nn.Module, readout: Readout) -> FrozenImages:
    images = torch.cat([readout(graphs, field(graphs)) for graphs in split.batches(part)])
    targets = split.graphs.targets[getattr(split, part)]
    return FrozenImages.of(images, targets, by_frame=isinstance(readout, FrameImages))
