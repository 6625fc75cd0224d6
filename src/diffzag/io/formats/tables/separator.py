"""Which character separates the fields of a table."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

BLANKS = " "
"""Stands for any run of spaces and tabs."""

_COMMA_NUMBER = re.compile(r"[+-]?\d[\d.\s]*,\d+(?:[eE][+-]?\d+)?")
_SPACED_NUMBERS = re.compile(r"[\d.]+(?: +[\d.]+)+")


def split(line: str, separator: str) -> list[str]:
    """The trimmed fields of one line, without the empty ones at its end."""
    line = line.replace("\n", " ")
    if separator == BLANKS:
        line = line.replace("\t", " ").strip()
    cells = [cell.strip() for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_separator(lines: Sequence[str]) -> str:
    """The separator that cuts the first `lines` of a table most evenly.

    The later half of them decides, since titles come first. Blanks occur inside names and dates, so they separate
    only when nothing else does.
    """
    body = lines[len(lines) // 2 :]
    scores = {}
    for separator in "\t;,|":
        share, width = _evenness(body, separator)
        if share >= 0.5:
            scores[separator] = (_evenness(lines, separator)[0], width)
    if "," in scores and any(_commas_are_decimal(body, other) for other in ("\t", ";", "|", BLANKS)):
        del scores[","]
    best = max(scores, key=scores.__getitem__, default=BLANKS)
    return BLANKS if best == "\t" and _tabs_are_blanks(lines, body) else best


def _tabs_are_blanks(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether tabs only line the columns up, or share their job with spaces."""
    if _evenness(body, BLANKS)[0] < 1:
        return False
    if all(any(_SPACED_NUMBERS.fullmatch(cell) for cell in line.split("\t")) for line in body):
        return True
    same_words = len({len(line.split()) for line in lines}) == 1
    return same_words and len({line.strip().count("\t") for line in lines}) > 1


def _evenness(lines: Sequence[str], separator: str) -> tuple[float, int]:
    """The usual number of fields among the lines that have several, and the share of all lines with that many."""
    unquoted = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    widths = Counter(len(line.split() if separator == BLANKS else line.split(separator)) for line in unquoted)
    del widths[0], widths[1]
    if not widths:
        return 0.0, 1
    width, count = widths.most_common(1)[0]
    return max(count / len(lines), 0.5 * (widths.total() >= len(lines) / 2)), width


def _commas_are_decimal(lines: Sequence[str], separator: str) -> bool:
    rows = [split(line, separator) for line in lines]
    return all(len(row) > 1 for row in rows) and all(
        _COMMA_NUMBER.fullmatch(cell) for row in rows for cell in row if "," in cell
    )
