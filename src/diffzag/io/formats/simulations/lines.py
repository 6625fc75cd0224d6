"""A long text file, read a few lines at a time."""

import codecs
from collections.abc import Iterator
from itertools import islice

from diffzag.io.formats.encoding import marked_encoding
from diffzag.io.formats.source import File
from diffzag.io.report import ReadError, failure, quote


class Lines:
    """The lines of a simulation's output, without their ends.

    Attributes:
        number: that of the last line taken, counted from 1.
    """

    def __init__(self, file: File, encoding: str | None) -> None:
        self.summary, self.number = file.summary, 0
        self._lines = _decoded(file, encoding or marked_encoding(file.head) or "utf-8")

    def take(self, count: int) -> list[str]:
        """The next `count` lines, or fewer at the end of the file."""
        lines = list(islice(self._lines, count))
        self.number += len(lines)
        return lines

    def next_filled(self) -> str | None:
        """The next line that is not blank, trimmed."""
        while lines := self.take(1):
            if text := lines[0].strip():
                return text
        return None

    def count(self, text: str | None) -> int:
        """`text`, the last line taken, as the number of atoms in a frame."""
        if text is None:
            raise self.error("the file ends before this frame's number of atoms, so it is incomplete")
        if not (text.isascii() and text.isdigit()):
            raise self.error(f"expected the number of atoms of the next frame, found {quote(text)}")
        return int(text)

    def atoms(self, count: int, stated_on: int) -> list[str]:
        """The `count` lines of a frame's atoms, as promised on the line `stated_on`."""
        lines = self.take(min(count, 2**62))
        if len(lines) < count:
            found = sum(bool(line.strip()) for line in lines)
            raise self.error(f"this frame has {count} atoms, but the file ends after {found}", stated_on)
        return lines

    def unexpected(self, expected: str, rows: list[str], index: int) -> ReadError:
        """Build the error for one of `rows`, which are the last lines taken."""
        line = self.number - len(rows) + index + 1
        is_cut = index == len(rows) - 1 and self.next_filled() is None
        found = quote(" ".join(rows[index].split()))
        return self.error(f"expected {expected}, found {found}{'; the file may be incomplete' * is_cut}", line)

    def error(self, message: str, line: int | None = None) -> ReadError:
        return failure(self.summary, message, line or self.number)


def _decoded(file: File, encoding: str) -> Iterator[str]:
    # A stray byte can only be in a title or an atom's name, where it does no harm.
    decoder, stream, rest = codecs.getincrementaldecoder(encoding)("replace"), file.rewound(), ""
    end = "\n" if b"\n" in file.head else "\r"
    while chunk := stream.read(2**18):
        text = rest + decoder.decode(chunk)
        for mark in "\ufeff\0\x1a" + "\r" * (end == "\n"):
            text = text.replace(mark, "")
        *lines, rest = text.split(end)
        yield from lines
    if rest.strip():
        file.summary.notes.append("the last line has no line end, so the file may have been cut short")
        yield rest
