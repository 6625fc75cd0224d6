"""The files of a run's folder, each replaced atomically."""

import csv
import io
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from diffzag.training._text import escape_cell, unescape_cell

FORMAT = 1
JOB = "job.json"
SWEEP = "sweep.json"
METRICS = "metrics.json"
HISTORY = "history.csv"
PREDICTIONS = "predictions.csv"
FIGURES = "figures"
CHECKPOINT = "checkpoints/last.ckpt"
MODELS = "models"
TRACEBACK = "error.txt"
LOCK = ".lock"
_MOVED = tuple(f"diffzag.experiments.{module}." for module in ("callbacks", "dashboard", "schedules"))

Row = dict[str, Any]


def is_main_process() -> bool:
    """Tell whether this is rank 0, the one process that writes, from the variables that launchers set."""
    if "RANK" in os.environ:
        return os.environ["RANK"] == "0"
    return all(os.environ.get(name, "0") == "0" for name in ("LOCAL_RANK", "NODE_RANK", "SLURM_PROCID"))


def figure_files(folder: Path) -> list[Path]:
    """Return the figures of the run in `folder` that a dashboard or a page can show."""
    return sorted(path for path in (folder / FIGURES).glob("*") if path.suffix in (".png", ".gif"))


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write `content` under the format version. JSON has no NaN or infinity: they become null."""
    write_text(path, json.dumps({"format": FORMAT, **_finite(content)}, indent=2, default=str) + "\n")


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_json(path: Path) -> dict[str, Any]:
    """Read a file of `write_json`, or raise a `ValueError` that names it and its fault."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path.name} cannot be read: {error.strerror}") from error
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid JSON: {error}") from error
    version = content.get("format") if isinstance(content, dict) else None
    if version != FORMAT:
        raise ValueError(f"{path.name} has format {version}, and this version of diffzag reads format {FORMAT}")
    return content


def migrated(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stored config in the terms of this version.

    >>> migrated({"schedule": {"_target_": "diffzag.experiments.schedules.Power"}})
    {'schedule': {'_target_': 'diffzag.training.schedules.Power'}}
    """
    current: dict[str, Any] = _with_current_targets(config)
    if current.get("readout") in ("per_frame", "mean") and isinstance(current.get("reader"), dict):
        current["reader"].setdefault("change_gain", None)  # version 0.1 read the frames without a gain
    if current.get("task") == "diffzag.experiments.coverage.search":
        current.setdefault("descent", 0)  # version 0.2 had no such stage
    return current


def _with_current_targets(config: Any) -> Any:
    if isinstance(config, Mapping):
        return {key: _with_current_targets(value) for key, value in config.items()}
    if isinstance(config, str) and config.startswith(_MOVED):
        return config.replace("experiments", "training", 1)
    return config


def write_csv(path: Path, rows: Sequence[Row], first: Sequence[str] = ()) -> None:
    write_text(path, csv_text(rows, first))


def csv_text(rows: Sequence[Row], first: Sequence[str] = ()) -> str:
    """Format rows whose keys may differ, with the columns `first` in front. Text stays text in a spreadsheet."""
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(escape_cell, columns))
    writer.writerows([escape_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def read_csv(path: Path) -> list[list[str]]:
    """Return the header and the rows of a file of `write_csv`, as text."""
    with path.open(encoding="utf-8", newline="") as file:
        return [[unescape_cell(cell) for cell in line] for line in csv.reader(file)]
