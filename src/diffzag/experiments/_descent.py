"""Projected descent on cut depths, which the coverage and the relay experiments share."""

import math
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from diffzag.engine.jit import Floats
from diffzag.training._module import ExperimentModule, MakeOptimizer
from diffzag.training.schedules import Linear

_SHORTEST_WINDOW = 0.6  # as a share of the target


class Windows(NamedTuple):
    """The arguments of `cut_depths` that choose its windows."""

    window: int
    stride: int = 1
    offset: int = 0

    @classmethod
    def drawn(cls, target: float, step: int, longest: float = 1.0) -> "Windows":
        """Draw a step's windows: from 0.6 to `longest` times the target, half a window apart, at a random offset."""
        generator = np.random.default_rng(step)  # not the seeds', so that they can share a call
        window = max(1, round(generator.uniform(_SHORTEST_WINDOW, longest) * target))
        stride = max(1, window // 2)
        return cls(window, stride, int(generator.integers(stride)))


def equalise(gradient: Tensor, length: float) -> None:
    """Give the gradient of every place, along the last axis, the same length in place. Those that are 0 stay so."""
    gradient.mul_(length / gradient.square().sum(dim=-1, keepdim=True).sqrt().clamp(min=1e-9))


class CutDescent(ExperimentModule):
    """Base class of modules that train routes on their cut depths, and keep the best by the exact barcode.

    Each step draws new `Windows`. Each seed's gradient is scaled to unit size, and after the update its routes are
    projected onto what is allowed.

    Attributes:
        places: `(seeds, frames, routes, axes)`, the parameter. Its unit is one move, so that the same step size and
            noise suit any problem.
        best_places, best_scores: the best routes that each seed has had, and their score.
    """

    DEFAULT_OPTIMIZER: ClassVar[MakeOptimizer] = partial(torch.optim.Adam, betas=(0.8, 0.99))
    DEFAULT_SCHEDULE = Linear(gamma0=1.0)
    LONGEST_WINDOW: ClassVar[float] = 1.0  # as a share of the target

    best_places: Tensor
    best_scores: Tensor

    @property
    def target_window(self) -> float:
        """The longest wait that is wanted, in the layer's frames."""
        raise NotImplementedError

    def cut_losses(self, windows: Windows) -> Tensor:
        """`(seeds,)`: the cut loss of `places` on these windows."""
        raise NotImplementedError

    def scores(self, places: Tensor) -> Tensor:
        """`(seeds,)`: how good some routes are by their exact barcode. Lower is better."""
        raise NotImplementedError

    def project(self, places: Floats) -> None:
        """Change routes in place until they are allowed."""
        raise NotImplementedError

    def register_places(self, places: Floats) -> None:
        """For the constructor: create the parameter and the buffers."""
        self.places = torch.nn.Parameter(torch.from_numpy(places))
        self.register_buffer("best_places", self.places.detach().clone())
        self.register_buffer("best_scores", torch.full((len(places),), math.inf, dtype=torch.float64))

    def on_train_start(self) -> None:
        if self.global_step == 0:  # routes from another module may break this one's rules
            self._project_and_keep_best()

    def training_step(self, *_: Any) -> Tensor:
        return self.cut_losses(Windows.drawn(self.target_window, self.global_step, self.LONGEST_WINDOW)).sum()

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        if (gradient := self.places.grad) is not None:
            gradient.div_(gradient.abs().amax(dim=(1, 2, 3), keepdim=True).clamp_(min=1e-30))

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        self._project_and_keep_best()

    @torch.no_grad()
    def _project_and_keep_best(self) -> None:
        places = self.places.numpy(force=True).copy()
        self.project(places)
        self.places.copy_(torch.from_numpy(places))
        scores = self.scores(self.places)
        if (is_better := scores < self.best_scores).any():
            self.best_scores[is_better] = scores[is_better]
            self.best_places[is_better] = self.places[is_better]
