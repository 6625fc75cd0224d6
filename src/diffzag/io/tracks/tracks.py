"""Trajectories in the two forms that files have: a row per sighting, or a position for everyone in every frame."""

import heapq
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from diffzag.io.advice import option
from diffzag.io.report import Summary, failure
from diffzag.io.tables.times import Times

MAX_POSITIONS = 100_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class _Tracks:
    """What both forms have.

    Attributes:
        times: `(frames,)`, increasing.
        in_seconds: whether the times are known to count seconds.
        box: `(frames, axes, axes)` lattice vectors as rows, with a row of NaN for one along which nothing wraps.
        on_globe: whether the positions are in metres from the Earth's centre.
    """

    times: NDArray[np.float64]
    labels: tuple[str, ...]
    summary: Summary
    in_seconds: bool = False
    box: NDArray[np.float64] | None = None
    on_globe: bool = False

    @property
    def clock(self) -> Times:
        return Times(self.times, self.in_seconds)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sightings(_Tracks):
    """One row for each individual in each frame where it is present, sorted by individual and then by frame."""

    frame: NDArray[np.int64]
    individual: NDArray[np.int64]
    position: NDArray[np.float64]

    @property
    def axes(self) -> int:
        return self.position.shape[1]

    def crowds(self) -> NDArray[np.int64]:
        """The number of individuals in each frame."""
        return np.bincount(self.frame, minlength=len(self.times))

    def cloud(self, frame: int) -> NDArray[np.float64]:
        """The positions in one frame."""
        return self.position[self.frame == frame]

    def steps(self) -> NDArray[np.int64]:
        """The rows that are followed by a later sighting of the same individual."""
        return np.flatnonzero(np.diff(self.individual) == 0)

    def lifespans(self) -> pd.DataFrame:
        """The first and last frame (`min`, `max`) of each individual that is ever present, in order of arrival."""
        return pd.Series(self.frame).groupby(self.individual).agg(["min", "max"]).sort_values("min", kind="stable")

    def shared_columns(self) -> NDArray[np.int64]:
        """A column for each individual, passed on once it has been empty for a frame, which changes no bar."""
        columns, used = np.zeros(len(self.labels), dtype=np.int64), 0
        leaving: list[tuple[int, int]] = []
        for individual, first, last in self.lifespans().itertuples():
            if leaving and leaving[0][0] + 1 < first:
                columns[individual] = heapq.heappop(leaving)[1]
            else:
                columns[individual], used = used, used + 1
            heapq.heappush(leaving, (last, int(columns[individual])))
        return columns

    def in_columns(self, columns: NDArray[np.int64]) -> NDArray[np.float64]:
        """`(frames, columns, axes)` with individual `k` in column `columns[k]`, and NaN for absence."""
        shape = len(self.times), int(columns.max()) + 1
        if shape[0] * shape[1] > MAX_POSITIONS:
            raise failure(
                self.summary,
                f"{shape[0]:,} frames of {shape[1]:,} individuals are more than {MAX_POSITIONS:,} positions; "
                f"bring the times to at most {MAX_POSITIONS // shape[1]:,} distinct values with {option('every')}",
            )
        points = np.full((*shape, self.axes), np.nan)
        points[self.frame, columns[self.individual]] = self.position
        return points

    @property
    def points(self) -> NDArray[np.float64]:
        return self.in_columns(np.arange(len(self.labels)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Clouds(_Tracks):
    """`points` is `(frames, individuals, axes)`, with NaN in every coordinate of someone who is absent."""

    points: NDArray[np.float64]

    @property
    def axes(self) -> int:
        return self.points.shape[2]

    @property
    def position(self) -> NDArray[np.float64]:
        return self.points.reshape(-1, self.axes)

    def crowds(self) -> NDArray[np.int64]:
        return np.count_nonzero(~np.isnan(self.points[..., 0]), axis=1)

    def cloud(self, frame: int) -> NDArray[np.float64]:
        return self.points[frame][~np.isnan(self.points[frame, :, 0])]

    def as_sightings(self, frames: NDArray[np.int64] | None = None) -> Sightings:
        """The same tracks as rows, in all frames or only in `frames`."""
        kept = np.arange(len(self.times)) if frames is None else frames
        individual, index = np.nonzero(~np.isnan(self.points[kept, :, 0].T))
        shared = {field.name: getattr(self, field.name) for field in fields(_Tracks)}
        return Sightings(
            frame=kept[index], individual=individual, position=self.points[kept[index], individual], **shared
        )


Tracks = Sightings | Clouds
