"""Reads frames with chemfiles. Run as a script, it writes those of a file to standard output, as pickles.

A damaged file can crash chemfiles, so files are read in a process of their own. This module imports nothing of
diffzag, which lets that process start without torch.
"""

import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np


def read_frames(trajectory: Any) -> Iterator[dict[str, Any]]:
    """Yield each frame that has positions, in Å. Its `names` are given only where the number of atoms changes."""
    kept = np.empty(0, dtype=np.bool_)
    for step in range(trajectory.nsteps):
        with warnings.catch_warnings(action="ignore"):  # they are about bonds and elements
            frame = trajectory.read_step(step)
        stated = {name: frame[name] for name in frame.list_properties()}
        # A frame of a TRR file may hold only velocities or forces.
        if not len(frame.atoms) or not stated.get("has_positions", True):
            continue
        if len(frame.atoms) != len(kept):
            stated["names"], kept = _names(frame)
        yield stated | {
            "step": frame.step,
            "positions": np.asarray(frame.positions)[kept],
            "cell": np.array(frame.cell.matrix).T,
            "has_residues": bool(len(frame.topology.residues)),
        }


def _names(frame: Any) -> tuple[list[str], np.ndarray]:
    """Name the atoms like `A:GLY1:CA`, keeping only the first of an atom's alternate locations, and mark those kept."""
    names = [atom.name for atom in frame.atoms]
    kept = np.ones(len(names), dtype=np.bool_)
    for residue in frame.topology.residues:
        chain = residue["chainid"].strip() if "chainid" in residue.list_properties() else ""
        seen = set()
        for index in map(int, residue.atoms):
            kept[index] = names[index] not in seen or "altloc" not in frame.atoms[index].list_properties()
            seen.add(names[index])
            names[index] = f"{chain}{':' * bool(chain)}{residue.name}{residue.id}:{names[index]}"
    return [name for name, keep in zip(names, kept, strict=True) if keep], kept


def _write_frames(path: str, kind: str) -> None:
    """Write each frame, and then None, or else the text of the error."""
    import chemfiles

    with suppress(ImportError, ValueError, OSError):  # not every system can limit a process
        import resource

        # A damaged count of atoms must not take the machine's memory, and a crash must leave no core dump.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (2**31 + 500 * os.path.getsize(path),) * 2)
    try:
        for frame in read_frames(chemfiles.Trajectory(path, "r", kind)):
            pickle.dump(frame, sys.stdout.buffer)
    except chemfiles.ChemfilesError as error:
        pickle.dump(str(error), sys.stdout.buffer)
    else:
        pickle.dump(None, sys.stdout.buffer)


if __name__ == "__main__":
    _write_frames(*sys.argv[1:])
