"""A command's result as CSV and as a figure."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from diffzag._barcode import Barcode
from diffzag.cli._steps import Levels, Result

HEADER = ("dim", "birth", "death", "birth_event", "birth_by", "death_event", "death_by")

_CHUNK = 50_000
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def csv_chunks(result: Result, levels: Levels) -> Iterator[bytes]:
    """UTF-8 CSV, by level, degree, birth and death. Times have the shortest digits that read back exactly."""
    bars = result.bars
    dim, birth, death, cell, sign = (x.numpy() for x in (bars.dim, bars.birth, bars.death, bars.cell, bars.sign))
    labels = [escape(label) for label in result.labels]
    first, later = _table([as_text(label) for label in labels]), _table([f"|{label}" for label in labels])
    yield header_line(HEADER, levels)
    for rows in sorted_chunks(bars):
        columns = [dim[rows], birth[rows], death[rows]]
        for end, cut in enumerate(("start", "end")):
            columns += [
                np.array([cut, "enters", "leaves"], dtype=object)[sign[rows, end]],
                _join(first, later, cell[rows, end]),
            ]
        yield csv_lines([column.tolist() for column in columns], levels, bars.batch.numpy()[rows])


def sorted_chunks(bars: Barcode) -> Iterator[NDArray[np.int64]]:
    """The numbers of the bars in the order of the output, some thousands at a time."""
    order = np.lexsort([x.numpy() for x in (bars.death, bars.birth, bars.dim, bars.batch)])
    return (order[start : start + _CHUNK] for start in range(0, len(order), _CHUNK))


def header_line(names: Sequence[str], levels: Levels) -> bytes:
    """The header of a CSV file. Several levels add their value, and the `batch` that `Barcode.from_csv` reads."""
    return f"{','.join([levels.name, 'batch', *names] if levels.are_several else names)}\n".encode()


def csv_lines(columns: Sequence[Sequence[object]], levels: Levels, item: NDArray[np.int64]) -> bytes:
    """Rows of a CSV file, each of which belongs to an `item` of the barcode."""
    if levels.are_several:
        columns = [np.array(levels.values)[item].tolist(), item.tolist(), *columns]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(zip(*columns, strict=True))
    return text.getvalue().encode()


def plot_format(path: str) -> str:
    """The image format that `path` asks for."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp"):
        raise ValueError(f"--plot {path}: the name must end in an image format, such as .png, .pdf or .svg")
    return suffix


def figure(result: Result, levels: Levels, image_format: str) -> bytes:
    """The barcode with its longest bars named or, for several levels, a heat map of each degree's Betti numbers."""
    from matplotlib.figure import Figure

    from diffzag import plot

    bars = result.bars
    dates = result.summary.dated
    page = Figure(figsize=(9, 5.5), layout="constrained")
    if levels.are_several:
        page.set_figheight(max(4, 2.75 * len(bars.dims)))
        page.suptitle(title(result), parse_math=False, usetex=False)
        for dim, ax in zip(bars.dims, page.subplots(len(bars.dims), squeeze=False)[:, 0], strict=True):
            plot.betti_heatmap(bars, levels.values, ax, dim=dim, dates=dates, ylabel=levels.name)
    else:
        names = [escape(label) for label in result.labels]
        plot.barcode(bars, page.subplots(), names=names, dates=dates, title=title(result))
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        page.savefig(image, format=image_format, dpi=150)
    return image.getvalue()


def title(result: Result) -> str:
    """The name of the file, for a figure."""
    return escape(Path(result.summary.name).name).encode(errors="replace").decode()


def _table(texts: list[str]) -> NDArray[np.object_]:
    """`texts` to index by vertex, where the padding -1 gives an empty one."""
    return np.array([*texts, ""], dtype=object)


def _join(first: NDArray[np.object_], later: NDArray[np.object_], cells: NDArray[np.int64]) -> NDArray[np.object_]:
    """The name of each of `(cells, width)`, from the texts of a vertex in the first place and in a later one."""
    names = first[cells[:, 0]]
    for vertices in cells.T[1:]:
        names += later[vertices]
    return names


def escape(label: str) -> str:
    """A label with nothing in it that could end a row, drive a terminal, or pass for the mark between labels."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), label).replace("|", r"\|")


def as_text(label: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a cell that starts with `label` as a formula."""
    return f"'{label}" if label.startswith(("=", "+", "-", "@")) else label
