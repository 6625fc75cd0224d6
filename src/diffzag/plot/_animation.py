"""A recording, frame by frame, beside its barcode."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.constructions.rips import rips_zigzag
from diffzag._torch import checks
from diffzag._torch.checks import Dims
from diffzag.engine.complex import Complex
from diffzag.engine.jit import Floats, Ints
from diffzag.plot._bars import diagrams_of
from diffzag.plot._cycles import barcode_with_cursor, colors_of, of_degrees, two_axes
from diffzag.plot._dates import date_text
from diffzag.plot._places import Places, checked_places
from diffzag.plot._player import Movie
from diffzag.plot._scene import MAX_EDGES, Scene
from diffzag.plot._style import as_array, label

_STILLS = 60  # The number of times that are shown when nothing says where the frames are.


def animation(
    points: Tensor | ArrayLike | None = None,
    radius: float | Tensor | None = None,
    bars: Barcode | None = None,
    ax: Sequence[Axes] | None = None,
    *,
    image: Tensor | ArrayLike | None = None,
    complex: Complex | None = None,
    present: Tensor | ArrayLike | None = None,
    box: Tensor | ArrayLike | None = None,
    times: Tensor | ArrayLike | None = None,
    names: Sequence[str] | None = None,
    dates: bool = False,
    dims: Dims | None = None,
    fps: float = 8.0,
    max_frames: int | None = None,
    max_bars: int = 200,
    title: str | None = None,
    xlabel: str = "time",
) -> FuncAnimation:
    """Animate a recording, frame by frame, while a cursor moves along its barcode.

    Bars with cycles are shown on their own complex, each in the colour of its cycle; with neither `points` nor `image`,
    that is laid out as a graph. Other bars need `points` and `radius`, or `image`. Save the result with
    `.save("swarm.gif", writer="pillow")`, or end a notebook's cell with it to get a player.

    Args:
        points: `(frames, points, coordinates)`; the picture shows the first two. Bars with cycles may have fixed ones.
        radius: as in `rips_zigzag`. A frame with over 5,000 edges shows the shortest, and says so.
        bars: the barcode to show; by default `rips_zigzag` of the points, with cycles.
        ax: two axes of one figure, for the picture and the barcode.
        image, complex, present, box, names, dates, dims: as in `cycles`.
        times: the time of each frame; by default those of bars with cycles, or else 0, 1, 2, ... If nothing moves,
            the default is 60 times across the bars.
        fps: frames per second.
        max_frames: of a longer recording, this many evenly spaced frames are shown.
        max_bars: as in `barcode`. The longest bars have their cycles drawn, up to one degree's share of these.
        title: of the picture.
        xlabel: of the barcode.
    """
    if isinstance(radius, Barcode):
        raise TypeError("the second argument is the radius; give the barcode as bars=")
    if bars is not None:
        diagrams_of(bars)
    places = checked_places(bars, points, present, box, image, complex, times)
    interval = 1000 / checks.constant(fps, "fps", strict=True)
    if radius is not None:
        radius = checks.constant(radius.detach() if isinstance(radius, Tensor) else radius, "radius", strict=True)
    skeleton = None
    if bars is None or not (bars.has_cycles or image is not None):
        if points is None or radius is None:
            raise ValueError(
                "give points and a radius, or bars that were computed with cycles=True, or bars and an image"
            )
        if (cloud := as_array("points", points)).ndim != 3:
            raise ValueError(f"points must have shape (frames, points, coordinates), got {cloud.shape}")
        if bars is None:
            mask = None if present is None else as_array("present", present) != 0
            walls = None if box is None else as_array("box", box)
            bars = rips_zigzag(cloud, radius, mask, box=walls, times=places.times, cycles=True)
        if not bars.has_cycles:
            skeleton = partial(_rips, places, radius)
    stamps = places.times
    is_frame = places.times is not None or skeleton is not None
    if stamps is None:
        ends = np.concatenate(bars.diagrams())
        stamps = np.linspace(ends.min(), ends.max(), _STILLS) if len(ends) and not is_frame else np.zeros(1)

    count = len(stamps) if max_frames is None else min(len(stamps), checks.count(max_frames, "max_frames"))
    shown = np.linspace(0, len(stamps) - 1, count).round().astype(int).tolist()
    left, right = two_axes(ax)
    most = max(1, checks.count(max_bars, "max_bars") // len(bars.dims))
    colors = colors_of(bars, of_degrees(bars, dims), most) if bars.has_cycles else None
    cursor = barcode_with_cursor(bars, right, colors, stamps, max_bars, xlabel, dates)
    scene = Scene(left, bars, colors or {}, places, (stamps[0], stamps[-1]), names, skeleton)
    label(left, title, None, None)

    def draw(frame: int) -> list[Artist]:
        cursor.set_xdata([stamps[frame]] * 2)
        caption = f"frame {frame}" if is_frame else f"t = {stamps[frame]:.6g}"
        return [*scene.show(stamps[frame], date_text(stamps[frame]) if dates else caption), cursor]

    draw(0)
    return Movie(left.figure.figure, draw, frames=shown, interval=interval)


def _rips(places: Places, radius: float, t: float) -> tuple[Ints, Ints, int]:
    """The shortest edges of one frame's complex, the triangles among them, and the full number of edges."""
    points: Floats = places.points_at(t)
    visible = np.flatnonzero(~np.isnan(points[:, 0]))
    edges = visible[KDTree(points[visible]).query_pairs(radius, output_type="ndarray")]
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    total = int((lengths < radius).sum())
    edges = edges[np.argsort(lengths, kind="stable")[: min(total, MAX_EDGES)]]
    if not total:
        return edges, np.empty((0, 3), dtype=np.int32), 0
    later = csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(len(points),) * 2)
    edge, apex = later[edges[:, 0]].multiply(later[edges[:, 1]]).nonzero()
    return edges, np.column_stack((edges[edge], apex)), total
