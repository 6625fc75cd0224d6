"""`.npy` and `.npz` files: the array of frames, and the times stored beside it. Pickles are never loaded."""

import math
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays.array import as_times, stack_of
from diffzag.io.formats.content import FileFormat, Request, Stack
from diffzag.io.formats.source import File, choose
from diffzag.io.report import Summary, failure, quote
from diffzag.io.tables.times import Times

_TIME_NAMES = ("times", "time", "t")
_BLOCK_BYTES = 2**20


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype[Any]


def _recognises(file: File) -> bool:
    names = file.members
    return file.head.startswith(b"\x93NUMPY") or bool(names and all(name.endswith(".npy") for name in names))


def _read(file: File, request: Request) -> Stack:
    summary, archive = file.summary, file.archive
    if archive is None:
        stream, members = file.rewound(), {}
    else:
        members = {name.removesuffix(".npy"): archive.open(name) for name in file.members}
        axes = {key: _count_axes(member) for key, member in members.items()}
        likely = [key for key, count in axes.items() if count >= min(max(axes.values()), 3)]
        stream = members[choose(list(members), likely, request.dialect.entry, "array", summary)]
    header, times = _safe_header(stream, summary), None
    key = next((key for name in _TIME_NAMES for key in members if key.lower() == name), None)
    if key is not None and len(header.shape) > 1:
        times = _times(members[key], key, header.shape[0], summary)
    return stack_of(_frames(stream, header), header.shape, header.dtype, summary, times)


def _header(stream: IO[bytes]) -> _Header:
    stream.seek(0)
    old = np.lib.format.read_magic(stream) == (1, 0)
    return _Header(*(np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(stream))


def _count_axes(stream: IO[bytes]) -> int:
    try:
        return len(_header(stream).shape)
    except ValueError:
        return 0


def _safe_header(stream: IO[bytes], summary: Summary) -> _Header:
    if (header := _header(stream)).dtype.hasobject:
        message = "the array holds pickled objects, which could run code and are never loaded; save plain numbers"
        raise failure(summary, message)
    return header


def _whole(stream: IO[bytes]) -> NDArray[Any]:
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _frames(stream: IO[bytes], header: _Header) -> Iterator[NDArray[Any]]:
    if header.is_fortran:  # each frame is spread over the whole file
        yield from _whole(stream)
        return
    count, shape = header.shape[0], header.shape[1:]
    size = math.prod(shape) * header.dtype.itemsize
    for done in range(0, count, step := max(1, _BLOCK_BYTES // size)):
        wanted = min(step, count - done) * size
        if len(block := stream.read(wanted)) < wanted:
            raise EOFError(f"it ends after {done + len(block) // size} of {count} frames")
        yield from np.frombuffer(block, header.dtype).reshape(-1, *shape)


def _times(stream: IO[bytes], key: str, frames: int, summary: Summary) -> Times:
    shape, _, dtype = _safe_header(stream, summary)
    if shape != (frames,) or dtype.kind not in "iufMm":
        raise failure(
            summary,
            f"{quote(key)} must hold a number or datetime64 for each of the {frames} frames along the first axis; "
            f"it holds {dtype} of the shape {shape}",
        )
    return as_times(_whole(stream), quote(key), summary)


NUMPY = FileFormat("a NumPy file", Stack, _recognises, _read, (".npy", ".npz"))
