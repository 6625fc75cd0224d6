"""Reference barcodes that share nothing with the library: exact crossing times, paired by Dionysus."""

from fractions import Fraction
from itertools import combinations, product

import dionysus
import numpy as np


def closure(simplices):
    faces = {face for s in simplices for n in range(1, len(s) + 1) for face in combinations(sorted(s), n)}
    return sorted(faces, key=lambda face: (len(face), face))


def staged(values, options):
    """The frames along the first axis, with what `options["between"]` puts between them."""
    join = {"union": np.maximum, "intersection": np.minimum}.get(options["between"])
    return np.insert(values, range(1, len(values)), join(values[:-1], values[1:]), axis=0) if join else values


def crossings(track, stamps, step, threshold, boundary, snap):
    """The alternating entries and exits of one cell as (interval, time), in fractions. `step` is for a lone stage."""
    values, level = [Fraction(max(v, -1e100)) for v in track], Fraction(threshold)
    if boundary == "pad":
        before, after = (stamps[1] - stamps[0], stamps[-1] - stamps[-2]) if len(stamps) > 1 else (step, step)
        values, stamps = [0, *values, 0], [stamps[0] - before, *stamps, stamps[-1] + after]
    found = [(-1, stamps[0])] if values[0] > level else []
    for k in range(len(values) - 1):
        if (values[k] > level) != (values[k + 1] > level):
            time = stamps[k] + (stamps[k + 1] - stamps[k]) * (level - values[k]) / (values[k + 1] - values[k])
            if found and found[-1][1] == time and not snap:
                found.pop()
            else:
                found.append((k, time))
    return [*found, (len(values), stamps[-1])] if values[-1] > level else found


def bars(tracks, threshold, dims=(0, 1), times=None, boundary="clip", between=None, snap=False, coefficients=2):
    """Sorted (degree, birth, death) from each simplex's value at every stage. The `times` are those of frames."""
    stages, step = len(next(iter(tracks.values()), [0])), Fraction(1, 2 if between else 1)
    stamps = [step * stage for stage in range(stages)]
    if times is not None:
        stamps = [Fraction(t) for t in np.interp([float(stamp) for stamp in stamps], range(len(times)), times)]
    events = []
    for simplex, track in tracks.items():
        found = crossings([float(v) for v in track], stamps, step, threshold, "clip" if snap else boundary, snap)
        for i, (interval, time) in enumerate(found):
            # At one instant, entries go first here; the engine has exits first.
            events.append((interval, time, i % 2, -len(simplex) if i % 2 else len(simplex), simplex))
    if not events:
        return []
    events.sort()
    ranks = {}
    for rank, (*_, simplex) in enumerate(events):
        ranks.setdefault(simplex, []).append(rank)
    filtration = dionysus.Filtration([list(simplex) for simplex in ranks])
    diagrams = dionysus.zigzag_homology_persistence(filtration, list(ranks.values()), prime=coefficients)[1]
    stamps.append(2 * stamps[-1] - stamps[-2] if stages > 1 else stamps[0] + step)
    ends = [stamps[min(interval + 1, stages)] if snap else time for interval, time, *_ in events]
    found = [(d, ends[int(p.birth)], ends[int(p.death)]) for d, dgm in enumerate(diagrams) for p in dgm]
    return sorted((d, float(birth), float(death)) for d, birth, death in found if d in dims and death > birth)


def star_tracks(x, simplices):
    return {simplex: x[:, list(simplex)].min(axis=1) for simplex in closure(simplices)}


def clique_tracks(vertex, edge, top):
    """Every clique of up to `top + 1` vertices, from the tracks of the vertices and a mapping of edges to theirs."""
    tracks = {(v,): track for v, track in enumerate(vertex)}
    for size in range(2, top + 2):
        for simplex in combinations(range(len(vertex)), size):
            if all(pair in edge for pair in combinations(simplex, 2)):
                parts = [edge[pair] for pair in combinations(simplex, 2)] + [vertex[v] for v in simplex]
                tracks[simplex] = np.min(parts, axis=0)
    return tracks


def rips_tracks(points, radius, present, top):
    edge = {}
    for u, v in combinations(range(points.shape[1]), 2):
        length = np.sqrt(((points[:, u] - points[:, v]) ** 2).sum(axis=1))
        edge[u, v] = np.where(present[:, u] & present[:, v], 2 * radius - length, 0)
    return clique_tracks(np.where(present, 2.0 * radius, 0.0).T, edge, top)


def grid_tracks(x, periodic=None, diagonals=False):
    """The barycentric subdivision of a cubical grid: a simplex for each chain of cubes, valued as its largest.

    A cube has an odd coordinate along the axes that it spans. The entries of `x` are at all even ones, or all odd ones.
    """
    wraps = periodic or [False] * (x.ndim - 1)
    sizes = [2 * n + (0 if wrap else 1 if diagonals else -1) for n, wrap in zip(x.shape[1:], wraps, strict=True)]

    def beside(c, axis):
        return [other % sizes[axis] for other in (c - 1, c + 1) if wraps[axis] or 0 <= other < sizes[axis]]

    number = {cube: i for i, cube in enumerate(product(*map(range, sizes)))}
    cofaces, value = [], []
    for cube, i in number.items():
        around = product(*([c] if c % 2 else [c, *beside(c, axis)] for axis, c in enumerate(cube)))
        cofaces.append([number[big] for big in around if number[big] != i])
        entries = product(*([c] if c % 2 == diagonals else beside(c, axis) for axis, c in enumerate(cube)))
        value.append((np.max if diagonals else np.min)([x[:, *(c // 2 for c in at)] for at in entries], axis=0))
    chains = [(i,) for i in number.values()]
    for chain in chains:
        chains.extend((*chain, j) for j in cofaces[chain[-1]])
    return {tuple(sorted(chain)): value[chain[-1]] for chain in chains}


def listed(barcode):
    return sorted(zip(barcode.dim.tolist(), barcode.birth.tolist(), barcode.death.tolist(), strict=True))


def assert_same(found, expected, tolerance=1e-9):
    """Equal as multisets of (degree, birth, death), apart from bars shorter than the tolerance."""
    left = list(expected)
    for bar in found:
        twins = (e for e in left if e[0] == bar[0] and max(abs(e[1] - bar[1]), abs(e[2] - bar[2])) <= tolerance)
        if twin := next(twins, None):
            left.remove(twin)
        else:
            assert 0 < bar[2] - bar[1] <= tolerance, f"unexpected bar {bar}"
    assert not [bar for bar in left if bar[2] - bar[1] > tolerance], "missing bars"


def betti(simplices, degree):
    """The Betti number over Z/2, from the ranks of two boundary matrices."""

    def rank(size):
        row = {face: i for i, face in enumerate(s for s in simplices if len(s) == size - 1)}
        pivots = {}
        for simplex in (s for s in simplices if len(s) == size > 1):
            column = sum(1 << row[face] for face in combinations(simplex, size - 1))
            while column.bit_length() in pivots:
                column ^= pivots[column.bit_length()]
            if column:
                pivots[column.bit_length()] = column
        return len(pivots)

    return sum(len(s) == degree + 1 for s in simplices) - rank(degree + 1) - rank(degree + 2)
