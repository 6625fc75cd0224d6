"""Structured configs, with limits on numbers and errors that name the override."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

from hydra.utils import to_absolute_path
from omegaconf import MISSING, DictConfig, OmegaConf, ValidationError

from diffzag.training._errors import SettingError

Number = TypeVar("Number", int, float)
Schema = TypeVar("Schema")

_INCIDENTAL = (
    "resume",
    "logger",
    "launcher",
    "checkpoint_every",
    "figures",
    "threads",
    "objective_metric",
    "defined_by",
)


def require(
    cfg: DictConfig,
    key: str,
    kind: type[Number],
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Number:
    """Return the number at the dotted `key`, or raise a `SettingError` that names it.

    >>> require(OmegaConf.create({"robots": 0}), "robots", int, at_least=1)
    Traceback (most recent call last):
    diffzag.training._errors.SettingError: robots=0: expected an integer of at least 1
    """
    value = OmegaConf.select(cfg, key)
    if (
        type(value) in (int, float)
        and math.isfinite(value)
        and kind(value) == value  # steps=1e5 is an integer
        and (at_least is None or value >= at_least)
        and (above is None or value > above)
        and (at_most is None or value <= at_most)
    ):
        return kind(value)
    limits = {"of at least": at_least, "above": above, "of at most": at_most}
    bounds = " and ".join(f"{words} {limit}" for words, limit in limits.items() if limit is not None)
    expected = f"{'an integer' if kind is int else 'a finite number'} {bounds}".strip()
    raise SettingError(f"{key}={'null' if value is None else value}: expected {expected}")


def bounded(*, at_least: float | None = None, above: float | None = None, at_most: float | None = None) -> Any:
    """Declare a numeric field of a schema for `checked`, with its limits."""
    return field(default=MISSING, metadata={"limits": {"at_least": at_least, "above": above, "at_most": at_most}})


def checked(cfg: DictConfig, schema: type[Schema]) -> Schema:
    """Return the settings that a structured config declares, or raise a `SettingError` that names the wrong one.

    Keys that `schema` lacks are left alone, so that the runner and each experiment can declare their own.

    >>> @dataclass
    ... class Fleet:
    ...     robots: int = bounded(at_least=1)
    ...     names: list[str] = MISSING
    >>> checked(OmegaConf.create({"robots": 2e0, "names": ["a", "b"], "steps": 5}), Fleet)
    Fleet(robots=2, names=['a', 'b'])
    """
    typed = OmegaConf.structured(schema)
    _fill(typed, cfg, schema, prefix="")
    return cast(Schema, OmegaConf.to_object(typed))


def _fill(typed: DictConfig, cfg: DictConfig, schema: Any, prefix: str) -> None:
    for declared in fields(schema):
        key = prefix + declared.name
        kind = get_type_hints(schema)[declared.name]
        if is_dataclass(kind):
            typed[declared.name] = OmegaConf.structured(kind)
            _fill(typed[declared.name], cfg, kind, f"{key}.")
            continue
        limits = declared.metadata.get("limits")
        value = require(cfg, key, kind, **limits) if limits else OmegaConf.select(cfg, key, throw_on_missing=True)
        try:
            typed[declared.name] = value
        except ValidationError as error:
            raise SettingError(f"{key}={'null' if value is None else value}: {str(error).splitlines()[0]}") from error


@dataclass
class SharedSettings:
    """The keys that every experiment has. conf/config.yaml describes them."""

    task: str = MISSING
    steps: int = bounded(at_least=0)
    seed: int = bounded(at_least=0, at_most=2**32 - 1)
    num_seeds: int = bounded(at_least=1)
    noise: float = bounded(at_least=0)
    resume: str | None = None
    objective_metric: str | None = None
    checkpoint_every: float = bounded(at_least=0)
    max_loss: float = bounded(above=0)
    figures: bool = MISSING
    threads: int = bounded(at_least=1)


def check_shared_settings(cfg: DictConfig) -> None:
    """Check the keys that every experiment has, and store them with their declared types where that matters."""
    settings = checked(cfg, SharedSettings)
    for key in ("steps", "seed", "num_seeds", "threads", "figures"):
        cfg[key] = getattr(settings, key)
    require(cfg, "schedule.gamma0", float, above=0)
    if "alpha" in cfg.schedule:
        require(cfg, "schedule.alpha", float, at_least=0)


def given_path(path: object) -> Path:
    """Return a path of the config as seen from where the command started, even under `hydra.job.chdir=true`."""
    return Path(to_absolute_path(str(Path(str(path)).expanduser())))


def is_incidental(key: str) -> bool:
    """Tell whether a setting says how a job is run or shown, and not what it computes."""
    return key.split(".")[0] in _INCIDENTAL


def is_free_on_resume(key: str) -> bool:
    """Tell whether a setting may differ from the checkpoint's, as it says nothing of the steps already taken."""
    return is_incidental(key) or key in ("steps", "max_loss") or is_below(key, "trainer.max_time")


def is_below(key: str, section: str) -> bool:
    """Tell whether the dotted `key` is `section` or lies inside it."""
    return f"{key}.".startswith(f"{section}.")


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the leaves of nested dictionaries under their dotted keys."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def override_key(override: str) -> str:
    """Return the key that a command-line override sets.

    >>> override_key("+data.path='a=b'")
    'data.path'
    """
    return override.partition("=")[0].lstrip("+~")
