"""A report's verdict: its rows in order of one metric, and the effect of each swept setting on that metric."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from diffzag.training.report._conditions import Condition, differing_definition
from diffzag.training.report._metrics import COMMON_METRICS, higher_is_better, median_of


@dataclass(frozen=True)
class Effect:
    """What one value of a swept setting does to the metric.

    Attributes:
        conditions: the rows that have the value.
        median: over all their runs.
        differences: each of their runs minus the one that has the baseline's value, with the same seed and the same
            other settings. There are none where the setting is part of the metric's definition.
    """

    setting: str
    value: str
    conditions: list[Condition]
    median: float
    differences: list[float]


class Ranking:
    """The rows of a report, best first.

    Args:
        metric: the default is the first that all rows have and define alike.
        highest_first: the default follows from the metric's name.

    Attributes:
        metric: empty if the rows have none in common.
        ranked: the rows that have the metric, best first.
        rows: those, and then the others.
    """

    def __init__(self, conditions: Sequence[Condition], metric: str | None, highest_first: bool | None) -> None:
        finished = [condition for condition in conditions if condition.finished]
        available = list(dict.fromkeys(name for condition in finished for name in condition.metrics))
        if metric is not None and metric not in available:
            choices = f"choose from {', '.join(available)}" if available else "no job has finished"
            raise ValueError(f"--by {metric}: no such metric; {choices}")
        self.metric = metric or _default_metric(finished, available) or ""
        self.highest_first = higher_is_better(self.metric) if highest_first is None else highest_first
        self._measured = [condition for condition in finished if self.metric in condition.metrics]
        self.ranked = sorted(self._measured, key=self._badness)
        self.rows = self.ranked + [condition for condition in conditions if condition not in self.ranked]

    def median(self, *conditions: Condition) -> float:
        values = [value for condition in conditions for value in condition.all_values(self.metric)]
        return median_of(values, self.highest_first)

    def _badness(self, condition: Condition) -> float:
        return -self.median(condition) if self.highest_first else self.median(condition)

    def rank(self, condition: Condition) -> int | None:
        """Return the row's place, counted from 1. Rows with equal medians share theirs."""
        if condition not in self.ranked:
            return None
        return 1 + sum(self._badness(other) < self._badness(condition) for other in self.ranked)

    @property
    def caveat(self) -> str | None:
        """A warning if the metric does not mean the same in all rows."""
        if keys := differing_definition(self.metric, self.ranked):
            return f"{self.metric} is defined by {', '.join(keys)}, so rows that differ in that do not compare."
        return None

    def effects(self, baseline: Condition | None) -> list[list[Effect]]:
        """Return an effect per value of each setting, starting with the setting whose values differ the most."""
        if baseline is None:
            return []
        effects = [self._effects_of(setting, value) for setting, value in baseline.settings.items()]
        return sorted((some for some in effects if len(some) > 1), key=_spread, reverse=True)

    def _effects_of(self, setting: str, baseline: str) -> list[Effect]:
        effects = []
        for value in dict.fromkeys(condition.settings[setting] for condition in self._measured):
            conditions = [condition for condition in self._measured if condition.settings[setting] == value]
            differences = [
                difference
                for condition in conditions
                for other in self._measured
                if value != baseline and other.settings == condition.settings | {setting: baseline}
                for difference in condition.minus(other, self.metric)
            ]
            effects.append(Effect(setting, value, conditions, self.median(*conditions), differences))
        return effects

    def wins(self, effect: Effect) -> int:
        """Return in how many pairs the effect's value does better than the baseline's."""
        return sum(difference > 0 if self.highest_first else difference < 0 for difference in effect.differences)


def _default_metric(finished: Sequence[Condition], available: Sequence[str]) -> str | None:
    chosen = {run.config.get("objective_metric") for condition in finished for run in condition.finished}
    for metric in [*(chosen if len(chosen) == 1 else ()), *COMMON_METRICS, *available]:
        is_shared = bool(finished) and all(metric in condition.metrics for condition in finished)
        if is_shared and not differing_definition(metric, finished):
            return metric
    return None


def _spread(effects: Sequence[Effect]) -> float:
    """Return how much a setting matters: by paired differences, which the other settings do not blur, if it has any."""
    if changes := [abs(statistics.median(effect.differences)) for effect in effects if effect.differences]:
        return max(changes)
    medians = [effect.median for effect in effects if math.isfinite(effect.median)]
    return max(medians, default=0) - min(medians, default=0)
