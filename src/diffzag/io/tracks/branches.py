"""Tracks that branch, as TrackMate's do when a cell divides."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.report import Summary
from diffzag.io.tables.values import natural_order


def split_branches(
    times: NDArray[Any],
    track: NDArray[np.int64],
    position: NDArray[np.float64],
    labels: tuple[str, ...],
    summary: Summary,
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """An individual for each branch, and the labels: `7`, `7.2`, `7.3`, ...

    A table of spots does not hold the links, so each frame's spots go to the nearest of their track's earlier ones.
    """
    spots = pd.DataFrame(np.nan_to_num(position)).assign(track=track, time=times)
    distinct = spots.drop_duplicates()
    branching = np.unique(distinct["track"][distinct.duplicated(["track", "time"])])
    if not len(branching):
        return track, labels
    names = np.array(labels, dtype=object)[track]
    for index, rows in spots[np.isin(track, branching)].groupby("track"):
        branch = _follow(rows["time"].to_numpy(), rows.to_numpy()[:, :-2])
        names[rows.index] = [labels[index] + f".{number + 1}" * (number > 0) for number in branch.tolist()]
    summary.notes.append(
        f"{len(branching)} tracks have several spots in one frame; each branch is an individual, followed from frame "
        "to frame by the nearest spot of its track"
    )
    ordered = sorted(set(names), key=natural_order)
    return pd.Index(ordered).get_indexer(names).astype(np.int64), tuple(ordered)


def _follow(times: NDArray[Any], position: NDArray[np.float64]) -> NDArray[np.int64]:
    """The branch of each spot of one track."""
    from scipy.optimize import linear_sum_assignment

    branch, count = np.zeros(len(times), dtype=np.int64), 0
    before, owners = position[:0], branch[:0]
    for time in np.unique(times):
        rows = np.flatnonzero(times == time)
        spots, copies = np.unique(position[rows], axis=0, return_inverse=True)
        old, new = linear_sum_assignment(np.linalg.norm(before[:, None] - spots, axis=2) ** 2)
        numbers = np.full(len(spots), -1)
        numbers[new] = owners[old]
        numbers[numbers < 0] = count + np.arange(len(spots) - len(new))
        count += len(spots) - len(new)
        branch[rows], before, owners = numbers[copies.ravel()], spots, numbers
    return branch
