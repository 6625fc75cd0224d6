"""Trajectories from an array of frames, or from the frames of a simulation."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.formats.content import Particles, Snapshot, Stack
from diffzag.io.frames.parts import NeedsWhole, Parts
from diffzag.io.frames.pile import Pile, gather
from diffzag.io.report import failure
from diffzag.io.tracks.tracks import Clouds, Sightings, Tracks

_COORDINATES = re.compile(r"space|spatial|xyz?|coords?|coordinates?|axis|components?|dims?", re.IGNORECASE)


def in_parts(content: Stack | Particles, most: int | None) -> Iterator[tuple[Tracks, bool]]:
    """Yield the tracks in parts of about `most` values, each with whether more follow."""
    parts: Parts[Any] = Parts(content, most) if isinstance(content, Stack) else Parts(_boxed(content), most)
    first = None
    for part in parts:
        tracks, is_timed = (from_stack(part, content.count), True) if isinstance(content, Stack) else _gathered(part)
        if first is None:
            first, starts_timed = tracks, is_timed
        if (parts.more or parts.done) and not (isinstance(tracks, Clouds) and tracks.labels == first.labels):
            raise NeedsWhole("its atoms come and go")
        if (tracks.box is None) != (first.box is None):
            raise NeedsWhole("its first frames have no box")
        if starts_timed and not is_timed:
            raise NeedsWhole("its times do not increase throughout")
        if not starts_timed:
            tracks = replace(tracks, times=parts.done + np.arange(len(tracks.times), dtype=np.float64))
        parts.follow(tracks.times, part.summary)
        yield tracks, parts.more


def _boxed(particles: Particles) -> Particles:
    """A frame that states no box has the one before it."""
    frames = itertools.accumulate(particles.frames, lambda a, b: b._replace(box=a.box) if b.box is None else b)
    return replace(particles, frames=frames)


def from_stack(stack: Stack, count: int) -> Clouds:
    """Some of `count` frames of individuals × coordinates. If the axes have names, the coordinates may be anywhere."""
    axis = next((k for k, name in enumerate(stack.axes) if _COORDINATES.fullmatch(name)), None)
    if (axis is None and len(stack.shape) != 2) or stack.shape[-1 if axis is None else axis] not in (2, 3):
        shape = (count, *stack.shape)
        remedy = ". For distance matrices, call diffzag.distance_zigzag" * (len(shape) == 3 and shape[1] == shape[2])
        expected = "(frames, individuals, 2 or 3 coordinates)"
        raise failure(stack.summary, f"the array has the shape {shape}; expected {expected}{remedy}")
    axis = 1 if axis is None else axis
    others = [k for k in range(len(stack.shape)) if k != axis]
    ticks = [stack.ticks.get(stack.axes[k] if stack.axes else "", np.arange(stack.shape[k])) for k in others]
    labels = tuple(" ".join(map(str, names)) or "0" for names in itertools.product(*(tick.tolist() for tick in ticks)))
    shape = (len(labels), stack.shape[axis])
    frames = (frame._replace(values=np.moveaxis(frame.values, axis, -1).reshape(shape)) for frame in stack.frames)
    is_plain = (axis, len(stack.shape)) == (1, 2)
    points, times = gather(stack if is_plain else replace(stack, frames=frames, shape=shape), np.float64)
    absent = np.isnan(points).any(axis=2)
    points[absent] = np.nan
    stack.summary.ignored["NaN, so absent"] = int(absent.sum())
    return Clouds(points=points, times=times, labels=labels, summary=stack.summary, in_seconds=stack.in_seconds)


def _gathered(particles: Particles) -> tuple[Tracks, bool]:
    """Gather a simulation's frames, matching atoms by label. Also return whether the file's own times were usable."""
    summary = particles.summary
    pile = Pile(np.float64)
    frames: list[Snapshot] = []  # without their positions, which are in the pile
    for frame in particles.frames:
        axes = (frames[0] if frames else frame).positions.shape[1]
        if axes != frame.positions.shape[1] or not np.isfinite(frame.positions).all():
            raise failure(summary, f"frame {len(frames)} does not have {axes} finite coordinates for each atom")
        pile.add(frame.positions)
        frames.append(frame._replace(positions=np.empty((0, axes))))
    if not len(pile):
        raise failure(summary, "there is no position in it")
    stated, _, rosters, boxes = zip(*frames, strict=True)
    times, is_timed = _times(stated, particles)
    shared: dict[str, Any] = {"times": times, "summary": summary, "box": _lattices(boxes)}
    if all(roster is rosters[0] for roster in rosters):
        return Clouds(points=pile.array(len(rosters[0]), axes), labels=rosters[0], **shared), is_timed
    individual, labels = pd.factorize(np.fromiter(itertools.chain.from_iterable(rosters), object))
    order = np.argsort(individual, kind="stable")
    numbers = np.repeat(np.arange(len(rosters)), [len(roster) for roster in rosters])
    rows = {"frame": numbers[order], "individual": individual[order], "position": pile.array(axes)[order]}
    return Sightings(labels=tuple(labels), **rows, **shared), is_timed


def _times(stated: Sequence[float | None], particles: Particles) -> tuple[NDArray[np.float64], bool]:
    """The stated times and True if they increase throughout, or else the frames' numbers and False."""
    times = np.array(stated, dtype=np.float64)
    if np.isfinite(times).all() and (np.diff(times) > 0).all():
        particles.summary.facts["times"] = f"from {particles.clock}"
        return times, True
    particles.summary.facts["times"] = "frame numbers"
    if not np.isnan(times).all():
        particles.summary.notes.append("the file's times are incomplete or do not increase, so frame i is at time i")
    return np.arange(len(times), dtype=np.float64), False


def _lattices(boxes: Sequence[NDArray[np.float64] | None]) -> NDArray[np.float64] | None:
    """A box for each frame. Those before the first that states one have that one."""
    stated = [box for box in boxes if box is not None]
    return np.stack(stated[:1] * (len(boxes) - len(stated)) + stated) if stated else None
