"""A schedule applied to the optimisers, whatever the module's `configure_optimizers` looks like."""

from typing import Any

from lightning import Callback, LightningModule, Trainer

from diffzag.training.schedules import Schedule


class StepSize(Callback):
    """Set each parameter group's `lr` to its first `lr` times `schedule.factor(step, trainer.max_steps)`.

    It leaves alone an optimiser for which `configure_optimizers` returns a scheduler.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._steps: Any = trainer.max_steps if trainer.max_steps > 0 else trainer.estimated_stepping_batches
        scheduled = [config.scheduler.optimizer for config in trainer.lr_scheduler_configs]
        optimizers = [optimizer for optimizer in trainer.optimizers if optimizer not in scheduled]
        self._groups = [group for optimizer in optimizers for group in optimizer.param_groups]
        for group in self._groups:
            group.setdefault("initial_lr", group["lr"])  # saved with the optimiser, so a resumed fit finds it
        self._set(trainer.global_step)

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        # As with a scheduler, the next step's size is in place before any callback sees that step begin.
        if trainer.global_step < self._steps:
            self._set(trainer.global_step)

    def _set(self, step: int) -> None:
        factor = self.schedule.factor(step, self._steps)
        for group in self._groups:
            group["lr"] = group["initial_lr"] * factor
