"""Trajectories through MDAnalysis: a universe, selection or trajectory, and the files that nothing else here reads."""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import FileFormat, ObjectFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.formats.source import File
from diffzag.io.report import Summary

# Files with these suffixes are surely simulations, so it is worth saying what to install.
SUFFIXES = (".arc", ".txyz", ".mol2", ".gsd", ".h5md", ".trz", ".tng", ".dms", ".inpcrd", ".restrt", ".pqr", ".pdbqt")


def _recognises(file: File) -> bool:
    """MDAnalysis knows formats by their names. It is slow to import, so it is not asked about the usual tables."""
    name = os.path.basename(file.name)
    if file.suffix in (".csv", ".tsv", ".txt", ".dat") or not (file.suffix or name.isupper()):
        return False
    if not find_spec("MDAnalysis"):
        return file.suffix in SUFFIXES
    try:
        with warnings.catch_warnings(action="ignore"):
            from MDAnalysis.coordinates.core import get_reader_for

            return bool(get_reader_for(name))
    except (ValueError, TypeError):
        return False


def _read_file(file: File, request: Request) -> Particles:
    import MDAnalysis

    with warnings.catch_warnings(action="ignore"):  # they are about masses and elements
        universe = MDAnalysis.Universe(file.on_disk(), to_guess=())
    file.closing.callback(universe.trajectory.close)
    return _read(universe, request, file.summary)


def _read(source: Any, request: Request, summary: Summary) -> Particles:
    has_atoms = hasattr(source, "universe")
    # A selection that updates itself must stay the object that it is.
    group = (source if hasattr(source, "positions") else source.atoms) if has_atoms else None
    steps = source.universe.trajectory if has_atoms else source
    reader = getattr(steps, "trajectory", steps)  # a slice of a trajectory has its reader here
    with warnings.catch_warnings(record=True, action="always") as counts_frames:  # it warns if it knows no time step
        float(reader.ts.time)
    summary.facts["format"] = f"read by MDAnalysis's {type(reader).__name__}"
    summary.facts["lengths"] = (
        "in Å" if reader.units.get("length") else "in the file's unit, which MDAnalysis takes for Å"
    )
    clock = "the frames' numbers" if counts_frames else "the trajectory, in ps"
    return Particles(_frames(steps, reader, group), clock, summary)


def _frames(steps: Any, reader: Any, group: Any) -> Iterator[Snapshot]:
    start = reader.frame
    indices = None
    try:
        for step in steps:
            found = np.arange(step.n_atoms) if group is None else group.indices
            if indices is None or not np.array_equal(found, indices):
                indices, labels = found, _labels(group, found)
            with warnings.catch_warnings(action="ignore"):
                time = float(step.time)
            box = None if step.dimensions is None else atoms.lattice(step.triclinic_dimensions.astype(np.float64))
            yield Snapshot(time, step.positions[indices], labels, box)
    finally:
        with suppress(OSError, ValueError):  # the file is closed if the reading was given up
            reader[start]


def _labels(group: Any, indices: NDArray[np.int64]) -> tuple[str, ...]:
    """Each atom's name, if the topology has names, and its number in the whole system from 1."""
    names = getattr(group, "names", [""] * len(indices))
    return atoms.by_place(names, (indices + 1).tolist())


UNIVERSE = ObjectFormat(
    "an MDAnalysis trajectory",
    Particles,
    ("MDAnalysis.Universe", "MDAnalysis.AtomGroup", "MDAnalysis.ProtoReader", "MDAnalysis.FrameIteratorBase"),
    _read,
)
OTHER = FileFormat("a simulation's file", Particles, _recognises, _read_file, needs=("MDAnalysis",))
