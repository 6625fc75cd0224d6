"""Weights & Biases: a logger for one job, and the `dashboard` command, which saves a workspace for a folder of runs."""

from typing import TYPE_CHECKING, Any

from diffzag.training.dashboards._command import main

if TYPE_CHECKING:
    from diffzag.training.dashboards._logger import Dashboard

__all__ = ["Dashboard", "main"]


def __getattr__(name: str) -> Any:
    if name != "Dashboard":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from diffzag.training.dashboards._logger import Dashboard  # loads Lightning, which `--help` does without

    return Dashboard
