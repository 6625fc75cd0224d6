"""Tracks whose clocks differ: noticing them, and bringing them to common frames."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io import windows
from diffzag.io.advice import option
from diffzag.io.report import failure
from diffzag.io.tracks import box, globe
from diffzag.io.tracks.tracks import MAX_POSITIONS, Clouds, Sightings, Tracks
from diffzag.io.windows import Length, spread

# A gap is pointed out if it is this many times the step and the usual time between fixes.
_LONG_GAP = 10
_PAUSE = 100
# A step that is suggested gives about this many frames at most.
_MOST_FRAMES = 100_000


class Trouble(NamedTuple):
    """Why the frames do not bring the individuals together, and whether resampling would."""

    message: str
    needs_resampling: bool = False


def clock_trouble(tracks: Tracks) -> Trouble | None:
    """Check that the individuals share their frames."""
    if isinstance(tracks, Clouds) or len(tracks.labels) < 2:
        return None
    steps = tracks.steps()
    if not len(steps):
        return Trouble("nobody is seen twice; check the column of identifiers") if len(tracks.times) > 1 else None
    crowds = tracks.crowds()
    is_lonely = np.median(crowds[crowds > 0]) <= 1
    skips = np.diff(tracks.frame)[steps] - 1
    if not is_lonely and np.mean(skips > 0) <= 0.5:
        return None
    # A frame that lies between two fixes of an individual has it absent, although it was being tracked.
    if skips.sum() < len(tracks.frame) / 10:
        return Trouble("most frames hold one individual, since the tracks hardly overlap in time")
    what = "most frames hold one individual" if is_lonely else "individuals are missing from most frames"
    step, _ = windows.round_length(max(_usual_interval(tracks), np.ptp(tracks.times) / _MOST_FRAMES), tracks.clock)
    remedy = f"{option('every', step)} brings the tracks to common frames"
    return Trouble(f"the clocks differ, so {what} and the bars mean little; {remedy}", needs_resampling=True)


def note_pause(tracks: Tracks) -> None:
    """Point out a stretch with no frames, such as half time or a night, since bars are interpolated across it."""
    gaps = np.diff(tracks.times)
    if len(gaps) > 2 and gaps.max() > _PAUSE * np.median(gaps):
        start, stop = tracks.times[gaps.argmax() :][:2]
        tracks.summary.notes.append(
            f"there is no frame from {start:.15g} to {stop:.15g}, and bars may start and end anywhere in between"
        )


def resample(tracks: Tracks, every: Length, max_gap: Length | None) -> Sightings:
    """Frames `every` apart from the earliest fix, with each individual on the straight line between its own fixes.

    It is absent before its first fix, after its last, and between two that are more than `max_gap` apart.
    """
    summary, filled = tracks.summary, np.flatnonzero(tracks.crowds())
    step = windows.in_file_units(every, "every", tracks.clock, summary)
    longest = np.inf if max_gap is None else windows.in_file_units(max_gap, "max_gap", tracks.clock, summary)
    start, stop = tracks.times[filled[[0, -1]]].tolist()
    # In binary 0.3 falls just short of 3 × 0.1, yet a fix at 0.3 is on the fourth frame.
    slack = 3 * windows.check_step(step, "every", start, stop, summary)
    times = start + step * np.arange(int((stop - start + slack) / step) + 1)
    if len(times) < 2 <= len(filled):
        shorter, _ = windows.round_length((stop - start) / 20, tracks.clock)
        problem = f"a step of {every} is longer than the tracks, which last {stop - start:g}"
        raise failure(summary, f"{problem}; try {option('every', shorter)}")
    seen = tracks if isinstance(tracks, Sightings) else tracks.as_sightings(_needed_frames(tracks, times, slack))

    when, gaps = seen.times[seen.frame], np.full(len(seen.frame), np.inf)
    steps = seen.steps()
    gaps[steps] = np.diff(when)[steps]
    bridged = np.isfinite(gaps) & (gaps <= longest + slack)
    # A fix gives the frames from its own time up to that of the next fix, or only one that it is exactly on.
    first = np.searchsorted(times, when - slack)
    counts = np.where(bridged, np.roll(first, -1), np.searchsorted(times, when + slack, side="right")) - first
    if counts.sum() > MAX_POSITIONS:
        longer = windows.round_up(2 * step * counts.sum() / MAX_POSITIONS)
        problem = f"gives {counts.sum():,} positions, and the limit is {MAX_POSITIONS:,}"
        raise failure(summary, f"a step of {every} {problem}; use {option('every', longer)} or more")
    row, place = spread(counts)
    frame = first[row] + place
    elapsed = times[frame] - when[row]
    share = np.where(elapsed > slack, elapsed / gaps[row], 0)
    position = seen.position[row] + share[:, None] * _moves(seen, row, row + bridged[row])

    summary.facts["resampled"] = f"every {step:.15g}, from {len(filled)} distinct times"
    if max_gap is None and isinstance(tracks, Sightings):
        _note_gaps(seen, gaps[row[share > 0]], step)
    return replace(
        seen,
        frame=frame,
        individual=seen.individual[row],
        position=globe.onto_ground(position) if seen.on_globe else position,
        times=times,
        box=None if seen.box is None else _boxes_at(times, seen),
    )


def _usual_interval(seen: Sightings) -> float:
    """The median over the individuals of each one's median time between fixes."""
    steps = seen.steps()
    return float(pd.Series(np.diff(seen.times[seen.frame])[steps]).groupby(seen.individual[steps]).median().median())


def _needed_frames(clouds: Clouds, times: NDArray[np.float64], slack: float) -> NDArray[np.int64] | None:
    """If nobody is ever absent, only the frames around `times` matter, and a long simulation is not copied whole."""
    if clouds.crowds().min() < len(clouds.labels):
        return None
    before = np.searchsorted(clouds.times, times + slack, side="right") - 1
    return np.unique(np.minimum([before, before + 1], len(clouds.times) - 1))


def _moves(seen: Sightings, rows: NDArray[np.int64], later: NDArray[np.int64]) -> NDArray[np.float64]:
    """The way from each fix to a later one, which in a periodic box may lead through a face."""
    moves = seen.position[later] - seen.position[rows]
    if seen.box is None:
        return moves
    lattices, frames = box.completed(seen), seen.frame[later]
    turns = np.rint(np.einsum("ni,nij->nj", moves, np.linalg.inv(lattices)[frames]))
    return moves - np.einsum("ni,nij->nj", turns, lattices[frames])


def _boxes_at(times: NDArray[np.float64], seen: Sightings) -> NDArray[np.float64]:
    assert seen.box is not None
    entries = [np.interp(times, seen.times, entry) for entry in seen.box.reshape(len(seen.times), -1).T]
    return np.stack(entries, axis=1).reshape(-1, *seen.box.shape[1:])


def _note_gaps(seen: Sightings, bridged: NDArray[np.float64], step: float) -> None:
    if not len(bridged):
        return
    text, length = windows.round_length(_LONG_GAP * max(step, _usual_interval(seen)), seen.clock)
    if count := np.count_nonzero(bridged > length):
        remedy = f"{option('max_gap', text)} makes them absent"
        seen.summary.notes.append(f"{count} positions are interpolated across gaps longer than {text}; {remedy}")
