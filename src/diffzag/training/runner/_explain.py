"""Errors put into one line, and overrides written so that they can be pasted."""

import shlex
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, InstantiationException
from omegaconf.errors import OmegaConfBaseException

BAD_SETTING = 2  # the exit status


def parsed_value(override: str) -> Any:
    """Return the value that Hydra reads from `key=value`, or None for a sweep or what it cannot parse."""
    try:
        parsed = OverridesParser.create().parse_override(override)
    except HydraException:
        return None
    return None if parsed.is_sweep_override() else parsed.value()


def path_override(key: str, path: str) -> str:
    """Return `key=path`, in Hydra's quotes if it needs them."""
    text = path.replace("${", r"\${")
    if parsed_value(f"{key}={text}") != path:
        text = QuotedString(text, Quote.single).with_quotes()
    return f"{key}={text}"


def pasteable(key: str, path: str) -> str:
    """Return `key=path` as one word for a shell.

    >>> print(pasteable("resume", "outputs/run"), pasteable("resume", "o/süß"))
    resume=outputs/run "resume='o/süß'"
    """
    word = path_override(key, path)
    return f'"{word}"' if "'" in word and not set(word) & set('"$`\\!') else shlex.quote(word)


def _cause(error: BaseException) -> BaseException:
    """Return the error behind those that Hydra raises when it cannot import or call a `_target_`."""
    while isinstance(error, InstantiationException | ImportError) and error.__cause__ is not None:
        error = error.__cause__
    return error


def blames_settings(error: BaseException) -> bool:
    """Tell whether an error that came before any training points at the settings, and not at a bug in the code."""
    cause = _cause(error)
    if isinstance(cause, ValueError | OSError | ImportError | InstantiationException | OmegaConfBaseException):
        return True
    # A name that does not exist, or arguments that do not fit, fail in Hydra's own frame.
    return cause is not error and cause.__traceback__ is not None and cause.__traceback__.tb_next is None


def explain(error: BaseException, *, crash: bool = False) -> str:
    """Return the cause in one line, after the name of its type if it is a `crash`."""
    cause = _cause(error)
    lines = str(cause).strip().splitlines() or [""]
    if crash:
        return f"{type(cause).__name__}: {lines[0]}"
    text = lines[0] if isinstance(cause, OmegaConfBaseException) else " ".join(lines)
    return text if cause is error else f"{str(error).splitlines()[0]} {text}"
