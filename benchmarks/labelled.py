"""The time and memory of `experiment=labelled` on CSV files of 100 points and 100 frames, with five folds.

    python benchmarks/labelled.py [--files N] [OVERRIDE ...]

The whole command is timed in a process of its own, with its imports, both baselines, the final model and the figures.
Run any labelled experiment once beforehand, so that the engine is compiled.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def write_study(folder: Path, files: int) -> None:
    flocks = runpy.run_path(str(ROOT / "examples/flock_study.py"))
    rng = np.random.default_rng(0)
    lines = ["file,label"]
    for number in range(files):
        behaviour = flocks["BEHAVIOURS"][number % 3]
        positions = flocks["simulate"](behaviour, rng.uniform(0.05, 0.25), 100, 100, rng)
        flocks["write_flock"](folder / f"{number}.csv", positions)
        lines.append(f"{number}.csv,{behaviour}")
    (folder / "labels.csv").write_text("\n".join(lines) + "\n")


def measure(folder: Path, overrides: list[str]) -> tuple[float, float]:
    """Return the seconds of one run, and the peak megabytes of its largest process."""
    command = [sys.executable, str(ROOT / "train.py"), "experiment=labelled", "data.kind=trajectories"]
    command += [f"data.labels={folder}/labels.csv", f"hydra.run.dir={folder}/run", *overrides]
    start = time.perf_counter()
    process = subprocess.Popen(command, env=os.environ | {"WANDB_MODE": "offline"})
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("The run failed.")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time experiment=labelled.")
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("overrides", nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), arguments.files)
        seconds, megabytes = measure(Path(scratch), arguments.overrides)
    print(f"{arguments.files} files: {seconds:.0f} s, {megabytes:.0f} MB")
