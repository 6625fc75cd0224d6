"""The barcode of a recording: the default layer, and the call of any other."""

import inspect
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

import diffzag as dz
from diffzag._layer.options import Options
from diffzag._torch import checks
from diffzag.experiments.labelled._reader import Recording
from diffzag.io.tracks import globe
from diffzag.training._descriptions import import_path


class RecordingZigzag(nn.Module):
    """The zigzag that a recording's file command computes: `rips_zigzag`, `graph_zigzag` or `star_zigzag`.

    Args:
        level: the radius or the threshold, in the file's units.
        learnable: whether to learn it. The parameter is the logarithm of a factor on `level`, so one learning rate
            suits any unit, and a radius stays positive.
        cliques: whether to fill the cliques of contacts.
        options: `dims`, `between`, `snap`, `coefficients` and `max_cells`, as in `diffzag.zigzag`.
    """

    def __init__(self, level: float, learnable: bool = False, *, cliques: bool = False, **options: Any) -> None:
        super().__init__()
        self.initial_level = checks.number(level, "the radius or threshold")
        if learnable and self.initial_level == 0:
            raise ValueError("a learned threshold is a multiple of the given one, so it cannot start at 0")
        if learnable and (options.get("snap") or options.get("between")):
            raise ValueError("with snap or between, the bars have no gradient from which to learn")
        self.cliques = cliques
        self.options = options
        self.dims = Options((0, 1))._replace(**options).rule().dims
        self.log_factor = nn.Parameter(torch.zeros(())) if learnable else None

    @property
    def level(self) -> float | Tensor:
        """The present radius or threshold."""
        return self.initial_level if self.log_factor is None else self.initial_level * self.log_factor.double().exp()

    def forward(self, recording: Recording) -> dz.Barcode:
        level = self.level
        keywords: dict[str, Any] = recording.arguments | self.options | {"times": recording.times}
        if recording.kind == "contacts":
            return dz.graph_zigzag(recording.frames, threshold=level, cliques=self.cliques, **keywords)
        if recording.kind == "field":
            return dz.star_zigzag(recording.frames, threshold=-level if recording.is_negated else level, **keywords)
        if recording.on_globe:
            level = level * (globe.chord(self.initial_level) / self.initial_level)
        return dz.rips_zigzag(recording.frames, level, **keywords)

    def describe(self) -> dict[str, Any]:
        own = {"level": self.initial_level, "learnable": self.log_factor is not None, "cliques": self.cliques}
        return {"_target_": import_path(type(self)), **own, **self.options}


def barcode_of(recording: Recording, layer: nn.Module) -> dz.Barcode:
    """Apply a `RecordingZigzag`, or a layer such as those of `diffzag.nn`, which takes the frames and their `times`."""
    if isinstance(layer, RecordingZigzag):
        return layer(recording)
    given = {name: value for name, value in recording.arguments.items() if value is not None and name != "complex"}
    if unknown := given.keys() - inspect.signature(layer.forward).parameters.keys():
        raise ValueError(f"the layer {type(layer).__name__} does not take this recording's {' or '.join(unknown)}")
    return layer(recording.frames, times=recording.times, **given)


def encoded(recording: Recording, encoder: nn.Module, like: Tensor) -> Recording:
    """Pass the frames through `encoder`, in the dtype and on the device of `like`. What was absent stays absent."""
    frames = recording.frames.to_dense().to(like.device)
    if recording.inside is None or recording.inside.all():
        return replace(recording, frames=encoder(frames.to(like.dtype)).double())
    inside = recording.inside.to(like.device)
    output = encoder(frames.where(inside, 0).to(like.dtype)).double()
    return replace(recording, frames=output.where(inside, frames) if recording.kind == "field" else output)


def frame_betti(bars: dz.Barcode, times: Tensor) -> Tensor:
    """`(degrees, frames)`: the Betti numbers of each frame of one recording, as `betti_curve` counts them."""
    bars = bars.detach().cpu()
    times = times.to(bars.dtype)
    deaths = bars.death.where(bars.death_sign != 0, torch.inf)  # a bar that was cut is alive in the last frame

    def count_up_to(ends: Tensor) -> Tensor:
        return torch.searchsorted(ends.sort().values, times, right=True)

    counts = [count_up_to(bars.birth[bars.dim == dim]) - count_up_to(deaths[bars.dim == dim]) for dim in bars.dims]
    return torch.stack(counts).float()
