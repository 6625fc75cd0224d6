"""TIFF stacks, with ImageJ's and OME's axes, through tifffile."""

import logging
import math
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays.array import stack_of
from diffzag.io.formats.arrays.colour import channel_index, from_colour, precision
from diffzag.io.formats.content import FileFormat, Request, Stack
from diffzag.io.formats.source import File, choose
from diffzag.io.report import Summary, failure, listing, quote


def _read(file: File, request: Request) -> Stack:
    import tifffile

    summary = file.summary
    with _raising_logged_errors():
        tiff = file.closing.enter_context(tifffile.TiffFile(file.on_disk()))  # other parts are sought beside it
        len(tiff.pages)  # follows the chain of pages to its end
        parts = _series(tiff.series, request.dialect.entry, summary)
    series = parts[0]
    page = series.keyframe
    if series.kind == "ome":
        _check_ome_parts(tiff, series, summary)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS and find_spec("imagecodecs") is None:
        problem = f"its {page.compression.name} compression needs imagecodecs"
        raise failure(summary, f"{problem}; install it with: pip install imagecodecs")
    sizes = list(zip(series.axes, series.shape, strict=True))
    outer = [("I", len(parts))] if len(parts) > 1 else sizes[: len(sizes) - len(page.shape)]
    if not outer and page.axes == "SYX" and page.photometric != tifffile.PHOTOMETRIC.RGB:
        raise failure(summary, "it holds one image with several channels, and no frames")
    if not outer:
        raise failure(summary, "it holds a single image, and bars need at least two frames" + _planes_hint(page))
    numbers, axes = _page_numbers(outer, request.channel, summary)
    is_colour = page.photometric in (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
    channel = None if any(axis == "C" for axis, _ in outer) else request.channel
    _describe(tiff, page, summary)

    def plane(number: int) -> NDArray[Any]:
        pixels = _pixels(tiff, parts, number)
        if "S" not in page.axes:
            return pixels
        pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
        if is_colour:
            return from_colour(pixels, channel, summary)
        return pixels[..., channel_index(channel, pixels.shape[-1], False, summary)]

    inner = [(axis, size) for axis, size in zip(page.axes, page.shape, strict=True) if axis != "S"]
    shape = (*numbers.shape, *(size for _, size in inner))
    frames = (np.stack([plane(number) for number in frame.flat]).reshape(shape[1:]) for frame in numbers)
    stack = stack_of(frames, shape, series.dtype, summary)
    return replace(stack, dtype=precision(series.dtype), axes=tuple(a.lower() for a in [*axes, *dict(inner)]))


@contextmanager
def _raising_logged_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and goes on with the pages before the break."""
    faults: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(re.sub(r"<[^>]*> *", "", record.getMessage()))
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if faults:
        raise EOFError(faults[0])


def _series(series: list[Any], entry: str | None, summary: Summary) -> list[Any]:
    """The series to read, or all of them if each is one image, as when they were appended one by one."""
    if not series:
        raise EOFError("it has no image")
    first = series[0]
    if len(series) == 1 or all((part.shape, part.dtype) == (first.keyframe.shape, first.dtype) for part in series):
        return series
    stacks = [str(index) for index, part in enumerate(series) if part.shape != part.keyframe.shape]
    if not stacks:
        raise failure(summary, "its images differ in size or type, so they are not frames of one stack")
    return [series[int(choose([str(index) for index in range(len(series))], stacks, entry, "series", summary))]]


def _check_ome_parts(tiff: Any, series: Any, summary: Summary) -> None:
    """tifffile fills a missing part with zeros, and takes any file of the right name for a part."""
    expected = {
        tag.get("FileName"): tag.text for tag in ElementTree.fromstring(tiff.ome_metadata).iterfind(".//{*}UUID")
    }
    if series.dataoffset is None and any(page is None for page in series):
        absent = [name for name in expected if name and not os.path.isfile(os.path.join(tiff.filehandle.dirname, name))]
        if not absent:
            raise EOFError("it lacks some of the images that its OME-XML lists")
        raise failure(summary, f"its parts {listing(absent, 3)} are missing; put them beside it, uncompressed")
    for part in {page.parent for page in series} - {tiff} if series.is_multifile else ():
        uuid = ElementTree.fromstring(part.pages.first.description or "<OME/>").get("UUID")
        if uuid and (expected.get(part.filename) or uuid).strip() != uuid:
            raise failure(summary, f"the part {quote(part.filename)} beside it belongs to another recording")


def _planes_hint(page: Any) -> str:
    """tifffile stores an array of three or four frames as the colours of one image, unless it is told otherwise."""
    return "; if its colour planes are frames, write it with photometric='minisblack'" * (page.axes == "SYX")


def _page_numbers(
    outer: list[tuple[str, int]], channel: int | str | None, summary: Summary
) -> tuple[NDArray[np.int64], list[str]]:
    """The pages of one channel with time along the first axis, and the names of the other axes."""
    axes = [axis for axis, _ in outer]
    numbers = np.arange(math.prod(size for _, size in outer)).reshape([size for _, size in outer])
    # Programs that state no axes get their frames called channels by ImageJ's format.
    if "C" in axes and len(axes) > 1:
        numbers = np.moveaxis(numbers, axes.index("C"), 0)[channel_index(channel, dict(outer)["C"], False, summary)]
        axes.remove("C")
    time = axes.index("T") if "T" in axes else 0
    if (name := axes.pop(time)) in "ZC":
        summary.notes.append(f"it has no time axis, so its {'slices' if name == 'Z' else 'channels'} are the frames")
    return np.moveaxis(numbers, time, 0), axes


def _describe(tiff: Any, page: Any, summary: Summary) -> None:
    interval = (tiff.imagej_metadata or {}).get("finterval")
    summary.facts["times"] = "frame numbers" + (f"; the file gives a frame interval of {interval}" if interval else "")
    if page.photometric.name == "PALETTE":
        summary.notes.append("the values are those stored in the pixels, and the colour table is not applied")


def _pixels(tiff: Any, parts: list[Any], number: int) -> NDArray[Any]:
    series, page = parts[0], parts[0].keyframe
    if len(parts) > 1:
        return parts[number].asarray()
    if series.dataoffset is None:
        with warnings.catch_warnings(action="ignore"):  # that it opens another part's file again
            return series[number].asarray()
    # In one block of pixels, only the first page need have an entry, as in ImageJ's files over 4 GB.
    tiff.filehandle.seek(series.dataoffset + number * page.nbytes)
    if len(data := tiff.filehandle.read(page.nbytes)) < page.nbytes:
        raise EOFError(f"it ends in page {number + 1}")
    return np.frombuffer(data, series.dtype.newbyteorder(tiff.byteorder)).reshape(page.shape)


TIFF = FileFormat(
    "a TIFF file",
    Stack,
    lambda file: re.match(rb"II[*+]\0|MM\0[*+]", file.head),
    _read,
    (".tif", ".tiff"),
    ("tifffile",),
)
