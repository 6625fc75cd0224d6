"""The LightningModule that searches for patrols that repeat, with a population of plans per seed."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.optim import Optimizer

import diffzag as dz
from diffzag.experiments._descent import Windows, equalise
from diffzag.experiments._seeds import rows_for
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._closing import closing_loss, reachable_wait
from diffzag.experiments.coverage._module import PatrolModule, one_per_item
from diffzag.experiments.coverage._motion import move
from diffzag.experiments.coverage._objectives import Objective, longest
from diffzag.experiments.coverage._plans import SHORTEST_PERIOD
from diffzag.experiments.coverage._population import Population
from diffzag.experiments.coverage._settings import SearchSettings
from diffzag.experiments.coverage._steady import longest_fine_bar, steady_wait
from diffzag.training._descriptions import Description
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, MakeOptimizer, copy_weights
from diffzag.training.data import NoiseStream
from diffzag.training.schedules import Constant, Schedule

_SHORTEST_HORIZON = 2 * SHORTEST_PERIOD + 1
# A candidate's first step after a mutation is from this fraction of the step size to all of it, and later ones shrink.
_SLOWEST_PACE = 0.05
_PACE_DECAY = 0.7
# Weighs the reach that is missing against the objective, which is in frames.
_PULL = 500.0
# In the descent, the first pace and the margin of the cut loss, and the steps from one judgement to the next.
_DESCENT_PACE = 1.75
_DESCENT_MARGIN = 0.1
_JUDGE_EVERY = 25
_WAYPOINTS = 2000  # in a seed's population, by default
_DEFAULT_OBJECTIVE = partial(longest, power=6, weight=2)


class PatrolSearch(PatrolModule):
    """Robots that go from the start onto closed loops. Train it with the `Selection` callback.

    A step takes all candidates through the layer as one batch, for `horizon` moves. Each then moves against its
    normalised gradient, and is projected back to moves of the arena's speed. What the module measures and returns is
    the best plan that each seed has had. A first fit within `descending` gives the search a much better start.

    Args:
        arena, robots, seeds, tolerance, tolerance_scale, penalty_weight: as for `Patrol`.
        objective, optimizer, schedule: likewise. The defaults are `longest`, and SGD at a constant step size of 0.4.
        population: the candidates of each seed. The default is from 64 for short plans of a few robots down to 12.
        horizon: the moves for which a candidate is judged. Its approach and two periods must fit in them. The default
            follows from the length of a tour of the holes.
        reach: a hole pulls the robots that would close it with links up to this many times as long. With 1 it does not
            pull.
        direction: `"gradient"`, or `"random"` for a control that steps as far in random directions.

    Attributes:
        population: the candidates.
        best: each seed's best plan so far, as a population of one.
    """

    SETTINGS = SearchSettings
    DEFAULT_SCHEDULE = Constant(gamma0=0.4)

    best_losses: Tensor
    paces: Tensor
    _descent_steps = 0  # while `descending`

    def __init__(
        self,
        arena: Arena | Description,
        robots: int = 3,
        seeds: Sequence[int] = (10,),
        *,
        objective: Objective | Description | None = _DEFAULT_OBJECTIVE,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
        population: int | None = None,
        horizon: int | None = None,
        reach: float = 2.0,
        direction: str = "gradient",
        tolerance: float = 6.0,
        tolerance_scale: float = 1.0,
        penalty_weight: float = 40.0,
    ) -> None:
        if direction not in ("gradient", "random"):
            raise ValueError(f"direction={direction}: expected gradient or random")
        if horizon is not None and horizon < _SHORTEST_HORIZON:
            raise ValueError(f"horizon={horizon}: expected at least {_SHORTEST_HORIZON} moves, to hold two periods")
        if population is not None and population < 1:
            raise ValueError(f"population={population}: expected an integer of at least 1")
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
        self.horizon = horizon or _default_horizon(self.arena, robots)
        self.reach = reach
        population = population or min(max(_WAYPOINTS // (robots * self.horizon), 12), 64)
        self.save_arguments(population=population, horizon=self.horizon, reach=reach, direction=direction)

        self._judge = self.objective
        self._window = self.arena.retimed(frames=1 + self.horizon)
        self.population = Population(self._window, robots, self.seeds, population)
        self.best = Population(self._window, robots, self.seeds, 1).requires_grad_(False)
        self.register_buffer("best_losses", torch.full((len(self.seeds),), math.inf, dtype=torch.float64))
        self.register_buffer("paces", torch.ones(len(self.seeds), population, dtype=torch.float64))
        size = self.population.waypoints[0].numel()
        self._directions = NoiseStream(self.seeds, size, "directions") if direction == "random" else None

    def route(self) -> Tensor:
        return self.best.unrolled(self.arena.frames - 1)

    def judge_by(self, objective: Objective | None) -> None:
        """Train on another objective from here on, starting with the best plan among the candidates."""
        self._judge = objective
        self.best_losses.fill_(math.inf)
        for kept, tensor in zip(self.best.state_dict().values(), self.candidates(), strict=True):
            tensor[:, -1] = kept[:, 0]

    @contextmanager
    def descending(self, steps: int) -> Iterator[None]:
        """Within this, a fit follows the cut depths of the holes that wait too long. It needs no `Selection`.

        Every waypoint that a cut pulls moves equally far, by a length that falls to zero over `steps`.
        """
        if steps < 1:
            raise ValueError(f"steps={steps}: expected an integer of at least 1")
        wait = min(reachable_wait(self.arena, self.population.successor.shape[2]), self.horizon)
        self._target_window = wait * self.arena.substeps
        self._descent_steps = steps
        try:
            yield
        finally:
            self._descent_steps = 0

    def start_from(self, other: ExperimentModule) -> None:
        """Take the plans of another search, at the same places on the site even if the radius differs."""
        if not isinstance(other, PatrolSearch):
            raise SettingError(f"a {type(other).__name__} has no closed loops for a PatrolSearch to start from")
        theirs = other.state_dict()
        weights = {name: rows_for(self.seeds, theirs[name], other.seeds) for name in theirs if name != "_extra_state"}
        for name in ("population.waypoints", "best.waypoints"):
            weights[name] = self._in_own_units(other, weights[name])
        copy_weights(self.state_dict() | weights, self)
        self.judge_by(self.objective)  # the losses so far were those of other settings
        self.population.project()

    def evaluate(self) -> list[dict[str, float]]:
        """As for `Patrol`, with the longest bar at finer time stamps, the wait on the loops, and their period."""
        entries = super().evaluate()
        for entry, plan, path in zip(entries, self.best.plans(), self.paths().numpy(force=True), strict=True):
            entry["longest_bar_fine"] = longest_fine_bar(path, self.arena)
            entry["steady_wait"] = steady_wait(plan, self.arena)
            entry["period"] = plan.period
        return entries

    def training_step(self, *_: Any) -> dict[str, Tensor]:
        if self._descent_steps:
            return {"loss": self._descent_loss()}
        with torch.set_grad_enabled(self._directions is None):
            losses, _bars = self.candidate_losses()
        judged = self._keep_best(losses)
        loss = losses.mean(dim=1).sum()
        if self._directions is not None:  # adds nothing to the loss, and the random direction to its gradient
            waypoints = self.population.waypoints
            slope = (self._directions.at(self.global_step).to(waypoints).view_as(waypoints) * waypoints).sum()
            loss = loss + (slope - slope.detach())
        return {"loss": loss, "candidate_losses": judged}

    def _descent_loss(self) -> Tensor:
        if self.global_step % _JUDGE_EVERY == 0:
            with torch.no_grad():
                self._keep_best(self.candidate_losses()[0])
        points, _ = move(self.population.unrolled(self.horizon), self._window)
        windows = Windows.drawn(self._target_window, self.global_step)
        losses = closing_loss(points, self.arena, windows, self.reach - 1, _DESCENT_MARGIN)
        return losses.view_as(self.paces).mean(dim=1).sum()

    def candidate_losses(self) -> tuple[Tensor, dz.Barcode]:
        """`(seeds, population)` losses over the horizon, and the barcode behind them, with an item per candidate."""
        routes = self.population.unrolled(self.horizon)
        periods = self.population.period.flatten()
        points, penalty = move(routes, self._window)
        bars = dz.rips_zigzag(points, self.arena.radius, dims=(1,), times=self._window.times)
        losses = penalty * self.penalty_weight
        if self._judge is not None:
            # A bar that is open for all of the last period would go on. Left as it is, a late approach could hide it.
            endless = (bars.death >= self.horizon) & (bars.birth <= self.horizon - periods[bars.batch])
            longer = dataclasses.replace(bars, death=bars.death + self.horizon * endless)
            losses = losses + one_per_item(self._judge(longer, self.tolerance * self.tolerance_scale), longer)
            if self.reach > 1 and len(items := bars.batch[endless].unique()):
                losses = losses.index_add(0, items, self._pull(points[items], periods[items]))
        return losses.view_as(self.paces), bars

    def _pull(self, points: Tensor, periods: Tensor) -> Tensor:
        """The cut depths, in radii, of the holes that stay open at all the waypoints of the last period.

        Dividing by the period favours long loops while a hole is open, since robots need time to meet.
        """
        back = torch.arange(self.horizon // 2, device=periods.device).minimum(periods[:, None] - 1)
        last_period = points.take_along_dim((self.horizon - back)[..., None, None] * self.arena.substeps, dim=1)
        depths = closing_loss(last_period, self.arena, Windows(self.horizon // 2 - 1), self.reach - 1)
        return _PULL * depths / (self.arena.radius * periods)

    def _keep_best(self, losses: Tensor) -> Tensor:
        """Note each seed's best plan so far. Return the losses, with NaN where a plan breaks the speed rule."""
        judged = losses.detach().masked_fill(~self.population.exact, math.nan)
        lowest, member = judged.nan_to_num(math.inf, math.inf).min(dim=1)
        for seed in (lowest < self.best_losses).nonzero().flatten().tolist():
            self.best_losses[seed] = lowest[seed]
            for kept, found in zip(self.best.state_dict().values(), self.candidates(), strict=True):
                kept[seed, 0] = found[seed, member[seed]]
        return judged

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        """Scale each gradient so that its largest waypoint has the length of one move, times the candidate's pace."""
        if (gradient := self.population.waypoints.grad) is None:
            return
        if self._descent_steps:
            pace = _DESCENT_PACE * max(1 - self.global_step / self._descent_steps, 0)
            equalise(gradient, self.arena.speed * pace)
        else:
            largest = gradient.square().sum(dim=-1).amax(dim=(2, 3)).sqrt().clamp(min=1e-30)
            gradient.mul_((self.arena.speed * self.paces / largest)[..., None, None, None])

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        self.population.project()
        if not self._descent_steps:
            self.paces.mul_(_PACE_DECAY).clamp_(min=_SLOWEST_PACE**2)

    def candidates(self) -> list[Tensor]:
        """What `Selection` copies."""
        return list(self.population.state_dict().values())

    def mutate(self, generators: Sequence[Generator], restarted: Tensor) -> None:
        """What `Selection` calls at the start of a generation."""
        self.population.mutate(generators, restarted)
        paces = [_SLOWEST_PACE ** generator.random(self.paces.shape[1]) for generator in generators]
        self.paces.copy_(torch.from_numpy(np.stack(paces)))

    def check_loss(self) -> tuple[Tensor, dz.Barcode]:
        losses, bars = self.candidate_losses()
        return losses.sum(), bars


def _default_horizon(arena: Arena, robots: int) -> int:
    """The moves to the furthest hole, and two periods in which the robots can share out a tour of all the holes."""
    furthest, tree = arena.hole_distances()
    tour = 1.3 * tree / arena.speed
    # A wide hole may need every robot at once, and then they all go the whole way, there and back.
    period = math.ceil(tour / robots if arena.fillable.all() else 2 * tour) + 1
    return math.ceil(furthest / arena.speed) + 2 * max(period, 4) + 2
