"""Trajectories from an array of frames, or from the frames of a simulation."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import Particles, Stack
from diffzag.io.frames.parts import NeedsWhole, Parts
from diffzag.io.frames.pile import Pile, gather
from diffzag.io.report import failure
from diffzag.io.tracks.tracks import Clouds, Sightings, Tracks

_COORDINATES = re.compile(r"space|spatial|xyz?|coords?|coordinates?|axis|components?|dims?", re.IGNORECASE)
_NUMBERED = "frame numbers"


def in_parts(content: Stack | Particles, most: int | None) -> Iterator[tuple[Tracks, bool]]:
    """The tracks in each of the `Parts`, and whether more follow."""
    parts: Parts[Any] = Parts(content, most) if isinstance(content, Stack) else Parts(_boxed(content), most)
    first = None
    for part in parts:
        tracks = from_stack(part, content.count) if isinstance(content, Stack) else from_particles(part)
        first = first or tracks
        if (parts.more or parts.done) and not (isinstance(tracks, Clouds) and tracks.labels == first.labels):
            raise NeedsWhole("its atoms come and go")
        if parts.done and isinstance(content, Particles):
            if (tracks.box is None) != (first.box is None):
                raise NeedsWhole("its first frames have no box")
            if content.summary.facts["times"] == _NUMBERED:
                tracks = replace(tracks, times=parts.done + np.arange(len(tracks.times), dtype=np.float64))
            elif part.summary.facts["times"] == _NUMBERED:
                raise NeedsWhole("its times do not increase throughout")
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
    in_seconds = "as seconds" in stack.summary.facts.get("times", "")
    return Clouds(points=points, times=times, labels=labels, summary=stack.summary, in_seconds=in_seconds)


def from_particles(particles: Particles) -> Tracks:
    """Atoms are matched by their labels, so they may come and go."""
    pile, summary, axes = Pile(np.float64), particles.summary, 0
    stated, rosters, boxes = list[float | None](), list[tuple[str, ...]](), list[NDArray[np.float64] | None]()
    for time, positions, labels, box in particles.frames:
        if (axes := axes or positions.shape[1]) != positions.shape[1] or not np.isfinite(positions).all():
            raise failure(summary, f"frame {len(stated)} does not have {axes} finite coordinates for each atom")
        pile.add(positions)
        stated.append(time)
        rosters.append(labels)
        boxes.append(box)
    if not len(pile):
        raise failure(summary, "there is no position in it")
    times, lattices = _times(stated, particles), _lattices(boxes)
    if all(roster is rosters[0] for roster in rosters):
        points = pile.array(len(rosters[0]), axes)
        return Clouds(points=points, times=times, labels=rosters[0], summary=summary, box=lattices)
    index = {label: k for k, label in enumerate(dict.fromkeys(itertools.chain.from_iterable(rosters)))}
    individual = np.fromiter(map(index.__getitem__, itertools.chain.from_iterable(rosters)), np.int64)
    order = np.argsort(individual, kind="stable")
    return Sightings(
        frame=np.repeat(np.arange(len(rosters)), [len(roster) for roster in rosters])[order],
        individual=individual[order],
        position=pile.array(axes)[order],
        times=times,
        labels=tuple(index),
        summary=summary,
        box=lattices,
    )


def _times(stated: list[float | None], particles: Particles) -> NDArray[np.float64]:
    times = np.array(stated, dtype=np.float64)
    if np.isfinite(times).all() and (np.diff(times) > 0).all():
        particles.summary.facts["times"] = f"from {particles.clock}"
        return times
    particles.summary.facts["times"] = _NUMBERED
    if not np.isnan(times).all():
        particles.summary.notes.append(
            f"the time from {particles.clock} is missing in some frames or does not increase, so frame i is at time i"
        )
    return np.arange(len(times), dtype=np.float64)


def _lattices(boxes: list[NDArray[np.float64] | None]) -> NDArray[np.float64] | None:
    """A box for each frame. Those before the first that states one have that one."""
    stated = [box for box in boxes if box is not None]
    return np.stack(stated[:1] * (len(boxes) - len(stated)) + stated) if stated else None
