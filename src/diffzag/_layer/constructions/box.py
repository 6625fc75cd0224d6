"""Checks the periodic box of `rips_zigzag`, and turns it into lattice vectors for every frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from diffzag._layer.ends import wide
from diffzag._torch import checks
from diffzag._torch.values import as_array
from diffzag.engine.events.metric import is_upright
from diffzag.engine.jit import Floats

_SCALE = 1e75  # The sides must be within this factor of 1, so that products of squares are finite.


@dataclass(frozen=True)
class Walls:
    """The boxes of ([items,] frames), as side lengths or as lattice vectors. Their shape alone would not tell which."""

    values: Tensor
    is_lattice: bool

    @staticmethod
    def of(box: Any, items: int, frames: int, axes: int) -> "Walls":
        """Check the shape of a user's box, and repeat it for every frame of every item."""
        given = checks.floats(box, "box")
        shape = tuple(given.shape)
        leading = ((), (frames,), (items, frames))
        is_sides = shape == () or (shape[-1] == axes and shape[:-1] in leading)
        is_lattice = shape[-2:] == (axes, axes) and shape[:-2] in leading
        if is_sides and is_lattice and axes == 1:  # The two readings differ only in that a side may be infinite.
            is_lattice = not np.isinf(as_array(given)).any()
        if not (is_lattice or is_sides):
            raise ValueError(
                f"box must be side lengths of shape ([[batch,] frames={frames},] {axes}), or lattice vectors as rows "
                f"of shape ([[batch,] frames={frames},] {axes}, {axes}); got {shape}"
            )
        return Walls(wide(given).expand(items, frames, *[axes] * (1 + is_lattice)), is_lattice)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def __getitem__(self, index: int | slice) -> "Walls":
        return Walls(self.values[index], self.is_lattice)

    def lattice(self, points: Floats, radius: float) -> Tensor:
        """Check the values, and return (items * frames, axes, axes) vectors as rows. A zero one does not wrap."""
        live = self.values.flatten(end_dim=-3 if self.is_lattice else -2)
        array = as_array(live)
        narrowest = _narrowest_lattice(array) if self.is_lattice else _narrowest_side(array)
        if 2 * radius > narrowest * (1 + 1e-6):
            raise ValueError(
                f"radius must be at most half the box, whose nearest walls are {narrowest:g} apart; got {radius:g}. "
                "A point could otherwise be linked to two images of another. Use a smaller radius, or tile the box."
            )
        if points.size and max(-points.min(), points.max()) > 1e12 * narrowest:
            raise ValueError(
                f"points lie over 1e12 boxes of width {narrowest:g} away, beyond float64. Wrap them first."
            )
        return live if self.is_lattice else live.where(torch.from_numpy(array < np.inf), 0).diag_embed()


def _narrowest_side(sides: Floats) -> float:
    if (wrong := ~((sides > 1 / _SCALE) & ((sides < _SCALE) | (sides == np.inf)))).any():
        raise ValueError(f"box must have positive sides, or inf where an axis does not wrap; got {sides[wrong][0]}")
    return float(sides.min(initial=np.inf))


def _narrowest_lattice(lattice: Floats) -> float:
    """Check lattice vectors, and return the least distance between opposite walls."""
    if not (finite := np.isfinite(lattice).all(axis=(1, 2))).all():
        checks.finite(lattice[finite.argmin()], "box", lattice.shape[1:], "Only side lengths may be infinite.")
    norms = np.linalg.norm(lattice, axis=2)
    sound = ((norms > 1 / _SCALE) & (norms < _SCALE)).all(axis=1)
    sound[sound] = np.abs(np.linalg.det(lattice[sound] / norms[sound, :, None])) > 1e-3
    if not sound.all():
        raise ValueError(
            f"box must have independent lattice vectors as its rows; got {lattice[sound.argmin()].tolist()}. "
            "A square array is read as lattice vectors, so give side lengths per frame through torch.diag_embed."
        )
    if is_upright(lattice):
        return float(norms.min(initial=np.inf))
    if lattice.shape[1] > 3:
        raise ValueError(f"box may be skewed in 2 or 3 coordinates only; got {lattice.shape[1]}. Give side lengths.")
    return float(1 / np.linalg.norm(np.linalg.inv(lattice), axis=1).max())
