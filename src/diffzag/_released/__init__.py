"""Forwards for the import paths of earlier releases, which programs, `_target_` strings and pickles still name.

Each file of this package is a table for one part of diffzag. Its `MODULES` maps a module that no longer exists to the
one that replaces it. Its `NAMES` lists the exceptions: a name that was changed, or that went to another module.
"""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from diffzag._released import layer, readers, training

MODULES: dict[str, str] = layer.MODULES | readers.MODULES | training.MODULES
NAMES: dict[str, str] = layer.NAMES | readers.NAMES | training.NAMES


def forward(module: str, name: str) -> Any:
    """Return what an earlier release had as `name` in `module`. A module that still exists may call this too."""
    if f"{module}:{name}" in NAMES:
        return pkgutil.resolve_name(NAMES[f"{module}:{name}"])
    if module in MODULES and (name == "__all__" or not name.startswith("__")):
        return getattr(import_module(MODULES[module]), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _ForwardFinder(MetaPathFinder, Loader):
    """Imports each key of `MODULES` as an empty package that looks its names up with `forward`."""

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, is_package=True) if fullname in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = lambda name: forward(module.__name__, name)


def install() -> None:
    """Make the old paths importable. It comes first, since git leaves a removed package's `__pycache__` behind."""
    sys.meta_path.insert(0, _ForwardFinder())
