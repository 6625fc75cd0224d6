"""A callback that checks the gradient against finite differences during training."""

from typing import Any

import torch
from lightning import LightningModule, Trainer

import diffzag as dz
from diffzag.training.callbacks._logarithmic import LogarithmicLogger, Values


class GradientChecker(LogarithmicLogger):
    """Log the margin and a finite-difference check, `per_decade` times in each decade of steps.

    Each comes from a method of the module, and is left out if the module lacks it or it returns None:

    - `margin() -> dz.Margin` gives `margin`: for each seed if the batch items are the module's `seeds`, or else the
      least of the batch.
    - `check_loss() -> (loss, Barcode)`, the closure of `dz.check_gradient`, gives `gradient_error` (relative),
      `gradient_verdict`, and the flags `gradient_wrong` and `pairing_changed`.
    """

    def __init__(self, per_decade: int = 1, directions: int = 3) -> None:
        super().__init__(per_decade)
        self.directions = directions

    def observe(self, trainer: Trainer, module: LightningModule, step: int) -> None:
        with torch.no_grad():
            margin = _call(module, "margin")
        values: Values = {}
        if margin is not None:
            per_seed = len(margin.distance) == len(getattr(module, "seeds", ())) > 1
            values["margin"] = margin.distance.tolist() if per_seed else margin.distance.min().item()
        parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
        if parameters and _call(module, "check_loss") is not None:
            closure: Any = module.check_loss
            check = dz.check_gradient(closure, parameters, directions=self.directions, seed=step)
            values["gradient_error"] = float(check.error)
            values["gradient_verdict"] = str(check.verdict)
            values["gradient_wrong"] = int(check.verdict == "wrong")
            values["pairing_changed"] = int(check.pairing_changed)
        if values:
            self.keep(trainer, step, values)


def _call(module: LightningModule, name: str) -> Any:
    """Return the result of an optional method of the module, or None."""
    method = getattr(module, name, None)
    return method() if callable(method) else None
