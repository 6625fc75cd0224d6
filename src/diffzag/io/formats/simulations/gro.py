"""GROMACS coordinate files of one or many frames, in nanometres and picoseconds.

They are read here, since MDAnalysis reads only the first frame and chemfiles only three decimals.
"""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import quote

_START = re.compile(rb"\n*.*\n[ \t]*\d+[ \t]*\n[ \d]{4}\d[^\n,;]{10}[ \d*]{5}(?: *-?\d+\.\d+){3}")
# Residue number, residue name, atom name and atom number take five characters each.
_NAMES = 20


def _read(file: File, request: Request) -> Particles:
    file.summary.facts |= {"format": "GRO", "lengths": "in nm"}
    return Particles(_frames(Lines(file, request.dialect.encoding)), "t= in the titles, in ps", file.summary)


def _frames(lines: Lines) -> Iterator[Snapshot]:
    labels: tuple[str, ...] = ()
    while (start := _title_and_count(lines)) is not None:
        title, count = start
        rows = lines.atoms(count, lines.number)
        positions = _positions(rows, lines)
        if count != len(labels):
            labels = atoms.made_distinct([f"{row[5:10].strip()}{row[:5].strip()}:{row[10:15].strip()}" for row in rows])
        yield Snapshot(atoms.stated_time(title, "t"), positions, labels, _box(lines))


def _title_and_count(lines: Lines) -> tuple[str, int] | None:
    """A title may be empty, so it is told from blank lines between frames by what follows."""
    before = lines.number
    if (text := lines.next_filled()) is None:
        return None
    if text.isdigit() and lines.number > before + 1:
        return "", lines.count(text)
    return text, lines.count(lines.next_filled())


def _positions(rows: list[str], lines: Lines) -> NDArray[np.float64]:
    """The width of a number follows from the distance between two decimal points, as in GROMACS."""
    points = [found.start() for found in re.finditer(r"\.", rows[0][_NAMES:])] if rows else []
    width = points[1] - points[0] if len(points) > 1 else 8
    x, y, z, end = (_NAMES + k * width for k in range(4))

    fields = [f"{row[x:y]},{row[y:z]},{row[z:end]}" if len(row) >= end else row for row in rows]
    expected = "an atom with three coordinates in fixed columns"
    return atoms.numbers(fields, expected, lines, delimiter=",", usecols=range(3)).reshape(-1, 3)


def _box(lines: Lines) -> NDArray[np.float64] | None:
    row = lines.take(1)
    if not row:
        raise lines.error("the file ends before this frame's box, so it is incomplete")
    if len(row[0].split()) not in (3, 9):
        raise lines.error(f"expected a box of 3 or 9 numbers, found {quote(row[0])}; the file may be incomplete")
    (values,) = atoms.numbers(row, "the numbers of a box", lines)
    # The file gives the diagonal first, and then the other entries row by row.
    return atoms.lattice(np.pad(values, (0, 9 - len(values)))[[0, 3, 4, 5, 1, 6, 7, 8, 2]].reshape(3, 3))


GRO = FileFormat("a GRO file", Particles, lambda file: _START.match(file.text_head), _read, (".gro",))
