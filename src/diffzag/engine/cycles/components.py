"""Splits a chain into its connected pieces."""

import numpy as np

from diffzag.engine.jit import Ints, Longs, part, signed
from diffzag.engine.pairing.graph.forest import find_root


@part
def components(chain: Longs, faces: Ints, rank: Ints, since: int, owner: Ints) -> Ints:
    """For each term of a chain, the first that it is joined to through faces that enter from the rank `since` on.

    `owner` has a -1 for every cell of the zigzag, and is left so.
    """
    parent = np.arange(len(chain)).astype(np.int32)
    for member in range(len(chain)):
        for face in faces[chain[member, 0]]:
            if face >= 0 and rank[face, 0] >= since:
                if owner[face] >= 0:
                    one, other = find_root(parent, member), find_root(parent, signed(owner[face]))
                    parent[max(one, other)] = min(one, other)
                owner[face] = member
    for member in range(len(chain)):
        parent[member] = parent[parent[member]]
        for face in faces[chain[member, 0]]:
            if face >= 0:
                owner[face] = -1
    return parent
