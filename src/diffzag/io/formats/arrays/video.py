"""Video, through PyAV. A frame is at the second at which it is shown, counted from the first."""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays.colour import from_colour
from diffzag.io.formats.content import FileFormat, Frame, Request, Stack
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, failure

# Each container is named, so that FFmpeg never probes the file as a playlist and follows it to others.
_CONTAINERS = {
    rb"(?s)RIFF....AVI ": "avi",
    rb"(?s)\0...(ftyp|moov|mdat|wide|free)": "mov",
    rb"\x1a\x45\xdf\xa3": "matroska",
    rb"\0\0\x01\xba": "mpeg",
    rb"(?s)(....)?G@[\0\x11].{185}(....)?G.{187}(....)?G": "mpegts",
    rb"OggS\0": "ogg",
    rb"FLV\x01": "flv",
    rb"\x30\x26\xb2\x75": "asf",
}


def _container(file: File) -> str | None:
    return next((name for magic, name in _CONTAINERS.items() if re.match(magic, file.head)), None)


def _read(file: File, request: Request) -> Stack:
    import av

    if _container(file) == "matroska":
        _check_matroska(file)
    container = file.closing.enter_context(av.open(file.rewound(), "r", format=_container(file)))
    if not container.streams.video:
        raise failure(file.summary, "there is no picture in it")
    stream = container.streams.video[0]
    rate = f", {float(stream.average_rate):.4g} frames per second" if stream.average_rate else ""
    file.summary.facts["video"] = f"{stream.codec_context.name}{rate}"
    file.summary.facts["times"] = "seconds since the first frame"
    frames = _frames(container, stream, request.channel, file.summary)
    return Stack(frames, (stream.height, stream.width), stream.frames, np.float32, file.summary, ("y", "x"))


def _frames(container: Any, stream: Any, channel: int | str | None, summary: Summary) -> Iterator[Frame]:
    step = 1 / (stream.guessed_rate or stream.average_rate or 25)
    # AVI stores no times of display, and those that FFmpeg infers are out of order if frames refer to later ones.
    is_timed = not (container.format.name == "avi" and stream.codec_context.has_b_frames)
    first, time, packets, end = None, -step, 0, 0.0
    for packet in container.demux():
        if packet.dts is not None or packet.pts is not None:
            end = max(end, float((max(packet.pts or 0, packet.dts or 0) + (packet.duration or 0)) * packet.time_base))
        if packet.stream is not stream:
            continue
        if packet.is_corrupt:
            raise EOFError(f"frame {packets + 1} is cut short")
        packets += packet.size > 0
        for frame in packet.decode():
            shown = frame.pts * stream.time_base if is_timed and frame.pts is not None else None
            first = shown if first is None else first
            time = shown - first if shown is not None and shown - first > time else time + step
            yield Frame(float(time), _values(frame, channel, summary))
    # An AVI or MP4 file lists its frames, though an MP4 file may then show only some of them.
    stated = float(
        stream.frames * step if container.format.name == "avi" else (stream.duration or 0) * stream.time_base
    )
    if packets < stream.frames and end < stated - step / 2:
        raise EOFError(f"it ends after {end:.4g} of {stated:.4g} seconds")


def _check_matroska(file: File) -> None:
    """FFmpeg takes the end of the bytes for the end of the video, although the file states its own size."""
    found = re.search(rb"(?s)\x18\x53\x80\x67\x01(.{7})", file.head[:256])
    if found and found[1] != b"\xff" * 7:  # a live recording leaves its size open
        stated, size = found.end() + int.from_bytes(found[1]), file.stream.seek(0, io.SEEK_END)
        if size < stated:
            raise EOFError(f"it has {size:,} of its {stated:,} bytes")


def _values(frame: Any, channel: int | str | None, summary: Summary) -> NDArray[Any]:
    name, bits = frame.format.name, frame.format.components[0].bits
    if name.startswith("gray") and 8 < bits <= 16:
        return frame.to_ndarray(format="gray16le") >> (16 - bits)
    if name == "gray":
        return frame.to_ndarray()
    return from_colour(frame.to_ndarray(format="rgb24"), channel, summary)


VIDEO = FileFormat("a video", Stack, _container, _read, (".avi", ".mp4", ".mov", ".mkv", ".webm", ".mpg"), ("av",))
