"""`report.html`: one file with its figures inside, and no script."""

import base64
import csv
import io
import math
import statistics
import textwrap
import warnings
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure
from PIL import Image

from diffzag._version import __version__
from diffzag.training import _folder
from diffzag.training.report._conditions import PAIRS_FOR_INTERVAL, RESAMPLES, Condition
from diffzag.training.report._curves import draw_histories
from diffzag.training.report._ranking import Effect
from diffzag.training.report._runs import Run
from diffzag.training.report._tables import Report

_MOST_PREDICTIONS = 1000  # rows of one job
_JOB = "job number"  # a label that tells apart the histories of one curve


def render(report: Report, title: str) -> str:
    """Return the page. A figure that cannot be read becomes a note on its run."""
    figures = [_run_figures(run) for run in report.runs]
    predictions = [_run_predictions(run) for run in report.runs]
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the tables show such a setting properly
        overview = _embed(_draw_overview(report))
        curves = _embed(_draw_curves(report))
        effect_curves = [_embed(_draw_effect_curves(report, effects)) for effects in report.effects]
    return environment.from_string(template).render(
        title=title,
        version=__version__,
        resamples=RESAMPLES,
        pairs_for_interval=PAIRS_FOR_INTERVAL,
        report=report,
        overview=overview,
        curves=curves,
        effect_curves=list(filter(None, effect_curves)),
        runs=list(zip(report.runs, figures, predictions, strict=True)),
        most_predictions=_MOST_PREDICTIONS,
    )


def _data_url(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _embed(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    return _data_url(buffer.getvalue(), "png")


def _run_figures(run: Run) -> dict[str, str]:
    figures: dict[str, str] = {}
    if run.config.get("figures") is False:  # any that are there are from before the run was resumed in place
        return figures
    for path in _folder.figure_files(run.folder):
        try:
            figures[path.name] = _read_figure(path)
        except (OSError, SyntaxError):  # Pillow raises both for broken files
            run.notes.append(f"{path.name} is damaged")
    return figures


def _run_predictions(run: Run) -> list[list[str]]:
    """Return the header and the rows of the run's `predictions.csv`, if it has one."""
    path = run.folder / _folder.PREDICTIONS
    try:
        return _folder.read_csv(path) if path.exists() else []
    except (OSError, ValueError, csv.Error):
        run.notes.append(f"{path.name} is damaged")
        return []


def _read_figure(path: Path) -> str:
    with Image.open(path) as image:
        image.verify()
    return _data_url(path.read_bytes(), path.suffix[1:])


def _label(report: Report, condition: Condition) -> str:
    name = condition.name if len(condition.name) <= 90 else f"{condition.name[:44]}…{condition.name[-44:]}"
    return f"{rank}. {name}" if (rank := report.ranking.rank(condition)) and name else name


def _history(conditions: Sequence[Condition]) -> list[_folder.Row]:
    runs = [run for condition in conditions for run in condition.finished]
    return [row | {_JOB: number} for number, run in enumerate(runs) for row in run.history]


def _history_labels(report: Report) -> list[str]:
    return [_JOB, *dict.fromkeys(label for run in report.finished for label in run.labels)]


def _draw_curves(report: Report) -> Figure | None:
    """Draw every logged quantity, with a curve per row."""
    histories: dict[str, list[_folder.Row]] = {}
    for condition in report.ranking.rows:
        if rows := _history([condition]):
            label = _label(report, condition)
            histories[f"{label} ({condition.runs[0].place})" if label in histories else label] = rows
    return draw_histories(histories, _history_labels(report))


def _draw_effect_curves(report: Report, effects: Sequence[Effect]) -> Figure | None:
    """Draw the ranking's metric, with a curve per value of one setting. With one setting, those are the rows."""
    if len(report.keys) < 2:
        return None
    labels = _history_labels(report)
    columns = {*labels, "step", report.ranking.metric}
    histories = {
        f"{effect.setting}={effect.value}"[:60]: [
            {key: value for key, value in row.items() if key in columns} for row in _history(effect.conditions)
        ]
        for effect in effects
    }
    return draw_histories(histories, labels)


def _draw_overview(report: Report) -> Figure | None:
    """Draw each final metric's runs, range and median, with a line per row."""
    conditions = [condition for condition in report.ranking.rows if condition.finished]
    if len(conditions) < 2:
        return None
    names = [textwrap.fill(_label(report, condition), 60) for condition in conditions]
    line_height = 0.12 + 0.14 * max(name.count("\n") + 1 for name in names)
    width = min(len(report.metrics), 3)
    height = math.ceil(len(report.metrics) / width)
    figure = Figure(figsize=(12, height * (0.8 + line_height * len(conditions))), layout="constrained")
    for index, metric in enumerate(report.metrics):
        ax = figure.add_subplot(height, width, index + 1)
        for line, condition in enumerate(conditions):
            if values := list(condition.values(metric).values()):
                ax.plot(values, [line] * len(values), ".-", color="#0072B2", alpha=0.45, linewidth=0.8)
                ax.plot(statistics.median(values), line, "|", color="black", markersize=12, markeredgewidth=2)
        ax.set_yticks(range(len(conditions)), names if index % width == 0 else [""] * len(names), parse_math=False)
        ax.set_ylim(len(conditions) - 0.5, -0.5)
        ax.set_title(metric, parse_math=False)
        ax.locator_params(axis="x", nbins=5)
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    return figure
