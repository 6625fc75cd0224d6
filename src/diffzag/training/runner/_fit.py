"""The callback that makes a fit resume exactly, by saving and restoring what Lightning does not."""

import copy
import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, Timer
from torch import Tensor
from torch.nn.parameter import is_lazy

from diffzag.training import _folder
from diffzag.training._errors import SettingError
from diffzag.training.callbacks._logarithmic import LogarithmicLogger, publish
from diffzag.training.data import Epochs
from diffzag.training.runner._checkpoints import FORMAT, Checkpoint, Checkpoints, FitName
from diffzag.training.runner._loggers import HistoryLogger
from diffzag.training.runner._record import Record


class Fit(Epochs):
    """Starts, continues or restores one fit, with a global random stream of its own, for dropout and the like.

    Args:
        steps: the steps that the fit is to take in all.
        after: the steps of the job's fits before it.

    Attributes:
        history: the logger that keeps what `self.log` logs.
        first_step: the step that the run being resumed had reached, or 0.
        had_ended: whether that run left nothing to do. Lightning then only restores the module and the callbacks.
        max_steps: the trainer's.
    """

    def __init__(
        self, module: LightningModule, name: FitName, steps: int, checkpoints: Checkpoints, record: Record, after: int
    ) -> None:
        self._name = name
        self._checkpoints = checkpoints
        self._record = record
        weights = module.state_dict()
        self._identity = {"key": name.key, "start": _digest(weights, weights), "after": after}
        self._saved = _continuable(checkpoints.find(name), weights, after)
        saved_fit = self._saved["diffzag"]["fit"] if self._saved else {}
        self._end: dict[str, Any] = saved_fit.get("end", {})

        self.first_step: int = self._saved.get("global_step", 0)
        if self.first_step > steps:
            raise SettingError(f"steps={steps} contradicts the checkpoint, which is already at step {self.first_step}")
        self.had_ended = bool(self._saved) and (self.first_step == steps or self._end.get("early", False))
        self.max_steps = self.first_step if self.had_ended else steps
        final = self._end if self.had_ended else {}
        self.history = HistoryLogger(copy.deepcopy(final.get("logged", saved_fit.get("logged", {}))), self.first_step)

    def checkpoint_path(self) -> Path | None:
        """Hand the saved state, if there is any, to the checkpoint plugin, and return the path that loads it."""
        self._checkpoints.latest = self._saved
        if self.had_ended and self._end:
            states = {key: state for key, state in self._end["callbacks"].items() if state}
            self._checkpoints.latest = self._saved | {"state_dict": self._end["weights"], "callbacks": states}
        return self._checkpoints.last if self._saved else None

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        models = self._record.folder / _folder.MODELS / self._record.section(self._name)
        for callback in callbacks_of(trainer, ModelCheckpoint):
            callback.dirpath = callback.dirpath or str(models)

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: Checkpoint) -> None:
        if trainer.state.fn != "fit":
            return
        states = checkpoint["callbacks"]
        for timer in callbacks_of(trainer, Timer):
            states.pop(timer.state_key, None)  # each run gets the whole of its time limit
        for callback in callbacks_of(trainer, ModelCheckpoint):
            # A validation after the last checkpoint may have replaced its files, and this run has copies of them.
            if state := (states | self._end.get("callbacks", {})).get(callback.state_key):
                states[callback.state_key] = _moved(state, state["dirpath"], str(callback.dirpath))

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.history.follow(callbacks_of(trainer, LogarithmicLogger))
        self._record.fits[self._name.key] = self._name, self.history
        for step, values in self.history.merged().items():
            publish(trainer.loggers, step, values)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        torch.manual_seed(self._name.seeds[0] + 1_000_003 * (1 + trainer.global_rank))
        if self._saved:
            cpu, *cuda = self._saved["random_states"][trainer.global_rank]
            torch.set_rng_state(cpu)
            if cuda:
                torch.cuda.set_rng_state(cuda[0], pl_module.device)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.history.step = trainer.global_step + 1

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int) -> None:
        self.history.step = trainer.global_step + 1

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.history.close()

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: Checkpoint) -> None:
        states = [torch.get_rng_state()]
        if pl_module.device.type == "cuda":
            states.append(torch.cuda.get_rng_state(pl_module.device))
        checkpoint["random_states"] = [states] * trainer.world_size
        if trainer.world_size > 1:
            torch.distributed.all_gather_object(checkpoint["random_states"], states)
        checkpoint["format"] = FORMAT
        checkpoint["diffzag"] = self._record.description | {
            "module": f"{type(pl_module).__module__}.{type(pl_module).__qualname__}",
            "fit": self._identity | {"logged": self.history.rows},
        }


class OneStepPerBatch(Callback):
    """Under manual optimisation, counts a batch as one step however many optimisers took theirs, as `steps` does."""

    def on_train_batch_start(self, trainer: Trainer, *_: Any) -> None:
        self._next_step = trainer.global_step + 1

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        counted = trainer.fit_loop.epoch_loop.manual_optimization.optim_step_progress.total
        counted.completed = min(counted.completed, self._next_step)

    def on_load_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: Checkpoint) -> None:
        counted = checkpoint["loops"]["fit_loop"]["epoch_loop.manual_optimization.optim_step_progress"]["total"]
        counted["completed"] = checkpoint["global_step"]  # in format 2 the two differ


def callbacks_of(trainer: Trainer, kind: type) -> list[Any]:
    return [callback for callback in trainer.callbacks if isinstance(callback, kind)]  # type: ignore[attr-defined]


def _continuable(saved: Checkpoint | None, weights: Mapping[str, Any], after: int) -> Checkpoint:
    """Return `saved` if a fit that starts from `weights` can continue it, and an empty dictionary to start afresh."""
    if saved is None or saved["global_step"] == 0:
        return {}
    if saved["diffzag"]["fit"]["start"] == _digest(weights, saved["state_dict"]):
        return saved
    if saved["diffzag"]["fit"]["after"] != after:  # an earlier fit has run for longer, and so ended elsewhere
        return {}
    raise SettingError(
        "cannot resume: the model does not start from the weights that it started from in the "
        "checkpoint's run, so the data, the code or its seeding has changed"
    )


def _digest(weights: Mapping[str, Any], names: Collection[str]) -> str:
    """Return a digest of the named tensors of a state dict. A lazy one has no values yet."""
    digest = hashlib.sha256()
    for name, value in weights.items():
        if name in names and isinstance(value, Tensor) and not is_lazy(value):
            digest.update(value.detach().cpu().to_dense().flatten().contiguous().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def _moved(state: Any, old: str, new: str) -> Any:
    """Return a `ModelCheckpoint`'s state with its paths moved from the folder `old` to `new`."""
    if isinstance(state, dict):
        return {_moved(key, old, new): _moved(value, old, new) for key, value in state.items()}
    return new + state.removeprefix(old) if isinstance(state, str) and state.startswith(old) else state
