import itertools

import pytest
import torch
from lightning import LightningModule, Trainer

from diffzag.training.callbacks import GaussianPerturbation, ParameterNoise
from diffzag.training.schedules import Constant


class Flat(LightningModule):
    """Its loss has no slope, so the parameters are the sum of the noise."""

    def __init__(self):
        super().__init__()
        self.weight = torch.nn.Parameter(torch.zeros(20_000))
        self.frozen = torch.nn.Parameter(torch.zeros(3), requires_grad=False)

    def training_step(self, *_):
        return 0 * self.weight.sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=1)


def fit(*callbacks, steps=4):
    module = Flat()
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(accelerator="cpu", max_steps=steps, max_epochs=1, callbacks=list(callbacks), **quiet)
    trainer.fit(module, itertools.count())
    return module


@pytest.mark.parametrize(("schedule", "variance"), [(None, 1 + 9 / 16 + 4 / 16 + 1 / 16), (Constant(), 4)])
def test_the_noise_follows_the_schedule(schedule, variance):
    module = fit(ParameterNoise(0.5, schedule, seeds=[0]))
    assert module.weight.var().item() == pytest.approx(0.25 * variance, rel=0.04)
    assert not module.frozen.any()


def test_it_is_independent_of_the_gradients_noise():
    module = fit(ParameterNoise(1, seeds=[0]), GaussianPerturbation(1, seeds=[0]), steps=1)
    assert module.weight.var().item() == pytest.approx(2, rel=0.04)


def test_it_needs_a_budget_of_steps():
    with pytest.raises(ValueError, match="max_steps"):
        fit(ParameterNoise(1), steps=-1)
