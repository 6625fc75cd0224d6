"""The panels of a W&B workspace, chosen from the keys that its runs have logged."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import wandb_workspaces.reports.v2 as panels
import wandb_workspaces.workspaces as ws

from diffzag.training._settings import flatten
from diffzag.training.dashboards._logger import STEP
from diffzag.training.report._runs import Run
from diffzag.training.report._tables import Report, Table

_DIAGNOSTICS = ("step_size", "grad_norm", "margin", "gradient_error", "gradient_wrong", "pairing_changed", "epoch")
_MAX_LINES = 16  # of one run in a panel, and pictures of one run under a key


def build_workspace(report: Report, *, name: str, entity: str, project: str) -> ws.Workspace:
    """Return a workspace that shows a report's runs alone, ranked and grouped by the settings that vary."""
    runs = report.runs
    varied = {_config_key(key, runs): key for key in report.keys}
    curves: list[Any] = []
    diagnostics: list[Any] = []
    pictures: list[Any] = []
    for (title, key), keys in _logged(runs).items():
        if key.startswith("figures/") or key.endswith("/image"):
            pictures.append(panels.MediaBrowser(title=title, media_keys=keys))
        elif not (key.startswith("range/") or key.endswith("/table")):
            plot = panels.LinePlot(
                title=title, x=STEP, y=[*keys], log_x=True, title_x="step", max_runs_to_show=len(runs)
            )
            (diagnostics if key in _DIAGNOSTICS else curves).append(plot)

    summaries = dict.fromkeys(key for run in runs for key in run.wandb.get("summary", ()))
    results = [key for key in summaries if key == "objective" or key.startswith(("final/", "summary/"))]
    ranked_by = [key for key in results if key.partition("/")[2] == report.ranking.metric][:1]
    results.sort(key=lambda key: key not in ranked_by)
    sections = {"Ranking": _ranking(report, ranked_by), "Losses": curves}
    for key, setting in varied.items():
        sections[f"Results against {setting}"] = [_against(result, key, setting, runs) for result in results]
    if not varied:
        sections["Results"] = [panels.ScalarChart(title=key, metric=panels.SummaryMetric(key)) for key in results]
    sections |= {"Pictures": pictures, "Diagnostics": diagnostics}
    order = [ws.Ordering(ws.Summary(key), ascending=not report.ranking.highest_first) for key in ranked_by]
    return ws.Workspace(
        name="".join(letter for letter in name if letter.isascii() or letter.isalnum()),  # W&B refuses emoji
        entity=entity,
        project=project,
        sections=[
            ws.Section(name=title, panels=content, is_open=title != "Diagnostics")
            for title, content in sections.items()
            if content
        ],
        settings=ws.WorkspaceSettings(x_axis=STEP, max_runs=len(runs)),
        runset_settings=ws.RunsetSettings(
            filters=[ws.Metric("ID").isin([run.wandb["id"] for run in runs])],
            groupby=[ws.Config(key) for key in varied],
            order=order or ws.RunsetSettings().order,
        ),
    )


def _ranking(report: Report, ranked_by: list[str]) -> list[Any]:
    """Return the report's verdict with its ranked rows, the effect of each setting, and a bar per row."""
    if not (verdict := report.verdict()):
        return []
    shown = len(report.leading_columns) + 2  # up to the metric that ranks
    texts = [f"{_as_text(' '.join(verdict))}\n\n{_markdown([row[:shown] for row in report.medians('final')])}"]
    if report.effects:
        texts.append(_markdown(report.effect_table()))
    bars = [panels.BarPlot(title=key, metrics=[panels.SummaryMetric(key)]) for key in ranked_by]
    return [*(panels.MarkdownPanel(markdown=text) for text in texts), *bars]


def _markdown(table: Table) -> str:
    header, *rows = ([_as_text(cell) for cell in row] for row in table)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _as_text(text: str) -> str:
    """Escape what Markdown would read as markup."""
    return re.sub(r"([\\`*_\[\]<>|&$~!#:])", r"\\\1", " ".join(text.split()))


def _config_key(setting: str, runs: Sequence[Run]) -> str:
    """Return where W&B's config has a setting: the choice in a group is apart from the section that it fills."""
    is_choice = setting != "experiment" and any(setting in run.choices for run in runs)
    return runs[0].wandb.get("config_under", "") + (f"choices.{setting}" if is_choice else setting)


def _logged(runs: Sequence[Run]) -> dict[tuple[str, str], list[str]]:
    """Return the full keys under each title and short key. Fits that differ only in numbers, like seeds, share one."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for run in runs:
        for section, keys in run.wandb["keys"].items():
            stage = re.sub(r"[^_]+_\d+(_|$)", "", section).strip("_")
            for key in keys:
                known = found[f"{stage}: {key}" if stage else key, key]
                if (full := f"{section}/{key}" if section else key) not in known and len(known) < _MAX_LINES:
                    known.append(full)
    return found


def _against(result: str, key: str, setting: str, runs: Sequence[Run]) -> Any:
    """Return a scatter plot if the setting is a number, and otherwise a bar for each of its values."""
    if all(type(dict(flatten(run.config)).get(setting)) in (int, float) for run in runs):
        return panels.ScatterPlot(title=result, x=panels.Config(key), y=panels.SummaryMetric(result))
    return panels.BarPlot(
        title=result, metrics=[panels.SummaryMetric(result)], groupby=panels.Config(key), groupby_aggfunc="median"
    )
