"""The callback that watches each step: it stops a fit that diverges or is interrupted, and decides when to save."""

import copy
import math
import time
from collections.abc import Mapping
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelCheckpoint, Timer
from torch.nn.parameter import is_lazy

from diffzag.training.runner._checkpoints import Checkpoints
from diffzag.training.runner._fit import Fit, callbacks_of
from diffzag.training.runner._interrupts import Diverged, Interrupted, Interrupts
from diffzag.training.runner._record import Record


class Supervisor(Checkpoint):
    """Saves at intervals, on a signal and at the last step. As a `Checkpoint`, it runs after the other callbacks.

    Lightning resumes exactly from the end of a step that is followed by neither a validation nor the end of an epoch.
    So a save that falls on another step waits for the next. If that is no better, or there is no next, the save comes
    after the validation or the epoch. The file is written a little later, once Lightning has logged that step.
    """

    def __init__(self, fit: Fit, checkpoints: Checkpoints, record: Record, interrupts: Interrupts) -> None:
        self._fit = fit
        self._checkpoints = checkpoints
        self._record = record
        self._interrupts = interrupts
        self._max_loss = record.cfg.max_loss
        self._next_redraw = 0.0
        self._signum = 0  # the signal to act on once the checkpoint is written
        self._has_waited = False
        self._must_save = False
        self._must_write = False
        self._saved_step = -1

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._step = trainer.global_step
        self._seeds = len(pl_module.seeds)  # type: ignore[arg-type]
        self._is_distributed = trainer.world_size > 1
        self._interrupts.install()  # replaces the SIGTERM handler that Lightning has just registered
        self._interrupts.deferred = True

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *batch: Any) -> None:
        step = trainer.global_step
        now = time.monotonic()
        loss = outputs.get("loss") if isinstance(outputs, Mapping) else outputs
        loss = 0.0 if loss is None else loss.item() * trainer.accumulate_grad_batches / self._seeds
        votes = [not abs(loss) <= self._max_loss, self._interrupts.received, now >= self._checkpoints.due]
        if self._is_distributed:  # every rank must take the same branch below
            tally = torch.tensor(votes, device=pl_module.device)
            torch.distributed.all_reduce(tally, torch.distributed.ReduceOp.MAX)
            votes = tally.tolist()
        diverged, signum, is_due = votes
        if diverged:
            beyond = f", beyond max_loss={self._max_loss:g}" if math.inf > abs(loss) > self._max_loss else ""
            raise Diverged(max(step, self._step + 1), f"the loss is {loss:.3g}{beyond}")

        is_last = step >= self._fit.max_steps
        is_accumulating = step == self._step
        self._step = step
        if now >= self._next_redraw or is_last or signum or trainer.should_stop:
            self._next_redraw = now + 0.1
            self._record.progress.show(step, loss)
            self._interrupts.poll()
        out_of_time = trainer.should_stop and _is_out_of_time(trainer)
        if not (is_due or signum or is_last or out_of_time):
            return
        is_followed = _is_followed(trainer)
        if is_accumulating or (is_followed and not is_last and not self._has_waited):
            self._has_waited |= not is_accumulating
            trainer.should_stop &= not out_of_time  # the timer will ask again
            return
        trainer.should_stop |= is_last  # which has Lightning validate and log the last step
        self._has_waited = False
        self._must_save = True
        self._signum = signum
        if not is_followed:
            self._save(trainer)
            every = trainer.log_every_n_steps  # type: ignore[attr-defined]
            if trainer.should_stop and (not every or step % every):
                self._write(trainer)  # before Lightning logs a row that a longer fit would not have

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.is_last_batch:
            self._save(trainer)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._save(trainer)

    def on_train_batch_start(self, trainer: Trainer, pl_module: LightningModule, *batch: Any) -> None:
        self._write(trainer)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._write(trainer)

    def finish(self, trainer: Trainer) -> bool:
        """Record how the fit ended, with the checkpoint of its last step. Return whether a time limit ended it."""
        if self._fit.had_ended:
            return False
        self._must_save = self._saved_step != trainer.global_step
        self._save(trainer)
        out_of_time = _is_out_of_time(trainer)
        callbacks = [callback for callback in callbacks_of(trainer, object) if not isinstance(callback, Timer)]
        end = {
            "weights": trainer.lightning_module.state_dict(),
            "callbacks": {callback.state_key: callback.state_dict() for callback in callbacks},
            "logged": self._fit.history.rows,
            "early": trainer.global_step < trainer.max_steps and not out_of_time,
        }
        self._write(trainer, end)
        return out_of_time

    def _save(self, trainer: Trainer) -> None:
        if self._must_save:
            check_parameters(trainer.lightning_module, trainer.global_step)
            trainer.save_checkpoint(self._checkpoints.last, weights_only=False)
            self._must_save = False
            self._must_write = True
            self._saved_step = trainer.global_step

    def _write(self, trainer: Trainer, end: dict[str, Any] | None = None) -> None:
        if not (self._must_write or end):
            return
        if self._must_write and trainer.is_global_zero:
            latest = self._checkpoints.latest
            rows = self._fit.history.rows.items()
            latest["diffzag"]["fit"]["logged"] = {step: dict(row) for step, row in rows if step <= self._saved_step}
            for callback in callbacks_of(trainer, ModelCheckpoint):  # a module's own run after this callback
                latest["callbacks"][callback.state_key] = copy.deepcopy(callback.state_dict())
        self._must_write = False
        self._checkpoints.flush(end)
        self._record.write_now_and_then()
        if self._signum and (end or not trainer.should_stop):
            raise Interrupted(self._signum)


def check_parameters(module: LightningModule, step: int) -> None:
    """Raise `Diverged` unless every parameter is finite."""
    for name, parameter in module.named_parameters():
        if not is_lazy(parameter) and not parameter.isfinite().all():
            raise Diverged(step, f"{name} is not finite")


def _is_out_of_time(trainer: Trainer) -> bool:
    """Tell whether a time limit has passed, by the clock of rank 0. Every rank must call this."""
    left = [seconds for timer in callbacks_of(trainer, Timer) if (seconds := timer.time_remaining()) is not None]
    return bool(left) and trainer.strategy.broadcast(min(left) <= 0)


def _is_followed(trainer: Trainer) -> bool:
    """Tell whether the end of an epoch or a scheduled validation comes after this batch."""
    if trainer.is_last_batch:
        return True
    if not (trainer.enable_validation and trainer.val_check_batch):
        return False
    loop = trainer.fit_loop
    index = loop.total_batch_idx if trainer.check_val_every_n_epoch is None else loop.batch_idx
    return (index + 1) % trainer.val_check_batch == 0
