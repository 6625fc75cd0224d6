"""Protein Data Bank files, through chemfiles. Each model is a frame."""

import re
from collections.abc import Iterator

import numpy as np

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.simulations.chemfiles_trajectory import open_trajectory, snapshots
from diffzag.io.formats.simulations.lines import Lines
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, quote

_ATOM = r"(?:ATOM  |HETATM).{24}(?:[ \d-]{3}\d\.\d{3}){3}"
_START = re.compile(rf"(?m)^{_ATOM}|\AHEADER    .*\n(?:[A-Z][A-Z\d ]{{5}}.*\n){{9}}".encode())


def _read(file: File, request: Request) -> Particles:
    file.summary.facts["format"] = "PDB, with lengths in Å"
    path = file.scratch()
    times = _copy_models(Lines(file, request.dialect.encoding), path)
    frames = _frames(snapshots(open_trajectory(file, path, "PDB")), times, file.summary)
    return Particles(frames, "t= in the titles", file.summary)


def _copy_models(lines: Lines, path: str) -> list[float | None]:
    """Write the atoms and boxes to `path`, and give each model's time, if its title states one as in GROMACS.

    chemfiles would drop a model that is cut short without a word, and it takes only plain ASCII.
    """
    times: list[float | None] = []
    time, opened, has_atoms, box = None, 0, False, ""
    with open(path, "w", encoding="ascii", errors="replace") as copy:
        while rows := lines.take(10_000):
            for number, row in enumerate(rows, lines.number - len(rows) + 1):
                if row.startswith(("ATOM", "HETATM")):
                    if len(row) < 54:
                        raise lines.error(f"this atom's record is incomplete: {quote(row)}", number)
                    if not has_atoms:
                        times.append(time)
                        copy.write(box)
                    has_atoms = True
                    copy.write(row + "\n")
                elif row.startswith(("END", "MODEL")):
                    copy.write("END\n" * has_atoms)
                    time = None if has_atoms else time
                    opened, has_atoms = number if row.startswith("MODEL") else 0, False
                elif row.startswith("CRYST1"):
                    box = row + "\n"
                elif row.startswith("TITLE"):
                    time = atoms.stated_time(row, "t") if time is None else time
        copy.write("END\n" * has_atoms)
    if opened:
        raise lines.error("the file ends inside this model, so it is incomplete", opened)
    if not times:
        raise lines.error("the file ends before its first atom")
    return times


def _frames(frames: Iterator[Snapshot], times: list[float | None], summary: Summary) -> Iterator[Snapshot]:
    sizes = set()
    for frame, time in zip(frames, times, strict=True):
        # A cube of side 1 is the format's way to say that there is no crystal.
        is_placeholder = frame.box is not None and np.allclose(frame.box, np.eye(3))
        sizes.add(len(frame.labels))
        yield frame._replace(time=time, box=None if is_placeholder else frame.box)
    if len(sizes) > 1:
        summary.notes.append("the models differ in size; atoms are matched by chain, residue and name")


PDB = FileFormat(
    "a PDB file", Particles, lambda file: _START.search(file.text_head), _read, (".pdb", ".ent"), ("chemfiles",)
)
