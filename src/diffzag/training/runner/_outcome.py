"""How a job ends: its last files, what the user reads, and the exit status."""

import logging
import shutil
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from typing import TYPE_CHECKING

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.utils import get_original_cwd
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from diffzag.training import _folder
from diffzag.training._errors import SettingError, tolerating_failure
from diffzag.training._text import print_error, short_path
from diffzag.training.dashboards import Dashboard
from diffzag.training.report._curves import draw_histories
from diffzag.training.runner._explain import BAD_SETTING, blames_settings, explain, pasteable
from diffzag.training.runner._interrupts import Diverged, Interrupted, OutOfTime
from diffzag.training.runner._record import Record

if TYPE_CHECKING:
    from diffzag.training.runner._job import Job

_CAUSED_BY_THE_RUNNER = r".*(exists and is not empty|with multiple `ModelCheckpoint` callbacks|callbacks: \['Timer'\])"
_STATUSES = {Interrupted: "interrupted", OutOfTime: "stopped", Diverged: "diverged"}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide Lightning's notices and guesses, and keep the job's choice of threads to itself."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))}
    threads = torch.get_num_threads()
    with warnings.catch_warnings():
        if not HydraConfig.get().verbose:
            warnings.simplefilter("ignore", PossibleUserWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, module="lightning")
            warnings.filterwarnings("ignore", _CAUSED_BY_THE_RUNNER, module="lightning")
            for logger in levels:
                logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            for logger, level in levels.items():
                logger.setLevel(level)


def report_success(record: Record, stopped: str | None, objective: float) -> None:
    """Write the last files and print the results. `stopped` says where a time limit ended the training, if one did."""
    if not record.is_main:
        return
    with chdir(get_original_cwd()):  # printed paths must hold in the user's shell
        where = _close(record, "stopped" if stopped else "finished", stopped, objective)
        names = sorted(path.name + "/" * path.is_dir() for path in record.folder.iterdir() if path.name[0] != ".")
        lines = ["", record.name, record.table(), f"Files in {short_path(record.folder)}: {' '.join(names)}", where]
        print("\n".join(line for line in lines if line is not None), flush=True)
        if stopped:
            _advise_resume(record, stopped)


def report_failure(record: Record, job: "Job | None", error: BaseException) -> int:
    """Keep what there is, tell the user what happened, and return the exit status."""
    is_refused = _is_refusal(job, error)
    is_crash = not (is_refused or type(error) in _STATUSES)
    if not record.is_main:
        # Lightning kills rank 0, which may still be writing, when another rank exits with an error.
        if is_refused or is_crash:
            traceback.print_exception(error)
        return int(is_refused or is_crash)
    message = explain(error, crash=is_crash)
    if HydraConfig.get().verbose or is_crash:
        record.progress.close()
        traceback.print_exception(error)
    if is_crash:
        _folder.write_text(record.folder / _folder.TRACEBACK, "".join(traceback.format_exception(error)))

    with chdir(get_original_cwd()):
        if is_refused and not record.sweep:
            _withdraw(record, message)
            print_error(message)
            return BAD_SETTING
        if where := _close(record, _STATUSES.get(type(error), "failed"), message):
            print(where, file=sys.stderr)
        if isinstance(error, Interrupted | OutOfTime):
            _advise_resume(record, message)
            return 128 + error.signum if isinstance(error, Interrupted) else 0
        if (record.folder / _folder.HISTORY).exists():
            message += f". The history is in {short_path(record.folder)}"
        print_error(f"job {record.name}: {message}" if record.sweep else message)
        return 1


def _is_refusal(job: "Job | None", error: BaseException) -> bool:
    """Tell whether the settings are at fault. Inside Lightning, only an error that says so itself counts."""
    if job and job.has_trained:
        return False
    if isinstance(error, SettingError | MisconfigurationException):
        return True
    return not (job and job.is_fitting) and blames_settings(error)


def _close(record: Record, status: str, message: str | None, objective: float | None = None) -> str | None:
    """Write every file, finish the dashboard, and return the line that says where that is."""
    record.progress.close()
    where = None
    try:
        record.write(status, message, objective)
        if record.fits and record.cfg.figures and status != "interrupted":
            with tolerating_failure("Drawing history.png"):
                if figure := draw_histories({"": record.history}, record.labels):
                    (record.folder / _folder.FIGURES).mkdir(exist_ok=True)
                    figure.savefig(record.folder / _folder.FIGURES / "history.png", dpi=110)
    finally:
        if isinstance(record.logger, Dashboard):
            summary = {"status": status} | ({} if objective is None else {"objective": objective}) | record.medians()
            figures = _folder.figure_files(record.folder) if record.cfg.figures else []
            if record.predictions:
                with tolerating_failure("Logging the predictions"):
                    record.logger.log_predictions(record.predictions)
            where = record.logger.close(summary, figures, succeeded=status in ("finished", "stopped"))
            record.write(status, message, objective)
    return where


def _advise_resume(record: Record, message: str) -> None:
    override = pasteable("resume", short_path(record.sweep or record.folder))
    print(f"{message[0].upper()}{message[1:]}. To continue, add {override}", file=sys.stderr)


def _withdraw(record: Record, message: str) -> None:
    """Leave no folder behind for a run that never started, unless it holds files of the user's."""
    if record.has_begun:
        _close(record, "failed", message)
    elif record.is_new:
        shutil.rmtree(record.folder / ".hydra", ignore_errors=True)
        with suppress(OSError):
            (record.folder / _folder.JOB).unlink(missing_ok=True)
            (record.folder / _folder.LOCK).unlink(missing_ok=True)
            record.folder.rmdir()
