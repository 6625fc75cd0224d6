"""Linear algebra over Z/p, to check cycles without the library. A chain maps cells to coefficients."""

from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import oracle

# The projective plane on six vertices, and a disc that is glued three times round a triangle.
PROJECTIVE_PLANE = [(0, 1, 2), (0, 2, 3), (0, 3, 4), (0, 4, 5), (0, 1, 5)]
PROJECTIVE_PLANE += [(1, 2, 4), (2, 3, 5), (1, 3, 4), (2, 4, 5), (1, 3, 5)]
TRIPLE_WRAP = [
    triangle
    for i in range(9)
    for triangle in ((i % 3, (i + 1) % 3, 3 + i), ((i + 1) % 3, 3 + i, 3 + (i + 1) % 9), (3 + i, 3 + (i + 1) % 9, 12))
]


def simplex_boundary(cell):
    return {cell[:i] + cell[i + 1 :]: (-1) ** i for i in range(len(cell))} if len(cell) > 1 else {}


def cube_boundary(cell):
    """Of sorted corners, oriented by the axes from the last to the first."""
    axes = len(cell).bit_length() - 1
    corners = np.reshape(cell, (2,) * axes)
    sides = product(range(axes), (0, 1))
    return {tuple(corners.take(far, -1 - axis).ravel().tolist()): (-1) ** (axis + far + 1) for axis, far in sides}


def cube_tracks(x):
    """The value at each frame of every cube of a grid."""
    number, flat = np.arange(x[0].size).reshape(x.shape[1:]), x.reshape(len(x), -1)
    places = np.ndindex(*(2 * n - 1 for n in x.shape[1:]))
    cubes = [number[tuple(slice(a // 2, (a + 1) // 2 + 1) for a in place)].ravel().tolist() for place in places]
    return {tuple(cube): flat[:, cube].min(axis=1) for cube in cubes}


def combined(terms, prime):
    total = {}
    for chain, factor in terms:
        for cell, coefficient in chain.items():
            total[cell] = (total.get(cell, 0) + factor * coefficient) % prime
    return {cell: coefficient for cell, coefficient in total.items() if coefficient}


class Span:
    def __init__(self, chains, prime):
        self.pivots, self.prime = {}, prime
        for chain in chains:
            self.add(chain)

    def rest(self, chain):
        chain = combined([(chain, 1)], self.prime)
        while chain and (other := self.pivots.get(top := max(chain))):
            chain = combined([(chain, 1), (other, -chain[top] * pow(other[top], -1, self.prime))], self.prime)
        return chain

    def add(self, chain):
        """Whether the chain was independent."""
        if chain := self.rest(chain):
            self.pivots[max(chain)] = chain
        return bool(chain)


def chain_of(bars, i, t, shorten=True):
    cells = [tuple(v for v in cell if v >= 0) for cell in bars.cycle(i, t, shorten=shorten).tolist()]
    assert len(set(cells)) == len(cells)
    return dict(zip(cells, bars.cycle_coefficients(i, t, shorten=shorten).tolist(), strict=True))


def stays_of(tracks, threshold, times=None, boundary="clip"):
    """For each cell, the times at which it enters, leaves, enters and so on."""
    stamps = list(map(Fraction, range(len(next(iter(tracks.values())))) if times is None else times))
    found = {
        cell: oracle.crossings(track.tolist(), stamps, 1, threshold, boundary, False) for cell, track in tracks.items()
    }
    return {cell: [float(time) for _, time in crossings] for cell, crossings in found.items() if crossings}


def assert_represented(bars, stays, prime=2, cubical=False, shorten=True):
    """Between all events, the cycles are a basis; across each, they keep their class, or bound if an event says so."""
    boundary = {cell: (cube_boundary if cubical else simplex_boundary)(cell) for cell in stays}
    dim = {cell: len(cell).bit_length() - 1 if cubical else len(cell) - 1 for cell in stays}

    def boundaries(cells, degree):
        return Span((boundary[cell] for cell in cells if dim[cell] == degree + 1), prime)

    before, earlier = set(), {}
    for start, stop in pairwise(sorted({time for times in stays.values() for time in times})):
        t = (start + stop) / 2
        present = {cell for cell, times in stays.items() if sum(time < t for time in times) % 2}
        now = {i: chain_of(bars, i, t, shorten) for i in np.flatnonzero((bars.birth < t) & (t < bars.death)).tolist()}
        for degree in bars.dims:
            span, cells = boundaries(present, degree), {cell for cell in present if dim[cell] == degree}
            for chain in (chain for i, chain in now.items() if bars.dim[i] == degree):
                assert chain.keys() <= cells
                assert not combined([(boundary[cell], factor) for cell, factor in chain.items()], prime)
                assert span.add(chain)
            assert len(span.pivots) == len(cells) - len(boundaries(present, degree - 1).pivots)
            either = boundaries(before | present, degree)
            for i in (i for i in {*earlier, *now} if bars.dim[i] == degree):
                opened, filled = i not in earlier and bars.birth_sign[i] < 0, i not in now and bars.death_sign[i] > 0
                if opened or filled or (i in earlier and i in now):
                    assert not either.rest(combined([(earlier.get(i, {}), 1), (now.get(i, {}), -1)], prime))
        before, earlier = present, now
