"""Protein Data Bank files, through chemfiles. Each model is a frame."""

import re
from collections.abc import Iterator
from itertools import pairwise

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms, chemfiles_trajectory
from diffzag.io.formats.simulations.atoms import Lattice
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, quote

_ATOM = r"(?:ATOM  |HETATM).{24}(?:[ \d-]{3}\d\.\d{3}){3}"
_START = re.compile(rf"(?m)^{_ATOM}|\AHEADER    .*\n(?:[A-Z][A-Z\d ]{{5}}.*\n){{9}}".encode())


def _read(file: File, request: Request) -> Particles:
    file.summary.facts |= {"format": "PDB", "lengths": "in Å"}
    path = file.scratch()
    times, boxes = _copy_atoms(Lines(file, request.dialect.encoding), path)
    frames = _frames(chemfiles_trajectory.read_file(file, path, "PDB"), times, boxes, file.summary)
    return Particles(frames, "t= in the titles, in ps", file.summary)


def _copy_atoms(lines: Lines, path: str) -> tuple[list[float | None], list[Lattice | None]]:
    """Write the models' atoms to `path`. Return each model's time, if its title states one, and its box.

    chemfiles would drop a model that is cut short, it takes only ASCII, and it gives a box to the wrong model.
    """
    times: list[float | None] = []
    boxes: dict[int, Lattice | None] = {}  # by the number of models that began before the CRYST1 record
    time = None
    opened = 0  # the line of a MODEL that has not ended
    has_atoms = False
    with open(path, "w", encoding="ascii", errors="replace") as copy:
        while rows := lines.take(10_000):
            for number, row in enumerate(rows, lines.number - len(rows) + 1):
                if row.startswith(("ATOM", "HETATM")):
                    if not _has_coordinates(row):
                        raise lines.error(f"this atom's coordinates are incomplete: {quote(row[30:60])}", number)
                    times += [] if has_atoms else [time]
                    has_atoms = True
                    copy.write(row + "\n")
                elif row.startswith(("END", "MODEL")):
                    copy.write("END\n" * has_atoms)
                    time = None if has_atoms else time
                    opened = number if row.startswith("MODEL") else 0
                    has_atoms = False
                elif row.startswith("CRYST1"):
                    boxes[len(times)] = _box(row, lines, number)
                elif row.startswith("TITLE") and time is None:
                    time = atoms.stated_time(row, "t")
        copy.write("END\n" * has_atoms)
    if opened:
        raise lines.error("the file ends inside this model, so it is incomplete", opened)
    if not times:
        raise lines.error("the file ends before its first atom")
    follows = 0 not in boxes and len(times) in boxes  # each box comes after its model
    return times, [boxes.get(model + follows) for model in range(len(times))]


def _has_coordinates(row: str) -> bool:
    """Whether z is one number that fills its columns as x and y do. An occupancy that slips in ends too early."""
    return len(row) >= 54 and len(row[46:54].split()) == 1 and (row[53] != " " or " " in row[37] + row[45])


def _box(row: str, lines: Lines, number: int) -> Lattice | None:
    try:
        cell = [float(row[start:stop]) for start, stop in pairwise((6, 15, 24, 33, 40, 47, 54))]
    except ValueError:
        raise lines.error(f"this box is damaged or incomplete: {quote(row)}", number) from None
    # A cube of side 1 is the format's way to say that there is no crystal.
    return None if cell[:3] == [1, 1, 1] else atoms.lattice_of_cell(cell[:3], cell[3:])


def _frames(
    frames: Iterator[Snapshot], times: list[float | None], boxes: list[Lattice | None], summary: Summary
) -> Iterator[Snapshot]:
    sizes = set()
    for frame, time, box in zip(frames, times, boxes, strict=True):
        sizes.add(len(frame.labels))
        yield frame._replace(time=time, box=box)
    if len(sizes) > 1:
        summary.notes.append("the models differ in size; atoms are matched by chain, residue and name")


PDB = FileFormat(
    "a PDB file", Particles, lambda file: _START.search(file.text_head), _read, (".pdb", ".ent"), ("chemfiles",)
)
