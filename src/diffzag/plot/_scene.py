"""The picture of one instant: an image, or a complex on its points, with cycles on top."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from diffzag._barcode import Barcode
from diffzag._barcode.cycles import origins_of
from diffzag.engine.jit import Flags, Floats, Ints
from diffzag.plot._layout import MOST_VERTICES, layout
from diffzag.plot._places import Places
from diffzag.plot._style import COLORS, GREY

MAX_EDGES = 5_000
_MAX_NAMES = 60
_NAME_LENGTH = 20

# From a time to the vertices of the edges and of the 2-cells that are drawn, and to the number of all edges.
Skeleton = Callable[[float], tuple[Ints, Ints, int]]


class Scene:
    """Draws on `ax` the cycles of the bars that have `colors`, within the times `span`."""

    def __init__(
        self,
        ax: Axes,
        bars: Barcode,
        colors: Mapping[int, str],
        places: Places,
        span: tuple[float, float],
        names: Sequence[str] | None,
        skeleton: Skeleton | None = None,
    ) -> None:
        self.ax = ax
        self.bars = bars
        self.names = names
        self.skeleton = skeleton or self._from_history
        chosen = np.isin(np.arange(len(bars)), list(colors))
        self.chosen = bars[chosen]
        self.colors = [colors[bar] for bar in sorted(colors)]
        self.laid_out = places.points is None
        self.note = ""
        self.places = self._with_vertices(places, span)
        assert self.places.points is not None
        muted = bars.has_cycles
        # Opaque 2-cells, so that a filled region looks the same however many overlap, and holes stand out.
        self.faces = PolyCollection([], facecolors="#E4E9ED" if muted else "#C4E1F3", edgecolors="none", zorder=1)
        self.links = LineCollection([], colors="#9AA5AD" if muted else COLORS[0], linewidths=0.8, zorder=2)
        self.shells = PolyCollection([], zorder=2.3)
        self.rings = LineCollection([], capstyle="round", zorder=2.6)
        for collection in (self.faces, self.links, self.shells, self.rings):
            ax.add_collection(collection, autolim=False)
        size = 4 if self.places.points.shape[1] <= 200 else 1.5
        (self.dots,) = ax.plot([], [], "o", color="black", markersize=size, zorder=3)
        self.marks = ax.scatter([], [], s=90, facecolors="none", linewidths=2, zorder=4)
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
        self.caption = ax.text(0.02, 0.98, "", transform=ax.transAxes, va="top", size="small", color=GREY, bbox=backing)
        self.caption.set_zorder(6)
        self.labels: list[Text] = []
        self._frame()

    def show(self, t: float, caption: str) -> list[Artist]:
        """Draw the time `t`, and return what changed."""
        points = self.places.points_at(t)
        if self.places.image is not None:
            self.picture.set_data(image := self.places.image_at(t))
            self.veil.set_data(np.where(self._absent(points, image.shape, t) & ~np.isnan(image), 1, np.nan))
        else:
            edges, faces, total = self.skeleton(t)
            self.faces.set_verts(list(self._polygons(points, faces)))
            self.links.set_segments(list(self._segments(points, edges)))
            self.dots.set_data(*points[self._present(t) if self.laid_out else slice(None), :2].T)
            caption += f"; the {len(edges):,} shortest of {total:,} edges" * (len(edges) < total)
        self._draw_cycles(points, t)
        self.caption.set_text(caption + self.note)
        return [*self.ax.images, *self.ax.collections, self.dots, self.caption, *self.labels]

    def _cells(self, start: float, stop: float) -> list[Ints]:
        """The vertices, edges and 2-cells of the bars' own zigzag."""
        found = origins_of(self.bars).cells_during(start, stop) if self.bars.has_cycles else []
        return [*found, *[np.empty((0, 3), np.int32)] * 3][:3]

    def _present(self, t: float) -> Ints:
        return self._cells(t, t)[0][:, 0]

    def _absent(self, points: Floats, shape: tuple[int, ...], t: float) -> Flags:
        """The pixels that are known not to be in the complex."""
        vertices, _, squares = self._cells(t, t)
        are_corners = points[0, 0] != 0
        if not self.bars.has_cycles or (are_corners and len(vertices) and not len(squares)):
            return np.zeros(shape, dtype=bool)
        centres = self._polygons(points, squares).mean(axis=1) if are_corners else points[vertices[:, 0], :2]
        absent = np.ones(shape, dtype=bool)
        x, y = np.rint(centres).astype(int).T
        absent[y % shape[0], x % shape[1]] = False
        return absent

    def _with_vertices(self, places: Places, span: tuple[float, float]) -> Places:
        """`places` with a position for every vertex of the bars."""
        vertices, edges, _ = self._cells(*span)
        needed = int(vertices[:, 0].max(initial=-1)) + 1
        if self.names is not None and (isinstance(self.names, str) or len(self.names) < needed):
            raise ValueError(
                f"names must be a list with a text for each of the {needed} vertices, got {len(self.names)}"
            )
        if places.points is not None:
            if (given := places.points.shape[1]) < needed:
                what, remedy = ("points", "") if places.image is None else ("pixels", "; pass their grid as complex")
                raise ValueError(f"the bars have the vertex {needed - 1}, but there are only {given} {what}{remedy}")
            return places
        within = ((self.chosen.birth + self.chosen.death) / 2).clamp(*span).clamp(self.chosen.birth, self.chosen.death)
        wanted = np.concatenate([[-1], *(cycle.cpu().numpy().ravel() for cycle in self.chosen.cycles(within).values())])
        wanted = np.intersect1d(wanted, vertices[:, 0])
        if (count := len(np.unique(vertices[:, 0]))) > MOST_VERTICES:
            self.note = f"; the {MOST_VERTICES} of {count:,} vertices nearest the cycles"
        return places._replace(points=layout(edges[:, :2], vertices[:, 0], wanted)[None])

    def _frame(self) -> None:
        """Set the limits, to hold all frames."""
        ax = self.ax
        _, points, image, _ = self.places
        if image is not None:
            known = image[np.isfinite(image)]
            low, high = (known.min(), known.max()) if len(known) else (0, 1)
            # The darkest shade is left out, so that every colour shows on it.
            greys = colormaps["gray"].with_extremes(bad="#F0E4C8")
            self.picture = ax.imshow(image[0], cmap=greys, vmin=low - 0.35 * (high - low), vmax=high, zorder=0)
            self.veil = ax.imshow(image[0], cmap=ListedColormap(["#0B1F3A"]), vmin=0, vmax=1, alpha=0.4, zorder=0.5)
            ax.autoscale(False)
            return
        assert points is not None
        seen = points[~np.isnan(points[..., 0])][:, :2]
        seen = seen if len(seen) else np.zeros((1, 2))
        border = 0.06 * (np.ptp(seen, axis=0).max() or 1)
        ax.update_datalim([seen.min(axis=0) - border, seen.max(axis=0) + border])
        ax.set_aspect("equal", adjustable="datalim")
        ax.autoscale_view()
        if self.laid_out:
            ax.set(xticks=[], yticks=[])

    def _from_history(self, t: float) -> tuple[Ints, Ints, int]:
        _, edges, faces = self._cells(t, t)
        points = self.places.points_at(t)
        lengths = np.linalg.norm(self.places.nearest(points[edges[:, 1]] - points[edges[:, 0]]), axis=1)
        placed = np.flatnonzero(~np.isnan(lengths))
        shown = placed[np.argsort(lengths[placed], kind="stable")[:MAX_EDGES]]
        if len(shown) < len(placed):
            corners = self._polygons(points, faces, plane=False)
            faces = faces[np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2).max(axis=1) <= lengths[shown[-1]]]
        return edges[shown], faces, len(placed)

    def _segments(self, points: Floats, edges: Ints) -> Floats:
        """An edge across a periodic wall is drawn as a half from either end."""
        start, stop = points[edges[:, 0]], points[edges[:, 1]]
        step = self.places.nearest(stop - start)
        wraps = (step != stop - start).any(axis=1)
        first = np.stack([start, np.where(wraps[:, None], start + step / 2, stop)], axis=1)
        return np.concatenate([first, np.stack([stop, stop - step / 2], axis=1)[wraps]])[..., :2]

    def _polygons(self, points: Floats, faces: Ints, plane: bool = True) -> Floats:
        is_square = faces.shape[1] > 3 and (faces[:, 3] >= 0).any()
        corners = points[faces[:, [0, 1, 3, 2] if is_square else [0, 1, 2]]]
        corners = corners[:, :1] + self.places.nearest(corners - corners[:, :1])
        return corners[..., :2] if plane else corners

    def _draw_cycles(self, points: Floats, t: float) -> None:
        cycles = self.chosen.cycles(t) if self.colors else {}
        lines: list[tuple[Floats, str, float]] = []
        shells: list[tuple[Floats, str]] = []
        marks: list[tuple[Floats, str]] = []
        members: dict[int, None] = {}
        # Long cycles lie below and are wider, so that an edge which several share shows them all.
        widths = np.linspace(4.5, 2, len(cycles)) if len(cycles) > 1 else [3] * len(cycles)
        for width, (bar, cycle) in zip(widths, sorted(cycles.items(), key=lambda item: -len(item[1])), strict=True):
            cells = cycle.cpu().numpy()
            color = self.colors[bar]
            degree = int(self.chosen.dim[bar])
            vertices = np.unique(cells[cells >= 0])
            members |= dict.fromkeys(vertices.tolist())
            if degree == 1:
                scale = 1 if len(points) <= 200 else 0.65
                lines += [(segment, color, scale * width) for segment in self._segments(points, cells)]
            elif degree == 2:
                shells += [(polygon, color) for polygon in self._polygons(points, cells)]
            else:
                marks += [(point, color) for point in points[vertices, :2]]
        self.rings.set(segments=[line[0] for line in lines], colors=[line[1] for line in lines])
        self.rings.set_linewidth([line[2] for line in lines] or [1])
        self.shells.set(verts=[shell[0] for shell in shells], edgecolors=[shell[1] for shell in shells])
        self.shells.set(facecolors=[to_rgba(shell[1], 0.2) for shell in shells])
        self.marks.set(offsets=np.reshape([mark[0] for mark in marks], (-1, 2)), edgecolors=[mark[1] for mark in marks])
        self._write_names(points, [vertex for vertex in members if not np.isnan(points[vertex, 0])])

    def _write_names(self, points: Floats, vertices: list[int]) -> None:
        while self.labels:
            self.labels.pop().remove()
        if self.names is None or len(vertices) > _MAX_NAMES:
            return
        style = {
            "size": 7,
            "parse_math": False,
            "usetex": False,
            "path_effects": [withStroke(linewidth=2, foreground="w")],
        }
        for vertex in vertices:
            name = str(self.names[vertex])
            name = name if len(name) <= _NAME_LENGTH else name[: _NAME_LENGTH - 1] + "…"
            label = self.ax.annotate(name, tuple(points[vertex, :2]), (4, 3), textcoords="offset points", zorder=5)
            label.set(in_layout=False, **style)
            self.labels.append(label)
