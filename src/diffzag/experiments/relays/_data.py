"""`Tracks`: the recorded individuals among whom the relays move."""

import dataclasses
import os
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from diffzag.io import Dialect
from diffzag.io.advice import spelled
from diffzag.io.tracks.box import for_layer
from diffzag.io.trajectories import read_tracks
from diffzag.training._errors import SettingError


class Tracks(nn.Module):
    """Positions over time. They are buffers, so a checkpoint holds them and needs no file.

    Args:
        points: `(frames, individuals, 2 or 3)`, NaN where an individual is absent.
        times: `(frames,)`, increasing; by default 0, 1, ...
        box: a periodic box, as lattice vectors for all frames or for each.
        on_globe: whether the points lie on the WGS 84 ellipsoid, in metres from its centre.
        dated: whether the times are seconds since 1970.

    Attributes:
        points: with 0 where an individual is absent.
        present: `(frames, individuals)`.
        interval: the median time between two frames.
    """

    points: Tensor
    present: Tensor
    times: Tensor
    box: Tensor | None

    def __init__(
        self,
        points: ArrayLike,
        times: ArrayLike | None = None,
        *,
        box: ArrayLike | None = None,
        on_globe: bool = False,
        dated: bool = False,
    ) -> None:
        super().__init__()
        given = torch.as_tensor(points, dtype=torch.float64)
        if given.ndim != 3 or len(given) < 2 or given.shape[1] < 1 or given.shape[2] not in (2, 3):
            expected = "(frames, individuals, 2 or 3), with at least two frames"
            raise SettingError(f"the tracks must have the shape {expected}; got {tuple(given.shape)}")
        stamps = torch.as_tensor(np.arange(len(given)) if times is None else times, dtype=torch.float64)
        if stamps.shape != given.shape[:1] or not (stamps.diff() > 0).all():
            raise SettingError(f"the tracks need {len(given)} increasing times, one per frame")
        self.register_buffer("present", given.isfinite().all(dim=2))
        self.register_buffer("points", given.where(self.present[..., None], 0))
        self.register_buffer("times", stamps.clone())
        self.register_buffer("box", None if box is None else torch.as_tensor(box, dtype=torch.float64).clone())
        self.interval = stamps.diff().median().item()
        self.on_globe = on_globe
        self.dated = dated

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        start: float | str | None = None,
        stop: float | str | None = None,
        every: float | str | None = None,
        max_gap: float | str | None = None,
        box: Any = None,
        min_likelihood: float | None = None,
        columns: str | None = None,
        **dialect: str | None,
    ) -> "Tracks":
        """Read what `diffzag.io.read_trajectories` reads, with its options and those of its `Dialect` as keywords.

        Args:
            start, stop: the first and the last time to keep, as numbers in the file's units or as dates.
        """
        known = {option.name for option in dataclasses.fields(Dialect)}
        if unknown := dialect.keys() - known:
            raise SettingError(f"tracks.{min(unknown)}: no such setting of the reader")
        written = Dialect(**dialect)
        with spelled(lambda name, value: f"tracks.{name}" if value is None else f"\"tracks.{name}='{value}'\""):
            ((read, trouble, _),) = read_tracks(path, None, every, max_gap, box, min_likelihood, columns, written)
        print(read.summary, file=sys.stderr)
        if trouble and trouble.needs_resampling:
            warnings.warn(f"{read.summary.name}: {trouble.message}", stacklevel=2)

        dated = read.summary.dated
        first = _moment(start, "start", dated, written.timezone, -np.inf)
        last = _moment(stop, "stop", dated, written.timezone, np.inf)
        kept = (read.times >= first) & (read.times <= last)
        if kept.sum() < 2:
            ends = [pd.Timestamp(time, unit="s").isoformat() if dated else f"{time:g}" for time in read.times[[0, -1]]]
            raise SettingError(
                f"tracks.start={start} and tracks.stop={stop} leave {kept.sum()} frames, and relays need two or more; "
                f"the file runs from {ends[0]} to {ends[1]}"
            )
        points = read.points[kept]
        lattice = for_layer(read)
        if lattice is not None and lattice.ndim == 3:
            lattice = lattice[kept]
        seen = np.isfinite(points[..., 0]).any(axis=0)
        return cls(points[:, seen], read.times[kept], box=lattice, on_globe=read.on_globe, dated=dated)

    @classmethod
    def blank(cls, shape: list[int], interval: float, box_shape: list[int] | None, **flags: bool) -> "Tracks":
        """Tracks in which nobody is present, for a checkpoint to fill."""
        box = None if box_shape is None else np.zeros(box_shape)
        tracks = cls(np.full(shape, np.nan), box=box, **flags)
        tracks.interval = interval
        return tracks

    def describe(self) -> dict[str, Any]:
        """The config of `blank` tracks of the same shape."""
        return {
            "_target_": "diffzag.experiments.relays.Tracks.blank",
            "shape": list(self.points.shape),
            "interval": self.interval,
            "box_shape": None if self.box is None else list(self.box.shape),
            "on_globe": self.on_globe,
            "dated": self.dated,
        }


def _moment(given: float | str | None, name: str, dated: bool, timezone: str | None, default: float) -> float:
    """Return a time in the file's units. A date without a zone is in the file's."""
    if given is None or not isinstance(given, str):
        return default if given is None else float(given)
    if not dated:
        raise SettingError(f"tracks.{name}={given}: the file's times are numbers, so give a number")
    try:
        moment = pd.Timestamp(given)
    except ValueError:
        raise SettingError(f"tracks.{name}={given}: expected a date such as 2024-05-01 or 2024-05-01T06:00") from None
    return (moment if moment.tzinfo else moment.tz_localize(timezone or "UTC")).timestamp()
