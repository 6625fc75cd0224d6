"""Objects described as plain values, so that hyperparameters load from a checkpoint with `weights_only=True`.

A description is a Hydra config, such as `{"_target_": "torch.optim.SGD", "_partial_": True, "lr": 0.01}`.
"""

import inspect
import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
from hydra.utils import get_method, instantiate
from omegaconf import OmegaConf
from torch import Tensor, nn

from diffzag.training._errors import SettingError

Description = Mapping[str, Any]

_UNSAVED = "_unsaved_"


def describe(value: Any) -> Any:
    """Return `value` as plain values, or a placeholder for what has no description, such as a lambda.

    Functions, partials, dataclasses and instances of classes without arguments have one. Any other object can give its
    own through a method `describe()`, or raise `NotImplementedError` there.

    >>> describe(partial(np.linalg.norm, ord=1))
    {'_target_': 'numpy.linalg.norm', '_partial_': True, 'ord': 1}
    """
    try:
        return _describe(value)
    except NotImplementedError:
        return {_UNSAVED: getattr(value, "__qualname__", type(value).__qualname__)}


def is_saved(description: Any) -> bool:
    """Tell whether a result of `describe` is a description, and not the placeholder."""
    return not (isinstance(description, Mapping) and _UNSAVED in description)


def _describe(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray | Tensor):
        return value.tolist()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    if isinstance(value, Mapping):
        return {key: _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_describe(item) for item in value]
    if isinstance(value, partial) and not value.args:
        return _describe(value.func) | _describe(value.keywords)
    if inspect.isclass(value) or inspect.isroutine(value) or hasattr(value, "__wrapped__"):
        return {"_target_": import_path(value), "_partial_": True}
    if hasattr(value, "describe"):
        return _describe(value.describe())
    kind = type(value)
    if is_dataclass(value) and set(inspect.signature(kind).parameters) <= {field.name for field in fields(value)}:
        arguments = {name: getattr(value, name) for name in inspect.signature(kind).parameters}
        return {"_target_": import_path(kind), **_describe(arguments)}
    if kind.__init__ in (object.__init__, nn.Module.__init__):
        return {"_target_": import_path(kind)}
    raise NotImplementedError


def import_path(definition: Any) -> str:
    """Return the dotted name of a class or function, without the private modules in it if it is exported."""
    name = getattr(definition, "__qualname__", "")
    packages = str(definition.__module__).split(".")
    public = [package for package in packages if not package.startswith("_")]
    for path in (".".join([*public, name]), ".".join([*packages, name])):
        with suppress(ImportError, AttributeError, ValueError):
            if pkgutil.resolve_name(path) is definition:
                return path
    raise NotImplementedError


def build(value: Any, name: str) -> Any:
    """Return the object that `value` describes, or `value` itself if it is not a description.

    Args:
        name: the argument that `value` was given as, for errors.
    """
    if not isinstance(value, Mapping):
        return value
    if _UNSAVED in value:
        _refuse(name, value[_UNSAVED])
    return instantiate(value, _convert_="all")


def build_function(value: Any, name: str) -> Any:
    """As `build`, for a callable. One that was not saved raises only when it is called, so its module still loads."""
    if isinstance(value, Mapping) and _UNSAVED in value:
        return partial(_refuse, name, value[_UNSAVED])
    if not (isinstance(value, Mapping) and value.get("_partial_")) or "_args_" in value:
        return build(value, name)
    # Each call of one of Hydra's own partials costs as much as an empty Lightning step.
    keywords = {key: item for key, item in value.items() if not (key.startswith("_") and key.endswith("_"))}
    return partial(get_method(value["_target_"]), **instantiate(keywords, _convert_="all"))


def _refuse(name: str, original: str, *_: Any, **__: Any) -> None:
    raise SettingError(
        f"{name} was {original}, which a checkpoint cannot hold: pass {name}= to load_from_checkpoint, "
        "or use an importable function, a functools.partial or a config with a _target_"
    )
