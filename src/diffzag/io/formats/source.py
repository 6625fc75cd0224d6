"""From a path or a stream to a file that can be read at any place. Compression is recognised by content."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import IO, Any

from diffzag.io.advice import option
from diffzag.io.report import Summary, damaged, failure, listing, quote

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_HEAD = 2**16
# What is unpacked or piped in goes to a temporary file beyond this size, so that only its values are held in memory.
_IN_MEMORY = 2**23
_NESTING = 4


@dataclass(frozen=True)
class File:
    """The bytes of an input, unpacked.

    Attributes:
        stream: seekable.
        name: the name of the innermost file, without the suffix of its compression.
        path: where `stream` is on disk, unless it was unpacked or piped in.
        closing: closes whatever is opened to read the file.
    """

    stream: IO[bytes]
    name: str
    path: str | None
    summary: Summary
    closing: ExitStack

    @cached_property
    def head(self) -> bytes:
        """The first bytes, by which a format is recognised."""
        return self.rewound().read(_HEAD)

    @cached_property
    def text_head(self) -> bytes:
        """The first bytes as if they were ASCII with plain line ends."""
        return re.sub(rb"\r*\n|\r", b"\n", self.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))

    @cached_property
    def archive(self) -> zipfile.ZipFile | None:
        if not self.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        try:
            return zipfile.ZipFile(self.stream)
        except _DAMAGE as error:
            raise damaged(self.summary, "the zip archive or workbook", error) from None

    @property
    def members(self) -> list[str]:
        """The files in it, if it is a zip archive."""
        return [name for name in self.archive.namelist() if not _is_clutter(name)] if self.archive else []

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    def rewound(self) -> IO[bytes]:
        self.stream.seek(0)
        return self.stream

    def scratch(self) -> str:
        """The path of a temporary file that is removed when the reading ends. It has this file's name."""
        name = re.sub(r"[^\w.-]", "_", os.path.basename(self.name), flags=re.ASCII)[-100:].lstrip(".") or "input"
        return os.path.join(self.closing.enter_context(tempfile.TemporaryDirectory(prefix="diffzag-")), name)

    def on_disk(self) -> str:
        """A path to these bytes, for a library that takes no stream."""
        if self.path is not None:
            return self.path
        with open(path := self.scratch(), "wb") as copy:
            shutil.copyfileobj(self.rewound(), copy)
        return path


def open_file(source: object, entry: str | None, is_known: Callable[[File], bool], closing: ExitStack) -> File:
    """Open a path, `"-"` or a stream, and unpack it until `is_known` or until it is no container."""
    file = _open(source, closing)
    for _ in range(_NESTING):
        decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if re.match(magic, file.head)), None)
        if decompress:
            name = re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.IGNORECASE)
            try:
                stream = _spooled(decompress(file.rewound()), closing)
            except _DAMAGE as error:
                raise damaged(file.summary, "the compressed file", error) from None
        elif file.archive and not is_known(file):
            name = _member(file, entry)
            try:
                stream = _spooled(file.archive.open(name), closing)
            except _DAMAGE as error:
                raise failure(file.summary, f"cannot unpack {quote(name)} ({error})") from None
        else:
            break
        file = replace(file, stream=stream, name=name, path=None)
    return file


def choose(names: Sequence[str], likely: Sequence[str], entry: str | None, what: str, summary: Summary) -> str:
    """The part of a container to read: `entry` if given, else the only likely one."""
    if not names:
        raise failure(summary, f"there is no {what} in it")
    if entry is not None and entry not in names:
        raise failure(summary, f"there is no {what} {quote(entry)}; it holds {listing(names)}")
    options = [entry] if entry is not None else likely or names
    if len(options) > 1:
        remedy = f"choose one, as in {option('entry', options[0])}"
        raise failure(summary, f"which {what} to read is ambiguous: {listing(options)}; {remedy}")
    summary.facts[what] = quote(options[0])
    return options[0]


def _open(source: Any, closing: ExitStack) -> File:
    if isinstance(source, str) and source == "-":
        summary, source = Summary("standard input"), getattr(sys.stdin, "buffer", sys.stdin)
    elif isinstance(source, str | os.PathLike):
        summary = Summary(os.fspath(source))
    elif hasattr(source, "read"):
        summary = Summary(str(getattr(source, "name", "stream")))
    else:
        raise TypeError(
            f"expected a path, an open file, a data frame, an array or an open trajectory, got {type(source).__name__}"
        )
    try:
        if isinstance(source, str | os.PathLike):
            path = os.path.abspath(os.path.expanduser(source))
            source = closing.enter_context(open(path, "rb"))  # noqa: SIM115
            if os.path.isfile(path):
                return File(source, summary.name, path, summary, closing)
        return File(_spooled(source, closing), summary.name, None, summary, closing)
    except OSError as error:
        raise failure(summary, f"cannot read it: {error.strerror or error}") from None


def _spooled(source: IO[Any], closing: ExitStack) -> IO[bytes]:
    """A seekable copy of the rest of `source`. Text becomes UTF-8."""
    copy: IO[bytes] = io.BytesIO()
    while chunk := source.read(2**20):
        if isinstance(copy, io.BytesIO) and copy.tell() > _IN_MEMORY:
            held, copy = copy, closing.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.write(held.getbuffer())
        copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return copy


def _is_clutter(name: str) -> bool:
    return name.endswith("/") or name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")


def _member(file: File, entry: str | None) -> str:
    names = file.members
    if "content.xml" in names and "mimetype" in names:
        raise failure(file.summary, "this is an OpenDocument file; save it as .xlsx or CSV")
    if any(name.endswith("/data.pkl") for name in names):
        raise failure(file.summary, "this is a PyTorch pickle, which is never loaded; save the array with numpy.save")
    likely = [name for name in names if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
    # With a single file inside, `entry` may be meant for that file's own sheets or arrays.
    return choose(names, likely, None if len(likely) == 1 and entry not in names else entry, "file", file.summary)
