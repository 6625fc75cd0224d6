"""Projects open routes onto a limit on their speed."""

import math

from diffzag.engine.jit import Floats, kernel, step

_SWEEPS = 12
_TURN = 0.02  # radians


@kernel
def limit_speed(routes: Floats, longest: Floats) -> None:
    """Shorten, in place, each move of (seeds, frames, routes, axes) that exceeds its entry of `longest`.

    Sweeps in both directions first share each correction between a move's two ends, as in position-based dynamics. The
    last sweep moves only the later end, which makes the limit exact.
    """
    seeds, frames, count, _ = routes.shape
    for seed in range(seeds):
        for route in range(count):
            for sweep in range(_SWEEPS + 1):
                for place in range(frames - 1):
                    move = frames - 2 - place if sweep % 2 else place
                    before, after = routes[seed, move, route], routes[seed, move + 1, route]
                    if _distance(before, after) > longest[move]:
                        _set_length(before, after, longest[move], 0.5 if sweep < _SWEEPS else 0.0)


@kernel
def keep_speed(routes: Floats, start: Floats, size: Floats) -> None:
    """Give every move of (seeds, frames, routes, 2) the length 1, in place, from `start` and within [0, `size`].

    The sweeps are those of `limit_speed`. In the last, a move that would leave the box turns until it does not.
    """
    seeds, frames, count, _ = routes.shape
    for seed in range(seeds):
        for route in range(count):
            for sweep in range(_SWEEPS + 1):
                for place in range(frames):
                    move = frames - 1 - place if sweep % 2 else place
                    before = routes[seed, move - 1, route] if move else start
                    after = routes[seed, move, route]
                    _set_length(before, after, 1.0, 0.5 if move and sweep < _SWEEPS else 0.0)
                    if sweep == _SWEEPS:
                        _turn_inside(before, after, size)
                    for axis in range(2):
                        after[axis] = min(max(after[axis], 0.0), size[axis])


@step
def _distance(before: Floats, after: Floats) -> float:
    squared = 0.0
    for axis in range(len(before)):
        squared += (after[axis] - before[axis]) ** 2
    return math.sqrt(squared)


@step
def _set_length(before: Floats, after: Floats, length: float, share: float) -> None:
    """Move two ends along their line until they are `length` apart. The first takes this share of the change."""
    if _distance(before, after) < 1e-9 * length:
        after[0] += 1e-3 * length
    excess = 1 - length / _distance(before, after)
    for axis in range(len(before)):
        change = excess * (after[axis] - before[axis])
        if share:
            before[axis] += share * change
        after[axis] -= (1 - share) * change


@step
def _turn_inside(before: Floats, after: Floats, size: Floats) -> None:
    """Turn a move of length 1 about its start, either way, by the least multiple of `_TURN` that ends in the box."""
    if 0 <= after[0] <= size[0] and 0 <= after[1] <= size[1]:
        return
    heading = math.atan2(after[1] - before[1], after[0] - before[0])
    for turns in range(1, int(math.pi / _TURN) + 2):
        for side in (1, -1):
            x = before[0] + math.cos(heading + side * turns * _TURN)
            y = before[1] + math.sin(heading + side * turns * _TURN)
            if 0 <= x <= size[0] and 0 <= y <= size[1]:
                after[0], after[1] = x, y
                return
