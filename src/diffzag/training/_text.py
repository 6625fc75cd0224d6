"""Numbers, tables and errors as text, for a terminal or a spreadsheet."""

import math
import os
import re
import shlex
import statistics
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def number(value: float, sign: str = "", digits: int = 4) -> str:
    """Format with `digits` significant digits, without an exponent where one can do without.

    >>> number(33.8123), number(12345.6), number(0.0), number(1.5, "+")
    ('33.81', '12346', '0', '+1.5')
    """
    return f"{value:{sign}.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:{sign}.{digits}g}"


def spread(values: Iterable[float]) -> str:
    """Format the median of the finite values, and their range if they differ.

    >>> spread([1.0, 2.0, 7.0])
    '2 (1 to 7)'
    """
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        return "-"
    median, low, high = number(statistics.median(finite)), number(min(finite)), number(max(finite))
    return median if low == high else f"{median} ({low} to {high})"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align rows under the first, which is the header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def short_path(path: Path) -> str:
    """Return `path` relative to the working directory if it lies inside."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def shell_path(path: Path) -> str:
    """Return `short_path(path)` as one word of a shell command, which is not taken for a flag."""
    text = short_path(path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def escape_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A run's CSV files go through this.

    >>> escape_cell("=1+1"), escape_cell("-2.5"), escape_cell(-2.5)
    ("'=1+1", '-2.5', -2.5)
    """
    is_formula = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value


def unescape_cell(text: str) -> str:
    """Undo `escape_cell`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def print_error(message: object) -> None:
    """Print `message` on one line of standard error."""
    print("error:", " ".join(str(message).split("\n")), file=sys.stderr, flush=True)
