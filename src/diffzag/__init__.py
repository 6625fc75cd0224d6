"""Differentiable zigzag persistence for PyTorch."""

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diffzag import _released

if TYPE_CHECKING:
    from diffzag._api import *  # noqa: F403

_SUBMODULES = ("io", "plot", "sklearn", "training")  # each loads large libraries of its own, so it waits for its use


def _load() -> None:
    api = import_module("diffzag._api")
    globals().update({name: getattr(api, name) for name in api.__all__}, __all__=api.__all__)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"diffzag.{name}")
    if "diffzag._api" not in sys.modules and not name.startswith("_"):
        _load()
    if name not in globals():
        raise AttributeError(f"module 'diffzag' has no attribute {name!r}")
    return globals()[name]


_released.install()

# A program gets everything at once, since `torch.load` accepts a saved barcode only after its class has been imported.
# The `diffzag` command loads the names on first use, so that its help and its reports do not wait for torch.
if Path(sys.argv[0]).stem != "diffzag" and sys.orig_argv[1:3] != ["-m", "diffzag"]:
    _load()
