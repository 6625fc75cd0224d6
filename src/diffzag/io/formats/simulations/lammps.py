"""LAMMPS text dumps, in the styles `atom` and `custom`.

They are read here, since chemfiles crashes on the dump of a group, whose ids are not 1 to N, and MDAnalysis needs the
same atoms in every frame.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import listing, quote

# The suffixes of x, y and z, best first: plain, scaled to the box, unwrapped, and both.
_STYLES = ("", "s", "u", "su")
_LENGTHS = {
    "lj": "σ",
    "real": "Å",
    "metal": "Å",
    "si": "m",
    "cgs": "cm",
    "electron": "Bohr",
    "micro": "µm",
    "nano": "nm",
}


class _Cell(NamedTuple):
    origin: NDArray[np.float64]
    vectors: NDArray[np.float64]
    wraps: list[bool]


def _read(file: File, request: Request) -> Particles:
    file.summary.facts |= {"format": "LAMMPS dump", "lengths": "in the simulation's units"}
    return Particles(_frames(Lines(file, request.dialect.encoding)), "TIMESTEP, in steps", file.summary)


def _frames(lines: Lines) -> Iterator[Snapshot]:
    ids, labels, last = np.empty(0, dtype=np.int64), tuple[str, ...](), None
    while (frame := _frame(lines)) is not None:
        step, found, positions, cell = frame
        if not np.array_equal(found, ids):
            ids, labels = found, tuple(map(str, found.tolist()))
        if last is not None and step == last.time and labels is last.labels:
            lines.summary.ignored["frames that repeat a timestep, as after a restart"] += 1
            continue
        axes = positions.shape[1]
        yield (last := Snapshot(step, positions, labels, atoms.lattice(cell.vectors[:axes, :axes], cell.wraps)))


def _frame(lines: Lines) -> tuple[float, NDArray[np.int64], NDArray[np.float64], _Cell] | None:
    """The timestep, the ids in order, their positions and the box; or None at the end of the file."""
    step, count, stated_on, cell, start = None, None, 0, None, lines.number
    while (text := lines.next_filled()) is not None:
        if not text.upper().startswith("ITEM:"):
            raise lines.error(f"expected a line that starts with ITEM:, found {quote(text)}")
        item, *words = text[5:].lower().split() or [""]
        if item == "timestep":
            step = float(_numbers(lines, 1, 1, "a timestep")[0, 0])
        elif item == "number" and words[-1:] == ["atoms"]:
            count, stated_on = lines.count(lines.next_filled()), lines.number
        elif item == "box":
            cell = _cell(words, lines)
        elif item == "units":
            style = lines.next_filled() or ""
            lines.summary.facts["lengths"] = f"in {_LENGTHS.get(style, 'the unit')}, by the style {quote(style)}"
        elif item == "time":
            lines.next_filled()
        elif item == "atoms" and step is not None and count is not None and cell is not None:
            return step, *_atoms(words, count, stated_on, cell, lines), cell
        else:
            raise lines.error(f"expected a timestep, a number of atoms, a box and then atoms, found {quote(text)}")
        start = -1
    if start < 0:
        raise lines.error("the file ends before this frame's atoms, so it is incomplete")
    return None


def _numbers(lines: Lines, rows: int, columns: int, expected: str) -> NDArray[np.float64]:
    if len(taken := lines.take(rows)) < rows:
        raise lines.error(f"the file ends before {expected}, so it is incomplete")
    return atoms.numbers(taken, expected, lines, usecols=range(columns))


def _cell(words: list[str], lines: Lines) -> _Cell:
    wraps = [word == "pp" for word in words if re.fullmatch("[pfsm]{2}", word)]
    wraps = wraps if len(wraps) == 3 else [True] * 3
    if "abc" in words:
        rows = _numbers(lines, 3, 4, "a lattice vector and the origin")
        return _Cell(rows[:, 3], rows[:, :3], wraps)
    rows = _numbers(lines, 3, 3 if "xy" in words else 2, "the bounds of the box")
    xy, xz, yz = rows[:, 2] if "xy" in words else (0.0, 0.0, 0.0)
    # The bounds of a tilted box are those of the upright box around it.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return _Cell(low, np.diag(high - low) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]]), wraps)


def _atoms(
    names: list[str], count: int, stated_on: int, cell: _Cell, lines: Lines
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    style = next((style for style in _STYLES if {f"x{style}", f"y{style}"} <= set(names)), None)
    if style is None:
        raise lines.error(f"the atoms have no coordinates, only {listing(names)}; dump x, y and z too")
    used = [name for name in (f"x{style}", f"y{style}", f"z{style}", "id") if name in names]
    picked, axes = [names.index(name) for name in used], len(used) - ("id" in used)
    how = "; atoms have no id, so they are matched by their place in the frame" * ("id" not in used)
    lines.summary.facts["format"] = f"LAMMPS dump, with the columns {', '.join(used)}{how}"

    rows = lines.atoms(count, stated_on)
    expected = f"the fields {' '.join(names)}"
    for index in np.flatnonzero([len(row.split()) != len(names) for row in rows])[:1]:
        raise lines.unexpected(expected, rows, index)
    values = atoms.numbers(rows, expected, lines, usecols=picked).reshape(-1, len(used))
    ids = values[:, -1].astype(np.int64) if "id" in used else np.arange(1, count + 1)
    order = atoms.order_of(ids, lines)
    positions = values[order, :axes]
    return ids[order], cell.origin[:axes] + positions @ cell.vectors[:axes, :axes] if "s" in style else positions


DUMP = FileFormat(
    "a LAMMPS dump",
    Particles,
    lambda file: re.match(rb"(?i)\s*ITEM: +(TIME|UNITS)", file.text_head),
    _read,
    (".lammpstrj",),
)
