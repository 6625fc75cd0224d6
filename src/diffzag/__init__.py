"""Differentiable zigzag persistence for PyTorch."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from diffzag import _released
from diffzag._released.autoload import import_after_torch
from diffzag._version import __version__ as __version__

if TYPE_CHECKING:
    from diffzag._api import *  # noqa: F403

_SUBMODULES = ("io", "nn", "plot", "sklearn", "training")


def _load() -> None:
    api = import_module("diffzag._api")
    globals().update({name: getattr(api, name) for name in api.__all__}, __all__=api.__all__)


def __getattr__(name: str) -> Any:
    """Load names on first use, so that the command's help and reports do not wait for torch."""
    if name in _SUBMODULES:
        return import_module(f"diffzag.{name}")
    if name == "__all__" or not name.startswith("_"):
        _load()
    if name not in globals():
        raise AttributeError(f"module 'diffzag' has no attribute {name!r}")
    return globals()[name]


def __dir__() -> list[str]:
    _load()
    return sorted({*globals(), *_SUBMODULES})


_released.install()

# `torch.load` accepts a saved barcode only after its class has been imported.
if "torch" in sys.modules:
    _load()
else:
    import_after_torch("diffzag._barcode")
