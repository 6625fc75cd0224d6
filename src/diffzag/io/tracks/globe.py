"""Converts longitude and latitude to points in space, where no map's edge or distortion affects distances."""

import math

import numpy as np
from numpy.typing import NDArray

# The semi-axes of the WGS 84 ellipsoid, and the mean radius, in metres.
_EQUATORIAL = 6_378_137.0
_POLAR = _EQUATORIAL * (1 - 1 / 298.257223563)
_MEAN = (2 * _EQUATORIAL + _POLAR) / 3
_AXES = np.array([_EQUATORIAL, _EQUATORIAL, _POLAR])


def from_degrees(degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """`(rows, 2)` longitudes and latitudes as `(rows, 3)` points on the ellipsoid, in metres from its centre."""
    longitude, latitude = np.radians(degrees.T)
    normal = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    # A latitude is the slope of the surface's normal, and the point with the normal n lies along axes² n.
    return onto_ground(normal * _AXES**2)


def to_degrees(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """`(..., 3)` points on the ellipsoid as `(..., 2)` longitudes and latitudes."""
    x, y, z = np.moveaxis(points / _AXES**2, -1, 0)
    return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))


def onto_ground(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Move each point to the ellipsoid, along the line from the centre."""
    return points / np.linalg.norm(points / _AXES, axis=1, keepdims=True)


def on_map(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """`(..., 3)` points, which may be NaN, as metres east and north of their centre, seen from above it."""
    up = np.nanmean(points.reshape(-1, 3), axis=0)
    longitude, latitude = math.atan2(up[1], up[0]), math.atan2(up[2], math.hypot(up[0], up[1]))
    east = np.array([-math.sin(longitude), math.cos(longitude), 0])
    north = np.array([-math.sin(latitude) * east[1], math.sin(latitude) * east[0], math.cos(latitude)])
    return points @ np.column_stack([east, north])


def chord(metres: float) -> float:
    """The straight distance between two points that are `metres` apart on the ground."""
    return 2 * _MEAN * math.sin(metres / (2 * _MEAN)) if metres < math.pi * _MEAN else metres


def arc(straight: float) -> float:
    """The distance on the ground between two points that are `straight` apart in space."""
    return 2 * _MEAN * math.asin(min(1.0, straight / (2 * _MEAN)))
