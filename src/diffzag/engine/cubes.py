"""The cells of a cubical grid. A cube is its lowest corner and the axes that it extends along."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Ints, Longs


class Cubes(NamedTuple):
    """The cubes of one dimension, sorted by their vertices."""

    vertices: Longs  # (cubes, 2 ** dimension), increasing.
    faces: Longs  # (cubes, 2 * dimension): the near and the far face of each axis, among the dimension below.
    number: dict[tuple[int, ...], Longs]  # For each set of axes, the cube at each corner, or -1.


def cubes(shape: Sequence[int], periodic: Sequence[bool]) -> list[Cubes]:
    """Return the cubes of each dimension between corners of the given shape. An axis of length 1 adds no dimension."""
    ahead = _neighbours(shape, periodic, 1)
    corners = np.arange(np.prod(shape, dtype=int))
    levels = [Cubes(corners[:, None], np.empty((len(corners), 0), dtype=np.int64), {(): corners})]
    for dim in range(1, len(ahead) + 1):
        kinds = list(combinations(range(len(ahead)), dim))
        exists = np.column_stack([(ahead[list(axes), :-1] >= 0).all(axis=0) for axes in kinds])
        number = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1)
        vertices = np.empty((exists.sum(), 2**dim), np.int64)
        faces = np.empty((exists.sum(), 2 * dim), np.int64)
        for kind, axes in enumerate(kinds):
            lowest = np.flatnonzero(exists[:, kind])
            vertices[number[lowest, kind]] = _span(lowest, ahead[list(axes)])
            for place, axis in enumerate(axes):
                face = levels[-1].number[axes[:place] + axes[place + 1 :]]
                faces[number[lowest, kind], 2 * place : 2 * place + 2] = face[_span(lowest, ahead[[axis]])]
        if any(periodic):  # Only the cubes across a seam are out of order.
            vertices.sort(axis=1)
            order = np.lexsort(vertices.T[::-1])
            vertices = vertices[order]
            faces = faces[order]
            number = np.append(np.argsort(order), -1)[number]
        levels.append(Cubes(vertices, faces, dict(zip(kinds, number.T, strict=True))))
    return levels


def pixels_around(levels: list[Cubes], shape: Sequence[int], periodic: Sequence[bool]) -> Ints:
    """For every cube the top cubes that contain it, numbered by their lowest corners in turn and padded with -1."""
    behind = _neighbours(shape, periodic, -1)
    (top,) = levels[-1].number.values()
    pixel_at = np.append(np.where(top >= 0, np.cumsum(top >= 0) - 1, -1), -1)
    tables = [np.full((len(level.vertices), 2 ** len(behind)), -1, dtype=np.int32) for level in levels]
    for level, table in zip(levels, tables, strict=True):
        for axes, number in level.number.items():
            lowest = np.flatnonzero(number >= 0)
            around = pixel_at[_span(lowest, np.delete(behind, axes, axis=0))]
            table[number[lowest], : around.shape[1]] = -np.sort(-around, axis=1)
    return np.concatenate(tables)


def _neighbours(shape: Sequence[int], periodic: Sequence[bool], direction: int) -> Longs:
    """`(axes, corners + 1)`: the next corner along each axis, or -1, which a last column maps to itself.

    Axes count from the last, which has the smallest stride, so that cubes come out sorted by their vertices.
    """
    corners = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    axes = [axis for axis in reversed(range(len(shape))) if shape[axis] > 1]
    table = np.full((len(axes), corners.size + 1), -1)
    for row, axis in zip(table, axes, strict=True):
        moved = np.roll(corners, -direction, axis)
        if not periodic[axis]:
            np.moveaxis(moved, axis, 0)[-1 if direction > 0 else 0] = -1
        row[:-1] = moved.ravel()
    return table


def _span(corners: Longs, moves: Longs) -> Longs:
    """`(corners, 2 ** moves)`: where each subset of the moves leads from each corner."""
    reached = corners[:, None]
    for move in moves:
        reached = np.hstack([reached, move[reached]])
    return reached
