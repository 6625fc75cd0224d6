"""An experiment as someone who knows Lightning would write it."""

import os
from fractions import Fraction

import numpy as np
import torch
from hydra.utils import instantiate
from lightning import Callback, LightningDataModule, LightningModule
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.optim.lr_scheduler import LambdaLR, ReduceLROnPlateau, StepLR
from torch.utils.data import DataLoader
from toys import Mishap

from diffzag.training import step_batches


def points(*seed, count=8):
    return torch.tensor(np.random.default_rng(seed).normal(size=(count, 3)), dtype=torch.float32)


class Data(LightningDataModule):
    def __init__(self, loader):
        super().__init__()
        self.loader = loader

    def train_dataloader(self):
        if self.loader == "finite":
            return DataLoader(points(0, count=40), batch_size=4)
        return step_batches(self.trainer, lambda number: points(1, number))

    def val_dataloader(self):
        return DataLoader(points(2), batch_size=4)


class Regressor(LightningModule):
    """With `frozen`, its validation loss never improves."""

    def __init__(self, optimizer, scheduler=None, frozen=False):
        super().__init__()
        self.save_hyperparameters()
        self.layers = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Dropout(0.1), torch.nn.Linear(4, 1))

    def error(self, x):
        return (self.layers(x) - x.sum(1, keepdim=True)).square().mean()

    def training_step(self, x):
        if bug := os.environ.get("BUG"):
            raise {"TypeError": TypeError, "ValueError": ValueError, "OSError": OSError}[bug]("a slip of the pen")
        self.log("batch_mean", x.mean())
        return self.error(x)

    def validation_step(self, x):
        self.log("val_loss", 1.0 if self.hparams.frozen else self.error(x))

    def test_step(self, x):
        self.log("test_loss", self.error(x))

    def configure_optimizers(self):
        optimizer = self.hparams.optimizer(self.parameters())
        schedulers = {
            "epoch": lambda: StepLR(optimizer, 1, 0.5),
            "step": lambda: {"scheduler": StepLR(optimizer, 7, 0.5), "interval": "step"},
            "numpy": lambda: {"scheduler": LambdaLR(optimizer, lambda k: np.cos(k / 40)), "interval": "step"},
            "numpy32": lambda: {"scheduler": StepLR(optimizer, 2, np.float32(0.9)), "interval": "step"},
            "plateau": lambda: {"scheduler": ReduceLROnPlateau(optimizer, patience=0), "monitor": "val_loss"},
        }
        scheduler = self.hparams.scheduler
        return {"optimizer": optimizer} | ({"lr_scheduler": schedulers[scheduler]()} if scheduler else {})


class Rivals(Regressor):
    """Each layer has an optimiser of its own."""

    def __init__(self, optimizer, scheduler=None, frozen=False):
        super().__init__(optimizer, scheduler, frozen)
        self.automatic_optimization = False
        self.register_buffer("batches", torch.tensor(0))

    def training_step(self, x):
        assert self.global_step == self.batches
        self.batches += 1
        for optimizer in self.optimizers():
            optimizer.zero_grad()
            self.manual_backward(loss := self.error(x))
            optimizer.step()
        return loss

    def configure_optimizers(self):
        return [self.hparams.optimizer(self.layers[index].parameters()) for index in (0, 2)]


class Lazy(Regressor):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.layers[0] = torch.nn.LazyLinear(4)


class Configured(Regressor):
    def configure_model(self):
        if len(self.layers) == 3:
            self.layers.append(torch.nn.Linear(1, 1))


class SetUp(Regressor):
    def setup(self, stage):
        Configured.configure_model(self)


class Saving(Regressor):
    def configure_callbacks(self):
        return ModelCheckpoint(every_n_train_steps=2)


class Hoarder(Callback):
    def state_dict(self):
        return {"share": Fraction(1, 3)}


KINDS = {"lazy": Lazy, "configure_model": Configured, "setup": SetUp, "saving": Saving}


def run(cfg, job):
    for seed in job.seeds:
        torch.manual_seed(seed)
        kind = Rivals if cfg.rivals else KINDS.get(cfg.get("layers"), Regressor)
        module = kind(instantiate(cfg.optimizer), cfg.scheduler, cfg.frozen)
        options = {"steps": cfg.steps, "seeds": [seed], "schedule": job.schedule, "callbacks": [Mishap()]}
        trainer = job.fit(module, Data(cfg.loader), **options)
        final = {"error": module.eval().error(points(2).to(module.layers[0].weight)).item()}
        if cfg.test_best:
            final |= trainer.test(module, DataLoader(points(2), batch_size=4), ckpt_path="best", weights_only=False)[0]
            trainer.validate(module, DataLoader(points(2), batch_size=4), ckpt_path="best", weights_only=False)
        job.record(seed=seed, initial={}, final=final)
    return final["error"]


def careless(cfg, job):
    return len(cfg.steps)
