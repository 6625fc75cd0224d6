"""Finds the records of a text: the lines that hold a row, without blank lines and comments."""

import math
import re
import statistics
from collections.abc import Callable, Iterator
from itertools import chain, compress, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.tables.separator import BLANKS, split
from diffzag.io.report import Summary, failure

_SAMPLE = 200
_BLOCK_CHARACTERS = 2**19
_LINES_PER_QUOTE = 100
_EMPTY = ' \t,;|"\xa0\x0c'
_COMMENT = ("#", "%", "```")
_SHEET_ERROR = re.compile(r"#(?:N/A|ERROR|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|#{2,}[,;\t]+[^,;\t])")
_QUOTED = r'(?:^|(?<=[,;|\t ]))"(?:[^"]|"")*+"(?=[,;|\t ]|$)'
_END_COMMENT = re.compile(r'[ \t]+[#%] [^"]*$')
_DATE_AND_CLOCK = re.compile(
    r'(?<!\S)(\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:\d\d[^\s"]*(?: [AP]M)?(?: UTC| [+-]\d\d:\d\d)?)(?!\S)'
)


def is_comment(content: str) -> bool:
    """Whether a trimmed line or a first cell starts a comment, and not a spreadsheet's error such as `#N/A`."""
    return content.startswith(_COMMENT) and not _SHEET_ERROR.match(content)


class Records(NamedTuple):
    """Consecutive records, and the number of the line on which each starts."""

    texts: list[str]
    lines: NDArray[np.int64]


def find_records(text: str, comments: list[str], summary: Summary) -> Iterator[Records]:
    """Yield the records in blocks, so that few are held at once. The comments above the first go into `comments`."""
    source = chain.from_iterable(_split_lines(text))
    size = max(5 * _SAMPLE, text.count("\n", 0, _BLOCK_CHARACTERS))
    lines: list[str] = []
    done = 0  # the lines in earlier blocks
    top = 0  # the lines above the first record
    # The lines beyond `size` belong to the next block, unless a quote runs on into them.
    while lines := lines + list(islice(source, size + _LINES_PER_QUOTE - len(lines))):
        kept = np.arange(len(lines)) < size
        end = 0
        for index in _doubtful(lines[:size]):
            if index < end:
                continue
            line = lines[index]
            if (is_blank := not line.lstrip().strip(_EMPTY)) or is_comment(line.lstrip()):
                summary.ignored["blank" if is_blank else "comments"] += 1
                kept[index] = False
                if done + index == top:
                    top += 1
                    comments += [] if is_blank else [line.lstrip()]
            elif line.count('"') % 2 and re.search(r'(?:^|[,;|\t]) *"', re.sub(_QUOTED, "", line)):
                if not (end := _end_of_quote(lines, index)):
                    raise failure(summary, "a quote is opened and never closed", done + index + 1)
                lines[index] = "\n".join(lines[index:end])
                kept[index + 1 : end] = False
        if kept.any():
            yield Records(list(compress(lines, kept.tolist())), done + np.flatnonzero(kept) + 1)
        lines = lines[max(size, end) :]
        done += max(size, end)


def _split_lines(text: str) -> Iterator[list[str]]:
    """Yield the lines of `text` in lists, without the empty ones at its end."""
    start, stop = 0, len(text)
    while text.endswith("\n", 0, stop):
        stop -= 1
    while (end := text.find("\n", start + _BLOCK_CHARACTERS, stop)) >= 0:
        yield text[start:end].split("\n")
        start = end + 1
    yield text[start:stop].split("\n")


def _doubtful(lines: list[str]) -> list[int]:
    """The lines that may be blank, a comment, or the start of a quote that runs on. Most blocks have none."""
    text = "\n".join(["", *lines])
    if lines[-1] and '"' not in text and not re.search(r"\n[^-\w]", text):
        return []
    return [index for index, line in enumerate(lines) if not line[:1].isalnum() or line.count('"') % 2]


def cleaner(head: list[str], separator: str, summary: Summary) -> Callable[[list[str]], list[str]]:
    """Make the function that prepares a block of records for splitting, from the first records of the file.

    It drops a `# remark` that follows a complete row. Between blanks it also quotes each date with its time of day.
    """
    top = "\n".join(head[:_SAMPLE])
    has_dates = separator == BLANKS and '"' not in top and _DATE_AND_CLOCK.search(top)
    joins_dates = has_dates and not re.search(r"\bdate\s+time\b", top, re.IGNORECASE)

    def with_dates(records: list[str]) -> list[str]:
        return [_DATE_AND_CLOCK.sub(r'"\1"', record) for record in records] if joins_dates else records

    plain = [record for record in with_dates(head[:_SAMPLE]) if not _END_COMMENT.search(record)]
    width = statistics.mode([len(split(record, separator)) for record in plain] or [math.inf])

    def without_remark(record: str) -> str:
        found = ("# " in record or "% " in record) and _END_COMMENT.search(record)
        if not found or len(split(record[: found.start()], separator)) < width:
            return record
        summary.ignored["comments after a row"] += 1
        return record[: found.start()]

    def clean(records: list[str]) -> list[str]:
        text = "\n".join(records)
        return list(map(without_remark, with_dates(records))) if "# " in text or "% " in text else with_dates(records)

    return clean


def _end_of_quote(lines: list[str], start: int) -> int:
    """The index after the line that closes the quoted field left open on line `start`, or 0 if none does."""
    for index in range(start + 1, min(start + _LINES_PER_QUOTE, len(lines))):
        if lines[index].count('"') % 2:
            return index + 1 if re.match(r'(?:[^"]|"")*+" *(?:[,;|\t]|$)', lines[index]) else 0
    return 0
