"""`Study`, which holds the recordings and what has been computed from them, and `Examples`, a batch of them."""

import os
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

import diffzag as dz
from diffzag.experiments.labelled._layer import barcode_of, frame_betti
from diffzag.experiments.labelled._parallel import Failure, for_each
from diffzag.experiments.labelled._reader import Reader, Recording, Source


class StudyError(ValueError):
    """Some recordings or rows cannot be used.

    Attributes:
        problems: a sentence for each.
    """

    def __init__(self, problems: Sequence[str]) -> None:
        super().__init__(list(problems))
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n  ".join([f"The recordings have {len(self.problems)} problem(s):", *self.problems])


class Topology(NamedTuple):
    """What is kept of a recording under a fixed layer: its bars without their cells, and `frame_betti`."""

    bars: dz.Barcode
    betti: Tensor

    @classmethod
    def of(cls, recording: Recording, layer: nn.Module) -> "Topology":
        bars = barcode_of(recording, layer)
        bare = replace(bars, cell=bars.cell.new_empty((len(bars), 2, 0)))
        return cls(bare.to("cpu", torch.float32), frame_betti(bars, recording.times))


class FixedLayer(NamedTuple):
    """A layer that does not learn, with its reader. Layers of equal `key` give equal bars."""

    reader: Reader
    layer: nn.Module
    key: Hashable


def topologies_of(source: Source, layers: Sequence[FixedLayer]) -> list[Topology]:
    """Apply each layer to one source, which is read once per distinct reader."""
    readers = {repr(fixed.reader): fixed.reader for fixed in layers}
    recordings = {key: reader.read(source) for key, reader in readers.items()}
    return [Topology.of(recordings[repr(fixed.reader)], fixed.layer) for fixed in layers]


def describe_failure(name: str, source: Source, failure: Failure) -> str:
    """Return a sentence that starts with the recording's name. A reader's message starts with its path."""
    if isinstance(source, str | os.PathLike):
        for start in (os.fspath(source), os.path.basename(source)):
            if failure.reason.startswith((f"{start}:", f"{start},")):
                return name + failure.reason.removeprefix(start)
    return f"{name}: {failure.reason}"


class Study:
    """Recordings by number. A file's data is kept only for a model that learns through the layer.

    Args:
        sources: paths, readers' results or tensors.
        names: for messages and tables.
        workers: the processes that read them.
    """

    def __init__(self, sources: Sequence[Source], names: Sequence[str], workers: int | None = None) -> None:
        self.sources = sources
        self.names = names
        self.workers = workers
        self._topologies: dict[Hashable, list[Topology]] = {}
        self._recordings: dict[str, list[Recording]] = {}

    def for_each(self, work: Callable[[Source], Any], title: str) -> list[Any]:
        """Return `work(source)` for every source, or raise a `StudyError` that lists all that fail."""
        results = for_each(work, self.sources, title, self.workers)
        outcomes = zip(self.names, self.sources, results, strict=True)
        if problems := [describe_failure(*outcome) for outcome in outcomes if isinstance(outcome[2], Failure)]:
            raise StudyError(problems)
        return results

    def compute(self, layers: Iterable[FixedLayer]) -> None:
        """Compute the barcodes under those of `layers` that are new, in one pass over the files."""
        new = {key: fixed for fixed in layers if (key := _key(fixed)) not in self._topologies}
        if new:
            results = self.for_each(partial(topologies_of, layers=list(new.values())), "Computing barcodes")
            self._topologies |= dict(zip(new, map(list, zip(*results, strict=True)), strict=True))

    def topologies(self, fixed: FixedLayer) -> list[Topology]:
        self.compute([fixed])
        return self._topologies[_key(fixed)]

    def recordings(self, reader: Reader) -> list[Recording]:
        if (key := repr(reader)) not in self._recordings:
            self._recordings = {key: self.for_each(reader.read, "Reading")}
        return self._recordings[key]


def _key(fixed: FixedLayer) -> Hashable:
    return repr(fixed.reader), fixed.key


class Examples:
    """A batch: some recordings of a study, by number, so that a model can look up what was computed before.

    Attributes:
        targets: `(examples,)`, the number of each one's class, or its label in float64.
    """

    def __init__(self, study: Study, reader: Reader, indices: Sequence[int], targets: Tensor) -> None:
        self.study = study
        self.reader = reader
        self.indices = list(indices)
        self.targets = targets

    def select(self, positions: Sequence[int]) -> "Examples":
        return Examples(self.study, self.reader, [self.indices[k] for k in positions], self.targets[list(positions)])

    def to(self, device: torch.device, **_: Any) -> "Examples":
        return Examples(self.study, self.reader, self.indices, self.targets.to(device))


class Unread(NamedTuple):
    """A batch from any other loader: a tensor with a batch axis or a list of sources, and their targets."""

    sources: Sequence[Source] | Tensor
    targets: Tensor
