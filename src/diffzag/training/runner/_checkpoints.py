"""A job's checkpoints: `last.ckpt` for the latest fit, and a file in `fits/` for each fit that has ended.

Each is a Lightning checkpoint with three more keys. `format` is the version of this layout, and `random_states` has
each rank's. `diffzag` holds the job's `experiment`, `overrides`, `choices` and unresolved `config`, the class of the
`module`, and under `fit`:

- `key`: the fit's seeds and labels;
- `start`: a digest of its first weights, and `after`: the steps of the fits before it;
- `logged`: the rows of its `HistoryLogger`;
- `end`, once Lightning has returned: the final `weights`, `callbacks` and `logged`; and `early`, whether it stopped
  short of its steps for another reason than a time limit.

Format 2 has no `module`, and names the files in `fits/` by a hash. In format 1, `last.ckpt` holds every fit.
"""

import copy
import hashlib
import io
import json
import os
import pickle
import re
import shutil
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule, LightningModule
from lightning.pytorch.plugins import TorchCheckpointIO
from omegaconf import OmegaConf
from torch import Tensor
from torch.nn.parameter import is_lazy

from diffzag.training import _folder
from diffzag.training._errors import SettingError

FORMAT = 3
FITS = "fits"
INIT = "init"
_TRUST = "TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD"  # torch's own switch

Checkpoint = dict[str, Any]
Label = int | str

# Schedulers and callbacks often keep NumPy's numbers, which are as harmless as tensors.
torch.serialization.add_safe_globals(
    [np.dtype, np.ndarray, np.float64(0).__reduce__()[0], np.zeros(0).__reduce__()[0]]
    + [type(np.dtype(code)) for code in "?bBhHiIlLqQefd"]
)


class FitName(NamedTuple):
    """The seeds and labels that tell a fit from the others of its job."""

    seeds: list[int]
    labels: dict[str, Label]

    @classmethod
    def of(cls, checkpoint: Checkpoint) -> "FitName":
        labels = json.loads(checkpoint["diffzag"]["fit"]["key"])
        return cls(labels.pop("seeds"), labels)

    @property
    def key(self) -> str:
        return json.dumps({"seeds": self.seeds, **self.labels})

    @property
    def file(self) -> str:
        """The name of its checkpoint.

        >>> FitName([2], {"split": 0, "stage": "joint"}).file, FitName([10, 11, 12], {"site": "a/b"}).file
        ('split_0-stage_joint-seed_2.ckpt', 'site_a%2Fb-seeds_10_to_12.ckpt')
        """
        first, last = self.seeds[0], self.seeds[-1]
        parts = [f"{name}_{value}" for name, value in self.labels.items()]
        if len(self.seeds) > 1 and self.seeds == list(range(first, last + 1)):
            parts.append(f"seeds_{first}_to_{last}")
        else:
            parts += [f"seed_{seed}" for seed in self.seeds]
        stem = "-".join(re.sub(r"[^\w.]", lambda match: f"%{ord(match[0]):02X}", part) for part in parts)
        return f"{stem}.ckpt" if len(stem.encode()) <= 200 else f"{stem[:40]}-{self.hashed_file}"

    @property
    def hashed_file(self) -> str:
        return f"{hashlib.sha256(self.key.encode()).hexdigest()[:16]}.ckpt"


def read_fits(path: Path) -> list[Checkpoint]:
    """Return a checkpoint per fit in a file of any format, or raise a `SettingError` that names its fault."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:  # torch.load skips the checksums
                raise zipfile.BadZipFile
        content = torch.load(path, map_location="cpu", weights_only=os.environ.get(_TRUST) != "1")
    except (zipfile.BadZipFile, RuntimeError, EOFError, ValueError) as error:
        raise SettingError(f"{path} is truncated, corrupt or not a checkpoint") from error
    except pickle.UnpicklingError as error:
        raise SettingError(
            f"{path} holds objects that do not load with weights_only=True; if you trust it, set {_TRUST}=1"
        ) from error
    if not isinstance(content, dict) or "diffzag" not in content:
        raise SettingError(f"{path} was not written by diffzag's runner")
    if content["format"] not in range(1, FORMAT + 1):
        raise SettingError(f"{path} has format {content['format']}, and this version of diffzag reads up to {FORMAT}")
    content["diffzag"]["config"] = _folder.migrated(content["diffzag"]["config"])
    return [content] if content["format"] > 1 else _split_format_1(content["diffzag"])


def _split_format_1(job: dict[str, Any]) -> list[Checkpoint]:
    checkpoints = []
    for key, old in job.pop("fits").items():
        state = old["state"]
        fit = {"key": key, "start": old["start"], "after": old["after"], "logged": {}}
        if old.get("steps") == state["global_step"]:
            fit["end"] = {"weights": old["weights"], "callbacks": state["callbacks"], "logged": {}, "early": False}
        checkpoints.append(state | {"format": 2, "diffzag": job | {"fit": fit}})
    return checkpoints


def write(checkpoint: Checkpoint, path: Path) -> None:
    with _folder.replacing(path) as file:
        torch.save(checkpoint, file)


class Checkpoints(TorchCheckpointIO):
    """Lightning's checkpoint plugin for a job: finds the fits of the run being resumed, and keeps those of this run.

    Files other than `last.ckpt`, such as a `ModelCheckpoint`'s, pass through as they do in Lightning.

    Args:
        folder: this run's.
        interval: the seconds between two checkpoints.
        source: the checkpoint being resumed.

    Attributes:
        resumed: the fits in `source`.
        initial: the weights that `init` names, of which the run keeps a copy.
        latest: what Lightning last saved as `last.ckpt`, or is about to load from there. `flush` writes it.
        due: when the next checkpoint is due, by `time.monotonic`.
    """

    def __init__(self, folder: Path, interval: float, source: Path | None) -> None:
        self.last = folder / _folder.CHECKPOINT
        self.source = source
        self.resumed = read_fits(source) if source else []
        self.initial: list[Checkpoint] = []
        self.latest: Checkpoint = {}
        self.due = time.monotonic() + interval
        self._interval = interval
        self._has_taken_over = not _folder.is_main_process()

    def save_checkpoint(self, checkpoint: Checkpoint, path: Any, storage_options: Any = None) -> None:
        if Path(path) == self.last:
            self.latest = _snapshot(_without_unsafe_hyperparameters(checkpoint))
        else:
            super().save_checkpoint(checkpoint, path, storage_options)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> Checkpoint:
        if Path(path) == self.last and self.latest:
            return _snapshot(self.latest)
        return super().load_checkpoint(path, *args, **kwargs)

    def flush(self, end: dict[str, Any] | None = None) -> None:
        """Write `last.ckpt`. With `end`, which says how its fit ended, keep a copy in `fits/`."""
        if _folder.is_main_process():
            if end is not None:
                self.latest["diffzag"]["fit"]["end"] = _snapshot(end)
                write(self.latest, self.last.parent / FITS / FitName.of(self.latest).file)
            write(self.latest, self.last)
        self.due = time.monotonic() + self._interval

    def find(self, name: FitName) -> Checkpoint | None:
        """Return the latest checkpoint that the run being resumed has of this fit."""
        for checkpoint in self.resumed:
            if FitName.of(checkpoint).key == name.key:
                return checkpoint
        files = [self.source.parent / FITS / file for file in (name.file, name.hashed_file)] if self.source else []
        return next((read_fits(file)[0] for file in files if file.exists()), None)

    def take_over(self) -> None:
        """Copy, once, what this run starts from, so that its folder is whole by itself."""
        if self._has_taken_over:
            return
        self._has_taken_over = True
        here = self.last.parent
        if self.source and self.source.parent.name == here.name and self.source.parent.resolve() != here.resolve():
            for part in (Path(here.name, FITS), _folder.MODELS):
                if (earlier := self.source.parents[1] / part).is_dir():
                    shutil.copytree(earlier, here.parent / part, dirs_exist_ok=True)
        for file in list((here / FITS).glob("[0-9a-f]" * 16 + ".ckpt")):  # format 2
            file.replace(file.with_name(FitName.of(read_fits(file)[0]).file))
        for part, checkpoints in ((FITS, self.resumed), (INIT, self.initial)):
            for checkpoint in checkpoints:
                write(checkpoint, here / part / FitName.of(checkpoint).file)
        if self.resumed and not self.last.exists():
            write(self.resumed[-1], self.last)


def _snapshot(value: Any) -> Any:
    """Return a copy that training cannot change, with Python's numbers where they equal NumPy's."""
    if isinstance(value, Tensor):
        return value if is_lazy(value) else value.detach().to("cpu", copy=True)
    if isinstance(value, np.float64 | np.integer | np.bool_):
        return value.item()
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if isinstance(value, dict):
        copied = copy.copy(value)  # keeps the versions that a state dict carries as an attribute
        for key, item in value.items():
            copied[key] = _snapshot(item)
        return copied
    return copy.deepcopy(value)


def _without_unsafe_hyperparameters(checkpoint: Checkpoint) -> Checkpoint:
    """Drop what `save_hyperparameters` kept that would stop the file from loading with `weights_only=True`."""
    for kind in (LightningModule, LightningDataModule):
        checkpoint.pop(kind.CHECKPOINT_HYPER_PARAMS_TYPE, None)
        if values := checkpoint.get(kind.CHECKPOINT_HYPER_PARAMS_KEY):
            plain: Any = OmegaConf.to_container(values, resolve=True) if OmegaConf.is_config(values) else values
            checkpoint[kind.CHECKPOINT_HYPER_PARAMS_KEY] = {key: v for key, v in plain.items() if _is_plain(v)}
    return checkpoint


def _is_plain(value: Any) -> bool:
    torch.save(value, buffer := io.BytesIO())
    try:
        torch.load(io.BytesIO(buffer.getvalue()), weights_only=True)
    except pickle.UnpicklingError:
        return False
    return True
