"""Trajectories through chemfiles: a file that it reads in a child process, or one that the user has opened."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from diffzag.io.formats.content import ObjectFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms, chemfiles_frames, dcd_header
from diffzag.io.formats.source import File
from diffzag.io.report import Summary, damaged


def read_file(file: File, path: str, kind: str, angstroms: float = 1.0) -> Iterator[Snapshot]:
    """Read the format `kind` from `path`, in units of so many `angstroms`. A crash of chemfiles becomes an error."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", chemfiles_frames.__file__, path, kind]
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)
    file.closing.enter_context(child)
    file.closing.callback(child.kill)
    return _snapshots(_received(child), angstroms)


def _received(child: Any) -> Iterator[dict[str, Any]]:
    try:
        while isinstance(message := pickle.load(child.stdout), dict):
            yield message
    except (EOFError, pickle.UnpicklingError):
        message = f"chemfiles crashed on it, with the status {child.wait()}"
    if message is not None:
        raise OSError(message)


def _snapshots(frames: Iterator[dict[str, Any]], angstroms: float) -> Iterator[Snapshot]:
    labels: tuple[str, ...] = ()
    for frame in frames:
        if "names" in frame:
            labels = (atoms.made_distinct if frame["has_residues"] else atoms.by_place)(frame["names"])
        yield Snapshot(_time(frame), frame["positions"] / angstroms, labels, atoms.lattice(frame["cell"] / angstroms))


def _time(frame: dict[str, Any]) -> float | None:
    if isinstance(time := frame.get("time"), float):
        # It is mostly stored in float32, whose shortest digits are the ones that were meant.
        return float(str(np.float32(time))) if np.float32(time) == time else time
    if "is_unwrapped" in frame:  # a LAMMPS dump
        return frame["step"]
    return atoms.stated_time(frame.get("name", ""), "t")


def _read_open(trajectory: Any, request: Request, summary: Summary) -> Particles:
    import chemfiles

    def frames() -> Iterator[Snapshot]:
        try:
            yield from _snapshots(chemfiles_frames.read_frames(trajectory), 1.0)
        except chemfiles.ChemfilesError as error:  # a BaseException, which `except Exception` would miss
            raise damaged(summary, "the trajectory", error) from None

    summary.facts["lengths"] = "in Å, as chemfiles gives them"
    if os.path.isfile(trajectory.path):
        with open(trajectory.path, "rb") as file:
            if header := dcd_header.parse(file.read(1024)):
                return header.timed(frames(), summary)
    return Particles(frames(), "the trajectory, in ps, or in steps for a LAMMPS dump", summary)


TRAJECTORY = ObjectFormat("a chemfiles trajectory", Particles, ("chemfiles.BaseTrajectory",), _read_open)
