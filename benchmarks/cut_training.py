"""What cut depths are worth: `coverage_cuts` and `relays` against three controls, in equal CPU time.

    python benchmarks/cut_training.py [--data FOLDER] [ROW ...]

For each row and seed, the cut depths take their default steps. Each control then runs for as many seconds, from the
same first routes and under the same speed limit, and is judged by the best routes that it had. The folder holds
mote_locs.txt, DT.csv, biwi_eth.txt and test_trajectories.npy; docs/cuts.md says where they are from. Results are kept
in outputs/benchmarks/cut_training/, and one that is already there is not repeated.
"""

import argparse
import json
import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from omegaconf import OmegaConf
from sections import OUT, spread
from torch import Tensor

from diffzag.experiments._descent import Windows
from diffzag.experiments.coverage import Arena, CutPatrol
from diffzag.experiments.relays import Relays, Tracks
from diffzag.training.callbacks import ParameterNoise

Module = CutPatrol | Relays
SEEDS = range(10, 15)
CONFIGS = Path(__file__).parents[1] / "conf/experiment"
PACING_STEPS = 60
NEAR_ENOUGH = 0.3  # From this far off its centre, a robot fills a hole of the lattice.


def animals(data: Path, seed: int) -> Relays:
    """Each seed has another ten days."""
    start = np.datetime64("2016-11-05") + 10 * (seed - 10)
    tracks = Tracks.from_file(data / "DT.csv", every="2h", start=str(start), stop=str(start + 10))
    return Relays(tracks, radius=2000, speed=2000 / 3600, tolerance=12 * 3600, relays=3, seeds=[seed])


def pedestrians(data: Path, seed: int) -> Relays:
    """Each seed has another 100 frames, which lie 10 units of time apart."""
    start = (2780, 3780, 4780, 5780, 10_780)[seed - 10]
    tracks = Tracks.from_file(data / "biwi_eth.txt", columns="t,id,x,y", every=10, start=start, stop=start + 990)
    return Relays(tracks, radius=2, speed=0.1, tolerance=60, relays=2, seeds=[seed])


def fish(data: Path, seed: int) -> Relays:
    """Each seed has another 60 frames of a school of 100. Lengths are pixels."""
    start = 60 * (seed - 10)
    tracks = Tracks.from_file(data / "test_trajectories.npy", start=start, stop=start + 59)
    return Relays(tracks, radius=200, speed=100, tolerance=6, relays=3, seeds=[seed])


ROWS: dict[str, Callable[[Path, int], Module]] = {
    "side4": lambda _, seed: CutPatrol(Arena.lattice(4), 3, [seed]),
    "side9": lambda _, seed: CutPatrol(Arena.lattice(9), 21, [seed]),
    "motes": lambda data, seed: CutPatrol(Arena.from_file(data / "mote_locs.txt", 7.5), 6, [seed]),
    "animals": animals,
    "pedestrians": pedestrians,
    "fish": fish,
}


def lifetimes(module: Module) -> Tensor:
    """The lifetimes that are to shrink, in frames, with the gradient of the bars' ends."""
    if isinstance(module, CutPatrol):
        return module.zigzag(module.points_at(module.places)).lifetime
    return module.barcode(module.places * module.unit).lifetime.sort().values[:-1] / module.tracks.interval


def lifetime_loss(module: Module, _: Windows) -> Tensor:
    """The paper's loss, beyond the shortest window that the cuts use."""
    frames = module.target_window / (module.arena.substeps if isinstance(module, CutPatrol) else 1)
    return (lifetimes(module) - 0.6 * frames).relu().square().sum() + 0 * module.places.sum()


def distance_loss(module: Module, windows: Windows) -> Tensor:
    """No topology: in each window, each hole's centre or each individual draws whoever comes nearest to it."""
    if isinstance(module, CutPatrol):
        centres = torch.tensor([hole.centroid.coords[0] for hole in module.arena.holes])
        robots = module.points_at(module.places)[0, :, len(module.arena.sensors) :]
        gaps = ((robots[:, None] - centres[:, None]).norm(dim=3).amin(dim=2) - NEAR_ENOUGH).relu()
    else:
        tracks, relays = module.tracks, module.places[0] * module.unit
        gaps = (relays[:, None] - tracks.points[:, :, None]).norm(dim=3).amin(dim=2) / module.radius
        meetings = relays.diff(dim=1).norm(dim=2) / module.radius  # each relay must also meet the next
        gaps = (torch.cat([gaps * tracks.present, meetings], dim=1) - 0.9).relu().square()
    return gaps[windows.offset :].unfold(0, windows.window + 1, windows.stride).amin(dim=2).sum()


def config(module: Module) -> Any:
    return OmegaConf.load(CONFIGS / ("coverage_cuts.yaml" if isinstance(module, CutPatrol) else "relays.yaml"))


def fit(module: Module, steps: int) -> float:
    """Train, and return the CPU seconds."""
    noise = ParameterNoise(config(module).callbacks.parameter_noise.sigma)
    start = time.process_time()
    off = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    Trainer(max_steps=steps, limit_val_batches=0, callbacks=[noise], **off).fit(module)
    return time.process_time() - start


def descend(make: Callable[[], Module], loss: Callable[..., Tensor], seconds: float) -> Module:
    """The same descent on another loss. A short run finds how many steps fit in the time, for the schedule."""
    trial, module = make(), make()
    trial.cut_losses = lambda *windows: loss(trial, *windows)
    module.cut_losses = lambda *windows: loss(module, *windows)
    fit(module, round(seconds * PACING_STEPS / fit(trial, PACING_STEPS)))
    return module


@torch.no_grad()
def search(module: Module, seconds: float) -> Module:
    """Simulated annealing without a gradient. A trial bends one route around one frame."""
    generator, start = np.random.default_rng(module.seeds[0]), time.process_time()
    _, frames, routes, axes = module.places.shape
    places, cost = module.places.numpy().copy(), np.inf
    while (spent := (time.process_time() - start) / seconds) < 1:
        width = 10 ** generator.uniform(-0.3, 0.8)
        bump = np.exp(-0.5 * ((np.arange(frames) - generator.integers(frames)) / width) ** 2)
        trial = places.copy()
        trial[0, :, generator.integers(routes)] += bump[:, None] * generator.normal(0, width**0.5, axes)
        module.project(trial)
        module.places.copy_(torch.from_numpy(trial))
        bars = lifetimes(module)
        trial_cost = torch.linalg.vector_norm(bars, 4).item()
        if trial_cost < cost + 0.02 * (1 - spent) * generator.exponential():
            places, cost = trial, trial_cost
            if (score := module.scores(module.places)) < module.best_scores:
                module.best_scores.copy_(score)
                module.best_places.copy_(module.places)
    return module


def longest(module: Module) -> list[float]:
    """The longest bar in frames, and the same at ten times as many time stamps."""
    (entry,) = module.evaluate()
    if isinstance(module, CutPatrol):
        return [entry["longest_bar"], entry["longest_bar_fine"]]
    return [entry[key] / module.tracks.interval for key in ("longest_split", "longest_split_fine")]


def compare(make: Callable[[], Module], patient: bool) -> dict[str, list[float]]:
    fit(make(), 2)  # loads the kernels
    module = make()
    seconds = fit(module, config(module).steps)
    longer = {"search, three times as long": longest(search(make(), 3 * seconds))} if patient else {}
    return {
        "seconds": [seconds, seconds],
        "cut depths": longest(module),
        "lifetime gradient": longest(descend(make, lifetime_loss, seconds)),
        "distance loss": longest(descend(make, distance_loss, seconds)),
        "search": longest(search(make(), seconds)),
        **longer,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    parser.add_argument("--data", type=Path, help="the folder of the files, for all rows but the lattices")
    arguments = parser.parse_args()
    possible = [row for row in ROWS if arguments.data or row.startswith("side")]
    if unknown := [row for row in arguments.rows if row not in possible]:
        parser.error(f"{unknown[0]} is not a row, or needs --data")
    torch.set_num_threads(1)
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    folder = OUT / "cut_training"
    folder.mkdir(parents=True, exist_ok=True)

    for row in arguments.rows or possible:
        runs = []
        for seed in SEEDS:
            file = folder / f"{row}-{seed}.json"
            if not file.exists():
                file.write_text(json.dumps(compare(partial(ROWS[row], arguments.data, seed), row == "fish")))
            runs.append(json.loads(file.read_text()))
        for name in runs[0]:
            coarse, fine = zip(*(run[name] for run in runs), strict=True)
            print(f"| {row} | {name} | {spread(coarse)} | at ten times the stamps: {spread(fine)} |", flush=True)


if __name__ == "__main__":
    main()
