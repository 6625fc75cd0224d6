import tracemalloc
from itertools import combinations

import numpy as np
import oracle
import pytest
import torch

import diffzag as dz

VERTEX = dz.Complex.from_simplices([(0,)])
OPTIONS = [
    {"dims": dims, "boundary": boundary} for dims in [(0,), (1,), (0, 1), (2,), (0, 2)] for boundary in ("clip", "pad")
]


def by_definition(tracks, threshold, dims, boundary):
    """The distance to each piece of the exclusion set, keyed by (cell, frame, kind), from {cell: (dim, values)}."""
    found = {}
    for cell, (dim, values) in tracks.items():
        gap = [value - threshold for value in values]
        for i, now in enumerate(gap):
            around = gap[max(i - 1, 0) : i] + gap[i + 1 : i + 2]
            if (dim in dims or dim - 1 in dims) and i + 1 < len(gap):
                found[cell, i, "plateau"] = max(abs(now), abs(gap[i + 1]))
            if dim in dims and len(around) == 2:
                found[cell, i, "dip"] = max(abs(now), *(-other for other in around))
            if dim - 1 in dims and (len(around) == 2 or boundary == "pad"):
                found[cell, i, "peak"] = max([abs(now), *around])
    return found


def assert_margin(margin, item, tracks, threshold, options):
    expected = by_definition(tracks, threshold, **options)
    assert margin.distance[item].item() == pytest.approx(min(expected.values(), default=np.inf), abs=1e-12)
    culprit = tuple(v for v in margin.cell[item].tolist() if v >= 0), margin.frame[item].item(), margin.kind[item]
    assert (expected | {((), -1, "none"): np.inf})[culprit] == pytest.approx(margin.distance[item].item(), abs=1e-12)


def with_cliques(edges, vertices):
    """Tracks of the edges and of all their cliques."""
    return {
        cell: (size - 1, np.min([edges[pair] for pair in combinations(cell, 2)], axis=0))
        for size in (2, 3, 4)
        for cell in combinations(vertices, size)
        if all(pair in edges for pair in combinations(cell, 2))
    }


def draw(rng, *shape):
    """Values around 0.5; half of the time on a lattice, so that they tie with each other and the threshold."""
    return rng.random(shape) if rng.random() < 0.5 else rng.integers(0, 13, shape) / 12


@pytest.mark.parametrize("boundary", ["clip", "pad"])
@pytest.mark.parametrize(("track", "frame", "kind"), [([2.0, 0.3, 2.0], 1, "dip"), ([0.3, 0.3], 0, "plateau")])
def test_the_papers_discontinuities_have_margin_zero(track, frame, kind, boundary):
    margin = dz.margin(torch.tensor(track)[:, None], VERTEX, 0.3, dims=(0,), boundary=boundary)
    assert (margin.distance.item(), margin.frame.item(), margin.cell.tolist()) == (0, frame, [[0]])
    assert margin.kind == (kind,)


def test_the_barcode_jumps_at_the_margin_and_not_before():
    def bars(shift):
        return dz.zigzag(values - shift, VERTEX, 1.0, dims=(0,))

    values = torch.tensor([[0.0], [3.0], [1.25], [3.0], [1.0], [0.0]], dtype=torch.float64)
    distance = dz.margin(values, VERTEX, 1.0).distance.item()
    assert distance == 0.25
    assert dz.bottleneck_distance(bars(distance - 2e-6), bars(distance - 1e-6)) < 1e-5
    assert dz.bottleneck_distance(bars(distance - 1e-6), bars(distance + 1e-6)) > 1


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    "cells", [dz.Complex.from_simplices([(0, 1, 2, 4), (4, 5)]), dz.Complex.grid((2, 3))], ids=repr
)
def test_fixed_complexes(cells, options, monkeypatch):
    monkeypatch.setattr("diffzag._diagnostics.exclusion._BLOCK", 40)
    rng = np.random.default_rng(0)
    for frames in (1, 2, 3, 4, 4, 6):
        x = draw(rng, 3, frames, 6)
        values = np.stack([x[..., cell].min(axis=-1) for cell in cells.cells], axis=-1)
        star = dz.star_margin(torch.tensor(x).view(3, frames, *cells.shape or [6]), cells, 0.5, **options)
        for margin in (star, dz.margin(torch.tensor(values), cells, 0.5, **options)):
            for item in range(3):
                tracks = {cell: (cells.cell_dims[i], values[item, :, i]) for i, cell in enumerate(cells.cells)}
                assert_margin(margin, item, tracks, 0.5, options)


@pytest.mark.parametrize("options", OPTIONS)
def test_rips(options, monkeypatch):
    monkeypatch.setattr("diffzag._diagnostics.exclusion._BLOCK", 10)
    rng = np.random.default_rng(1)
    for frames, scale, attendance in [
        (1, 1, 1),
        (3, 1, 1),
        (4, 1, 0.8),
        (5, 0.6, 1),
        (3, 9, 1),
        (3, 9, 0.7),
        (3, 0, 1),
    ]:
        points, present = scale * draw(rng, 3, frames, 6, 2), rng.random((3, frames, 6)) < attendance
        points[~present] = np.nan
        margin = dz.rips_margin(torch.tensor(points), 0.5, torch.tensor(present), **options)
        for item, (cloud, here) in enumerate(zip(points, present, strict=True)):
            lengths = {(a, b): np.linalg.norm(cloud[:, a] - cloud[:, b], axis=1) for a, b in combinations(range(6), 2)}
            tracks = with_cliques({pair: np.nan_to_num(1 - length) for pair, length in lengths.items()}, range(6))
            assert_margin(margin, item, tracks | {(v,): (0, 1.0 * here[:, v]) for v in range(6)}, 0.5, options)


@pytest.mark.parametrize("between", [None, "union", "intersection"])
@pytest.mark.parametrize("kind", ["box", "distances", "knn"])
def test_dissimilarities_and_their_stages(kind, between):
    rng, stages = np.random.default_rng(3), {"between": between}
    for options in OPTIONS:
        points = 1.2 * draw(rng, rng.integers(1, 5), 6, 2)
        gaps = np.abs(points[:, :, None] - points[:, None])
        lengths, radius = np.linalg.norm(np.minimum(gaps, 1.2 - gaps) if kind == "box" else gaps, axis=-1), 0.5
        if kind == "box":
            margin = dz.rips_margin(points, radius, box=1.2, **options, **stages)
        elif kind == "distances":
            lengths[lengths > 0.9] = np.inf
            margin = dz.distance_margin(np.where(np.tri(6), lengths, 2 * lengths), radius, **options, **stages)
        else:
            reach, radius = np.sort(lengths)[..., 2:4].mean(axis=-1), 1.0
            lengths /= np.maximum(reach[:, :, None], reach[:, None])
            margin = dz.knn_margin(points, 2, **options, **stages)
        values = oracle.staged(2 * radius - lengths, stages)
        tracks = with_cliques({(a, b): values[:, a, b] for a, b in combinations(range(6), 2)}, range(6))
        assert_margin(margin, 0, tracks | {(v,): (0, values[:, v, v]) for v in range(6)}, radius, options)


@pytest.mark.parametrize("options", OPTIONS)
def test_diagonal_pixels_with_unions(options):
    grid, x = dz.Complex.grid((3, 2), periodic=(True, False), diagonals=True), draw(np.random.default_rng(4), 3, 3, 2)
    corners = {(i, j): {(a % 3) * 3 + b for a in (i, i + 1) for b in (j, j + 1)} for i, j in np.ndindex(3, 2)}
    values = oracle.staged(x, {"between": "union"})
    tracks = {
        cell: (dim, np.max([values[:, i, j] for (i, j), own in corners.items() if own >= set(cell)], axis=0))
        for cell, dim in zip(grid.cells, grid.cell_dims, strict=True)
    }
    assert_margin(dz.star_margin(x, grid, 0.5, between="union", **options), 0, tracks, 0.5, options)


@pytest.mark.parametrize("between", ["union", "intersection"])
def test_the_stages_of_a_graph_are_those_of_its_input(between):
    rng = np.random.default_rng(5)
    ends, weights, caps = rng.integers(0, 5, (2, 12)), rng.random((4, 12)).round(1), 0.3 + rng.random((4, 5))
    weights[weights == 0.5] = 0
    staged_weights, staged_caps = (oracle.staged(values, {"between": between}) for values in (weights, caps))
    expected = dz.graph_margin(staged_weights, ends, 0.47, 5, staged_caps, True)
    for given in (weights, torch.tensor(weights).to_sparse()):
        found = dz.graph_margin(given, ends, 0.47, 5, caps, True, between=between)
        assert (found.distance, found.frame, found.kind) == (expected.distance, expected.frame, expected.kind)


def test_a_triangle_that_is_nearly_but_never_present():
    # The first edge just crosses the threshold, but the triangle, low in the first frame too, has a peak.
    triangle = torch.tensor([[0, 0, 1], [1, 2, 2]])
    weights = torch.tensor([[1.0, 0.0, 1.0], [0.49, 1.0, 1.0], [0.0, 1.0, 1.0]], dtype=torch.float64)
    assert dz.graph_margin(weights, triangle, 0.5).distance.item() == pytest.approx(0.5)
    margin = dz.graph_margin(weights, triangle, 0.5, cliques=True)
    assert (margin.cell.tolist(), margin.frame.item(), margin.kind) == ([[0, 1, 2]], 1, ("peak",))
    assert margin.distance.item() == pytest.approx(0.01)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("sparse", [False, True])
def test_graphs(sparse, options):
    rng = np.random.default_rng(2)
    for trial in range(12):
        cliques, capped, union = trial % 3 > 0, trial % 2, trial % 4 >= 2
        graph_of = np.array([0, 2, 0, 2, 0, 0, 2, 0, 3]) if union else np.zeros(9, dtype=int)
        ends = rng.integers(0, 9 if union else 6, (2, 70 if union else 30))
        ends = ends[:, graph_of[ends[0]] == graph_of[ends[1]]]
        shape = (1 if union else 2, rng.integers(1, 6))
        weights = (2 * draw(rng, *shape, ends.shape[1]) - 0.5) * (rng.random((*shape, ends.shape[1])) < 0.6)
        caps = 0.3 + draw(rng, *shape, 9) if capped else np.full((*shape, 9), np.inf)
        given, on_vertices = (torch.tensor(array[0] if union else array) for array in (weights, caps))
        given, batch = given.to_sparse() if sparse else given, torch.tensor(graph_of) if union else None
        margin = dz.graph_margin(given, ends, 0.5, 9, on_vertices if capped else None, cliques, batch, **options)
        assert len(margin.kind) == (4 if union else 2)
        for item in range(len(margin.kind)):
            source, members = (0, np.flatnonzero(graph_of == item)) if union else (item, range(9))
            edges = {}
            for (a, b), track in zip(np.sort(ends.T), weights[source].T, strict=True):
                if a != b and a in members:
                    track = np.minimum(track, caps[source][:, [a, b]].min(axis=1))
                    edges[a, b] = np.maximum(track, edges.get((a, b), -np.inf))
            tracks = with_cliques(edges, members) if cliques else {pair: (1, track) for pair, track in edges.items()}
            tracks |= {(v,): (0, caps[source, :, v]) for v in members if capped}
            assert_margin(margin, item, tracks, 0.5, options)


@pytest.mark.parametrize("kind", ["grid", "rips", "sparse"])
def test_frames_by_cells_is_never_held(kind):
    torch.manual_seed(0)
    grid, video, points = dz.Complex.grid((100, 100)), torch.rand(200, 100, 100), 30 * torch.rand(20, 1000, 2)
    entries = torch.stack((torch.randint(200, (5000,)), torch.randint(50_000, (5000,))))
    contacts = torch.sparse_coo_tensor(entries, torch.rand(5000), (200, 50_000), check_invariants=True)
    run = {
        "grid": lambda: dz.star_margin(video, grid, 0.5),
        "rips": lambda: dz.rips_margin(points, 1.0),
        "sparse": lambda: dz.graph_margin(contacts, torch.randint(2000, (2, 50_000)), 0.5, cliques=True),
    }[kind]
    run()  # Compiling takes memory too.
    tracemalloc.start()
    try:
        assert 0 <= run().distance.item() < 0.1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16e6  # Each has 8 million or more (frame, cell) pairs: 32 MB in float32.


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dz.margin(torch.ones(3, 2), VERTEX, 0.5), "values must have the shape"),
        (lambda: dz.star_margin(torch.ones(3, 1), VERTEX, 0, boundary="pad"), "threshold must be positive"),
        (lambda: dz.rips_margin(torch.ones(3, 2, 2), 0), "radius must be positive"),
        (lambda: dz.rips_margin(torch.ones(3, 2, 2) / 0, 1), "points must be finite"),
        (lambda: dz.graph_margin(torch.ones(3, 1), torch.tensor([0, 1]), 0.5), "edge_index must"),
        (lambda: dz.graph_margin(torch.ones(3, 1), [[0], [1]], 0.5, 2, torch.ones(4, 2)), "vertex_values must"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
