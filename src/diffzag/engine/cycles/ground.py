"""The complex in which cycles are shortened: every cell with its cofaces, of which some are present in each state."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from diffzag.engine.interface import Events
from diffzag.engine.jit import Ints, Longs, signed, step
from diffzag.engine.pairing.modp.chains import Vector, add, times, zero_vector


class Ground(NamedTuple):
    """The cells of a zigzag with their faces and cofaces. A chain is an array of rows (cell, coefficient)."""

    faces: Ints
    signs: Longs  # Of the columns of `faces`, in Z/p.
    rank: Ints
    first: Longs  # The cofaces of cell `c` are cofaces[first[c] : first[c + 1]], in order of entry.
    cofaces: Ints
    prime: int
    mark: Ints  # Scratch space: -1 for every cell, between uses.
    total: Vector  # Scratch space: zero between uses.


def ground_of(events: Events, prime: int) -> Ground:
    """Index the cofaces of a zigzag's cells."""
    cells, order, _ = events
    count = len(cells.faces)
    faces = cells.faces[order.by_entry]
    member, side = np.nonzero(faces >= 0)
    # Sorting by face keeps the order of entry. SciPy's conversion does that in linear time.
    incidence = csr_array((order.by_entry[member], (faces[member, side], member)), shape=(count, count))
    first = incidence.indptr.astype(np.int64)
    mark = np.full(count, -1, np.int32)
    signs = cells.signs % prime
    return Ground(cells.faces, signs, order.rank, first, incidence.data, prime, mark, zero_vector(count))


@step
def is_present(ground: Ground, cell: int, state: int) -> bool:
    """Return whether a cell has entered and not yet left."""
    return (ground.rank[cell, 0] < state) & (ground.rank[cell, 1] >= state)


@step
def add_chain(ground: Ground, chain: Longs) -> None:
    """Add a chain to `ground.total`."""
    for term in range(len(chain)):
        add(ground.total, chain[term, 0], chain[term, 1], ground.prime)


@step
def add_boundary(total: Vector, faces: Ints, signs: Longs, coface: int, factor: int, prime: int) -> None:
    """Add a multiple of a cell's boundary."""
    for side in range(faces.shape[1]):
        if faces[coface, side] >= 0:
            add(total, signed(faces[coface, side]), times(factor, signs[side], prime), prime)
