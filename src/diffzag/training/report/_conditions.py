"""Runs grouped by the settings that vary, and the groups compared seed by seed."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from diffzag.training._settings import flatten, is_below, is_incidental, override_key
from diffzag.training.report._metrics import definition
from diffzag.training.report._runs import Run, Unit

RESAMPLES = 20_000
# The whole range of n pairs holds their true median with a probability of 1 - 2 / 2**n, which first reaches 95% at six.
PAIRS_FOR_INTERVAL = 6
NOT_SET = "-"
_REPETITIONS = ("seed", "num_seeds", "splits", "first_split")  # jobs that differ only in these share a row


@dataclass(eq=False)
class Condition:
    """The runs with one combination of the settings that vary."""

    settings: dict[str, str]
    runs: list[Run] = field(default_factory=list)

    @property
    def name(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.settings.items() if value != NOT_SET)

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.status == "finished"]

    @property
    def count(self) -> int:
        return len({unit for run in self.finished for unit in run.units})

    @property
    def metrics(self) -> list[str]:
        """The names of its runs' final values, and of its jobs' summaries."""
        return list(dict.fromkeys(name for run in self.finished for name in (*run.final, *run.summary)))

    def all_values(self, metric: str) -> list[float]:
        """Return the final values of a metric or a summary, with NaN for those that are not finite."""
        by_unit = {unit: value for run in self.finished for unit, value in run.final.get(metric, {}).items()}
        return list(by_unit.values()) or [run.summary[metric] for run in self.finished if metric in run.summary]

    def minus(self, other: "Condition", metric: str) -> list[float]:
        """Return the differences at the seeds and splits that both have, or none if they define the metric apart."""
        if differing_definition(metric, [self, other]):
            return []
        theirs = other.values(metric)
        return [value - theirs[unit] for unit, value in self.values(metric).items() if unit in theirs]

    def values(self, metric: str, moment: str = "final") -> dict[Unit, float]:
        """Return the finite values of `metric`. Of two runs of the same seed, the later folder counts."""
        values = {unit: v for run in self.finished for unit, v in getattr(run, moment).get(metric, {}).items()}
        return {unit: value for unit, value in values.items() if math.isfinite(value)}

    def summaries(self, key: str) -> list[float]:
        return [run.summary[key] for run in self.finished if math.isfinite(run.summary.get(key, math.nan))]


@dataclass(frozen=True)
class Difference:
    """The median of paired differences, its 95% percentile bootstrap interval, and how many pairs are negative."""

    median: float
    low: float
    high: float
    lower: int
    pairs: int


@dataclass(frozen=True)
class Comparison:
    """`condition` minus `reference`, for each metric that they share."""

    condition: Condition
    reference: Condition
    differences: dict[str, Difference]

    @property
    def against(self) -> str:
        """The settings in which the reference differs."""
        ours = self.condition.settings
        return " ".join(f"{key}={value}" for key, value in self.reference.settings.items() if ours[key] != value)


def group_runs(runs: Sequence[Run]) -> list[Condition]:
    """Return a condition per combination of the settings that vary, in order of first appearance."""
    known = [(run, _settings(run)) for run in runs if run.config]
    overridden = ["experiment", *(override_key(override) for run, _ in known for override in run.overrides)]
    keys = [key for key in dict.fromkeys(overridden) if _varies(key, [settings for _, settings in known])]

    def grouped() -> dict[tuple[str, ...], list[tuple[Run, dict[str, str]]]]:
        groups = defaultdict(list)
        for run, settings in known:
            groups[tuple(settings.get(key, NOT_SET) for key in keys)].append((run, settings))
        return groups

    # Runs with the same overrides still differ if a YAML file was edited between them.
    for key in dict.fromkeys(key for _, settings in known for key in settings):
        is_new = {run.version for run, _ in known} != {run.version for run, settings in known if key in settings}
        if is_new or key.endswith("seed") or is_below(key, "step_sizes"):  # those in use are in schedule.gamma0
            continue
        if any(_varies(key, [s for _, s in group]) for group in grouped().values()):
            keys.append(key)

    conditions = [
        Condition(dict(zip(keys, values, strict=True)), [run for run, _ in group])
        for values, group in grouped().items()
    ]
    for condition in conditions:
        _note_repeats(condition.finished)
    return conditions


def _settings(run: Run) -> dict[str, str]:
    """Return each config group's choice and each leaf of the config, as text."""
    return {key: _as_text(value) for key, value in [*run.choices.items(), *flatten(run.config)]}


def _as_text(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)  # noise=30 is noise=30.0


def _varies(key: str, settings: Sequence[Mapping[str, str]]) -> bool:
    if is_incidental(key) or key in _REPETITIONS:
        return False
    return len({one.get(key, NOT_SET) for one in settings}) > 1


def _note_repeats(runs: Sequence[Run]) -> None:
    for index, run in enumerate(runs):
        if later := next((other for other in runs[index + 1 :] if other.units & run.units), None):
            run.notes.append(f"{later.place} repeats its settings and seeds, and counts in its place for those seeds")


def differing_definition(metric: str, conditions: Sequence[Condition]) -> list[str]:
    """Return the settings that are part of the metric's definition, and that differ among these conditions."""
    definitions = [definition(metric, run.config) for condition in conditions for run in condition.finished]
    keys = dict.fromkeys(key for one in definitions for key in one)
    return [key for key in keys if any(one.get(key) != definitions[0].get(key) for one in definitions)]


def summarize_differences(differences: Sequence[float]) -> Difference:
    """Return the median of one or more paired differences, with an interval if there are enough of them."""
    ordered = np.sort(differences)
    low = high = math.nan
    if len(ordered) >= PAIRS_FOR_INTERVAL:
        resamples = np.random.default_rng(0).choice(ordered, (RESAMPLES, len(ordered)))
        low, high = np.percentile(np.median(resamples, axis=1), [2.5, 97.5]).tolist()
    return Difference(float(np.median(ordered)), low, high, int((ordered < 0).sum()), len(ordered))


def find_baseline(conditions: Sequence[Condition], words: Sequence[str]) -> Condition | None:
    """Return the first finished condition that has all these `key=value` words."""
    finished = [condition for condition in conditions if condition.finished]
    for condition in finished:
        if set(words) <= {f"{key}={value}" for key, value in condition.settings.items()}:
            return condition
    if words:
        example = f"; the first job has {finished[0].name}" if finished and finished[0].name else ""
        raise ValueError(f"--baseline {' '.join(words)}: no finished row has these settings{example}")
    return None


def compare(conditions: Sequence[Condition], metrics: Sequence[str], baseline: Condition | None) -> list[Comparison]:
    """Compare each condition with those that have one of its settings put back to the baseline's value.

    A condition with no such neighbour is compared with the baseline itself.
    """
    finished = [condition for condition in conditions if condition.finished]
    comparisons = []
    for condition in finished:
        if baseline is None or condition is baseline:
            continue
        wanted = [condition.settings | {key: value} for key, value in baseline.settings.items()]
        neighbours = [other for other in finished if other is not condition and other.settings in wanted]
        for reference in neighbours or [baseline]:
            paired = {metric: condition.minus(reference, metric) for metric in metrics}
            if differences := {metric: summarize_differences(some) for metric, some in paired.items() if some}:
                comparisons.append(Comparison(condition, reference, differences))
    return sorted(comparisons, key=lambda comparison: comparison.against)
