"""The structured configs of the classification experiments. conf/classifier/paper.yaml describes their keys."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from omegaconf import MISSING, DictConfig, OmegaConf
from torch import Tensor

from diffzag.experiments.graphs._networks import Reader
from diffzag.training._errors import SettingError
from diffzag.training._settings import bounded


@dataclass
class Convolution:
    hidden: int = bounded(at_least=1)
    amplification: float = bounded(above=0)


@dataclass
class Image:
    resolution: int = bounded(at_least=Reader.STRIDE)
    bandwidth: float = bounded(above=0)


@dataclass
class ReaderTraining:
    epochs: int = bounded(at_least=0)
    lr: float = bounded(above=0)
    weight_decay: float = bounded(at_least=0)
    change_gain: float | None = None


@dataclass
class Folds:
    folds: int = bounded(at_least=2)
    batch_size: int = bounded(at_least=1)


@dataclass
class Generated(Folds):
    draws: list[int] = MISSING
    examples: int = bounded(at_least=2)


@dataclass
class FromFiles(Folds):
    path: str | None = None
    max_frames: int = bounded(at_least=1)
    edge_frames: int = bounded(at_least=1)


@dataclass
class Settings:
    field: str = MISSING
    fields: dict[str, Any] = MISSING
    readout: str = MISSING
    readouts: dict[str, Any] = MISSING
    threshold: float = bounded(above=0)
    convolution: Convolution = MISSING
    image: Image = MISSING
    reader: ReaderTraining = MISSING
    first_split: int = bounded(at_least=0)
    splits: int = bounded(at_least=1)

    def __post_init__(self) -> None:
        for key, name, choices in (("field", self.field, self.fields), ("readout", self.readout, self.readouts)):
            if name not in choices:
                raise SettingError(f"{key} must be one of {', '.join(choices)}; got {name!r}.")
        if self.threshold >= 1:
            raise SettingError(f"threshold must be below 1, since the field is a sigmoid; got {self.threshold}.")
        if (gain := self.reader.change_gain) is not None and not 0 < gain < math.inf:
            raise SettingError(f"reader.change_gain must be a finite number above 0, or null for none; got {gain}.")
        if (resolution := self.image.resolution) % Reader.STRIDE:
            raise SettingError(
                f"image.resolution must be a multiple of {Reader.STRIDE}, the reader's stride; got {resolution}."
            )

    def field_description(self, channels: int) -> dict[str, Any]:
        return _with_channels(self.fields[self.field], channels)

    def split_numbers(self, available: int) -> range:
        if self.first_split + self.splits > available:
            start = f" from first_split={self.first_split}" if self.first_split else ""
            raise SettingError(
                f"splits={self.splits}{start} asks for more than the {available} splits that the data has."
            )
        return range(self.first_split, self.first_split + self.splits)


@dataclass
class FigureEightsSettings(Settings):
    data: Generated = MISSING


@dataclass
class TemporalGraphsSettings(Settings):
    data: FromFiles = MISSING


def _with_channels(field: Mapping[str, Any], channels: int) -> dict[str, Any]:
    """Return a field's config. One that has `channels: null` is told the number of the vertices' features."""
    return {key: channels if key == "channels" and value is None else value for key, value in field.items()}


def stored_arguments(config: DictConfig, weights: Mapping[str, Tensor]) -> dict[str, Any]:
    """Return the arguments of the classifier behind a checkpoint of version 0.1 or 0.2. Its weights give the sizes."""
    stored: Any = OmegaConf.to_container(config, resolve=True)
    package = "diffzag.experiments.graphs"
    # Version 0.1 had no tables of fields and read-outs in its config.
    fields = stored.get("fields") or {
        "learned": {"_target_": f"{package}.LearnedField", "channels": None, **stored["convolution"]},
        "activity": {"_target_": f"{package}.ActivityField"},
        "signal": {"_target_": f"{package}.SignalField"},
    }
    readouts = stored.get("readouts") or {
        "zigzag": {"_target_": f"{package}.ZigzagImages", "threshold": stored["threshold"], **stored["image"]},
        "per_frame": {"_target_": f"{package}.FrameImages", **stored["image"]},
        "mean": {"_target_": f"{package}.MeanPooling"},
    }
    channels = weights["field.first.weight"].shape[1] if "field.first.weight" in weights else 0
    return {
        "channels": channels,
        "classes": len(weights["reader.logits.bias"]),
        "field": _with_channels(fields[stored["field"]], channels),
        "readout": readouts[stored["readout"]],
        "image_shape": tuple(weights["reader.shift"].shape[:2]),
        "change_gain": stored["reader"].get("change_gain"),
        "optimizer": stored["optimizer"],
        "schedule": stored["schedule"],
    }
