"""`diffzag.training.load`: the trained module of a run."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from hydra.utils import get_method
from lightning import LightningModule, Trainer
from omegaconf import OmegaConf

from diffzag.training import _folder
from diffzag.training._settings import check_shared_settings
from diffzag.training.runner._checkpoints import Checkpoint, Checkpoints, FitName, Label
from diffzag.training.runner._init import load_weights, shipped_module, trained_models
from diffzag.training.runner._interrupts import Interrupts
from diffzag.training.runner._job import Job
from diffzag.training.runner._record import Record


def load(run: str | os.PathLike[str], **labels: Label) -> Any:
    """Return the trained LightningModule of a run, as its last stage left it.

    A module of your own is built by calling your experiment's function as far as that fit, so the function and its
    data must be at hand. A run names the code to call: load only runs that you trust.

    Args:
        run: a run's folder, or one of its checkpoints.
        labels: choose among several fits, as in `split=3, seed=1`. `seed` also picks one of a batch of patrols.
            A fit that has no other labels goes before those that have.

    Raises:
        ValueError: if `run` has no checkpoint, or if the labels leave no fit or several.
    """
    path = Path(run).expanduser().absolute()
    models = trained_models(path, labels.get("stage")) or trained_models(path)
    matching = [model for model in models if _matches(FitName.of(model), labels)]
    named = {*labels, "stage"}
    matching = [model for model in matching if FitName.of(model).labels.keys() <= named] or matching
    if len(matching) != 1:
        problem = f"{len(matching)} trained models" if matching else "no trained model"
        given = f" with {_words(labels)}" if labels else ""
        choices = "; ".join(_words({**fit.labels, "seed": _seeds(fit)}) for fit in map(FitName.of, matching or models))
        raise ValueError(f"{run} has {problem}{given}. Choose by keyword from: {choices}")
    with torch.random.fork_rng(devices=[]):
        module = shipped_module(matching[0], path)
        if module is None:
            return _rebuilt_by_experiment(matching[0], path)
    if "seed" in labels and len(module.seeds) > 1:
        batch = module
        arguments: dict[str, Any] = {**batch.hparams, "seeds": [labels["seed"]]}
        module = type(batch)(**arguments)
        module.start_from(batch)
    return module


def _matches(fit: FitName, labels: Mapping[str, Label]) -> bool:
    return all(value in fit.seeds if key == "seed" else fit.labels.get(key) == value for key, value in labels.items())


def _seeds(fit: FitName) -> int | list[int]:
    return fit.seeds[0] if len(fit.seeds) == 1 else fit.seeds


def _words(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in labels.items())


class _Reached(BaseException):
    """Carries the module out of the experiment's function."""


class _JobUntil(Job):
    """A resumed job that ends when the experiment asks for the fit `wanted`."""

    wanted: FitName

    def fit(self, module: LightningModule, *args: Any, seeds: Sequence[int] | None = None, **options: Any) -> Trainer:
        if self._name(module, seeds, options.get("labels")) == self.wanted:
            raise _Reached(module)
        return super().fit(module, *args, seeds=seeds, **options)


def _rebuilt_by_experiment(model: Checkpoint, run: Path) -> LightningModule:
    cfg: Any = OmegaConf.create(model["diffzag"]["config"] | {"logger": None, "figures": False})
    check_shared_settings(cfg)
    with tempfile.TemporaryDirectory() as scratch:
        record = Record(cfg, Path(scratch), model["diffzag"])
        checkpoints = Checkpoints(Path(scratch), cfg.checkpoint_every, _last_checkpoint(run))
        job = _JobUntil(cfg, record, checkpoints, Interrupts(None))
        job.wanted = FitName.of(model)
        try:
            get_method(cfg.task)(cfg, job)
        except _Reached as reached:
            (module,) = reached.args
            module.seeds = job.wanted.seeds
            load_weights(model, module)
            return module
    raise ValueError(f"{cfg.task} no longer trains the fit {job.wanted.key} of {run}")


def _last_checkpoint(run: Path) -> Path:
    """Return `last.ckpt` of the run that this folder or file belongs to, or else the file itself."""
    return next((last for folder in (run, *run.parents[:3]) if (last := folder / _folder.CHECKPOINT).is_file()), run)
