"""What the text formats of simulations share: rows of numbers, times in titles, and names for atoms."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.report import quote

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"


def stated_time(title: str, word: str) -> float | None:
    """The number after `word=` in the title of a frame."""
    found = re.search(rf'\b{word} *[=:] *"?{_NUMBER}', title, re.IGNORECASE)
    return float(found[1]) if found else None


def numbers(
    rows: list[str], fields: Callable[[str], Sequence[str]], expected: str, lines: Lines
) -> NDArray[np.float64]:
    """The `fields` of each of `rows`, which are the last lines taken, as finite numbers."""

    def parsed(part: list[str]) -> NDArray[np.float64] | None:
        try:
            values = np.array([fields(row) for row in part], dtype=np.float64)
        except (ValueError, IndexError):
            return None
        return values if np.isfinite(values).all() else None

    if (values := parsed(rows)) is not None:
        return values
    bad = next(index for index, row in enumerate(rows) if parsed([row]) is None)
    line = lines.number - len(rows) + bad + 1
    is_cut = bad == len(rows) - 1 and lines.next_filled() is None
    found = quote(" ".join(rows[bad].split()))
    raise lines.error(f"expected {expected}, found {found}{'; the file may be incomplete' * is_cut}", line)


def columns(rows: list[str], picked: Sequence[int], width: int) -> NDArray[np.float64] | None:
    """The usual case of `numbers`, at once: the `picked` of `width` fields. None if the rows need a closer look."""
    # A mark after each row shows that every one has `width` fields.
    words, step = " \0 ".join([*rows, ""]).split(), width + 1
    if width <= max(picked) or len(words) != len(rows) * step or set(words[width::step]) != {"\0"}:
        return None
    try:
        values = np.array([np.fromiter(map(float, words[column::step]), np.float64) for column in picked]).T
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def by_place(names: Sequence[str], places: Sequence[int] | None = None) -> tuple[str, ...]:
    """Labels like `He12`: each name and its place, which by default is that in `names`, counted from 1."""
    pairs = zip(names, places or range(1, len(names) + 1), strict=True)
    return tuple(f"{name}{'_' * name[-1:].isdigit()}{place}" for name, place in pairs)


def made_distinct(names: Sequence[str]) -> tuple[str, ...]:
    """`names`, where the second of a name becomes `name#2`, and so on."""
    seen: Counter[str] = Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return tuple(labels)


def lattice(vectors: NDArray[np.float64], wraps: Sequence[bool] = (True, True, True)) -> NDArray[np.float64] | None:
    """A box as `Snapshot` takes it. Programs write a vector of length 0 where nothing wraps."""
    periodic = np.array(wraps[: len(vectors)]) & vectors.any(axis=1)
    return np.where(periodic[:, None], vectors, np.nan) if periodic.any() else None
