"""What the gradient is worth to `experiment=coverage_patrol`: the search against mutations alone, in equal time.

    python benchmarks/patrols.py [--motes mote_locs.txt] [ROW ...]

For each row and seed, the search takes its default steps. The control then runs for as many seconds of this process's
CPU time. The runs are kept in outputs/benchmarks/patrols/, and one that is already there is not repeated.
"""

import argparse
import itertools
import json
import shutil
import time
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import Callback, Trainer
from sections import OUT, spread

from diffzag.experiments.coverage import Arena, Patrol
from diffzag.training.runner import main as train

SEEDS = range(10, 15)
ROWS = {
    "side4-robots3": ["robots=3"],
    "side9-robots21": ["arena.side=9", "robots=21"],
    "motes-robots6": ["arena=file", "arena.radius=7.5", "robots=6"],
}
SEARCHES = {"gradient": [], "mutations alone": ["direction=random", "callbacks.selection.every=1"]}
# The centres of the paper's nine holes, in a closed tour of ten unit steps.
TOUR = 0.5 + np.array([(1, 1), (1, 0), (0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (2, 1)])


class Stopwatch(Callback):
    """Measures the CPU time of each of a job's stages, and ends it at its limit, if there are any."""

    elapsed: ClassVar[list[float]] = []
    limits: ClassVar[list[float]] = []

    def on_train_start(self, *_: Any) -> None:
        self.start, self.limit = time.process_time(), self.limits.pop(0) if self.limits else np.inf
        self.elapsed.append(0.0)

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.elapsed[-1] = time.process_time() - self.start
        trainer.should_stop |= self.elapsed[-1] >= self.limit


def result(folder: Path, overrides: list[str], limits: list[float]) -> dict[str, Any]:
    """The final metrics and the seconds of one run, with time limits in place of its steps if they are given."""
    summary = folder / "result.json"
    if not summary.exists():
        shutil.rmtree(folder, ignore_errors=True)
        Stopwatch.elapsed, Stopwatch.limits = [], list(limits)
        watch = "+callbacks.stopwatch._target_=__main__.Stopwatch"
        quiet = ["logger=none", "figures=false", "callbacks=minimal", *(["steps=1e7"] if limits else [])]
        if train(["experiment=coverage_patrol", *overrides, *quiet, watch, f"hydra.run.dir='{folder}'"]):
            raise SystemExit(f"{folder} failed")
        (run,) = json.loads((folder / "metrics.json").read_text())["runs"]
        summary.write_text(json.dumps(run["final"] | {"stages": Stopwatch.elapsed, "seconds": sum(Stopwatch.elapsed)}))
    return {key: np.inf if value is None else value for key, value in json.loads(summary.read_text()).items()}


def fixed_tour(robots: int) -> dict[str, float]:
    """Robots evenly spaced on the tour, in the best phase and direction.

    Each goes straight from the start to the first of its places on the tour that it can reach in time.
    """
    arena, paths = Arena.lattice(), []
    frames = np.arange(arena.frames)[:, None]
    for tour, phase in itertools.product((TOUR, TOUR[::-1]), range(len(TOUR))):
        path = tour[(frames + phase + np.arange(robots) * len(TOUR) // robots) % len(TOUR)]
        for robot, arrival in enumerate((np.linalg.norm(path - arena.start, axis=2) <= frames).argmax(axis=0)):
            path[: arrival + 1, robot] = np.linspace(arena.start, path[arrival, robot], arrival + 1)
        paths.append(path[1:])
    patrol = Patrol(arena, robots, range(len(paths)), objective=None, optimizer=torch.optim.SGD)
    patrol.waypoints.data = torch.from_numpy(np.array(paths))
    return min(patrol.evaluate(), key=lambda run: run["longest_bar"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
    parser.add_argument("--motes", type=Path, help="the Intel Berkeley lab's mote_locs.txt, for the last row")
    arguments = parser.parse_args()
    rows = arguments.rows or [row for row in ROWS if arguments.motes or "motes" not in row]
    if unknown := [row for row in rows if row not in ROWS or ("motes" in row and not arguments.motes)]:
        parser.error(f"{unknown[0]} is not a row, or needs --motes")
    torch.set_num_threads(1)
    result(OUT / "patrols/warm-up", ["steps=8", "seed=0"], [])
    shutil.rmtree(OUT / "patrols/warm-up")

    keys = ("longest_bar", "longest_bar_fine", "longest_gap", "steady_wait", "seconds")
    lines = [("row", "search", *keys, "largest speed_error"), ("---",) * (3 + len(keys))]
    for row in rows:
        site = [*ROWS[row], *[f"arena.path='{arguments.motes}'"] * ("motes" in row)]
        found: dict[str, list[dict[str, Any]]] = {name: [] for name in SEARCHES}
        for seed in SEEDS:
            for name in found:
                settings = SEARCHES[name]
                limits = []
                if settings:  # The control has no descent, and explores in its time too.
                    descend, explore, polish = found["gradient"][-1]["stages"]
                    limits = [descend + explore, polish]
                folder = OUT / "patrols" / row / name.replace(" ", "-") / str(seed)
                found[name].append(result(folder, [*site, *settings, f"seed={seed}"], limits))
        for name, runs in found.items():
            error = max(run["speed_error"] for run in runs)
            lines.append((row, name, *(spread([run[key] for run in runs]) for key in keys), f"{error:.0e}"))
    print("\n".join(f"| {' | '.join(line)} |" for line in lines))
    run = fixed_tour(3)
    print(f"Fixed tour, 3 robots: longest bar {run['longest_bar']:.2f}, gap {run['longest_gap']:.2f}")


if __name__ == "__main__":
    main()
