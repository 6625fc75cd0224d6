"""A trajectory that chemfiles has opened, for the user or for one of the formats."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import ObjectFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.source import File
from diffzag.io.report import Summary


@contextmanager
def calling_chemfiles() -> Iterator[list[warnings.WarningMessage]]:
    """Collect its warnings, which are mostly about bonds, and turn its errors into ones that `except` catches."""
    import chemfiles

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield caught
    except chemfiles.ChemfilesError as error:  # a BaseException
        raise OSError(str(error)) from None


def open_trajectory(file: File, path: str, name: str) -> Any:
    import chemfiles

    with calling_chemfiles():
        return file.closing.enter_context(chemfiles.Trajectory(path, "r", name))


def snapshots(trajectory: Any, angstroms: float = 1.0) -> Iterator[Snapshot]:
    """Each frame that has atoms, in units of so many `angstroms`. Of an atom's alternate locations, the first."""
    labels: tuple[str, ...] = ()
    kept = np.empty(0, dtype=np.bool_)
    with calling_chemfiles():
        count = trajectory.nsteps
    for step in range(count):
        with calling_chemfiles():
            frame = trajectory.read_step(step)
            # A frame of a TRR file may hold only velocities or forces.
            if not len(frame.atoms) or ("has_positions" in frame.list_properties() and not frame["has_positions"]):
                continue
            if len(frame.atoms) != len(kept):
                labels, kept = _atoms(frame)
            box = atoms.lattice(np.array(frame.cell.matrix).T / angstroms)
            snapshot = Snapshot(_time(frame), frame.positions[kept] / angstroms, labels, box)
        yield snapshot


def _time(frame: Any) -> float | None:
    properties = frame.list_properties()
    if "time" in properties and isinstance(frame["time"], float):
        # It is mostly stored in float32, whose shortest digits are the ones that were meant.
        return float(str(np.float32(frame["time"]))) if np.float32(frame["time"]) == frame["time"] else frame["time"]
    if "is_unwrapped" in properties:  # a LAMMPS dump
        return frame.step
    return atoms.stated_time(frame["name"], "t") if "name" in properties else None


def _atoms(frame: Any) -> tuple[tuple[str, ...], NDArray[np.bool_]]:
    """The labels of the atoms that are kept, and which those are."""
    names = [atom.name for atom in frame.atoms]
    kept, residues = np.ones(len(names), dtype=np.bool_), frame.topology.residues
    if not len(residues):
        return atoms.by_place(names), kept
    for residue in residues:
        chain = residue["chainid"].strip() if "chainid" in residue.list_properties() else ""
        seen = set()
        for index in map(int, residue.atoms):
            kept[index] = names[index] not in seen or "altloc" not in frame.atoms[index].list_properties()
            seen.add(names[index])
            names[index] = f"{chain}{':' * bool(chain)}{residue.name}{residue.id}:{names[index]}"
    return atoms.made_distinct([name for name, keep in zip(names, kept, strict=True) if keep]), kept


def _read_open(trajectory: Any, request: Request, summary: Summary) -> Particles:
    summary.facts["format"] = "from chemfiles, which gives lengths in Å"
    return Particles(snapshots(trajectory), "the trajectory", summary)


TRAJECTORY = ObjectFormat("a chemfiles trajectory", Particles, ("chemfiles.BaseTrajectory",), _read_open)
