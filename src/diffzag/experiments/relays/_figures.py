"""The figures of one seed's relays: their routes, the barcode before and after, and an animation."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import diffzag as dz
from diffzag import plot
from diffzag.engine.jit import Floats
from diffzag.experiments.relays._module import Relays
from diffzag.io.tracks import globe

_MAX_PICTURES = 150
_MILLISECONDS_PER_PICTURE = 120
_TRAIL = 5  # frames
_CUT_OFF = "#d7301f"
_LINKED = "#555555"
_RELAY_COLORS = ("#0072b2", "#009e73", "#7b3294", "#e69f00", "#56b4e9", "#8c6d31")


class Scene(NamedTuple):
    """One seed's individuals and relays on a map. Three coordinates are seen from above."""

    places: Floats  # (frames, individuals + relays, 2), NaN where absent
    points: Floats  # the same in the layer's coordinates
    individuals: int
    relays: Relays

    @classmethod
    def of(cls, relays: Relays, seed: int) -> "Scene":
        points, present = (tensor[seed].numpy(force=True) for tensor in relays.points())
        points = np.where(present[..., None], points, np.nan)
        places = globe.on_map(points) if relays.tracks.on_globe else points[..., :2]
        return cls(places, points, relays.tracks.points.shape[1], relays)

    def colors(self) -> list[str]:
        return [_RELAY_COLORS[relay % len(_RELAY_COLORS)] for relay in range(self.places.shape[1] - self.individuals)]


def routes_figure(scene: Scene, title: str) -> Figure:
    """The individuals' tracks in grey, and each relay's route from its first place."""
    figure = Figure(figsize=(7, 6), layout="constrained")
    ax = _map(figure, scene, title)
    ax.plot(*scene.places[:, : scene.individuals].transpose(2, 0, 1), color="0.7", linewidth=0.7)
    for relay, color in enumerate(scene.colors()):
        route = scene.places[:, scene.individuals + relay]
        ax.plot(*route.T, color=color, linewidth=1, alpha=0.85, label=f"relay {relay}")
        ax.plot(*route[0], "o", color=color, markeredgecolor="white", markersize=8, zorder=3)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure


def barcode_figure(before: dz.Barcode, after: dz.Barcode, relays: Relays, title: str) -> Figure:
    """The components' lifetimes without and with the relays. Splits that outlast the tolerance are red."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle(f"{title}: splits beyond the tolerance are red", fontsize=11)
    for ax, bars, name in zip(figure.subplots(1, 2), (before, after), ("Without relays", "With relays"), strict=True):
        order = bars.lifetime.argsort(descending=True, stable=True).tolist()
        late = {bar: _CUT_OFF for bar in order[1:] if bars.lifetime[bar] > relays.tolerance}
        split = bars.lifetime[order[1]].item() if len(order) > 1 else 0
        length = f"{split / 3600:.3g} h" if relays.tracks.dated else f"{split:.4g}"
        colors = late | dict.fromkeys(order[:1], _RELAY_COLORS[0])
        plot.barcode(bars, ax, colors=colors, dates=relays.tracks.dated, title=f"{name}: longest split {length}")
    return figure


def save_animation(scene: Scene, title: str, file: Path) -> None:
    """Write a looping GIF of the links. Individuals outside the largest group are red."""
    figure = Figure(figsize=(5.6, 5), dpi=90, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    ax = _map(figure, scene, title)
    links = ax.add_collection(LineCollection([], colors="0.6", linewidths=0.8, animated=True))
    trails = ax.add_collection(LineCollection([], colors=scene.colors(), linewidths=1.2, alpha=0.6, animated=True))
    dots = ax.scatter([], [], s=20, animated=True)
    x, y = scene.places[0, scene.individuals :].T
    relays = ax.scatter(x, y, s=60, c=scene.colors(), marker="D", animated=True)
    clock = ax.text(0.02, 0.98, "", transform=ax.transAxes, va="top", fontsize=9, animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    pictures = []
    for frame in range(0, len(scene.places), math.ceil(len(scene.places) / _MAX_PICTURES)):
        places = scene.places[frame]
        linked = cdist(scene.points[frame], scene.points[frame]) < scene.relays.radius
        group = connected_components(linked)[1]
        is_cut_off = group[: scene.individuals] != np.bincount(group, linked.diagonal()).argmax()
        links.set_segments(list(places[np.argwhere(np.triu(linked, 1))]))  # type: ignore[attr-defined]
        recent = scene.places[max(0, frame - _TRAIL) : frame + 1, scene.individuals :]
        trails.set_segments(list(recent.swapaxes(0, 1)))  # type: ignore[attr-defined]
        dots.set(offsets=places[: scene.individuals], color=np.where(is_cut_off, _CUT_OFF, _LINKED).tolist())
        relays.set_offsets(places[scene.individuals :])
        time = scene.relays.tracks.times[frame].item()
        clock.set_text(f"{np.datetime64(round(time), 's')} UTC" if scene.relays.tracks.dated else f"t = {time:g}")
        canvas.restore_region(background)
        for artist in (links, trails, dots, relays, clock):
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
    pictures[0].save(file, save_all=True, append_images=pictures[1:], duration=_MILLISECONDS_PER_PICTURE, loop=0)


def _map(figure: Figure, scene: Scene, title: str) -> Axes:
    ax = figure.subplots()
    low = np.nanmin(scene.places, axis=(0, 1)) - scene.relays.radius / 2
    high = np.nanmax(scene.places, axis=(0, 1)) + scene.relays.radius / 2
    names = ("metres east", "metres north") if scene.relays.tracks.on_globe else ("x", "y")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel=names[0], ylabel=names[1])
    ax.set_title(title, fontsize=11)
    ax.locator_params(nbins=5)
    return ax
