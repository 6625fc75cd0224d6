"""Which of a batch of seeds an experiment's figures show."""

import numpy as np


def median_seed(seeds: list[int], losses: list[float]) -> tuple[int, str]:
    """Return the index of the seed with the median loss, and a title that names it."""
    shown = np.argsort(losses, kind="stable")[len(losses) // 2].item()
    rank = "worse" if len(losses) == 2 else "median"
    return shown, f"Seed {seeds[shown]}" + (f", the {rank} of {len(losses)}" if len(losses) > 1 else "")
