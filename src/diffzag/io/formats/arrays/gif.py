"""Animated GIF, PNG and WebP, through Pillow."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffzag.io.formats.arrays.colour import from_colour
from diffzag.io.formats.content import FileFormat, Frame, Request, Stack
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, failure


def _read(file: File, request: Request) -> Stack:
    from PIL import Image

    if file.head.startswith(b"GIF"):
        # Pillow takes the end of the bytes for the end of the animation.
        file.stream.seek(max(0, file.stream.seek(0, io.SEEK_END) - 4096))
        if b"\0;" not in file.stream.read().rstrip(b"\0\r\n ")[-2:]:
            raise EOFError("it stops before its closing mark")
    image = Image.open(file.rewound(), formats=("GIF", "PNG", "WEBP"))
    # An animated PNG may begin with a poster for programs that show no animation.
    indices = range(bool(image.info.get("default_image")), getattr(image, "n_frames", 1))
    count = len(indices)
    if count < 2:
        raise failure(file.summary, "it holds a single image; put the frames in one TIFF stack, animation or video")
    file.summary.facts["times"] = "frame numbers"
    frames = _frames(image, indices, request.channel, file.summary)
    return Stack(frames, (image.height, image.width), count, np.float32, file.summary, ("y", "x"))


def _frames(image: Any, indices: range, channel: int | str | None, summary: Summary) -> Iterator[Frame]:
    durations = set()
    for index in indices:
        image.seek(index)
        if image.mode.startswith("I"):  # sixteen bits of grey, which a conversion would clip
            values = np.asarray(image)
        else:
            pixels = np.asarray(image.convert("RGBA"))
            values = from_colour(pixels[..., :3], channel, summary)
            if not pixels[..., 3].all():
                values = np.where(pixels[..., 3] == 0, np.nan, values)
                summary.facts["transparent pixels"] = "outside the domain"
        durations.add(image.info.get("duration") or 0)
        yield Frame(index - indices.start, values)
    if max(durations) > 1.5 * min(durations):
        summary.notes.append("its frames are shown for unequal lengths of time, but frame i is at time i")


ANIMATION = FileFormat(
    "a GIF, PNG or WebP image",
    Stack,
    lambda file: re.match(rb"(?s)GIF8[79]a|\x89PNG\r\n|RIFF....WEBP", file.head),
    _read,
    (".gif", ".png", ".apng", ".webp"),
)
