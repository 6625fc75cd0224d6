"""The `dashboard` command: a W&B workspace for a folder of runs."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from diffzag.training._text import print_error, shell_path, short_path
from diffzag.training.report._command import add_ranking_flags
from diffzag.training.report._runs import Run, runs_in
from diffzag.training.report._tables import Report


def main(argv: Sequence[str] | None = None) -> int:
    """Save the workspace. Return 0, 1 if W&B could not be reached or refused it, or 2 for a mistake in the input."""
    parser = argparse.ArgumentParser(
        prog="diffzag dashboard",
        description="Save a Weights & Biases workspace with the ranking, curves and pictures of the runs in a folder.",
    )
    parser.add_argument("folder", type=Path, help="a run, a sweep, or any folder with runs below it")
    parser.add_argument("--name", help="the workspace's name (default: the folder's)")
    parser.add_argument("--entity", help="the team or user (default: the runs', or else your default)")
    parser.add_argument("--project", help="needed if the runs were uploaded to another project than their own")
    add_ranking_flags(parser)
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    import wandb  # slow to load, like the other two

    from diffzag.training.dashboards._logger import has_credentials
    from diffzag.training.dashboards._panels import build_workspace

    folder = arguments.folder.expanduser().resolve()
    try:
        runs = _logged_runs(folder)
        project, entity = (getattr(arguments, key) or _shared(runs, key) for key in ("project", "entity"))
        if not has_credentials():
            problem = "W&B has no credentials, or is set offline: run wandb login, and unset WANDB_MODE"
            raise ValueError(f"{problem}. {_without_wandb(folder)}")
        if not (entity := entity or wandb.Api().default_entity):
            raise ValueError("your W&B account has no default entity: give --entity")
        report = Report(runs, arguments.baseline, arguments.by, arguments.highest_first)
        workspace = build_workspace(report, name=arguments.name or folder.name, entity=entity, project=project)
        workspace.save()
    except ValueError as error:
        print_error(error)
        return 2
    except Exception as error:  # wandb's errors of transport have no public base class
        print_error(f"W&B did not save the workspace: {error}")
        return 1
    print(f"Saved a workspace for {len(runs)} run{'s' * (len(runs) > 1)}: {workspace.url}")
    if any(run.wandb.get("offline") for run in runs):
        print(f"Runs that were offline appear once uploaded: wandb sync {_offline_pattern(runs, folder)}")
    return 0


def _logged_runs(folder: Path) -> list[Run]:
    if not (runs := [run for run in runs_in(folder) if run.wandb.get("id")]):
        raise ValueError(
            f"no run in {short_path(folder)} has a record of its W&B run; "
            f"resuming a finished run with logger=wandb logs its history anew. {_without_wandb(folder)}"
        )
    return runs


def _without_wandb(folder: Path) -> str:
    return f"The same results need no account in: diffzag report {shell_path(folder)}"


def _shared(runs: Sequence[Run], key: str) -> Any:
    values = {run.wandb[key] for run in runs if run.wandb.get(key)}
    if len(values) > 1:
        raise ValueError(f"the runs differ in their {key} ({', '.join(sorted(values))}): choose one with --{key}")
    return next(iter(values), None)


def _offline_pattern(runs: Sequence[Run], folder: Path) -> str:
    depths = sorted({len(run.folder.relative_to(folder).parts) for run in runs if run.wandb.get("offline")})
    return " ".join(f"{shell_path(folder)}/{'*/' * depth}wandb/offline-run-*" for depth in depths)
