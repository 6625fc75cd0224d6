"""The path from Hydra to Lightning: `run_job` → the experiment's function → `Job.fit` → `Trainer.fit`."""

import math
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, SupportsFloat

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_method, instantiate
from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.model_helpers import is_overridden
from omegaconf import DictConfig

from diffzag.training import _folder
from diffzag.training._errors import SettingError, tolerating_failure
from diffzag.training.callbacks import GradientClipping, StepSize
from diffzag.training.data import step_batches
from diffzag.training.runner import _outcome, _resume
from diffzag.training.runner._checkpoints import Checkpoints, FitName, Label
from diffzag.training.runner._fit import Fit, OneStepPerBatch
from diffzag.training.runner._init import InitialWeights
from diffzag.training.runner._interrupts import Interrupted, Interrupts, OutOfTime
from diffzag.training.runner._launch import check_job, job_lock, stop_file_of
from diffzag.training.runner._record import Record
from diffzag.training.runner._supervisor import Supervisor, check_parameters
from diffzag.training.schedules import Schedule

_TRAINER_DEFAULTS = {"max_epochs": -1, "enable_progress_bar": False, "enable_model_summary": False}
_SET_ELSEWHERE = {
    "max_steps": "set steps",
    "callbacks": "add one with +callbacks.NAME._target_=CLASS",
    "logger": "choose one with logger=NAME",
    "enable_checkpointing": "the runner always writes checkpoints/last.ckpt; add a ModelCheckpoint for others",
}


def run_job(cfg: DictConfig) -> float:
    """Run the configured experiment and return its objective.

    A job that fails ends the program, except in a sweep, where it returns infinity so that the others still run.
    """
    hydra = HydraConfig.get()
    interrupts = Interrupts(stop_file_of(hydra))
    with job_lock(hydra) as is_locked, interrupts.installed(), _outcome.quiet_lightning():
        if interrupts.poll() or not is_locked:
            return math.inf
        record = Record.of_hydra_job(cfg, hydra)
        job = None
        try:
            check_job(cfg, hydra)
            torch.set_num_threads(cfg.threads)
            checkpoints = _resume.open_checkpoints(cfg, record)
            job = Job(cfg, record, checkpoints, interrupts)
            objective = record.objective(get_method(cfg.task)(cfg, job))
        except (Exception, Interrupted, OutOfTime) as error:
            interrupts.deferred = True
            status = _outcome.report_failure(record, job, error)
            if record.sweep is None:
                raise SystemExit(status) from error
            objective = math.inf
        else:
            interrupts.deferred = True
            _outcome.report_success(record, job.stopped, objective)
    if interrupts.received and not interrupts.stop_file:
        raise SystemExit(128 + interrupts.received)
    return objective


class Job:
    """Trains an experiment's modules and records their results. The runner makes one per run, or per job of a sweep.

    To resume, the runner calls the experiment again from the top: `fit` then restores the fits that had ended and
    continues the one that had not. Under DDP every rank runs the experiment, and calls these methods.

    Attributes:
        folder: the run's folder.
        seeds: `seed`, `seed + 1`, ..., `num_seeds` of them.
        schedule: the configured schedule.
        is_main: whether this process is the one that writes files.
        is_fitting: whether Lightning is running, or was when it raised an error.
        has_trained: whether any fit has taken a step.
        stopped: says where the time limit ended the training, if it did.
    """

    def __init__(self, cfg: DictConfig, record: Record, checkpoints: Checkpoints, interrupts: Interrupts) -> None:
        self.folder = record.folder
        self.seeds = list(range(cfg.seed, cfg.seed + cfg.num_seeds))
        self.schedule: Schedule = instantiate(cfg.schedule)
        self.is_main = record.is_main
        self.is_fitting = False
        self.has_trained = False
        self.stopped: str | None = None
        self._cfg = cfg
        self._record = record
        self._checkpoints = checkpoints
        self._interrupts = interrupts
        self._init = InitialWeights(cfg, checkpoints)
        self._steps_taken: dict[str, int] = {}
        self._deadline: float | None = None
        if record.is_new:
            record.write()

    def fit(
        self,
        module: LightningModule,
        data: LightningDataModule | Iterable[Any] | None = None,
        *,
        steps: int,
        seeds: Sequence[int] | None = None,
        schedule: Schedule | None = None,
        labels: Mapping[str, Label] | None = None,
        callbacks: Sequence[Callback] = (),
        without: Sequence[str] = (),
    ) -> Trainer:
        """Train `module` in place, with a new trainer and new instances of the configured callbacks.

        Args:
            data: a data module or a training loader. With neither this nor a loader of the module's own, each batch
                is its own number.
            steps: the number of steps. A batch counts once, however many optimisers the module has.
            seeds: for a module that has no attribute `seeds`. They become that attribute.
            schedule: for a module that brings no step sizes. It scales the `lr` of each optimiser without a scheduler.
            labels: tell this fit from the job's others with the same seeds, such as `{"split": 3}`.
            callbacks: in addition to the configured ones.
            without: the names of configured callbacks to leave out.

        Returns:
            The trainer, for its callbacks or for `trainer.test(module, ...)`.
        """
        if self.stopped:
            raise OutOfTime(self.stopped)
        name = self._name(module, seeds, labels)
        if name.key in self._steps_taken:
            raise ValueError(f"two fits have the same seeds and labels, {name.key}: give them different labels")
        module.seeds = name.seeds  # type: ignore[assignment]
        self._init.apply(module, name)

        fit = Fit(module, name, steps, self._checkpoints, self._record, after=sum(self._steps_taken.values()))
        supervisor = Supervisor(fit, self._checkpoints, self._record, self._interrupts)
        configured = instantiate(self._cfg.get("callbacks") or {}, _convert_="all")
        chosen = [callback for key, callback in configured.items() if callback is not None and key not in without]
        step_size = [StepSize(schedule)] if schedule else []
        trainer = self._trainer(module, fit.max_steps, [fit, *step_size, *chosen, *callbacks, supervisor])
        # Only now is anything opened or copied, so that a job with a bad setting leaves nothing behind.
        trainer.loggers = [*self._record.begin_fit(name, steps), fit.history]
        self._checkpoints.take_over()
        if data is None and not is_overridden("train_dataloader", module):
            data = step_batches(trainer, int)

        with self._fitting(trainer, fit):
            trainer.fit(module, data, ckpt_path=fit.checkpoint_path())
            out_of_time = supervisor.finish(trainer)

        self._steps_taken[name.key] = trainer.global_step
        if trainer.global_step < steps:
            title = self._record.title(name)
            where = f"at step {trainer.global_step} of {steps}" + (f" ({title})" if title else "")
            if out_of_time:
                self.stopped = f"the time limit stopped the training {where}"
            elif self.is_main:
                print(f"The training ended early, {where}.", file=sys.stderr)
        return trainer

    def _name(self, module: LightningModule, seeds: Sequence[int] | None, labels: Mapping[str, Any] | None) -> FitName:
        chosen = getattr(module, "seeds", self.seeds) if seeds is None else seeds
        return FitName([int(seed) for seed in chosen], dict(labels or {}))

    def _trainer(self, module: LightningModule, steps: int, callbacks: list[Callback]) -> Trainer:
        """Return a trainer with the arguments in the config's `trainer`, and no logger yet."""
        options = instantiate(self._cfg.trainer, _convert_="all")
        for key in _SET_ELSEWHERE.keys() & options.keys():
            raise SettingError(f"trainer.{key} cannot be set: {_SET_ELSEWHERE[key]}")
        options = _TRAINER_DEFAULTS | {"default_root_dir": self.folder} | options
        plugins = options.get("plugins") or []
        options["plugins"] = [self._checkpoints, *(plugins if isinstance(plugins, list) else [plugins])]
        if options.get("max_time") is not None:
            options["max_time"] = {"seconds": self._seconds_left(options["max_time"])}
        if not module.automatic_optimization:
            callbacks = [OneStepPerBatch(), *callbacks]
        try:
            if options.get("gradient_clip_val") and not is_overridden("configure_gradient_clipping", module):
                algorithm = options.pop("gradient_clip_algorithm", None) or "norm"
                callbacks = [*callbacks, GradientClipping(options.pop("gradient_clip_val"), algorithm)]
            return Trainer(max_steps=steps, callbacks=callbacks, logger=False, **options)
        except (TypeError, ValueError) as error:
            raise SettingError(f"trainer: {error}") from error

    def _seconds_left(self, max_time: Any) -> float:
        """Return what is left of the time limit that all fits share, and at least enough for one step."""
        if self._deadline is None:
            try:
                self._deadline = time.monotonic() + (Timer(max_time).time_remaining() or 0.0)
            except (AttributeError, TypeError, MisconfigurationException) as error:
                raise SettingError(f"trainer.max_time={max_time}: expected DD:HH:MM:SS, such as 00:01:30:00") from error
        return max(self._deadline - time.monotonic(), 1e-6)

    @contextmanager
    def _fitting(self, trainer: Trainer, fit: Fit) -> Iterator[None]:
        """Keep `is_fitting` and `has_trained` true to what happens, and act on a signal that was held back."""
        self.is_fitting = True
        try:
            yield
        except ValueError:
            if trainer.global_step:  # the layer refuses NaN before any loss can show it
                check_parameters(trainer.lightning_module, trainer.global_step)
            raise
        finally:
            self.has_trained |= trainer.global_step > fit.first_step
            self._interrupts.deferred = False
        self.is_fitting = False
        if self._interrupts.received:
            raise Interrupted(self._interrupts.received)

    def initialize(
        self, module: LightningModule, *, seeds: Sequence[int] | None = None, labels: Mapping[str, Label] | None = None
    ) -> bool:
        """Give `module` the weights that `init` names, and return whether there are any.

        `fit` does this itself. Call it earlier, with the same `seeds` and `labels`, to measure the module beforehand.
        """
        return self._init.apply(module, self._name(module, seeds, labels))

    def initial_module(self) -> LightningModule | None:
        """Return the module that `init` names, if it is one of diffzag's, for the sizes that its weights fix."""
        return self._init.module(FitName(self.seeds, {}))

    def plan(self, total_steps: int, metrics: Collection[str] | None = None) -> None:
        """Announce the steps of all fits, for the progress bar, and the metrics, to check `objective_metric` early."""
        self._record.progress.planned = total_steps
        if metrics is not None:
            self._record.check_objective_metric(metrics)

    def record(
        self, *, seed: int, initial: Mapping[str, SupportsFloat], final: Mapping[str, SupportsFloat], **labels: Label
    ) -> None:
        """Add an entry to `metrics.json`. A report pairs the entries of two jobs that agree in seed and labels."""
        self._record.runs.append({"seed": int(seed), **labels, "initial": _floats(initial), "final": _floats(final)})

    def summarize(self, figures: Mapping[str, SupportsFloat]) -> None:
        """Add figures that belong to the job as a whole, such as the accuracy of the best seed."""
        self._record.summary |= _floats(figures)

    def write_predictions(self, rows: Sequence[_folder.Row]) -> None:
        """Write `predictions.csv`, with a column per key. The table also goes to the dashboard and into the report."""
        self._record.predictions = list(rows)
        if self.is_main:
            _folder.write_csv(self.folder / _folder.PREDICTIONS, rows)

    @property
    def history(self) -> list[dict[str, Any]]:
        """The rows of `history.csv` so far, on the main process: `seed`, the labels, `step` and the logged values."""
        return self._record.history

    @property
    def figures(self) -> Path:
        """The folder for figures. Its PNG and GIF files go to the dashboard and into the report."""
        (self.folder / _folder.FIGURES).mkdir(exist_ok=True)
        return self.folder / _folder.FIGURES

    def draw(self, name: str, save: Callable[[Path], object]) -> None:
        """Call `save` with the path `figures/NAME`, if figures are wanted. If it fails, that is only a warning."""
        if self.is_main and self._cfg.figures:
            with tolerating_failure(f"Drawing {name}"):
                save(self.figures / name)


def _floats(figures: Mapping[str, SupportsFloat]) -> dict[str, float]:
    return {key: float(value) for key, value in figures.items()}
