"""`CutPatrol`: open paths trained on cut depths."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

import diffzag as dz
from diffzag.engine.jit import Floats
from diffzag.experiments._descent import CutDescent, Windows
from diffzag.experiments._projection import keep_speed
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._closing import closing_loss, reachable_wait
from diffzag.experiments.coverage._module import PatrolModule, one_per_item
from diffzag.experiments.coverage._motion import move, random_walk
from diffzag.experiments.coverage._objectives import Objective, longest
from diffzag.experiments.coverage._settings import CutSettings
from diffzag.experiments.coverage._steady import longest_fine_bar
from diffzag.training._descriptions import Description
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, MakeOptimizer, copy_weights
from diffzag.training.schedules import Schedule

_DEFAULT_OBJECTIVE = partial(longest, power=6, weight=0.01)


class CutPatrol(PatrolModule, CutDescent):
    """Robots that learn open paths at exactly their speed, from the cut depths of the holes that wait too long.

    It trains as `CutDescent` describes, best with the callback `ParameterNoise(0.05)`. What it measures and returns are
    the best paths that each seed has had.

    Args:
        arena, robots, seeds, tolerance, tolerance_scale, penalty_weight: as for `Patrol`.
        objective: judges which paths are the best. The default is the longest bar.
        optimizer, schedule: the defaults are Adam, with steps that fall linearly from one move.
        wait: the longest wait to aim for, in frames, which sets the windows. The default follows from the site.
        limit: robots are pulled by links that are less than this many radii too long.
        margin, power: those of `cut_loss`. The margin is in radii.
    """

    SETTINGS = CutSettings

    def __init__(
        self,
        arena: Arena | Description,
        robots: int = 3,
        seeds: Sequence[int] = (10,),
        *,
        objective: Objective | Description | None = _DEFAULT_OBJECTIVE,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
        wait: float | None = None,
        limit: float = 1.0,
        margin: float = 0.1,
        power: float = 1.0,
        tolerance: float = 6.0,
        tolerance_scale: float = 1.0,
        penalty_weight: float = 40.0,
    ) -> None:
        super().__init__(
            arena,
            robots,
            seeds,
            objective=objective,
            optimizer=optimizer,
            schedule=schedule,
            tolerance=tolerance,
            tolerance_scale=tolerance_scale,
            penalty_weight=penalty_weight,
        )
        if self.objective is None:
            raise SettingError("objective=none leaves nothing by which to choose the best paths; use objective=longest")
        if wait is not None and not wait > 0:
            raise SettingError(f"wait={wait}: expected a number of frames above 0, or null")
        self.wait = wait or reachable_wait(self.arena, robots)
        self.limit = limit
        self.cut_margin = margin
        self.power = power
        self.save_arguments(wait=self.wait, limit=limit, margin=margin, power=power)
        walks = np.stack([random_walk(self.arena, robots, seed)[1:] for seed in self.seeds])
        self.register_places(walks / self.arena.speed)

    def route(self) -> Tensor:
        return self.best_places * self.arena.speed

    @property
    def target_window(self) -> float:
        return min(self.wait, self.arena.frames - 1) * self.arena.substeps

    def cut_losses(self, windows: Windows) -> Tensor:
        return closing_loss(self.points_at(self.places), self.arena, windows, self.limit, self.cut_margin, self.power)

    def scores(self, places: Tensor) -> Tensor:
        assert self.objective is not None
        bars = self.zigzag(self.points_at(places))
        return one_per_item(self.objective(bars, self.tolerance * self.tolerance_scale), bars)

    def project(self, places: Floats) -> None:
        keep_speed(places, self.arena.start / self.arena.speed, self.arena.size / self.arena.speed)

    def points_at(self, places: Tensor) -> Tensor:
        """The layer's points, sensors first, with the robots at these places."""
        return move(places * self.arena.speed, self.arena)[0]

    def check_loss(self) -> tuple[Tensor, dz.Barcode]:
        window = max(1, round(self.target_window))
        return self.cut_losses(Windows(window, max(1, window // 2))).sum(), self.zigzag(self.points_at(self.places))

    def evaluate(self) -> list[dict[str, float]]:
        """As for `Patrol`, with the longest bar at ten times as many time stamps."""
        entries = super().evaluate()
        for entry, path in zip(entries, self.paths().numpy(force=True), strict=True):
            entry["longest_bar_fine"] = longest_fine_bar(path, self.arena)
        return entries

    def start_from(self, other: ExperimentModule) -> None:
        """Take the routes of any coverage module, at the same places on the site even if the radius differs."""
        places = self._routes_of(other) / self.arena.speed
        copy_weights(self.state_dict() | {"places": places, "best_places": places}, self)
        self.best_scores.fill_(torch.inf)
