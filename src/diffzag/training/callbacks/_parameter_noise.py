"""Annealed noise on the parameters themselves."""

from collections.abc import Sequence

from lightning import LightningModule, Trainer

from diffzag.training._errors import SettingError
from diffzag.training.callbacks._perturbation import Draws, GaussianPerturbation
from diffzag.training.schedules import Linear, Schedule


class ParameterNoise(GaussianPerturbation):
    """Add `sigma * schedule.factor(step, max_steps) * N(0, I)` to the parameters with each optimiser step.

    A topological gradient only moves the endpoints of bars that exist; noise is what finds other pairings. An adaptive
    optimiser such as Adam rescales noise on the gradient, but not this. It is as reproducible as
    `GaussianPerturbation`, and independent of it.

    Args:
        sigma: the standard deviation of each entry at the first step, in the parameters' units.
        schedule: how it falls over the trainer's `max_steps`. The default is a straight line to zero.
        seeds: as for `GaussianPerturbation`.
    """

    def __init__(self, sigma: float, schedule: Schedule | None = None, seeds: Sequence[int] | None = None) -> None:
        super().__init__(sigma, seeds)
        self.schedule = schedule or Linear()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.max_steps < 1:
            raise SettingError("ParameterNoise anneals over the trainer's max_steps, which is not set")
        super().on_train_start(trainer, pl_module)

    def _name(self, optimizer_index: int) -> str:
        return f"parameters{optimizer_index}"

    def _perturb(self, trainer: Trainer, draws: Draws) -> None:
        sigma = self.sigma * self.schedule.factor(self._step, trainer.max_steps)
        for parameter, noise in draws:
            if parameter.requires_grad:
                parameter.detach().add_((noise * sigma).to(parameter).view_as(parameter))
