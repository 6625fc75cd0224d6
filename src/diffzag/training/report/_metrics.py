"""What a report knows about metrics: which way is better, and which settings are part of a metric's definition."""

import math
import statistics
from collections.abc import Iterable, Mapping
from typing import Any

from diffzag.training._settings import flatten

# These mean the same under every setting of their experiments, so they rank the rows by default.
COMMON_METRICS = ("longest_bar", "longest_split", "val_loss")

# An experiment adds its own under the key `defined_by` of its config.
_DEFINED_BY = {
    "lifetime_loss": ["tolerance", "arena.frames"],
    "count_loss": ["arena.frames"],
    "penalty": ["penalty_weight", "arena.frames"],
    "area_over_tolerance": ["tolerance"],
}


def higher_is_better(metric: str) -> bool:
    """Tell an accuracy or a count of successes from a loss, by the last word of its name.

    >>> higher_is_better("test_accuracy"), higher_is_better("best_accuracy_std"), higher_is_better("val_loss")
    (True, False, False)
    """
    return metric.rpartition("_")[2] in ("accuracy", "solved", "r2")


def median_of(values: Iterable[float], highest_first: bool) -> float:
    """Return the median, with a value that is not finite counted as the worst, such as a wait that never ends."""
    worst = -math.inf if highest_first else math.inf
    return statistics.median(value if math.isfinite(value) else worst for value in values)


def definition(metric: str, config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that define `metric` in a run. Its values compare only between runs that agree in them."""
    own = config.get("defined_by")
    keys = (_DEFINED_BY | (own if isinstance(own, dict) else {})).get(metric, [])
    settings = dict(flatten(config))
    return {key: settings.get(key) for key in ([keys] if isinstance(keys, str) else keys)}
