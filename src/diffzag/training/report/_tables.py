"""A report's content, as sentences, tables of text and rows for CSV."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from diffzag.training._folder import Row
from diffzag.training._text import number, short_path, spread
from diffzag.training.report._conditions import (
    NOT_SET,
    Comparison,
    Condition,
    compare,
    differing_definition,
    find_baseline,
    group_runs,
)
from diffzag.training.report._ranking import Effect, Ranking
from diffzag.training.report._runs import Run

Table = list[list[str]]  # the header comes first

_FOLDERS_TO_NAME = 3


class Report:
    """The runs of a folder, grouped, ranked and compared.

    Args:
        baseline: `key=value` words that choose the row with which the others are compared.
        by, highest_first: as for `Ranking`.

    Attributes:
        keys: the settings that vary.
        metrics: the keys of the runs' `final`, starting with the one that ranks the rows.
        summaries: the keys of the jobs' `summary`.
    """

    def __init__(
        self,
        runs: Sequence[Run],
        baseline: Sequence[str] = (),
        by: str | None = None,
        highest_first: bool | None = None,
    ) -> None:
        self.runs = runs
        self.conditions = group_runs(runs)
        self.finished = [run for run in runs if run.status == "finished"]
        self.keys = list(self.conditions[0].settings) if self.conditions else []
        self.ranking = Ranking(self.conditions, by, highest_first)
        metrics = dict.fromkeys(key for run in self.finished for key in run.final)
        self.metrics = sorted(metrics, key=lambda metric: metric != self.ranking.metric)
        self.summaries = list(dict.fromkeys(key for run in self.finished for key in run.summary))
        self.baseline = find_baseline(self.conditions, baseline)
        self.comparisons = compare(self.conditions, self.metrics, self.baseline)
        self.effects = self.ranking.effects(self.baseline)

    def verdict(self) -> list[str]:
        """Return the sentences that name the best row, if there is a choice."""
        ranking = self.ranking
        if sum(bool(condition.finished) for condition in self.conditions) < 2:
            return []
        if not ranking.ranked:
            return ["No metric means the same in all rows, so they are not ranked. Choose one with --by."]
        best = ranking.ranked[0]
        direction = "highest" if ranking.highest_first else "lowest"
        sentences = [
            f"The {direction} {ranking.metric} is {spread(best.all_values(ranking.metric))}, with {best.name}, "
            f"in {short_path(best.finished[0].folder)}."
        ]
        if ties := sum(ranking.rank(condition) == 1 for condition in ranking.ranked[1:]):
            sentences.append(f"{ties} other row{'s have' if ties > 1 else ' has'} the same median.")
        if best.count == 1:
            sentences.append("That is a single run: raise num_seeds to tell a setting's effect from luck.")
        return sentences + ([ranking.caveat] if ranking.caveat else [])

    def unlike_metrics(self) -> str:
        """Return a sentence that names the metrics whose definition differs between the rows, if there are any."""
        keys = {metric: differing_definition(metric, self.conditions) for metric in self.metrics}
        unlike = [f"{metric} (by {', '.join(some)})" for metric, some in keys.items() if some]
        return f"These are defined differently from row to row: {', '.join(unlike)}." if unlike else ""

    @property
    def leading_columns(self) -> list[str]:
        """The columns of `medians` that say which row it is."""
        return ["rank", "folder", *self.keys] if len(self.conditions) > 1 else []

    def _leading_cells(self, condition: Condition) -> list[str]:
        rank = str(self.ranking.rank(condition) or NOT_SET)
        return [rank, _folders(condition), *condition.settings.values()] if self.leading_columns else []

    def medians(self, moment: str) -> Table:
        summaries = self.summaries if moment == "final" else []
        rows = [
            [*self._leading_cells(condition), str(condition.count)]
            + [spread(condition.values(metric, moment).values()) for metric in self.metrics]
            + [spread(condition.summaries(key)) for key in summaries]
            for condition in self.ranking.rows
        ]
        return [[*self.leading_columns, "runs", *self.metrics, *summaries], *rows]

    def effect_table(self) -> Table:
        rows = [
            [effect.setting, effect.value, number(effect.median), *self._change(effect)]
            for effects in self.effects
            for effect in effects
        ]
        return [["setting", "value", self.ranking.metric, "change", "better in"], *rows]

    def _change(self, effect: Effect) -> list[str]:
        if self.baseline and effect.value == self.baseline.settings[effect.setting]:
            return ["baseline", ""]
        if not effect.differences:
            return [NOT_SET, ""]
        change = number(statistics.median(effect.differences), "+", digits=3)
        return [change, f"{self.ranking.wins(effect)}/{len(effect.differences)} pairs"]

    @property
    def has_intervals(self) -> bool:
        differences = [one for comparison in self.comparisons for one in comparison.differences.values()]
        return any(not math.isnan(difference.low) for difference in differences)

    def differences(self) -> Table:
        rows = [
            [*comparison.condition.settings.values(), comparison.against]
            + [_difference(comparison, metric) for metric in self.metrics]
            for comparison in self.comparisons
        ]
        return [[*self.keys, "minus", *self.metrics], *rows]

    def problems(self) -> Table:
        troubled = [run for run in self.runs if run.status != "finished" or run.notes]
        rows = [[run.place, run.name, run.status, "; ".join(run.notes)] for run in troubled]
        return [["folder", "job", "status", "note"], *rows]

    def median_rows(self) -> list[Row]:
        """Return the rows of `report.csv`, in the order of the jobs."""
        rows = []
        for condition in self.conditions:
            row: Row = {**condition.settings, "runs": condition.count}
            row["unfinished_jobs"] = len(condition.runs) - len(condition.finished)
            row.setdefault("rank", self.ranking.rank(condition))
            row.setdefault("folder", " ".join(run.place for run in condition.runs))
            for metric in self.metrics:
                if initial := condition.values(metric, "initial"):
                    row[f"{metric}_initial_median"] = statistics.median(initial.values())
                if final := list(condition.values(metric).values()):
                    row[f"{metric}_median"] = statistics.median(final)
                    row[f"{metric}_min"] = min(final)
                    row[f"{metric}_max"] = max(final)
                    row[f"{metric}_mean"] = statistics.fmean(final)
                    row[f"{metric}_std"] = statistics.stdev(final) if len(final) > 1 else None
            for key in self.summaries:
                if values := condition.summaries(key):
                    row[f"summary_{key}"] = statistics.median(values)
            rows.append(_with_empty_cells(row))
        return rows

    def difference_rows(self) -> list[Row]:
        return [
            _with_empty_cells(
                {**comparison.condition.settings, "minus": comparison.against, "metric": metric, **asdict(difference)}
            )
            for comparison in self.comparisons
            for metric, difference in comparison.differences.items()
        ]


def _folders(condition: Condition) -> str:
    places = [run.place for run in condition.runs]
    return ", ".join(places[:_FOLDERS_TO_NAME]) + (", ..." if len(places) > _FOLDERS_TO_NAME else "")


def _difference(comparison: Comparison, metric: str) -> str:
    if (difference := comparison.differences.get(metric)) is None:
        keys = differing_definition(metric, [comparison.condition, comparison.reference])
        return f"{NOT_SET} (defined by {', '.join(keys)})" if keys else NOT_SET
    median, low, high = (number(value, "+", digits=3) for value in (difference.median, difference.low, difference.high))
    interval = "" if math.isnan(difference.low) else f" [{low}, {high}]"
    return f"{median}{interval} {difference.lower}/{difference.pairs}" if difference.pairs > 1 else median


def _with_empty_cells(row: Row) -> Row:
    def is_missing(value: Any) -> bool:
        return value == NOT_SET or (isinstance(value, float) and math.isnan(value))

    return {key: None if is_missing(value) else value for key, value in row.items()}
