"""Keeps `import diffzag` enough for `torch.load` to open a barcode, also if torch is imported afterwards."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from typing import Any


def import_after_torch(name: str) -> None:
    """Import the named module as soon as anything has imported torch."""
    sys.meta_path.insert(0, _AfterTorch(name))


class _AfterTorch(MetaPathFinder, Loader):
    """Lets the other finders find and load torch, and then removes itself."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._is_searching = False

    def find_spec(self, fullname: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if fullname != "torch" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = find_spec(fullname)
        finally:
            self._is_searching = False
        if spec is not None:
            self._loader: Any = spec.loader
            spec.loader = self
        return spec

    def exec_module(self, module: Any) -> None:
        sys.meta_path.remove(self)
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        import_module(self._name)
