"""Training around the layer: what a LightningModule may use under any `Trainer`, and the runner behind `train.py`.

See docs/configuration.md. The names load on first use, so that `--help` and reports do not wait for Lightning, and so
that a module never imports the runner.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diffzag.training._errors import SettingError as SettingError
    from diffzag.training._module import ExperimentModule as ExperimentModule
    from diffzag.training._module import refuse_half_weights as refuse_half_weights
    from diffzag.training._settings import bounded as bounded
    from diffzag.training._settings import checked as checked
    from diffzag.training._settings import require as require
    from diffzag.training.callbacks import LayerZigzag as LayerZigzag
    from diffzag.training.callbacks import Selection as Selection
    from diffzag.training.data import NoiseStream as NoiseStream
    from diffzag.training.data import step_batches as step_batches
    from diffzag.training.runner._job import Job as Job
    from diffzag.training.runner._load import load as load

_MODULES = {
    "ExperimentModule": "_module",
    "Job": "runner._job",
    "LayerZigzag": "callbacks",
    "NoiseStream": "data",
    "Selection": "callbacks",
    "SettingError": "_errors",
    "bounded": "_settings",
    "checked": "_settings",
    "load": "runner._load",
    "refuse_half_weights": "_module",
    "require": "_settings",
    "step_batches": "data",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
