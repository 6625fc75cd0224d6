"""From text to records: the lines that hold a row, without blanks and comments."""

import re
from collections import Counter
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.tables.separator import split
from diffzag.io.report import Summary, failure

_SAMPLE = 200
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


def find_records(text: str, summary: Summary) -> tuple[list[str], NDArray[np.int64], list[str]]:
    """The rows of `text` that hold something, their line numbers, and the comments above the first of them."""
    lines = text.rstrip("\n").split("\n")
    kept, comments = np.ones(len(lines), dtype=np.bool_), list[str]()
    end = top = 0
    for index in _doubtful(text, lines):
        if index < end:
            continue
        line, content = lines[index], lines[index].lstrip()
        if (is_blank := not content.strip(_EMPTY)) or is_comment(content):
            summary.ignored["blank" if is_blank else "comments"] += 1
            kept[index] = False
            if index == top:
                top += 1
                comments += [] if is_blank else [content]
        elif line.count('"') % 2 and re.search(r'(?:^|[,;|\t]) *"', re.sub(_QUOTED, "", line)):
            end = _end_of_quote(lines, index, summary)
            lines[index], kept[index + 1 : end] = "\n".join(lines[index:end]), False
    return lines if kept.all() else list(compress(lines, kept.tolist())), np.flatnonzero(kept) + 1, comments


def _doubtful(text: str, lines: list[str]) -> list[int]:
    """The lines that may be blank, a comment, or the start of a quote that runs on. Most files have none."""
    if '"' not in text and not re.search(r"\n[^-\w]", text):
        return [0]
    return [index for index, line in enumerate(lines) if not line[:1].isalnum() or line.count('"') % 2]


def join_dates(records: list[str]) -> list[str]:
    """Quote each date with its time of day, so that the blank between them does not separate columns."""
    head = "\n".join(records[:_SAMPLE])
    if '"' in head or not _DATE_AND_CLOCK.search(head) or re.search(r"\bdate\s+time\b", head, re.IGNORECASE):
        return records
    return [_DATE_AND_CLOCK.sub(lambda match: f'"{match[1]}"', record) for record in records]


def cut_end_comments(records: list[str], separator: str, summary: Summary) -> list[str]:
    """Drop a `# remark` that follows a complete row."""
    sample = records[:_SAMPLE]
    plain = [record for record in sample if not _END_COMMENT.search(record)]
    if not plain:
        return records
    width = Counter(len(split(record, separator)) for record in plain).most_common(1)[0][0]
    records = records.copy()
    for index, record in enumerate(records):
        found = ("# " in record or "% " in record) and _END_COMMENT.search(record)
        if found and len(split(record[: found.start()], separator)) >= width:
            records[index] = record[: found.start()]
            summary.ignored["comments after a row"] += 1
    return records


def _end_of_quote(lines: list[str], start: int, summary: Summary) -> int:
    """The index after the line that closes the quoted field left open on line `start`."""
    for index in range(start + 1, min(start + 100, len(lines))):
        if lines[index].count('"') % 2:
            if re.match(r'(?:[^"]|"")*+" *(?:[,;|\t]|$)', lines[index]):
                return index + 1
            break
    raise failure(summary, "a quote is opened and never closed", start + 1)
