"""The structured configs of the coverage experiments, and the modules' arguments that follow from a config."""

from dataclasses import asdict, dataclass
from typing import Any

from omegaconf import MISSING, DictConfig, OmegaConf

from diffzag.training._errors import SettingError
from diffzag.training._settings import bounded, checked, given_path


@dataclass
class Settings:
    """conf/experiment/coverage_lifetime.yaml describes these."""

    robots: int = bounded(at_least=1)
    tolerance: float = bounded(at_least=0)
    tolerance_scale: float = bounded(at_least=0)
    penalty_weight: float = bounded(at_least=0)


@dataclass
class SearchSettings(Settings):
    """conf/experiment/coverage_patrol.yaml describes these. The module checks those that have no limits here."""

    population: int | None = MISSING
    direction: str = MISSING
    horizon: int | None = MISSING
    reach: float = bounded(at_least=1)


@dataclass
class CutSettings(Settings):
    """conf/experiment/coverage_cuts.yaml describes these."""

    wait: float | None = MISSING
    limit: float = bounded(above=0)
    margin: float = bounded(at_least=0)
    power: float = bounded(above=0)


@dataclass
class Polish:
    share: float = bounded(at_least=0, at_most=1)
    power: float = bounded(above=0)
    replaced: float = bounded(at_least=0, at_most=0.5)


@dataclass
class DescentSettings:
    descent: int = bounded(at_least=0)


@dataclass
class StageSettings:
    polish: Polish = MISSING


def module_arguments(cfg: DictConfig, schema: type[Settings]) -> dict[str, Any]:
    """Return the arguments of a coverage module, with the config groups as descriptions."""
    groups: dict[str, Any] = {
        group: OmegaConf.to_container(cfg[group], resolve=True)
        for group in ("arena", "objective", "optimizer", "schedule")
    }
    groups["objective"] = _objective(groups["objective"])
    if isinstance(path := groups["arena"].get("path"), str) and given_path(path).exists():
        groups["arena"]["path"] = str(given_path(path))
    return asdict(checked(cfg, schema)) | groups | {"seeds": list(range(cfg.seed, cfg.seed + cfg.num_seeds))}


def _objective(config: dict[str, Any]) -> dict[str, Any] | None:
    """Describe what `_target_` builds, or the function that `function` names, with the other keys as its keywords."""
    if "_target_" not in config and "function" not in config:
        raise SettingError("objective needs the key `function` or `_target_`; see conf/objective/lifetime.yaml")
    function = config.pop("function", None)
    if "_target_" in config:
        return config
    return None if function is None else {"_target_": function, "_partial_": True, **config}
