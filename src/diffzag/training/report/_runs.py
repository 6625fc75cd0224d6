"""Reading a folder of runs, whatever state they are in."""

import csv
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from diffzag.training import _folder
from diffzag.training._folder import Row
from diffzag.training._text import short_path

_MALFORMED = (KeyError, TypeError, AttributeError, ValueError)

Unit = tuple[tuple[str, Any], ...]  # the seed and the labels of an entry of metrics.json


@dataclass
class Run:
    """One job's folder.

    Attributes:
        place: the folder, relative to the report's.
        status: that of `job.json`, or "unfinished", "not started" or "damaged". Only "finished" enters the statistics.
        version: that of the diffzag that ran it.
        wandb: where its W&B run is, and the keys logged there.
        notes: what went wrong.
        initial, final: each metric's value per unit.
        labels: the columns of `history` that tell its curves apart.
    """

    folder: Path
    place: str
    name: str = ""
    status: str = "damaged"
    version: str = ""
    wandb: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    overrides: list[str] = field(default_factory=list)
    choices: dict[str, Any] = field(default_factory=dict)
    config: dict[str, Any] = field(default_factory=dict)
    initial: dict[str, dict[Unit, float]] = field(default_factory=dict)
    final: dict[str, dict[Unit, float]] = field(default_factory=dict)
    summary: dict[str, float] = field(default_factory=dict)
    history: list[Row] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)

    @property
    def units(self) -> set[Unit]:
        return {unit for values in self.final.values() for unit in values}


def runs_in(root: Path) -> list[Run]:
    """Return the runs in and below `root` in natural order, with the jobs that a sweep planned but never started."""
    if not root.is_dir():
        raise ValueError(f"{short_path(root)} is not a folder: give that of a run or a sweep")
    markers = (_folder.JOB, _folder.METRICS, _folder.HISTORY, ".hydra")
    folders = {path.parent for marker in markers for path in root.rglob(marker)}
    runs = [_read_run(folder, root) for folder in folders]
    for path in root.rglob(_folder.SWEEP):
        with suppress(*_MALFORMED):  # the plan only adds to what the folders say
            planned = _folder.read_json(path)["jobs"]
            present = [folder for folder in folders if folder.is_relative_to(path.parent)]
            if all(folder.name.isdigit() for folder in present):  # otherwise hydra.sweep.subdir was changed
                runs += [
                    Run(folder, str(folder.relative_to(root)), " ".join(overrides), "not started")
                    for number, overrides in enumerate(planned)
                    if (folder := path.parent / str(number)) not in folders
                ]
    if not runs:
        raise ValueError(f"{short_path(root)} holds no runs: no {_folder.JOB} is in it or below it")
    return sorted(
        runs, key=lambda run: [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", run.place)]
    )


def _read_run(folder: Path, root: Path) -> Run:
    run = Run(folder, str(folder.relative_to(root)) if folder != root else root.name)
    if not any((folder / name).exists() for name in (_folder.JOB, _folder.METRICS, _folder.HISTORY)):
        run.status = "not started"
        return run
    try:
        _read_job(run)
        if run.status == "finished":
            _read_metrics(run)
    except ValueError as error:
        run.status = "damaged"
        run.notes.append(str(error))
    if (folder / _folder.HISTORY).exists() or run.status == "finished":
        try:
            _read_history(run)
        except (OSError, csv.Error, *_MALFORMED):
            run.notes.append(f"{_folder.HISTORY} is missing or damaged, so its curves are left out")
    if run.status in ("unfinished", "interrupted", "stopped") and run.history:
        run.notes.append(f"its history ends at step {run.history[-1]['step']}")
    return run


def _read_job(run: Run) -> None:
    job = _folder.read_json(run.folder / _folder.JOB)
    try:
        run.name = str(job["name"])
        run.status = str(job["status"])
        run.overrides = [str(override) for override in job["overrides"]]
        run.choices = dict(job["choices"])
        run.config = _folder.migrated(dict(job["config"]))
        run.version = str(job.get("version"))
        run.wandb = dict(job.get("wandb") or {})
    except _MALFORMED as error:
        raise ValueError(f"{_folder.JOB} lacks the entries that a job writes") from error
    if run.status == "stopped" and job.get("objective") is not None:
        run.status = "finished"  # it has all its results, and its note says at which step they were taken
    if run.status == "running":
        run.status = "unfinished"
        run.notes.append("still running, or killed")
    elif job.get("message"):
        run.notes.append(str(job["message"]))


def _read_metrics(run: Run) -> None:
    metrics = _folder.read_json(run.folder / _folder.METRICS)
    try:
        for entry in metrics["runs"]:
            unit = tuple(sorted((key, value) for key, value in entry.items() if key not in ("initial", "final")))
            for moment, values in (("initial", run.initial), ("final", run.final)):
                for key, value in entry[moment].items():
                    values.setdefault(key, {})[unit] = _float(value)
        run.summary = {key: _float(value) for key, value in metrics.get("summary", {}).items()}
    except _MALFORMED as error:
        raise ValueError(f"{_folder.METRICS} does not hold a list of runs with initial and final numbers") from error
    if not run.final:
        raise ValueError(f"{_folder.METRICS} holds no results")
    for key, by_unit in run.final.items():
        if missing := sum(not math.isfinite(value) for value in by_unit.values()):
            run.notes.append(f"{key} is not finite in {missing} of {len(by_unit)} runs, which its statistics leave out")


def _float(value: Any) -> float:
    return math.nan if value is None else float(value)


def _read_history(run: Run) -> None:
    header, *lines = _folder.read_csv(run.folder / _folder.HISTORY)
    rows = [{key: _cell(text) for key, text in zip(header, line, strict=True) if text} for line in lines]
    run.labels = header[: header.index("step")]
    run.history = [row | {"step": int(row["step"])} for row in rows]


def _cell(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text
