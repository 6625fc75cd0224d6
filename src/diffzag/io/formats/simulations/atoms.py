"""What the text formats of simulations share: rows of numbers, times in titles, and names for atoms."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diffzag.io.formats.simulations.lines import Lines

Lattice = NDArray[np.float64]
"""The vectors of a box as rows, with a row of NaN for one along which nothing wraps."""

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"


def stated_time(title: str, word: str) -> float | None:
    """The number after `word=` in the title of a frame."""
    found = re.search(rf'\b{word} *[=:] *"?{_NUMBER}', title, re.IGNORECASE)
    return float(found[1]) if found else None


def numbers(rows: list[str], expected: str, lines: Lines, **layout: Any) -> NDArray[np.float64]:
    """Parse `rows`, the last lines taken, with `numpy.loadtxt` and its options `layout`. All numbers must be finite."""

    def parsed(part: list[str]) -> NDArray[np.float64] | None:
        try:
            with warnings.catch_warnings(action="ignore"):  # of a frame with no atoms
                values = np.loadtxt(part, comments=None, ndmin=2, **layout)
        except ValueError:
            return None
        return values if len(values) == len(part) and np.isfinite(values).all() else None

    if (values := parsed(rows)) is not None:
        return values
    bad = next((index for index, row in enumerate(rows) if parsed([rows[0], row]) is None), 0)
    raise lines.unexpected(expected, rows, bad)


def order_of(ids: NDArray[np.int64], lines: Lines) -> NDArray[np.int64]:
    """The order that sorts the `ids` in the last lines taken. No atom may occur twice."""
    order = np.argsort(ids, kind="stable")
    for index in order[1:][np.diff(ids[order]) == 0][:1]:
        raise lines.error(f"the atom {ids[index]} is in this frame twice", lines.number - len(ids) + int(index) + 1)
    return order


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


def lattice(vectors: NDArray[np.float64], wraps: Sequence[bool] = (True, True, True)) -> Lattice | None:
    """Mark the `vectors` along which nothing wraps. Programs write a vector of length 0 where nothing wraps."""
    periodic = np.array(wraps[: len(vectors)]) & vectors.any(axis=1)
    return np.where(periodic[:, None], vectors, np.nan) if periodic.any() else None


def lattice_of_cell(lengths: ArrayLike, degrees: ArrayLike) -> Lattice | None:
    """The box with these sides and angles. Its first vector lies along x, and its second in the plane."""
    bc, ac, ab = np.round(np.cos(np.radians(degrees)), 15)
    try:
        directions = np.linalg.cholesky([[1, ab, ac], [ab, 1, bc], [ac, bc, 1]])
    except np.linalg.LinAlgError:  # angles of 0, as written for no box
        return None
    return lattice(np.nan_to_num(np.reshape(lengths, (3, 1)) * directions))
