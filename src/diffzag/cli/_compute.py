"""The barcode of a recording: in one call if that stays within `--max-cells`, and otherwise as a stream."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import diffzag as dz
from diffzag.cli._progress import stage

# The arguments of `Stream.push`, as tensors with the frames on their first axis. `box` may also be one for all.
Chunk = dict[str, Any]

_PIECES = 50  # Into which the frames at hand are cut, so that there is progress to show.
_SHORTEST = 10


class Zigzag(NamedTuple):
    """A construction, with those of its arguments that do not come with the frames."""

    construction: Callable[..., dz.Barcode]
    level_name: str  # "radius" or "threshold"
    levels: list[float]  # Each gives one item of the barcode.
    arguments: dict[str, Any]

    def at_once(self, chunk: Chunk, **options: Any) -> dz.Barcode:
        others = {name: value for name, value in chunk.items() if name != "frames"}
        return self.construction(chunk["frames"], **{self.level_name: self.levels} | self.arguments | others | options)

    def streams(self) -> list[dz.Stream]:
        return [dz.Stream(self.construction, **{self.level_name: level}, **self.arguments) for level in self.levels]


def zigzag(args: Namespace, construction: Callable[..., dz.Barcode], levels: list[float], **arguments: Any) -> Zigzag:
    """A construction with the options that all commands share."""
    shared = {name: getattr(args, name) for name in ("dims", "between", "snap", "coefficients", "max_cells")}
    return Zigzag(construction, level_name(args), levels, shared | arguments)


def level_name(args: Namespace) -> str:
    """The name of the command's flag that takes one or several levels."""
    return "radius" if args.command == "trajectories" else "threshold"


def wants_cycles(args: Namespace) -> bool:
    return args.cycles is not None or args.animate is not None


def barcode(args: Namespace, of: Zigzag, first: Chunk, rest: Iterable[Chunk] | None = None) -> dz.Barcode:
    """The bars of the frames in `first`, and of those that `rest` has yet to read, with one item per level.

    Raises:
        TooManyCells: if even three frames are too many, or if all are and their cycles are wanted.
    """
    if rest is None:
        try:
            return stage("computing the barcode", lambda: of.at_once(first, cycles=wants_cycles(args)))
        except dz.TooManyCells:
            if wants_cycles(args) or len(first["times"]) <= 3:
                raise
    streams = of.streams()
    total = "" if rest else f" of {len(first['times']):,}"

    def push_all() -> dz.Barcode:
        ended = [[stream.push(**chunk) for stream in streams] for chunk in chain(_pieces(first), rest or ())]
        ended.append([stream.close() for stream in streams])
        return dz.Barcode.cat(dz.Barcode.cat(parts).merged() for parts in zip(*ended, strict=True))

    return stage("computing the barcode frame by frame", push_all, lambda: f"{streams[-1].frames:,}{total} frames")


def _pieces(chunk: Chunk) -> Iterator[Chunk]:
    frames = len(chunk["times"])
    for start in range(0, frames, step := max(_SHORTEST, frames // _PIECES)):
        yield {
            name: x
            if x is None or (name == "box" and x.ndim < 3)
            else x.narrow_copy(0, start, min(step, frames - start))
            for name, x in chunk.items()
        }
