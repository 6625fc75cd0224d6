"""What a job has found so far, and where that goes: `job.json`, `metrics.json`, `history.csv` and the logger."""

import math
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, SupportsFloat

from hydra.types import RunMode
from hydra.utils import instantiate
from lightning.pytorch.loggers import Logger
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from diffzag._version import __version__
from diffzag.training import _folder, _text
from diffzag.training._errors import SettingError, tolerating_failure
from diffzag.training._settings import given_path, is_incidental, override_key
from diffzag.training.dashboards import Dashboard
from diffzag.training.report._metrics import higher_is_better, median_of
from diffzag.training.runner._checkpoints import FitName
from diffzag.training.runner._loggers import HistoryLogger, guard
from diffzag.training.runner._progress import Progress

# The history grows with every fit, so it is rewritten with a checkpoint only as often as this share of the time allows.
_SHARE_FOR_WRITING = 0.01


class Record:
    """The results of one job, and the files and the logger that receive them.

    Args:
        description: the job's `experiment`, `overrides`, `choices` and unresolved `config`.
        sweep: the folder of its sweep, if it is in one.

    Attributes:
        is_new: whether the folder held no job before.
        has_begun: whether a fit has begun.
        runs, summary: the content of `metrics.json`.
        predictions: the rows of `predictions.csv`, if the experiment has any.
        fits: the name and the history of each fit, by its key.
    """

    def __init__(self, cfg: DictConfig, folder: Path, description: dict[str, Any], sweep: Path | None = None) -> None:
        self.cfg = cfg
        self.folder = folder
        self.description = description
        self.sweep = sweep
        self.name = _job_name(description, sweep)
        self.is_main = _folder.is_main_process()
        self.is_new = not (folder / _folder.JOB).exists()
        self.has_begun = False
        self.progress = Progress(self.name if sweep else description["experiment"], visible=self.is_main)
        self.runs: list[dict[str, Any]] = []
        self.summary: dict[str, float] = {}
        self.predictions: list[_folder.Row] = []
        self.fits: dict[str, tuple[FitName, HistoryLogger]] = {}
        self.logger: Logger | None = None
        self._next_write = 0.0

    @classmethod
    def of_hydra_job(cls, cfg: DictConfig, hydra: Any) -> "Record":
        choices = {group: choice for group, choice in hydra.runtime.choices.items() if "hydra" not in group}
        description = {
            "experiment": choices["experiment"],
            "overrides": OmegaConf.to_container(hydra.overrides.task),
            "choices": choices,
            "config": OmegaConf.to_container(cfg),
        }
        sweep = given_path(hydra.sweep.dir) if hydra.mode == RunMode.MULTIRUN else None
        record = cls(cfg, Path(hydra.runtime.output_dir), description, sweep)
        is_alone = sweep is None or hydra.runtime.choices["hydra/launcher"] == "basic"
        record.progress.redraw = is_alone and sys.stderr.isatty()
        return record

    def title(self, fit: FitName) -> str:
        """Return the words that name a fit, or none if it is the job's only one."""
        if not fit.labels and fit.seeds == list(range(self.cfg.seed, self.cfg.seed + self.cfg.num_seeds)):
            return ""
        parts = {**fit.labels, "seed": fit.seeds[0]}
        return " ".join(value if isinstance(value, str) else f"{name} {value}" for name, value in parts.items())

    def section(self, fit: FitName) -> str:
        """Return the name of a fit's section in the dashboard, and of its folder in `models/`."""
        return self.title(fit).replace(" ", "_")

    def begin_fit(self, fit: FitName, steps: int) -> list[Logger]:
        """Return the fit's loggers. The job's first fit opens them."""
        if self.is_main and not self.has_begun:
            self._open_logger()
            self.has_begun = True
            self.write()
        if isinstance(self.logger, Dashboard):
            self.logger.file_under(self.section(fit))
        self.progress.begin_fit(steps, self.title(fit))
        return [self.logger] if self.logger else []

    def _open_logger(self) -> None:
        if not (self.cfg.get("logger") and (logger := instantiate(self.cfg.logger, _convert_="all"))):
            return
        experiment = self.description["experiment"]
        config = self._resolved_config() | {"experiment": experiment, "choices": self.description["choices"]}
        with tolerating_failure("Starting the logger", but=SettingError):
            if isinstance(logger, Dashboard):
                group = self.sweep.name if self.sweep else experiment
                logger.open(self.folder, name=self.name, group=group, job_type=experiment, config=config)
            else:
                logger.log_hyperparams(config)
            self.logger = guard(logger)

    def _resolved_config(self) -> Any:
        try:
            return OmegaConf.to_container(self.cfg, resolve=True)
        except OmegaConfBaseException:  # the job is about to be refused for it
            return self.description["config"]

    @property
    def labels(self) -> list[str]:
        """The columns of the history that tell its curves apart."""
        return list(dict.fromkeys(["seed", *(label for fit, _ in self.fits.values() for label in fit.labels)]))

    @property
    def history(self) -> list[_folder.Row]:
        return [
            {key: value[index] if isinstance(value, list) else value for key, value in values.items()}
            | {"seed": seed, **fit.labels, "step": step}
            for fit, history in self.fits.values()
            for index, seed in enumerate(fit.seeds)
            for step, values in history.merged().items()
        ]

    def write(self, status: str = "running", message: str | None = None, objective: float | None = None) -> None:
        """Write the history, the metrics and `job.json` as they stand."""
        if not self.is_main:
            return
        if self.fits:
            _folder.write_csv(self.folder / _folder.HISTORY, self.history, first=[*self.labels, "step"])
        if self.runs:
            metrics = {"experiment": self.description["experiment"], "runs": self.runs}
            summary = {"summary": self.summary} if self.summary else {}
            _folder.write_json(self.folder / _folder.METRICS, metrics | summary)
        job = {"version": __version__, "name": self.name, "status": status, "message": message, "objective": objective}
        wandb = {"wandb": self.logger.record} if isinstance(self.logger, Dashboard) else {}
        config = {"config": self._resolved_config()}
        _folder.write_json(self.folder / _folder.JOB, job | self.description | config | wandb)

    def write_now_and_then(self) -> None:
        if (start := time.monotonic()) >= self._next_write:
            self.write()
            self._next_write = start + (time.monotonic() - start) / _SHARE_FOR_WRITING

    def values(self, moment: str) -> dict[str, list[float]]:
        """Return each metric's `"initial"` or `"final"` value in every run."""
        values = defaultdict(list)
        for run in self.runs:
            for key, value in run[moment].items():
                values[key].append(value)
        return values

    def check_objective_metric(self, metrics: Collection[str]) -> None:
        if (metric := self.cfg.get("objective_metric")) is not None and metric not in metrics:
            raise SettingError(f"objective_metric={metric}: no such metric; choose from {', '.join(metrics)}")

    def objective(self, returned: SupportsFloat) -> float:
        """Return what a sweeper minimises: what the experiment returned, or else the median of `objective_metric`."""
        if (metric := self.cfg.get("objective_metric")) is None:
            return float(returned)
        finals = self.values("final") | {key: [value] for key, value in self.summary.items()}
        self.check_objective_metric(finals)
        median = median_of(finals[metric], higher_is_better(metric))
        return -median if higher_is_better(metric) else median

    def medians(self) -> dict[str, float]:
        """Return `initial/KEY` and `final/KEY` as medians over the runs, and the summary."""
        medians = {
            f"{moment}/{key}": statistics.median(finite)
            for moment in ("initial", "final")
            for key, values in self.values(moment).items()
            if (finite := list(filter(math.isfinite, values)))
        }
        return medians | {f"summary/{key}": value for key, value in self.summary.items()}

    def table(self) -> str:
        initial, final = self.values("initial"), self.values("final")
        corner = f"median (range) of {len(self.runs)} runs" if len(self.runs) > 1 else ""
        rows = [[key, _text.spread(initial[key]), _text.spread(final[key])] for key in {**final, **initial}]
        rows += [[key, "", _text.number(value)] for key, value in self.summary.items()]
        return _text.table([[corner, "initial", "final"], *rows])


def _job_name(description: dict[str, Any], sweep: Path | None) -> str:
    """Name a job of a sweep by what varies, and a single run by its experiment and overrides."""
    keys = {override: override_key(override) for override in description["overrides"]}
    with suppress(ValueError):
        if sweep and (varied := _folder.read_json(sweep / _folder.SWEEP)["varied"]):
            return " ".join(override for override, key in keys.items() if key in varied)
    shown = [override for override, key in keys.items() if key != "experiment" and not is_incidental(key)]
    return " ".join([description["experiment"], *shown])
