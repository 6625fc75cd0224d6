"""The trained weights of a run, as `init=` and `load` choose them."""

import pkgutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hydra import compose
from hydra.core.hydra_config import HydraConfig
from lightning import LightningModule
from omegaconf import DictConfig

from diffzag._released.training import MODULE_OF_TASK
from diffzag.training import _folder
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, copy_weights
from diffzag.training._settings import given_path, override_key
from diffzag.training.runner._checkpoints import FITS, INIT, Checkpoint, Checkpoints, FitName, read_fits

_STAGE = "stage"  # fits that differ only in this label train one model, in turn


def trained_models(run: Path, stage: object = None) -> list[Checkpoint]:
    """Return a checkpoint per model of a run, or of one file, with the final weights of `stage` or else its last."""
    if (run / _folder.SWEEP).exists():
        raise SettingError(f"{run} is a sweep: choose one of its jobs' folders, which `diffzag report` ranks")
    if not (last := run / _folder.CHECKPOINT if run.is_dir() else run).is_file():
        raise SettingError(f"there is no checkpoint at {last}")
    ended = _read_all((last.parent / FITS).glob("*.ckpt")) if run.is_dir() else []
    ended.sort(key=lambda checkpoint: checkpoint["diffzag"]["fit"]["after"])
    models = {}
    for checkpoint in ended + read_fits(last):
        fit = checkpoint["diffzag"]["fit"]
        if stage not in (None, FitName.of(checkpoint).labels.get(_STAGE)):
            continue
        model: Checkpoint = {key: checkpoint[key] for key in ("format", "hyper_parameters") if key in checkpoint}
        model["diffzag"] = checkpoint["diffzag"] | {"fit": {"key": fit["key"]}}
        model["state_dict"] = fit.get("end", {}).get("weights", checkpoint["state_dict"])
        models[_model_key(FitName.of(checkpoint))] = model
    return list(models.values())


def _read_all(files: Iterable[Path]) -> list[Checkpoint]:
    return [checkpoint for file in sorted(files) for checkpoint in read_fits(file)]


def _model_key(fit: FitName) -> str:
    return FitName(fit.seeds, {label: value for label, value in fit.labels.items() if label != _STAGE}).key


def shipped_module(model: Checkpoint, run: Path) -> ExperimentModule | None:
    """Return a checkpoint's module with its weights, if its class is one of diffzag's."""
    path = model["diffzag"].get("module") or MODULE_OF_TASK.get(model["diffzag"]["config"]["task"], "")
    if not path.startswith("diffzag."):
        return None
    kind = pkgutil.resolve_name(path)
    module: ExperimentModule = kind(**kind.stored_arguments(model, run))
    module.on_load_checkpoint(model)
    module.load_state_dict(model["state_dict"])
    return module


def load_weights(model: Checkpoint, module: LightningModule) -> None:
    module.configure_model()
    copy_weights(model["state_dict"], module)


class InitialWeights:
    """Gives each model of a job the weights of its counterpart in the run that `init` names, once."""

    def __init__(self, cfg: DictConfig, checkpoints: Checkpoints) -> None:
        self._init = cfg.get("init")
        self._run = given_path(self._init)
        self._initialized: set[str] = set()
        self._models = _read_all((checkpoints.source.parent / INIT).glob("*.ckpt")) if checkpoints.source else []
        if self._init is not None and not self._models and (self._run.exists() or not _is_the_experiments_key()):
            try:
                self._models = trained_models(self._run)
            except SettingError as error:
                raise SettingError(f"init={self._init}: {error}") from error
        checkpoints.initial = self._models

    def module(self, fit: FitName) -> ExperimentModule | None:
        return shipped_module(self._counterpart(fit), self._run) if self._models else None

    def apply(self, module: LightningModule, fit: FitName) -> bool:
        """Load the weights, unless an earlier stage of this model has them. Return whether there are any."""
        if not self._models or _model_key(fit) in self._initialized:
            return bool(self._models)
        self._initialized.add(_model_key(fit))
        model = self._counterpart(fit)
        try:
            if isinstance(module, ExperimentModule) and (earlier := shipped_module(model, self._run)):
                module.start_from(earlier)
            else:
                load_weights(model, module)
        except SettingError as error:
            overrides = " ".join(model["diffzag"]["overrides"])
            raise SettingError(f"init={self._init}: {error}; that run had {overrides}") from error
        theirs = FitName.of(model).labels
        if theirs.get("split") != fit.labels.get("split") and _folder.is_main_process():
            print(
                f"Warning: split {fit.labels.get('split')} starts from a model of split {theirs.get('split')}, "
                "which may have trained on its test data.",
                file=sys.stderr,
            )
        return True

    def _counterpart(self, fit: FitName) -> Checkpoint:
        """Return the model that shares the most labels with `fit`, then the most seeds, then has the fewest labels."""

        def likeness(model: Checkpoint) -> tuple[int, int, int]:
            seeds, labels = FitName.of(model)
            shared = [label for label, value in labels.items() if label != _STAGE and fit.labels.get(label) == value]
            return len(shared), len(set(seeds) & set(fit.seeds)), -len(labels.keys() - {_STAGE})

        return max(self._models, key=likeness)


def _is_the_experiments_key() -> bool:
    """Tell whether a user's experiment gives `init` a default, and so a meaning, of its own."""
    hydra: Any = HydraConfig.get()
    overrides = [override for override in hydra.overrides.task if override_key(override) != "init"]
    overrides += [override for override in hydra.overrides.hydra if override_key(override) == "hydra.searchpath"]
    return compose(hydra.job.config_name, overrides).get("init") is not None
