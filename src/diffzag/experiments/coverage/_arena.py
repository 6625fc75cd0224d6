"""The site to patrol: fixed sensors, the holes between them, and how the robots may move."""

import copy
import math
from collections.abc import Sequence
from numbers import Integral, Real
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from diffzag.experiments.coverage._holes import Floats, count_triangles, find_holes, find_station

_PAPER_RADIUS = 1.05
_PAPER_FRAMES = 30
_PAPER_SUBSTEPS = 3
_MAX_SENSORS = 2_000
_MAX_TRIANGLES = 50_000
_MAX_STAMPS = 10_000
# Rounding after the change of units makes a layout in metres and in centimetres the very same numbers.
_DECIMALS = 9


class Arena:
    """A sensor layout and the rules of a patrol in it.

    The arguments are in the site's own units. The attributes are in *arena units*, in which the radius is the paper's
    1.05 and the sensors' bounding box starts at the origin, so that one set of penalties and step sizes suits any
    site. `to_site` converts back.

    Args:
        sensors: `(sensors, 2)` positions.
        radius: two sensors or robots closer than this are linked.
        start: where all robots are at frame 0. Default: in the most central hole that one robot can fill.
        speed: the length of a move. Default: `radius / 1.05`, and at most a quarter of the box's diagonal.
        frames: Default: 30, or enough to cross the box's diagonal three times if that is more.
        substeps: time stamps per move at which the barcode is read. Default: 3, and more for faster robots.

    Attributes:
        size: `(2,)`, the far corner of the box in which the robots stay.
        times: `(stamps,)`, in frames.
        holes: a Shapely polygon per hole that the sensors leave.
        fillable: `(holes,)`, whether one robot can fill the hole.
        region: the area that the sensors' links enclose, holes included.

    Example:
        >>> arena = Arena([(0, 0), (20, 0), (0, 20), (20, 20)], radius=21)
        >>> len(arena.holes), arena.to_site(arena.start).tolist()
        (1, [10.0, 10.0])
    """

    def __init__(
        self,
        sensors: ArrayLike,
        radius: float,
        *,
        start: Sequence[float] | None = None,
        speed: float | None = None,
        frames: int | None = None,
        substeps: int | None = None,
    ) -> None:
        site = _checked_sensors(sensors)
        self.radius = _PAPER_RADIUS
        self.unit = _positive("radius", radius) / _PAPER_RADIUS
        self._given = {"sensors": site, "radius": radius, "speed": speed}
        self.origin = site.min(axis=0)
        self.sensors = self.from_site(site)
        self.size = self.sensors.max(axis=0)

        if (triangles := count_triangles(self.sensors, self.radius)) > _MAX_TRIANGLES:
            problem = f"links the sensors into {triangles:,} triangles, and the limit is {_MAX_TRIANGLES:,}"
            raise ValueError(f"arena.radius={radius} {problem}; {_radius_advice(site)}")
        self.holes, self.region = find_holes(self.sensors, self.radius)
        if not self.holes:
            raise ValueError(f"arena.radius={radius} leaves no hole to patrol; {_radius_advice(site)}")
        stations = [find_station(hole, self.sensors, self.radius) for hole in self.holes]
        self.fillable = np.array([station is not None for station in stations])

        diagonal = math.hypot(*self.size)
        self.start = self._central(stations) if start is None else self._checked_start(start)
        self.speed = min(1.0, diagonal / 4) if speed is None else self._checked_speed(speed, diagonal)
        crossings = max(_PAPER_FRAMES, math.ceil(3 * diagonal / self.speed) + 1)
        self.frames = crossings if frames is None else _integer("frames", frames, at_least=2)
        fine_enough = math.ceil(_PAPER_SUBSTEPS * max(1.0, self.speed))
        self.substeps = fine_enough if substeps is None else _integer("substeps", substeps, at_least=1)
        if (stamps := (self.frames - 1) * self.substeps + 1) > _MAX_STAMPS:
            raise ValueError(
                f"arena.frames={self.frames} and arena.substeps={self.substeps} make {stamps:,} time stamps, and the "
                f"limit is {_MAX_STAMPS:,}; lower them, or raise arena.speed"
            )
        self.times = np.arange(stamps) / self.substeps

    @classmethod
    def lattice(cls, side: int = 4, radius: float = _PAPER_RADIUS, **rules: Any) -> "Arena":
        """Sensors on a square grid of unit spacing. The defaults are the paper's arena."""
        _check_count(_integer("side", side, at_least=2) ** 2)
        ticks = np.arange(side)
        return cls(np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), radius, **rules)

    @classmethod
    def from_file(cls, path: str | PathLike[str] | None, radius: float, **rules: Any) -> "Arena":
        """Sensors from a table with the columns x and y, in any form that `diffzag.io.read_points` reads."""
        # Only this arena needs pandas, which is slow to load.
        from diffzag.io import read_points

        if not isinstance(path, str | PathLike):
            raise ValueError(f"arena.path must name a table of sensors, as in arena.path=sensors.csv, got {path!r}")
        return cls(read_points(path).points.numpy(), radius, **rules)

    @property
    def sensing_radius(self) -> float:
        """The smallest range at which the corners of every triangle of the complex see all of it."""
        return self.radius / math.sqrt(3)

    def describe(self) -> dict[str, Any]:
        """The arguments that build this arena again, as a config for Hydra. Checkpoints hold this, and need no file."""
        if not (given := getattr(self, "_given", None)):  # an arena that version 0.2 pickled
            given = {"sensors": self.to_site(self.sensors), "radius": self.radius * self.unit}
            given["speed"] = self.speed * self.unit
        rules = {"start": self.to_site(self.start), "frames": self.frames, "substeps": self.substeps}
        return {"_target_": "diffzag.experiments.coverage.Arena", **given, **rules}

    def retimed(self, *, frames: int | None = None, substeps: int | None = None) -> "Arena":
        """The same site, watched for another number of frames or with other time stamps."""
        other = copy.copy(self)
        other.frames = frames or self.frames
        other.substeps = substeps or self.substeps
        other.times = np.arange((other.frames - 1) * other.substeps + 1) / other.substeps
        return other

    def to_site(self, points: ArrayLike) -> Floats:
        """`(..., 2)` positions from arena units to the site's."""
        return np.asarray(points, dtype=np.float64) * self.unit + self.origin

    def from_site(self, points: ArrayLike) -> Floats:
        """`(..., 2)` positions from the site's units to arena units."""
        return np.round((np.asarray(points, dtype=np.float64) - self.origin) / self.unit, _DECIMALS)

    def hole_distances(self) -> tuple[float, float]:
        """The way from the start to the furthest hole's centre, and the length of the shortest tree that joins all."""
        centres = np.array([hole.centroid.coords[0] for hole in self.holes])
        return cdist([self.start], centres).max(), minimum_spanning_tree(cdist(centres, centres)).sum()

    def _central(self, stations: list[Floats | None]) -> Floats:
        places = np.array([station for station in stations if station is not None] or [self.size / 2])
        distances = np.hypot(*(places - places.mean(axis=0)).T)
        return np.round(places[distances.argmin()], _DECIMALS).clip(0, self.size)

    def _checked_start(self, start: Sequence[float]) -> Floats:
        if [isinstance(value, Real) for value in np.atleast_1d(np.array(start, dtype=object))] != [True, True]:
            raise ValueError(f"arena.start must be two numbers, as in 'arena.start=[3,4.5]', got {start!r}")
        point = self.from_site(start)
        if not ((point >= 0) & (point <= self.size)).all():
            (left, bottom), (right, top) = self.origin, self.to_site(self.size)
            box = f"[{left:.10g}, {right:.10g}] × [{bottom:.10g}, {top:.10g}]"
            raise ValueError(f"arena.start must be in the sensors' bounding box {box}, got {list(start)}")
        return point

    def _checked_speed(self, speed: float, diagonal: float) -> float:
        # From the centre, no move of half the diagonal stays in the box.
        limit = 0.45 * diagonal * self.unit
        if _positive("speed", speed) > limit:
            raise ValueError(f"arena.speed must be at most {limit:.4g} for a move to fit in the site, got {speed}")
        return max(round(speed / self.unit, _DECIMALS), 10.0**-_DECIMALS)


def _checked_sensors(sensors: ArrayLike) -> Floats:
    site = np.array(sensors, dtype=np.float64)
    if site.ndim != 2 or site.shape[1] != 2:
        raise ValueError(f"the arena's sensors must have an x and a y each, shape (sensors, 2), got {site.shape}")
    _check_count(len(site))
    if not np.isfinite(site).all():
        raise ValueError(f"the arena's sensors must be finite, got {site[~np.isfinite(site).all(axis=1)][0].tolist()}")
    return site


def _check_count(sensors: int) -> None:
    if not 4 <= sensors <= _MAX_SENSORS:
        raise ValueError(f"the arena needs from 4 to {_MAX_SENSORS:,} sensors, got {sensors:,}")


def _positive(name: str, value: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 < value < math.inf):
        raise ValueError(f"arena.{name} must be a positive number, in the sensors' units, got {value!r}")
    return float(value)


def _integer(name: str, value: int, at_least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < at_least:
        raise ValueError(f"arena.{name} must be an integer of at least {at_least}, got {value!r}")
    return int(value)


def _radius_advice(site: Floats) -> str:
    """Name the radius with the most holes, among a few multiples of the typical distance between sensors."""
    site = np.unique(site - site.min(axis=0), axis=0)
    holes = {}
    if len(site) > 1:
        spacing = np.median(KDTree(site).query(site, k=2)[0][:, 1])
        for radius in (float(f"{spacing * factor:.3g}") for factor in (1.05, 1.2, 1.4, 1.7, 2, 2.5, 3)):
            if count_triangles(site, radius) <= _MAX_TRIANGLES:
                holes[radius] = len(find_holes(site, radius)[0])
    if not any(holes.values()):
        return "a hole is a ring of four or more linked sensors with no link across it"
    best = max(holes, key=holes.__getitem__)
    return f"arena.radius={best:g} gives {holes[best]} (it is in the same units as the sensors)"
