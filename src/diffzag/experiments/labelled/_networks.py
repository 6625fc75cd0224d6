"""The parts of a `RecordingModel` that neither torch nor `diffzag.nn` has."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool1d


class LinearMap(nn.Module):
    """An encoder of points: a linear map that starts as the identity. It learns which directions count as near."""

    def __init__(self, coordinates: int = 2) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.eye(coordinates))

    def forward(self, points: Tensor) -> Tensor:
        if points.shape[-1] != len(self.matrix):
            raise ValueError(f"the encoder has coordinates={len(self.matrix)}, but the points have {points.shape[-1]}")
        return points @ self.matrix

    def describe(self) -> dict[str, object]:
        return {"_target_": "diffzag.experiments.labelled.LinearMap", "coordinates": len(self.matrix)}


class MLP(nn.Sequential):
    """A head with one hidden layer."""

    def __init__(self, inputs: int, outputs: int, hidden: int = 32) -> None:
        super().__init__(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))


@dataclass(frozen=True)
class FrameBetti:
    """The baseline's features: each frame's Betti numbers, averaged over `parts` equal parts of the recording."""

    parts: int = 20

    def __call__(self, betti: Sequence[Tensor]) -> Tensor:
        """From `(degrees, frames)` per recording to `(recordings, degrees, parts)`."""
        return torch.stack([adaptive_avg_pool1d(numbers, self.parts) for numbers in betti])


class Standardize(nn.Module):
    """Brings `(examples, degrees, size)` features to the order of 1, whatever their unit.

    Counts of bars span orders of magnitude, so `asinh` first compresses the features that exceed their degree's mean.
    Each is then centred. A degree has a single scale, since one per feature would blow up the empty pixels of an image.
    """

    unit: Tensor
    mean: Tensor
    deviation: Tensor

    def __init__(self, degrees: int, size: int) -> None:
        super().__init__()
        self.register_buffer("unit", torch.ones(degrees, 1))
        self.register_buffer("mean", torch.zeros(degrees, size))
        self.register_buffer("deviation", torch.ones(degrees, 1))

    def fit(self, features: Tensor) -> None:
        unit = features.abs().mean(dim=(0, 2))[:, None]
        self.unit.copy_(unit.where(unit > 0, 1))
        compressed = (features / self.unit).asinh()
        self.mean.copy_(compressed.mean(dim=0))
        deviation = (compressed - self.mean).square().mean(dim=(0, 2)).sqrt()[:, None]
        self.deviation.copy_(deviation.where(deviation > 1e-4, 1))  # less is the rounding error of constant features

    def forward(self, features: Tensor) -> Tensor:
        return ((features / self.unit).asinh() - self.mean) / self.deviation
