"""The `train` command."""

import argparse
import difflib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from diffzag.training._settings import is_below, override_key
from diffzag.training._text import print_error
from diffzag.training.runner._explain import BAD_SETTING, explain, parsed_value, path_override
from diffzag.training.runner._interrupts import restoring_handlers
from diffzag.training.runner._launch import held_locks

_PACKAGE = Path(__file__).resolve().parents[2]
_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}
_PATH_KEYS = ("resume", "init", "hydra.run.dir", "hydra.sweep.dir")


def main(argv: Sequence[str] | None = None) -> int:
    """Run Hydra on `argv`, by default the command line, and return the exit status.

    The status is 0 on success, 1 if a job failed or diverged, 2 for a bad setting, and 128 plus the signal's number
    after Ctrl-C or SIGTERM.
    """
    process_argv = sys.argv

    def task(cfg: DictConfig) -> float:
        from diffzag.training.runner._job import run_job  # loads Lightning

        sys.argv = process_argv  # Lightning starts the other ranks by repeating this process's command
        return run_job(cfg)

    try:
        arguments = _completed(list(process_argv[1:] if argv is None else argv))
        with held_locks, restoring_handlers(), _for_hydra(arguments):
            hydra.main(config_path=str(_config_folder()), config_name="config", version_base="1.3")(task)()
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 130
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        print_error(_explain(error))
        return BAD_SETTING
    return 0


def _config_folder() -> Path:
    """Return `conf/` of the checkout that this package runs from, or else the copy that a wheel holds."""
    checkout = _PACKAGE.parents[1] / "conf"
    return checkout if _PACKAGE.parent.name == "src" and checkout.is_dir() else _PACKAGE / "conf"


@contextmanager
def _for_hydra(arguments: list[str]) -> Iterator[None]:
    """Have Hydra read `arguments`, and raise its errors instead of printing them."""
    with ExitStack() as undo:
        undo.callback(setattr, sys, "argv", sys.argv)
        sys.argv = [*sys.argv[:1], *arguments]
        if os.environ.get("HYDRA_FULL_ERROR") != "1":
            undo.callback(os.environ.pop, "HYDRA_FULL_ERROR")
            os.environ["HYDRA_FULL_ERROR"] = "1"
        # Python 3.14 refuses the lazy help text of Hydra 1.3. Hydra 1.4 turns the check off in the same way.
        parser: Any = argparse.ArgumentParser
        if hasattr(parser, "_check_help"):
            undo.callback(setattr, parser, "_check_help", parser._check_help)
            parser._check_help = lambda *_: None
        yield


def _completed(arguments: list[str]) -> list[str]:
    """Return the command line, with what help needs, or with the overrides of the run that it starts from."""
    arguments = list(map(_with_quoted_path, arguments))
    keys = list(map(override_key, arguments))
    if {"-h", "--help", "--hydra-help"} & set(keys) and "experiment" not in keys:
        return ["~experiment", "--hydra-help" if "--hydra-help" in keys else "--help"]  # it is required
    for key in ("init",) if {"-m", "--multirun"} & set(keys) else ("resume", "init"):
        if key in keys and (run := parsed_value(arguments[place := keys.index(key)])) is not None:
            return [*arguments[:place], *_inherited(key, str(run), arguments), *arguments[place:]]
    return arguments


def _with_quoted_path(argument: str) -> str:
    """Quote a path that Hydra cannot parse as it is, such as one with accents."""
    key, _, value = argument.partition("=")
    is_bare = key in _PATH_KEYS and value != "null" and not set(value) & set("'\",")
    return path_override(key, value) if is_bare and parsed_value(argument) is None else argument


def _inherited(key: str, run: str, arguments: list[str]) -> list[str]:
    """Return the overrides of the run that `key` names, without those that `arguments` take the place of."""
    from diffzag.training.runner._resume import stored_overrides  # loads Lightning

    if key == "init" and not Path(run).expanduser().exists():
        return []  # the job tells a wrong path from an experiment's own setting of that name
    stored = stored_overrides(key, run)
    changed = [word for word in arguments if ("=" in word or word.startswith("~")) and word not in stored]
    if "experiment" in map(override_key, changed):
        return []
    replaced = ["launcher", "resume", *(["trainer.max_time"] if key == "init" else []), *map(override_key, changed)]
    removed = [override_key(argument) for argument in changed if argument.startswith("~")]
    return [
        override
        for override in stored
        if (override.startswith("+") and override_key(override) in removed)
        or not (override in arguments or any(is_below(override_key(override), section) for section in replaced))
    ]


def _explain(error: Exception) -> str:
    """Put one of Hydra's errors in a line, from the facts that it carries."""
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options is not None:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        if group == "hydra/launcher" and choice in _EXTRAS:
            return f"the {choice} launcher is not installed: in a clone, pip install -e '.[{_EXTRAS[choice]}]'"
        return f"{group}={choice}: no such {group}; choose from {', '.join(error.options)}, or add --config-dir DIR"
    if isinstance(cause := error.__cause__, ConfigAttributeError | ConfigKeyError):
        return f"{cause.full_key}: this experiment has no such setting; {_advice(cause)}"
    if isinstance(error, OverrideParseException):
        return f"{error.override}: cannot be parsed; write key=value, and quote odd characters as \"key='a=b'\""
    return " ".join(str(error).split()) if isinstance(error, HydraException) else explain(error)


def _advice(unknown: Any) -> str:
    """Name another choice of the same group that has the unknown key, or else a key that is spelt much like it."""
    section, dot, name = unknown.full_key.rpartition(".")
    for path in sorted((_config_folder() / section).glob("*.yaml")) if section else ():
        if name in OmegaConf.load(path):
            return f"add {section}={path.stem}"
    close = difflib.get_close_matches(name, [*unknown.parent_node, "experiment"], n=1)
    if close:
        return f"did you mean {section}{dot}{close[0]}?"
    return f"--help lists the settings, and +{unknown.full_key}=VALUE adds one"
