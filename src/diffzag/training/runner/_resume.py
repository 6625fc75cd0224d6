"""What a resumed run continues, and its settings: the checkpoint's, but for those that do not affect past steps."""

import os
import sys
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf, open_dict

from diffzag.training import _folder
from diffzag.training._errors import SettingError
from diffzag.training._settings import flatten, given_path, is_below, is_free_on_resume, override_key
from diffzag.training.runner._checkpoints import Checkpoints, read_fits
from diffzag.training.runner._record import Record

_HYDRA_OVERRIDES = ".hydra/overrides.yaml"


def stored_overrides(key: str, given: str) -> list[str]:
    """Return the overrides of the run that `resume` or `init` names, on the command line."""
    path = Path(given).expanduser()
    if checkpoint := _locate(key, given, path):
        return list(read_fits(checkpoint)[0]["diffzag"]["overrides"])
    if (path / _folder.JOB).exists():
        return list(_folder.read_json(path / _folder.JOB)["overrides"])
    return list(map(str, OmegaConf.load(path / _HYDRA_OVERRIDES)))


def _locate(key: str, given: object, path: Path) -> Path | None:
    """Return the checkpoint in a run's folder or the file itself, or None for a run that ended before its first."""
    if (path / _folder.SWEEP).exists():
        advice = (
            "repeat its command, with -m, and add resume=" if key == "resume" else "choose one of its jobs' folders"
        )
        raise SettingError(f"{key}={given}: this is a sweep; {advice}")
    checkpoint = path / _folder.CHECKPOINT if path.is_dir() else path
    if checkpoint.is_file():
        return checkpoint
    has_started = (path / _folder.JOB).exists() or (path / _HYDRA_OVERRIDES).exists()
    if key == "resume" and has_started and not (path / _folder.METRICS).exists():
        return None
    raise SettingError(f"{key}={given}: there is no checkpoint at {checkpoint}")


def open_checkpoints(cfg: DictConfig, record: Record) -> Checkpoints:
    """Return the job's checkpoints. If it continues a run, `cfg` gets that run's settings."""
    source = None
    resume = given_path(cfg.resume)
    if int(os.environ.get("SLURM_RESTART_COUNT", 0)) and (record.folder / _folder.CHECKPOINT).exists():
        source = record.folder / _folder.CHECKPOINT  # Slurm has requeued this very job
    elif cfg.resume is not None and record.sweep and (resume / _folder.SWEEP).exists():
        counterpart = resume / os.path.relpath(record.folder, record.sweep) / _folder.CHECKPOINT
        source = counterpart if counterpart.exists() else None
    elif cfg.resume is not None:
        source = _locate("resume", cfg.resume, resume)
    checkpoints = Checkpoints(record.folder, cfg.checkpoint_every, source)
    if checkpoints.resumed:
        _adopt_settings(cfg, checkpoints.resumed[0]["diffzag"], record.description)
        record.description["config"] = OmegaConf.to_container(cfg)
    return checkpoints


def _adopt_settings(cfg: DictConfig, saved: Mapping[str, Any], description: Mapping[str, Any]) -> None:
    """Give `cfg` the checkpoint's value wherever a default has changed since, and refuse an override that differs."""
    for group in ("experiment", *description["choices"]):
        then, now = saved["choices"].get(group), description["choices"][group]
        if then not in (None, now) and not is_free_on_resume(group) and _is_overridden(group, saved, description):
            raise _contradiction(f"{group}={now}", f"{group}={then}")

    stored_config = OmegaConf.create(saved["config"])
    stored = dict(flatten(saved["config"]))
    composed = dict(flatten(description["config"]))
    used = dict(flatten(OmegaConf.to_container(cfg, resolve=True)))  # type: ignore[arg-type]
    differing = [
        key
        for key in stored | composed
        if not is_free_on_resume(key) and stored.get(key) not in (composed.get(key), used.get(key))
    ]
    if refused := [key for key in differing if _is_overridden(key, saved, description)]:
        now = " ".join(f"{key}={used.get(key)}" for key in refused)
        then = " ".join(f"{key}={OmegaConf.select(stored_config, key)}" for key in refused)
        raise _contradiction(now, then)
    kept = [key for key in differing if key in stored]
    with open_dict(cfg):
        for key in kept:
            place = key.removesuffix("._target_")  # another class takes other arguments, so its whole section stays
            value = reduce(getitem, place.split("."), saved["config"])
            OmegaConf.update(cfg, place, value, merge=False, force_add=True)

    notes = [f"The defaults have changed; this run keeps its {key}={OmegaConf.select(cfg, key)}." for key in kept]
    steps = saved["config"]["steps"]
    schedule = instantiate(cfg.schedule)
    if (
        isinstance(steps, int)
        and min(steps, cfg.steps) > 0
        and schedule.factor(1, steps) != schedule.factor(1, cfg.steps)
    ):
        notes.append(
            f"The schedule stretches from {steps} to {cfg.steps} steps, but the steps already taken stay as they "
            "were: the result is not that of a fresh run of this length."
        )
    if notes and _folder.is_main_process():
        print(*notes, sep="\n", file=sys.stderr)


def _is_overridden(key: str, saved: Mapping[str, Any], description: Mapping[str, Any]) -> bool:
    """Tell whether the command lines of the two runs differ in `key`, or in a section or group that holds it."""
    changed = set(saved["overrides"]) ^ set(description["overrides"])
    return any(is_below(key, override_key(override)) for override in changed)


def _contradiction(given: str, stored: str) -> SettingError:
    return SettingError(f"{given} contradicts the checkpoint, which has {stored}: match it, or leave out resume")
