"""A `Universe`, a selection of its atoms, or its trajectory, as opened by MDAnalysis."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import ObjectFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import atoms
from diffzag.io.report import Summary


def _read(source: Any, request: Request, summary: Summary) -> Particles:
    summary.facts["format"] = "from MDAnalysis, which gives lengths in Å"
    return Particles(_frames(source), "the trajectory, in ps", summary)


def _frames(source: Any) -> Iterator[Snapshot]:
    has_atoms = hasattr(source, "universe")
    # A selection that updates itself must stay the object that it is.
    group = (source if hasattr(source, "positions") else source.atoms) if has_atoms else None
    steps = source.universe.trajectory if has_atoms else source
    reader = getattr(steps, "trajectory", steps)  # a slice of a trajectory has its reader here
    start, indices, labels = reader.frame, None, tuple[str, ...]()
    try:
        for step in steps:
            found = np.arange(step.n_atoms) if group is None else group.indices
            if indices is None or not np.array_equal(found, indices):
                indices, labels = found, _labels(group, found)
            with warnings.catch_warnings(action="ignore"):  # it warns that it counts frames if it knows no time step
                time = float(step.time)
            box = None if step.dimensions is None else atoms.lattice(step.triclinic_dimensions.astype(np.float64))
            yield Snapshot(time, step.positions[indices], labels, box)
    finally:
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
