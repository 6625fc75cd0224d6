"""The base class and metrics of the coverage modules, and the paper's module, `Patrol`."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

import diffzag as dz
from diffzag.experiments._seeds import rows_for
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._evaluator import longest_gaps, probe_grid
from diffzag.experiments.coverage._motion import move, random_walk
from diffzag.experiments.coverage._objectives import Objective, count, lifetime
from diffzag.experiments.coverage._settings import Settings, module_arguments
from diffzag.training._descriptions import Description, build, build_function
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, MakeOptimizer, copy_weights
from diffzag.training.data import step_batches
from diffzag.training.schedules import Schedule


class PatrolModule(ExperimentModule):
    """Base class of the coverage modules: it measures one route per seed, and a subclass trains the routes.

    The arguments are those of `Patrol`.
    """

    SETTINGS: ClassVar[type[Settings]] = Settings

    arena: Arena
    objective: Objective | None
    tolerance: float
    tolerance_scale: float
    penalty_weight: float
    zigzag: dz.nn.RipsZigzag

    def __init__(
        self,
        arena: Arena | Description,
        robots: int,
        seeds: Sequence[int],
        *,
        objective: Objective | Description | None,
        optimizer: MakeOptimizer | Description | None,
        schedule: Schedule | Description | None,
        tolerance: float,
        tolerance_scale: float,
        penalty_weight: float,
    ) -> None:
        super().__init__(seeds, optimizer, schedule)
        if not isinstance(robots, Integral) or robots < 1:
            raise SettingError(f"robots={robots}: expected an integer of at least 1")
        self.arena = build(arena, "arena")
        self.objective = build_function(objective, "objective")
        self.tolerance = tolerance
        self.tolerance_scale = tolerance_scale
        self.penalty_weight = penalty_weight
        self.zigzag = dz.nn.RipsZigzag(self.arena.radius, dims=(1,), times=torch.from_numpy(self.arena.times))
        self.save_arguments(
            arena=self.arena,
            robots=robots,
            seeds=self.seeds,
            objective=objective,
            tolerance=tolerance,
            tolerance_scale=tolerance_scale,
            penalty_weight=penalty_weight,
        )

    def route(self) -> Tensor:
        """`(seeds, frames - 1, robots, 2)`: the positions at frames 1, 2, ..., in arena units."""
        raise NotImplementedError

    def check_loss(self) -> tuple[Tensor, dz.Barcode]:
        """What the gradient check differentiates: the training loss, and the barcode behind it."""
        raise NotImplementedError

    def train_dataloader(self) -> Iterable[int]:
        """There is no data, so each batch is its own number."""
        return step_batches(self.trainer, int, epochs=True)

    def val_dataloader(self) -> Iterable[int]:
        return range(1)

    def validation_step(self, *_: Any) -> None:
        """Log the paper's terms and the longest bar, as means over the seeds."""
        for name, values in self._terms().items():
            self.log_mean(name, values.mean().item())

    def paths(self) -> Tensor:
        """`(seeds, frames, robots, 2)`: a copy of the positions at every frame, start included, in arena units."""
        waypoints = self.route().detach()
        start = waypoints.new_tensor(self.arena.start).expand_as(waypoints[:, :1])
        return torch.cat([start, waypoints], dim=1)

    def points(self) -> Tensor:
        """`(seeds, stamps, sensors + robots, 2)`: the layer's input at `arena.times`, in arena units."""
        return move(self.route(), self.arena)[0]

    def barcode(self) -> dz.Barcode:
        """The holes' lifetimes in frames, one batch item per seed. In its cells the robots come after the sensors."""
        return self.zigzag(self.points())

    def margin(self) -> dz.Margin:
        """How far each seed is from a change of pairing."""
        return dz.rips_margin(self.points(), self.arena.radius, dims=(1,))

    def losses(self, tolerance: float) -> Tensor:
        """`(seeds,)`: the objective at this tolerance, plus the penalties."""
        points, penalty = move(self.route(), self.arena)
        penalty = penalty * self.penalty_weight
        if self.objective is None:
            return penalty
        bars = self.zigzag(points)
        return one_per_item(self.objective(bars, tolerance), bars) + penalty

    def measure(self) -> dict[str, Tensor]:
        """The training loss, the paper's terms and the longest bar, each `(seeds,)`."""
        return {"loss": self.losses(self.tolerance * self.tolerance_scale), **self._terms()}

    def _terms(self) -> dict[str, Tensor]:
        points, penalty = move(self.route(), self.arena)
        bars = self.zigzag(points)
        return {
            "lifetime_loss": lifetime(bars, self.tolerance),
            "count_loss": count(bars, self.tolerance),
            "penalty": penalty * self.penalty_weight,
            "longest_bar": dz.longest_lifetimes(bars).view(-1),
        }

    @torch.no_grad()
    def evaluate(self) -> list[dict[str, float]]:
        """Each seed's entry of `metrics.json`: the barcode's figures, the probes', and the mean error in speed."""
        terms = self._terms()
        probes = probe_grid(self.arena)
        entries = []
        for item, path in enumerate(self.paths().numpy(force=True)):
            gaps = longest_gaps(self.arena, path, probes)
            speeds = np.linalg.norm(np.diff(path, axis=0), axis=-1)
            entry = {name: values[item].item() for name, values in terms.items()}
            entry["longest_gap"] = float(gaps.max())
            entry["area_over_tolerance"] = float((gaps > self.tolerance).mean())
            entry["speed_error"] = float(np.abs(speeds / self.arena.speed - 1).mean())
            entries.append(entry)
        return entries

    def _routes_of(self, other: ExperimentModule) -> Tensor:
        """Return another coverage module's routes for this one's seeds, in this one's units."""
        if not isinstance(other, PatrolModule):
            raise SettingError(f"a {type(other).__name__} has no routes for a {type(self).__name__} to start from")
        return self._in_own_units(other, rows_for(self.seeds, other.route().detach(), other.seeds))

    def _in_own_units(self, other: "PatrolModule", positions: Tensor) -> Tensor:
        """Return another module's positions as the same places on the site. Arena units depend on the radius."""
        shift = positions.new_tensor((other.arena.origin - self.arena.origin) / self.arena.unit)
        return positions * (other.arena.unit / self.arena.unit) + shift

    def get_extra_state(self) -> Tensor:
        """The layout goes into checkpoints, since the file it came from can change under the same settings."""
        return torch.tensor(self.arena.sensors)

    def set_extra_state(self, state: Tensor) -> None:
        if not torch.equal(state.cpu(), self.get_extra_state()):
            raise SettingError(
                "the checkpoint was trained on other sensors or another radius; restore them, "
                "or carry the routes over with init= or start_from"
            )

    @classmethod
    def _arguments_of_old_run(cls, config: Any, checkpoint: Mapping[str, Any], path: Path) -> dict[str, Any]:
        arguments = module_arguments(config, cls.SETTINGS)
        # The run's own copy of a site still holds when the file of sensors has moved or changed.
        copies = [folder / "trajectories.npz" for folder in (path, *path.parents[:3])]
        if "path" in arguments["arena"] and (copy := next(filter(Path.is_file, copies), None)):
            rules = {key: value for key, value in arguments["arena"].items() if key not in ("_target_", "path")}
            arguments["arena"] = Arena(np.load(copy)["sensors"], **rules)
        return arguments


class Patrol(PatrolModule):
    """Robots that learn where to go from the degree-1 zigzag barcode of the sensors and themselves.

    The seeds are a batch of independent problems. The loss is their sum, so each gets the gradient it would alone.
    The defaults are the paper's, whose noise is the callback `GaussianPerturbation(30)`.

    Args:
        arena: the site.
        robots: how many robots patrol it.
        seeds: each gives a random walk to start from, and a stream of noise.
        objective: the topological term, `(bars, tolerance) -> (seeds,)`; None trains on the penalties alone.
        optimizer: makes the optimiser from the parameters. The default is SGD.
        schedule: scales its step size. The default is `Power(0.01, 0.51)` with the default optimiser, and else none.
        tolerance: how many frames a hole may stay open.
        tolerance_scale: training uses `tolerance * tolerance_scale`; results are measured at `tolerance`.
        penalty_weight: multiplies the penalties for leaving the box and for moving at the wrong speed.

    Attributes:
        waypoints: `(seeds, frames - 1, robots, 2)` in arena units, the only parameter.
    """

    def __init__(
        self,
        arena: Arena | Description,
        robots: int = 3,
        seeds: Sequence[int] = (10,),
        *,
        objective: Objective | Description | None = lifetime,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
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
        walks = np.stack([random_walk(self.arena, robots, seed)[1:] for seed in self.seeds])
        self.waypoints = torch.nn.Parameter(torch.from_numpy(walks))

    def route(self) -> Tensor:
        return self.waypoints

    def training_step(self, *_: Any) -> Tensor:
        return self.losses(self.tolerance * self.tolerance_scale).sum()

    def check_loss(self) -> tuple[Tensor, dz.Barcode]:
        return self.training_step(), self.barcode()

    def start_from(self, other: ExperimentModule) -> None:
        """Take the routes of any coverage module, at the same places on the site even if the radius differs."""
        copy_weights(self.state_dict() | {"waypoints": self._routes_of(other)}, self)


def one_per_item(value: Tensor, bars: dz.Barcode) -> Tensor:
    """Check what a user's objective returned, and flatten it."""
    if not isinstance(value, Tensor) or value.numel() != bars.batch_size:
        found = f"shape {tuple(value.shape)}" if isinstance(value, Tensor) else type(value).__name__
        raise ValueError(
            f"objective must return a tensor of one value per batch item, ({bars.batch_size},), got {found}"
        )
    if bars.birth.requires_grad and not value.requires_grad:
        raise ValueError("objective has no gradient; compute it from bars.birth and bars.death with torch")
    return value if value.ndim == 1 else value.reshape(-1)
