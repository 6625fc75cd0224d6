"""The base class of the experiments' LightningModules."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning import Callback, LightningModule, Trainer
from omegaconf import OmegaConf
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from diffzag.training._descriptions import Description, build, build_function, describe
from diffzag.training._errors import SettingError
from diffzag.training.callbacks import LossLogger, StepSize
from diffzag.training.schedules import Power, Schedule

MakeOptimizer = Callable[[Iterable[Tensor]], torch.optim.Optimizer]


class ExperimentModule(LightningModule):
    """A LightningModule that holds its seeds, brings its step sizes, and loads with no other argument.

    Args:
        seeds: several make a batch of independent problems, with the seed as the leading axis of every parameter.
        optimizer: makes the optimiser from the parameters. The default is `DEFAULT_OPTIMIZER`.
        schedule: scales the optimiser's `lr` at each step, and its `gamma0` is the `lr` of an optimiser that has none.
            The default is `DEFAULT_SCHEDULE` with the default optimiser, and a constant `lr` with any other.

    Attributes:
        has_loss_logger: whether a `LossLogger` records the present fit, and so takes the place of `self.log`.
    """

    DEFAULT_OPTIMIZER: ClassVar[MakeOptimizer] = partial(torch.optim.SGD)
    DEFAULT_SCHEDULE: ClassVar[Schedule] = Power()

    schedule: Schedule | None = None
    has_loss_logger = False
    _is_loss_monitored = False

    def __init__(
        self,
        seeds: Sequence[int],
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
    ) -> None:
        super().__init__()
        self.seeds = _checked_seeds(seeds)
        self.schedule = build(schedule, "schedule")
        if optimizer is None:
            optimizer = type(self).DEFAULT_OPTIMIZER
            self.schedule = self.schedule or self.DEFAULT_SCHEDULE
        self.make_optimizer: MakeOptimizer = build_function(optimizer, "optimizer")
        if self.schedule and _lacks_learning_rate(self.make_optimizer):
            takes_keywords: Any = self.make_optimizer
            self.make_optimizer = partial(takes_keywords, lr=self.schedule.gamma0)
        self.save_arguments(optimizer=optimizer, schedule=self.schedule if schedule is None else schedule)

    def save_arguments(self, **arguments: Any) -> None:
        """Add arguments of the constructor to the hyperparameters, each as plain values that describe it."""
        self.save_hyperparameters({name: describe(value) for name, value in arguments.items()})

    def setup(self, stage: str) -> None:
        refuse_half_weights(self.trainer)
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        self.has_loss_logger = stage == "fit" and any(isinstance(callback, LossLogger) for callback in callbacks)
        self._is_loss_monitored = any(getattr(callback, "monitor", None) == "loss" for callback in callbacks)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.make_optimizer([parameter for parameter in self.parameters() if parameter.requires_grad])

    def configure_callbacks(self) -> Sequence[Callback]:
        # Unlike a scheduler, the callback has no state, so a fit can be resumed with more steps.
        return [StepSize(self.schedule)] if self.schedule else []

    def on_before_backward(self, loss: Tensor) -> None:
        """Log `loss` here and not in `training_step`, which can therefore be called without a trainer."""
        # One call of `self.log` costs as much as a small barcode, so it is left out where nothing would read it.
        if self._is_loss_monitored or not (self.has_loss_logger or _skips_logging(self.trainer)):
            undivided = loss.item() * self.trainer.accumulate_grad_batches
            self.log_mean("loss", undivided / len(self.seeds))

    def log_mean(self, name: str, mean: float | Tensor, batch_size: int = 1) -> None:
        """Log a mean over seeds or examples. Only callbacks see it if a `LossLogger` records the fit's values."""
        is_shown = not self.has_loss_logger
        to_loggers = None if is_shown else False  # True would warn if the trainer has no logger
        self.log(name, mean, logger=to_loggers, prog_bar=is_shown and name == "loss", batch_size=batch_size)

    def start_from(self, other: Self) -> None:
        """Take the weights of another module, whose other settings may differ."""
        copy_weights(other.state_dict(), self)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        """As Lightning's. It also reads the checkpoints of versions 0.1 and 0.2, which have no hyperparameters."""
        if isinstance(checkpoint_path, str | os.PathLike) and os.path.isfile(checkpoint_path):
            checkpoint = torch.load(checkpoint_path, map_location="cpu", weights_only=kwargs.get("weights_only"))
            if "diffzag" in checkpoint and cls.CHECKPOINT_HYPER_PARAMS_KEY not in checkpoint:
                kwargs = cls.stored_arguments(checkpoint, Path(checkpoint_path)) | kwargs
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)

    @classmethod
    def stored_arguments(cls, checkpoint: Mapping[str, Any], path: Path) -> dict[str, Any]:
        """Return the constructor's arguments for a checkpoint of the runner, which was read from `path`."""
        if cls.CHECKPOINT_HYPER_PARAMS_KEY in checkpoint:
            return dict(checkpoint[cls.CHECKPOINT_HYPER_PARAMS_KEY])
        config: Any = OmegaConf.create(checkpoint["diffzag"]["config"])
        return cls._arguments_of_old_run(config, checkpoint, path)

    @classmethod
    def _arguments_of_old_run(cls, config: Any, checkpoint: Mapping[str, Any], path: Path) -> dict[str, Any]:
        raise SettingError(f"{path} has no hyperparameters of a {cls.__name__}")


def _skips_logging(trainer: Trainer) -> bool:
    """Tell whether the step under way is neither a logged one, nor the first, nor the last of an epoch or the fit."""
    step = trainer.global_step + 1
    every = trainer.log_every_n_steps  # type: ignore[attr-defined]
    return not (step in (1, trainer.max_steps) or trainer.is_last_batch or (every and step % every == 0))


def _checked_seeds(seeds: Sequence[int]) -> list[int]:
    listed = describe(seeds)
    if not (isinstance(listed, list) and listed and all(type(seed) is int and seed >= 0 for seed in listed)):
        raise SettingError(f"seeds={seeds}: expected a list of one or more integers from 0 up")
    return listed


def _lacks_learning_rate(make_optimizer: Any) -> bool:
    """Tell whether this is an optimiser's class, or a partial of one that was given no `lr`."""
    if isinstance(make_optimizer, partial):
        return "lr" not in make_optimizer.keywords and _lacks_learning_rate(make_optimizer.func)
    return isinstance(make_optimizer, type)


def copy_weights(weights: Mapping[str, Any], module: nn.Module) -> None:
    """Load a state dict, or raise a `SettingError` that names the first weight that does not fit."""
    own = module.state_dict()
    for name in own | dict(weights):
        if name not in own or name not in weights:
            raise SettingError(f"only {'this' if name in own else 'the earlier'} model has the weight {name}")
        if isinstance(own[name], Tensor) and not is_lazy(own[name]) and own[name].shape != weights[name].shape:
            raise SettingError(
                f"{name} has the shape {tuple(weights[name].shape)} in the earlier model, "
                f"but {tuple(own[name].shape)} in this one"
            )
    module.load_state_dict(weights)


def refuse_half_weights(trainer: Trainer) -> None:
    """For the `setup` hook of a module whose updates are too small for weights of 16 bits."""
    if trainer.precision in ("16-true", "bf16-true"):
        raise SettingError(
            f"trainer.precision={trainer.precision}: weights of 16 bits would round this experiment's updates away; "
            "use 32-true, 64-true or bf16-mixed"
        )
