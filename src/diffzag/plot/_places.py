"""Where the vertices are at each time: moving points, fixed ones, or the pixels of an image."""

from math import prod
from typing import Any, NamedTuple

import numpy as np

from diffzag._barcode import Barcode
from diffzag._barcode.cycles import origins_of
from diffzag._torch import checks
from diffzag.engine.complex import Complex
from diffzag.engine.jit import Floats
from diffzag.plot._style import as_array


class Places(NamedTuple):
    """The first axis of each array has a row per frame, or one for all."""

    times: Floats | None  # Of the frames, if anything moves or they were given.
    points: Floats | None  # (frames, vertices, 2 or more), NaN where absent. None for a graph that needs a layout.
    image: Floats | None = None  # (frames, rows, columns)
    lattice: Floats | None = None  # Rows, of which a zero one does not wrap.

    def points_at(self, t: float) -> Floats:
        """Interpolated between frames. A point that one of the two lacks is where the other has it."""
        assert self.points is not None
        before, after, share = self._around(self.points, t)
        return np.where(np.isnan(before), after, before + share * np.nan_to_num(self.nearest(after - before)))

    def image_at(self, t: float) -> Floats:
        """Interpolated between frames, as the values are."""
        assert self.image is not None
        before, after, share = self._around(self.image, t)
        return before + share * (after - before) if share else before

    def nearest(self, steps: Floats) -> Floats:
        """Displacements, as those to the nearest periodic image."""
        if self.lattice is None:
            return steps
        return steps - np.rint(steps @ np.linalg.pinv(self.lattice)) @ self.lattice

    def _around(self, frames: Floats, t: float) -> tuple[Floats, Floats, float]:
        if len(frames) == 1 or self.times is None:
            return frames[0], frames[0], 0.0
        place = float(np.interp(t, self.times, np.arange(len(frames))))
        return frames[int(place)], frames[int(np.ceil(place))], place % 1


def checked_places(
    bars: Barcode | None, points: Any, present: Any, box: Any, image: Any, complex: Complex | None, times: Any
) -> Places:
    """The arguments of `plot.cycles` of the same names."""
    if image is not None and (points is not None or present is not None or box is not None):
        raise ValueError("give either an image, or points with their present and box")
    if image is not None:
        places = _on_grid(as_array("image", image), complex)
    elif points is not None:
        places = _on_points(as_array("points", points), present, box)
    else:
        places = Places(None, None)
    moving = places.points if places.image is None else places.image
    frames = 1 if moving is None else len(moving)
    if times is None:
        known = origins_of(bars).frames() if bars is not None and bars.has_cycles else None
        if known is None or len(known) != frames:
            known = np.arange(frames, dtype=np.float64)
        return places._replace(times=known if frames > 1 else None)
    stamps = as_array("times", times)
    if stamps.ndim != 1 or frames not in (1, len(stamps)) or not (np.diff(stamps, prepend=-np.inf) > 0).all():
        count = frames if frames > 1 else "some"
        raise ValueError(f"times must be {count} increasing numbers, one per frame, got {stamps}")
    if not len(stamps) or not np.isfinite(stamps[-1]):
        raise ValueError(f"times must be finite, and one at least, got {stamps}")
    return places._replace(times=stamps)


def _on_points(cloud: Floats, present: Any, box: Any) -> Places:
    if cloud.ndim not in (2, 3) or not cloud.shape[0] or not cloud.shape[-1]:
        raise ValueError(f"points must have shape ([frames,] points, coordinates), got {cloud.shape}")
    visible = np.ones(cloud.shape[:-1], dtype=bool) if present is None else as_array("present", present) != 0
    if visible.shape != cloud.shape[:-1]:
        raise ValueError(f"present must have shape (frames, points) = {cloud.shape[:-1]}, got {visible.shape}")
    if not np.isfinite(cloud[visible]).all():
        raise ValueError("points must be finite; mark missing points in present")
    axes = cloud.shape[-1]
    lattice = None
    extra = max(0, 2 - axes)
    cloud = np.pad(cloud, [(0, 0)] * (cloud.ndim - 1) + [(0, extra)]) if extra else cloud
    cloud[~visible] = np.nan
    if box is not None:
        lattice = as_array("box", box)
        if lattice.shape not in ((), (axes,), (axes, axes)):
            raise ValueError(f"box must be one box, of shape ({axes},) or ({axes}, {axes}), got {lattice.shape}")
        lattice = lattice if lattice.ndim == 2 else np.diag(np.where(np.isinf(lattice), 0, lattice) * np.ones(axes))
        lattice = np.pad(lattice, (0, extra))
    return Places(None, cloud.reshape(-1, *cloud.shape[-2:]) if cloud.ndim == 2 else cloud, None, lattice)


def _on_grid(image: Floats, complex: Complex | None) -> Places:
    """The last two axes are shown, with the greatest value along any others."""
    shape = corners = image.shape[-2:] if image.ndim < 4 else image.shape[1:]
    if complex is not None:
        shape = checks.cell_complex(complex).shape or ()
        corners = complex.corner_shape or ()
        if not shape:
            raise ValueError("complex must be a grid to go with an image; give the vertices of another as points")
    if not image.size or shape not in (image.shape, image.shape[1:]) or (complex is None and image.ndim < 2):
        raise ValueError(f"image must have shape ([frames,] {', '.join(map(str, shape))}), got {image.shape}")
    rows, columns = (1, *shape)[-2:]
    frames = np.fmax.reduce(image.reshape(-1, prod(shape[:-2]), rows, columns), axis=1)
    points = np.indices((1, *corners), dtype=np.float64).reshape(len(corners) + 1, -1)[::-1].T
    lattice = None
    if complex is not None and complex.pixels is not None:
        points[:, : len(corners)] -= 0.5
    if complex is not None and complex.periodic:
        lattice = np.diag(np.append(np.multiply(shape, complex.periodic)[::-1], 0.0))
    return Places(None, points[None], frames, lattice)
