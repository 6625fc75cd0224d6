"""Radii and thresholds that suit a recording. The commands suggest them, and training chooses among them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.tracks import globe
from diffzag.io.tracks.tracks import Tracks

_SAMPLED_FRAMES = 50
_SAMPLED_VALUES = 1_000_000
_NEIGHBOURS = (1, 3, 6)


def suitable_radii(tracks: Tracks) -> tuple[dict[float, str], str]:
    """Return increasing radii, each with a figure that describes it, and the words that explain those figures.

    Within the radii a typical individual has one, three or six others, in frames from all over the recording. If there
    are no such radii, the words say why.
    """
    from scipy.spatial import KDTree

    shared = np.flatnonzero(tracks.crowds() > 1)
    if not len(shared):
        return {}, "no frame holds two individuals"
    clouds = [tracks.cloud(frame) for frame in shared[:: max(1, len(shared) // _SAMPLED_FRAMES)]]
    ranks = [count + 1 for count in _NEIGHBOURS]  # a point's nearest is itself
    reach = np.concatenate([KDTree(cloud).query(cloud[:: 1 + len(cloud) // 1000], ranks)[0] for cloud in clouds])
    if np.isinf(np.median(reach[:, 1])):  # too few individuals to count neighbours
        near = np.quantile(reach[:, 0], [0.25, 0.5, 0.75])
        radii = {_rounded(r, tracks): f"{share}%" for r, share in zip(near, (25, 50, 75), strict=True) if r > 0}
        meaning = "an individual has a neighbour for that share of the time"
    else:
        medians = zip(np.median(reach, axis=0), _NEIGHBOURS, strict=True)
        radii = {_rounded(radius, tracks): str(count) for radius, count in medians if 0 < radius < math.inf}
        meaning = "a typical individual has about that many neighbours"
    return radii, meaning if radii else "most individuals are at the same place"


def _rounded(straight: float, tracks: Tracks) -> float:
    """A distance in the units of a radius, rounded up to two digits so that it still reaches the neighbour."""
    radius = globe.arc(straight) if tracks.on_globe else straight
    step = 10.0 ** (math.floor(math.log10(radius)) - 1)
    return float(f"{(math.floor(radius / step + 1e-9) + 1) * step:.12g}")


def suitable_thresholds(values: NDArray[Any], inside: NDArray[np.bool_]) -> dict[float, float]:
    """Return round thresholds that leave about a tenth, a quarter and a half of the values above, with those shares.

    There are none if the values are all alike.
    """
    count = values.size
    rng = np.random.default_rng(0)
    places = np.arange(count) if count <= _SAMPLED_VALUES else rng.integers(count, size=_SAMPLED_VALUES)
    sample = values.ravel()[places][inside.ravel()[places]].astype(np.float64)
    levels = np.unique(sample)
    if len(levels) < 2:
        return {}
    thresholds = {}
    for index in np.searchsorted(levels, np.quantile(sample, [0.9, 0.75, 0.5])).clip(max=len(levels) - 2):
        # It lies between two values that occur, so that a mask of 0 and 1 gets 0.5, and it has the digits that matter.
        middle = (levels[index] + levels[index + 1]) / 2
        for digits in range(1, 18):
            rounded = float(f"{middle:.{digits}g}")
            share = float(np.mean(sample > rounded))
            if rounded not in levels and math.isclose(share, np.mean(sample > middle), rel_tol=0.05):
                break
        thresholds[rounded] = share
    return thresholds
