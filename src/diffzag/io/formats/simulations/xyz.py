"""Multi-frame XYZ files, plain or extended. They are read here, so that they need no extra."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import quote

_START = re.compile(rb"\s*\d+[ \t]*\n.*\n[ \t]*[A-Za-z]\S*(?:[ \t]+[-+.\d]\S*){3}")
_DECLARED = re.compile(rb"(?i)\s*\d+[ \t]*\n.*\b(lattice|properties) *=")


def _recognises(file: File) -> bool:
    """Whether a file starts with a count of atoms, and either is named `.xyz` or goes on like one."""
    head, is_named = file.text_head, ".xyz" in file.name.lower() or file.suffix == ".extxyz"
    return bool(_START.match(head) or _DECLARED.match(head) or (is_named and re.match(rb"\s*\d+[ \t]*\n", head)))


def _read(file: File, request: Request) -> Particles:
    file.summary.facts["format"] = "XYZ"
    return Particles(_frames(Lines(file, request.dialect.encoding)), "time= in the comment lines", file.summary)


def _frames(lines: Lines) -> Iterator[Snapshot]:
    known: tuple[str, ...] = ()
    labels = known
    while (text := lines.next_filled()) is not None:
        count, start = lines.count(text), lines.number
        comment = "".join(lines.take(1))
        box = _box(comment, lines)
        rows, (element, x) = lines.atoms(count, start), _layout(comment)
        positions = _positions(rows, element, x, lines)
        if count > len(known):
            known += atoms.by_place([row.split()[element] for row in rows])[len(known) :]
        if count != len(labels):
            if labels:
                lines.summary.notes.append("frames differ in size; atoms are matched by their place in the frame")
            labels = known[:count]
        yield Snapshot(atoms.stated_time(comment, "time"), positions, labels, box)


def _positions(rows: list[str], element: int, x: int, lines: Lines) -> NDArray[np.float64]:
    def coordinates(row: str) -> tuple[str, ...]:
        words = row.split()
        return (words[x], words[x + 1], words[x + 2]) if words[element] else ()

    width = len(rows[0].split()) if rows else 0
    if element < width and (values := atoms.columns(rows, range(x, x + 3), width)) is not None:
        return values
    return atoms.numbers(rows, coordinates, "an element and three finite coordinates", lines).reshape(-1, 3)


def _value(key: str, comment: str) -> str | None:
    found = re.search(rf"""(?<!\S){key} *= *(?:"([^"]*)"|'([^']*)'|\{{([^}}]*)\}}|(\[[^=]*\])|(\S+))""", comment, re.I)
    return None if found is None else "".join(found.groups(""))


def _layout(comment: str) -> tuple[int, int]:
    """The columns of the element and of x. Extended XYZ declares them as `name:type:width` triples."""
    starts, column = {}, 0
    for name, width in re.findall(r"(\w+):\w:(\d+)", _value("properties", comment) or ""):
        starts[name.lower()], column = column, column + int(width)
    return starts.get("species", 0), starts.get("pos", 1)


def _box(comment: str, lines: Lines) -> NDArray[np.float64] | None:
    if (text := _value("lattice", comment)) is None:
        return None
    try:
        vectors = np.array(re.findall(r"[^\s,\[\]]+", text), dtype=np.float64).reshape(3, 3)
    except ValueError:
        lines.summary.facts["lattice"] = f"not read, as {quote(text)} is not nine numbers"
        return None
    wraps = [word[0] in "Tt1" for word in re.findall(r"\w+", _value("pbc", comment) or "T")]
    return atoms.lattice(vectors, wraps if len(wraps) == 3 else wraps[:1] * 3)


XYZ = FileFormat("an XYZ file", Particles, _recognises, _read)
