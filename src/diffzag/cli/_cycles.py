"""What `--cycles` and `--animate` write."""

import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from diffzag._barcode.cycles import origins_of
from diffzag.cli import _render
from diffzag.cli._steps import Levels, Result

HEADER = ("dim", "birth", "death", "time", "ring", "size", "members")
MOST_FRAMES = 200


def csv_chunks(result: Result, levels: Levels) -> Iterator[bytes]:
    """UTF-8 CSV with a row per group or ring at each bar's midpoint. The bars are in the barcode's order."""
    bars = result.bars
    dim, birth, death, item = (x.numpy() for x in (bars.dim, bars.birth, bars.death, bars.batch))
    middle = birth + (death - birth) / 2
    groups, others = np.flatnonzero(dim == 0), np.flatnonzero(dim > 0)
    members = dict(zip(groups.tolist(), origins_of(bars).members(groups, middle[groups]), strict=True))
    cycles = dict(zip(others.tolist(), bars[dim > 0].cycles(middle[others]).values(), strict=True))
    yield _render.header_line(HEADER, levels)
    for chunk in _render.sorted_chunks(bars):
        rows = [
            (bar, number, ring)
            for bar in chunk.tolist()
            for number, ring in enumerate([members[bar]] if bar in members else rings(cycles[bar].tolist()), 1)
        ]
        bar, number, vertices = map(list, zip(*rows, strict=True))
        sizes = list(map(len, vertices))
        names = result.name(np.concatenate(vertices), np.repeat(middle[bar], sizes))
        escaped = [_render.escape(name) for name in names]
        texts = [_render.as_text("|".join(escaped[a:b])) for a, b in pairwise(accumulate(sizes, initial=0))]
        ends = [column[bar].tolist() for column in (dim, birth, death, middle)]
        yield _render.csv_lines([*ends, number, sizes, texts], levels, item[bar])


def rings(cells: list[list[int]]) -> list[list[int]]:
    """The vertices of each connected piece of a cycle. Those of a simple loop come in order around it."""
    neighbours = defaultdict(set)
    for cell in cells:
        corners = [vertex for vertex in cell if vertex >= 0]
        for vertex in corners:
            neighbours[vertex].update(corners)
    found: list[list[int]] = []
    for start in sorted(neighbours):
        ring, waiting = [], [start]
        while waiting:
            if (vertex := waiting.pop()) in neighbours:
                ring.append(vertex)
                waiting += sorted(neighbours.pop(vertex), reverse=True)
        found += [ring] if ring else []
    return found


def animation_format(path: str) -> str:
    """The format that `path` asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in ("gif", "html"):
        raise ValueError(f"--animate {path}: the name must end in .gif, or in .html for a page with a player")
    return suffix


def animation(result: Result, movie_format: str) -> bytes:
    """The recording with its cycles, beside the barcode."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from diffzag import plot

    picture, axes = result.picture(), Figure(figsize=(11, 5), dpi=90, layout="constrained").subplots(1, 2)
    if picture.get("names") is not None:
        picture["names"] = [_render.escape(name) for name in picture["names"]]
    picture |= {"title": _render.title(result), "dates": result.summary.dated}
    movie = plot.animation(bars=result.bars, ax=axes, max_frames=MOST_FRAMES, **picture)
    with warnings.catch_warnings(), rc_context({"animation.embed_limit": np.inf}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        axes[0].figure.draw_without_rendering()
        axes[0].figure.set_layout_engine("none")  # So that the panels keep still, and are not laid out for each frame.
        if movie_format == "html":
            return f'<!DOCTYPE html>\n<meta charset="utf-8">\n{movie.to_jshtml()}'.encode()
        with tempfile.TemporaryDirectory(prefix="diffzag-") as folder:
            movie.save(path := Path(folder, "movie.gif"), writer="pillow")
            return path.read_bytes()
