"""Two experiments that are quick to train, in the two shapes that the runner serves."""

import os
from typing import ClassVar

import numpy as np
import torch
from hydra.experimental.callback import Callback as HydraCallback
from hydra.utils import instantiate
from lightning import Callback, LightningDataModule, LightningModule, Trainer

from diffzag.training import require, step_batches


def fit(module, steps, *callbacks, logger=False, **options):
    """Train with a plain Lightning trainer, without the runner."""
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(accelerator="cpu", max_steps=steps, callbacks=list(callbacks), logger=logger, **quiet, **options)
    trainer.fit(module, step_batches(trainer, int))
    return module


class Bowl(LightningModule):
    """Minimises `curvature / 2 * |x|^2` for several seeds at once."""

    def __init__(self, seeds, optimizer=lambda parameters: torch.optim.SGD(parameters, lr=0.1), curvature=1.0):
        super().__init__()
        self.seeds, self.optimizer, self.curvature = seeds, optimizer, curvature
        self.x = torch.nn.Parameter(torch.tensor(np.stack([np.random.default_rng(s).normal(size=7) for s in seeds])))

    def measure(self):
        return {"loss": self.curvature / 2 * self.x.square().sum(1)}

    def training_step(self, batch):
        return self.measure()["loss"].sum()

    def configure_optimizers(self):
        return self.optimizer(self.parameters())


def bowl(cfg, job):
    module = Bowl(job.seeds, instantiate(cfg.optimizer), require(cfg, "curvature", float, above=0))
    initial = module.measure()["loss"].tolist()
    job.fit(module, steps=cfg.steps, seeds=job.seeds, schedule=job.schedule, callbacks=[Mishap()])
    final = module.measure()["loss"].tolist()
    for seed, before, after in zip(job.seeds, initial, final, strict=True):
        job.record(seed=seed, initial={"loss": before}, final={"loss": after, "threads": torch.get_num_threads()})
    return np.median(final)


def formulas(cfg, job):
    module = Bowl(job.seeds)
    module.measure = lambda: {"loss": module.x.square().sum(1), "@key": -1.5}
    job.fit(module, steps=cfg.steps, labels={"site": cfg.note})
    job.record(seed=0, initial={}, final={"loss": 0}, site=cfg.note)
    return 0


class Points(LightningDataModule):
    def __init__(self, seed):
        super().__init__()
        self.seed = seed

    def batch(self, step):
        x = np.random.default_rng([self.seed, self.trainer.global_rank, step]).normal(size=(8, 3))
        return torch.tensor(x, dtype=torch.float32)

    def train_dataloader(self):
        return step_batches(self.trainer, self.batch)


class Network(LightningModule):
    def __init__(self, optimizer):
        super().__init__()
        self.optimizer = optimizer
        self.layers = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Dropout(0.2), torch.nn.Linear(8, 1))

    def training_step(self, x):
        return (self.layers(x) - x.sum(1, keepdim=True)).square().mean()

    def measure(self):
        return {"error": (self.layers(torch.eye(3)) - 1).square().mean().item()}

    def configure_optimizers(self):
        return self.optimizer(self.parameters())


def stages(cfg, job):
    """A fit for each seed and stage, with minibatches and dropout."""
    job.plan(len(job.seeds) * (cfg.warmup + cfg.steps))
    for seed in job.seeds:
        torch.manual_seed(seed)
        module = Network(instantiate(cfg.optimizer)).eval()
        initial = module.measure()
        for stage, steps in (("warmup", cfg.warmup), ("main", cfg.steps)):
            options = {"schedule": job.schedule, "labels": {"stage": stage}, "callbacks": [Mishap()]}
            job.fit(module.train(), Points(seed), steps=steps, seeds=[seed], **options)
        final = module.eval().measure()
        job.record(seed=seed, initial=initial, final=final, split=0)
    job.summarize({"last_error": final["error"]})
    return final["error"]


class Mishap(Callback):
    """With `MISHAP="SEED STEP SIGNAL"` in the environment, signals this process mid-step; signal 0 raises instead."""

    def on_after_backward(self, trainer, module):
        seed, step, signum = map(int, os.environ.get("MISHAP", "-1 0 0").split())
        if (module.seeds[0], trainer.global_step + 1) == (seed, step):
            if not signum:
                raise RuntimeError("a bug in the model")
            os.kill(os.getpid(), signum)


class Returns(HydraCallback):
    """Collects what the jobs return to Hydra, which is what a sweeper sees."""

    values: ClassVar[list] = []

    def on_job_end(self, config, job_return, **kwargs):
        self.values.append(job_return.return_value)


class ShrinkRoutes(Callback):
    """Pulls a Patrol's waypoints towards the start before the first step, so that its moves are too short."""

    def on_train_start(self, trainer, module):
        if hasattr(module, "waypoints"):
            module.waypoints.data.lerp_(torch.from_numpy(module.arena.start), 0.3)
