"""Small labelled studies of each kind. A ring of individuals stays whole, or breaks for most of the recording."""

import csv

import numpy as np
import pandas as pd

CLASSES = ("whole", "broken")


def ring(is_broken, rng):
    """`(frames, points, 2)`: neighbours are closer than 0.9, until the first point of a broken ring leaves."""
    count, frames = rng.integers(8, 11), rng.integers(9, 13)
    angles = 2 * np.pi * np.arange(count) / count
    points = np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.02, (frames, count, 2))
    points[3:, 0, 0] += 3 * is_broken
    return points


def write_recording(path, kind, points, start=0):
    """Write the points as a long table, as the contacts of those within 0.9, or as an image of blobs around them."""
    if kind == "field":
        grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, len(points[0]) + 8)] * 2), axis=-1)
        with path.open("wb") as file:
            np.save(file, np.exp(-8 * ((grid[None, None] - points[:, :, None, None]) ** 2).sum(-1)).sum(1))
    elif kind == "contacts":
        frame, one, other = np.nonzero(np.triu(np.linalg.norm(points[:, :, None] - points[:, None], axis=3) < 0.9, 1))
        pd.DataFrame({"t": start + 10 * frame, "i": one, "j": other}).to_csv(path, index=False)
    else:
        frame, who = np.indices(points.shape[:2]).reshape(2, -1)
        x, y = points.reshape(-1, 2).T
        pd.DataFrame({"t": start + frame, "id": who, "x": x, "y": y}).to_csv(path, index=False)


def write_table(path, **columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def write_study(folder, kind="trajectories", files=12, classes=CLASSES, names=None, **columns):
    """Write recordings of alternating classes, each with its own size and clock, and return the path of their table."""
    rng = np.random.default_rng(0)
    names = names or [f"{number}.{'npy' if kind == 'field' else 'csv'}" for number in range(files)]
    for number, name in enumerate(names):
        write_recording(folder / name, kind, ring(number % 2, rng), start=rng.integers(10**6))
    labels = [classes[number % 2] for number in range(len(names))]
    return write_table(folder / "labels.csv", **{"file": names, "label": labels} | columns)
