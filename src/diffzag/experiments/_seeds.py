"""Choosing among the seeds of a batch."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor


def median_seed(seeds: list[int], losses: list[float]) -> tuple[int, str]:
    """Return the index of the seed with the median loss, and a title that names it."""
    shown = np.argsort(losses, kind="stable")[len(losses) // 2].item()
    rank = "worse" if len(losses) == 2 else "median"
    return shown, f"Seed {seeds[shown]}" + (f", the {rank} of {len(losses)}" if len(losses) > 1 else "")


def rows_for(seeds: Sequence[int], tensor: Tensor, held: Sequence[int]) -> Tensor:
    """Return the rows for `seeds` of a tensor with one row per `held` seed, or all its rows if it lacks a seed."""
    return tensor[[held.index(seed) for seed in seeds]] if set(seeds) <= set(held) else tensor
