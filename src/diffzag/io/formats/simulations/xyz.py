"""Multi-frame XYZ files, plain or extended. They are read here, so that they need no extra."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, quote

_ATOM = rb"[ \t]*\w\S*(?:[ \t]+[-+.\d]\S*){3}"
_START = re.compile(rb"\s*(\d+)[ \t]*\n.*\n(?=[ \t]*([A-Za-z])?)" + _ATOM)
_DECLARED = re.compile(rb"(?i)\s*\d+[ \t]*\n.*\b(lattice|properties) *=")


def _recognises(file: File) -> bool:
    """Whether a file starts with a count of atoms, and either is named `.xyz` or goes on like one."""
    head = file.text_head
    is_named = ".xyz" in file.name.lower() or file.suffix == ".extxyz"
    if _DECLARED.match(head) or (is_named and re.match(rb"\s*\d+[ \t]*\n", head)):
        return True
    if not (start := _START.match(head)) or start[2]:
        return bool(start)
    # Numbers for elements look like a table below its number of rows, until the next frame starts with its own count.
    lines = Lines(replace(file, summary=Summary(file.name)), None)
    lines.next_filled()
    lines.take(min(int(start[1]), 2**24) + 1)
    return (lines.next_filled() or "").isdigit()


def _read(file: File, request: Request) -> Particles:
    file.summary.facts |= {"format": "XYZ", "lengths": "in the file's unit, which by convention is Å"}
    clock = "time= in the comment lines, in the simulation's unit"
    return Particles(_frames(Lines(file, request.dialect.encoding)), clock, file.summary)


def _frames(lines: Lines) -> Iterator[Snapshot]:
    names: dict[int, str] = {}  # by id, from the first frame that has the atom
    known = np.empty(0, dtype=np.int64)
    labels: tuple[str, ...] = ()
    while (text := lines.next_filled()) is not None:
        count = lines.count(text)
        start = lines.number
        comment = "".join(lines.take(1))
        rows = lines.atoms(count, start)
        element, x, identifier = _layout(comment)
        used = [x, x + 1, x + 2, *identifier]
        values = atoms.numbers(rows, "an element and three finite coordinates", lines, usecols=used).reshape(
            count, len(used)
        )
        ids = values[:, 3].astype(np.int64) if identifier else np.arange(1, count + 1)
        order = atoms.order_of(ids, lines)
        if not np.array_equal(ids[order], known):
            if labels and not identifier:
                lines.summary.notes.append("frames differ in size; atoms are matched by their place in the frame")
            known = ids[order]
            names = {
                k: "".join(row.split()[element : element + 1]) for k, row in zip(ids.tolist(), rows, strict=True)
            } | names
            labels = atoms.by_place([names[k] for k in known.tolist()], known.tolist())
        yield Snapshot(atoms.stated_time(comment, "time"), values[order, :3], labels, _box(comment, lines))


def _value(key: str, comment: str) -> str | None:
    found = re.search(rf"""(?<!\S){key} *= *(?:"([^"]*)"|'([^']*)'|\{{([^}}]*)\}}|(\[[^=]*\])|(\S+))""", comment, re.I)
    return None if found is None else "".join(found.groups(""))


def _layout(comment: str) -> tuple[int, int, list[int]]:
    """The columns of the element, of x, and of the id if there is one. Extended XYZ declares `name:type:width`."""
    starts = {}
    column = 0
    identifier = []
    for name, kind, width in re.findall(r"(\w+):(\w):(\d+)", (_value("properties", comment) or "").lower()):
        starts[name] = column
        identifier += [column] if name in ("id", "ids", "atom_id", "particle_identifier") and kind != "s" else []
        column += int(width)
    return starts.get("species", 0), starts.get("pos", 1), identifier[:1]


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
