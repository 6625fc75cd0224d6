"""What the three commands share: their result, their reports, and the search for a value that works."""

import dataclasses
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import diffzag as dz
from diffzag.cli._compute import wants_cycles
from diffzag.cli._progress import stage
from diffzag.engine.jit import Floats, Longs
from diffzag.io import Dialect, Summary
from diffzag.io.windows import round_up

# A value that is suggested in a refusal has been tried within this many cells, so the trial and the rerun are quick.
TRIAL_CELLS = 1_000_000

Namer = Callable[[Longs, Floats], list[str]]  # From the vertices of cycles, each at a time, to their names.


class Result(NamedTuple):
    """A barcode whose `cell` holds indices into `labels`."""

    bars: dz.Barcode
    labels: Sequence[str]
    summary: Summary
    name: Namer
    picture: Callable[[], dict[str, Any]]  # The arguments of `plot.animation` that show the recording.


class Levels(NamedTuple):
    """The radii or thresholds as the user gave them, one per item of the barcode."""

    name: str
    values: list[float]

    @property
    def are_several(self) -> bool:
        return len(self.values) > 1


def by_label(labels: Sequence[str]) -> Namer:
    """For vertices that each have a label of their own."""
    return lambda vertices, times: [labels[vertex] for vertex in vertices.tolist()]


def dialect(args: Namespace) -> Dialect:
    return Dialect(**{option.name: getattr(args, option.name) for option in dataclasses.fields(Dialect)})


def report(summary: Summary) -> None:
    print(summary, file=sys.stderr, flush=True)


def need_two_frames(frames: int) -> None:
    if frames < 2:
        raise ValueError("the file has a single frame, and bars need at least two")


def shrinking(value: float) -> list[float]:
    """Ever smaller round numbers below `value`."""
    return list(dict.fromkeys(round_up(value / 2.6**step) for step in range(1, 14)))


def first_that_fits(values: Iterable[float], attempt: Callable[[float], object]) -> float | None:
    def search() -> float | None:
        for value in values:
            try:
                attempt(value)
            except ValueError:
                continue
            return value
        return None

    return stage("too large; looking for a value that works", search)


def refusal(args: Namespace, what: str, error: dz.TooManyCells, advice: str) -> ValueError:
    if wants_cycles(args):
        advice += ". Without --cycles and --animate, which need all frames at once, only three would have to fit"
    return ValueError(
        f"{what} would need some {error.count:.2g} cells or more, "
        f"and the limit (--max-cells) is {error.limit:,}; {advice}"
    )
