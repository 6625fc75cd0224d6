"""The coverage experiment under the runner: build the module, measure, train, measure again and write the files."""

import sys
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from omegaconf import DictConfig

import diffzag as dz
from diffzag.experiments._seeds import median_seed
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._cuts import CutPatrol
from diffzag.experiments.coverage._figures import arena_figure, barcode_figure, save_animation
from diffzag.experiments.coverage._holes import Floats
from diffzag.experiments.coverage._module import Patrol, PatrolModule
from diffzag.experiments.coverage._settings import module_arguments

if TYPE_CHECKING:
    from diffzag.training import Job

Module = TypeVar("Module", bound=PatrolModule)

_FORMAT = 1
_HOLES_TO_NAME = 5
ROBOTS_MEET = "Robots have to meet in {}."
_WIDE_HOLES = (
    "Warning: one robot cannot fill {}. Such a hole gives no gradient unless robots meet in it by chance. "
    "Use experiment=coverage_cuts, add a sensor there, or raise arena.radius."
)


def run(cfg: DictConfig, job: "Job") -> float:
    """Train every seed as one batch. Returns the median over seeds of the final objective plus penalties."""
    return _train(make_module(Patrol, cfg, job), cfg, job, _WIDE_HOLES)


def run_cuts(cfg: DictConfig, job: "Job") -> float:
    """As `run`, on cut depths."""
    return _train(make_module(CutPatrol, cfg, job), cfg, job, ROBOTS_MEET)


def _train(patrol: PatrolModule, cfg: DictConfig, job: "Job", wide_holes: str) -> float:
    describe_arena(job, patrol.arena, wide_holes)
    before = Snapshot.of(patrol)
    job.plan(cfg.steps, metrics=before.metrics[0])
    job.fit(patrol, steps=cfg.steps)
    after = Snapshot.of(patrol)
    write_results(job, patrol, before, after)
    return median(after.losses)


class Snapshot(NamedTuple):
    """A coverage module's results at one moment, per seed."""

    metrics: list[dict[str, float]]
    losses: list[float]
    paths: Floats
    bars: dz.Barcode

    @classmethod
    def of(cls, patrol: PatrolModule) -> "Snapshot":
        losses = patrol.losses(patrol.tolerance).tolist()
        return cls(patrol.evaluate(), losses, patrol.paths().numpy(), patrol.barcode().detach())


def make_module(kind: type[Module], cfg: DictConfig, job: "Job") -> Module:
    """Build the configured module, with the routes that `init` names, if any."""
    arguments = module_arguments(cfg, kind.SETTINGS)
    if isinstance(earlier := job.initial_module(), PatrolModule):
        # By default these sizes follow from the radius, but the earlier weights fix them.
        _fill_defaults(arguments["arena"], {"frames": earlier.arena.frames})
        _fill_defaults(arguments, {key: earlier.hparams.get(key) for key in ("horizon", "population")})
    patrol = kind(**arguments)
    job.initialize(patrol)
    patrol.check_loss()  # refuses a faulty objective before anything is written
    return patrol


def _fill_defaults(arguments: dict[str, Any], values: dict[str, Any]) -> None:
    arguments |= {key: value for key, value in values.items() if arguments.get(key, False) is None}


def write_results(job: "Job", patrol: PatrolModule, before: Snapshot, after: Snapshot) -> None:
    """Record the metrics, and write the files and figures that all coverage experiments have."""
    for seed, initial, final in zip(patrol.seeds, before.metrics, after.metrics, strict=True):
        job.record(seed=seed, initial=initial, final=final)
    if not job.is_main:
        return
    arena = patrol.arena
    after.bars.to_csv(job.folder / "barcodes.csv")
    np.savez(
        job.folder / "trajectories.npz",
        format=_FORMAT,
        seeds=patrol.seeds,
        positions=arena.to_site(after.paths),
        initial_positions=arena.to_site(before.paths),
        sensors=arena.to_site(arena.sensors),
        radius=arena.radius * arena.unit,
        points=arena.to_site(patrol.points().numpy(force=True)),
        times=arena.times,
    )
    shown, title = median_seed(patrol.seeds, after.losses)
    bars = before.bars[shown], after.bars[shown]
    paths = before.paths[shown], after.paths[shown]
    tolerance = patrol.tolerance
    job.draw("barcode.png", lambda file: barcode_figure(*bars, arena, tolerance, title).savefig(file))
    job.draw("arena.png", lambda file: arena_figure(arena, *paths, tolerance, title).savefig(file))
    job.draw("patrol.gif", lambda file: save_animation(arena, after.paths[shown], tolerance, title, file))


def describe_arena(job: "Job", arena: Arena, wide_holes: str) -> None:
    """Print the site and its rules. `wide_holes` is what to say of holes that one robot cannot fill, named at `{}`."""
    if not job.is_main:
        return
    x, y = arena.to_site(arena.start)
    holes = f"{len(arena.holes)} hole{'s' * (len(arena.holes) > 1)}"
    print(
        f"Arena: {len(arena.sensors)} sensors leave {holes}, of which one robot can fill {arena.fillable.sum()}. "
        f"Robots start at ({x:.8g}, {y:.8g}) and move {arena.speed * arena.unit:.4g} per frame "
        f"for {arena.frames} frames.",
        file=sys.stderr,
    )
    wide = [hole for hole, fillable in zip(arena.holes, arena.fillable, strict=True) if not fillable]
    if wide:
        places = [arena.to_site(hole.representative_point().coords[0]) for hole in wide[:_HOLES_TO_NAME]]
        listed = ", ".join(f"({x:.8g}, {y:.8g})" for x, y in places) + (", ..." if len(wide) > len(places) else "")
        which = f"{len(wide)} of the {holes}" if len(arena.holes) > 1 else "the hole"
        print(wide_holes.format(f"{which}, at {listed}"), file=sys.stderr)
