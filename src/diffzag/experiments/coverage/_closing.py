"""How far robots are from closing the holes that wait too long, by cut depths. Open paths and loops share this."""

import numpy as np
from torch import Tensor

import diffzag as dz
from diffzag.experiments._descent import Windows
from diffzag.experiments.coverage._arena import Arena


def closing_loss(
    points: Tensor, arena: Arena, windows: Windows, limit: float, margin: float = 0.0, power: float = 1.0
) -> Tensor:
    """`(items,)`: the cut loss of the holes, where only the robots' links may come in.

    Args:
        points: `(items, stamps, sensors + robots, 2)`, the sensors first.
        arena: gives the sensors and the radius.
        windows: in time stamps.
        limit, margin, power: those of `cut_depths` and `cut_loss`. The first two are in radii.
    """
    radius = arena.radius
    is_robot = np.arange(points.shape[2]) >= len(arena.sensors)
    cuts = dz.cut_depths(
        dz.rips_zigzag, points, radius, dims=1, limit=limit * radius, movable=is_robot, **windows._asdict()
    )
    return dz.cut_loss(cuts, power=power, margin=margin * radius).view(-1)


def reachable_wait(arena: Arena, robots: int) -> float:
    """Estimate the best wait: the moves to the furthest hole, or those of each robot's share of a tour if more."""
    approach, tree = (length / arena.speed for length in arena.hole_distances())
    # A wide hole may need every robot at once, and then they all go the whole way.
    share = (tree + 1) / robots + 1 if arena.fillable.all() else tree + 0.5
    return float(max(approach, share))
