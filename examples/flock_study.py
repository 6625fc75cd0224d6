"""Writes a labelled study of simulated flocks, for `experiment=labelled` and `diffzag predict`.

    python examples/flock_study.py study

Birds fly in a few subflocks, each of which circles the roost. The behaviours differ in how the birds keep company:

- `loyal` birds stay in their subflock.
- `fickle` birds move to another subflock now and then.
- `milling` birds stay too, but each subflock wheels around an empty centre.

Flocks differ in their size, their number of frames, their restlessness and their clock's origin. `labels.csv` gives
each file's behaviour and site, and `restlessness.csv` a number to regress on. `new/` holds a further flock of each
behaviour.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

BEHAVIOURS = ("loyal", "fickle", "milling")
SUBFLOCKS = 3
SITES = 10


def simulate(behaviour: str, restlessness: float, birds: int, frames: int, rng: np.random.Generator) -> np.ndarray:
    """`(frames, birds)` positions as complex numbers. Each bird is drawn to its own place in its subflock."""
    subflock = rng.integers(SUBFLOCKS, size=birds)
    bearing = 2 * np.pi * (np.arange(SUBFLOCKS) / SUBFLOCKS + rng.random())
    place = np.exp(2j * np.pi * rng.random(birds))
    place *= rng.uniform(0.9, 1.3) * (1 if behaviour == "milling" else 1.3 * np.sqrt(rng.random(birds)))
    distance = rng.uniform(2.5, 4)
    position = distance * np.exp(1j * bearing[subflock]) + place
    positions = []
    for _ in range(frames):
        bearing += 0.03
        if behaviour == "fickle":
            subflock = np.where(rng.random(birds) < 0.015, rng.integers(SUBFLOCKS, size=birds), subflock)
        if behaviour == "milling":
            place *= np.exp(0.1j)
        goal = distance * np.exp(1j * bearing[subflock]) + place
        position = position + 0.4 * (goal - position) + restlessness * (rng.normal(size=(birds, 2)) @ [1, 1j])
        positions.append(position)
    return np.array(positions)


def write_flock(path: Path, positions: np.ndarray, start: int = 0) -> None:
    """Write a long table with a row per bird and second."""
    frame, bird = np.indices(positions.shape).reshape(2, -1)
    table = pd.DataFrame({"time": start + frame, "id": bird, "x": positions.real.ravel(), "y": positions.imag.ravel()})
    path.parent.mkdir(parents=True, exist_ok=True)
    table.round(3).to_csv(path, index=False)


def write_study(folder: Path, flocks: int = 150, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    rows = []
    for number in range(flocks + len(BEHAVIOURS)):
        behaviour = BEHAVIOURS[number % len(BEHAVIOURS)]
        restlessness = round(rng.uniform(0.05, 0.25), 3)
        file = f"flocks/{number:03}.csv" if number < flocks else f"new/{behaviour}.csv"
        positions = simulate(behaviour, restlessness, rng.integers(30, 46), rng.integers(50, 71), rng)
        write_flock(folder / file, positions, start=rng.integers(100_000))
        rows.append((file, behaviour, f"site {number // len(BEHAVIOURS) % SITES}", restlessness))
    table = pd.DataFrame(rows[:flocks], columns=["file", "label", "group", "restlessness"])
    table[["file", "label", "group"]].to_csv(folder / "labels.csv", index=False)
    table[["file", "group"]].assign(label=table.restlessness).to_csv(folder / "restlessness.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a labelled study of simulated flocks.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--flocks", type=int, default=150)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    write_study(arguments.folder, arguments.flocks, arguments.seed)
    print(f"Wrote {arguments.flocks} flocks and {arguments.folder / 'labels.csv'}")
