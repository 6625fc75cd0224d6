"""Stages, snapping, boxes, grids, distances and neighbours, spelled out cell by cell and paired by Dionysus."""

from itertools import combinations, product
from unittest import mock

import gudhi
import inputs
import numpy as np
import oracle
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD
from scipy.spatial.distance import cdist

import diffzag as dz
from diffzag.engine.events import nearest

pytestmark = inputs.SINGLE_FRAMES
frame_counts = st.integers(1, 6)


def assert_as_oracle(found, tracks, threshold, options):
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, threshold, **options))


def distance_tracks(matrices, radius, options, present=None):
    """From (frames, n, n) symmetric distances. Stages are taken on the values of the vertices and edges."""
    present = np.ones(matrices.shape[:2], bool) if present is None else present
    values = oracle.staged(np.where(present[:, :, None] & present[:, None], 2 * radius - matrices, 0), options)
    edges = {(u, v): values[:, u, v] for u, v in combinations(range(values.shape[1]), 2)}
    return oracle.clique_tracks(oracle.staged(2.0 * radius * present, options).T, edges, max(options["dims"]) + 1)


@given(st.data(), inputs.simplices(), frame_counts, st.booleans())
def test_stages_of_stars_and_cells(data, simplices, frames, on_cells):
    K, options = dz.Complex.from_simplices(simplices), data.draw(inputs.staged_options(frames))
    x = data.draw(inputs.values((frames, K.num_vertices)))
    if on_cells:
        tracks = oracle.star_tracks(x, simplices)
        found = dz.zigzag(np.array(list(tracks.values())).T, K, THRESHOLD, **options)
        tracks = {cell: oracle.staged(track, options) for cell, track in tracks.items()}
    else:
        found, tracks = (
            dz.star_zigzag(x, K, THRESHOLD, **options),
            oracle.star_tracks(oracle.staged(x, options), simplices),
        )
    assert_as_oracle(found, tracks, THRESHOLD, options)


@settings(max_examples=200)
@given(st.data(), inputs.graphs(), frame_counts, st.booleans(), st.booleans())
def test_stages_of_graphs(data, graph, frames, capped, sparse):
    (edge_index, vertices), options = graph, data.draw(inputs.staged_options(frames))
    weights = data.draw(inputs.values((frames, edge_index.shape[1])))
    weights[data.draw(inputs.rngs).random(weights.shape) < 0.2] = 0
    caps = data.draw(inputs.values((frames, vertices))) if capped else np.full((frames, vertices), 1e30)
    edges = {}
    for (u, v), track in zip(np.sort(edge_index, axis=0).T.tolist(), oracle.staged(weights, options).T, strict=True):
        edges[u, v] = np.maximum(edges.get((u, v), track), track)
    tracks = oracle.clique_tracks(oracle.staged(caps, options).T, edges, max(options["dims"]) + 1)
    given = torch.tensor(weights).to_sparse() if sparse else weights
    found = dz.graph_zigzag(given, edge_index, THRESHOLD, vertices, caps if capped else None, True, **options)
    assert_as_oracle(found, tracks, THRESHOLD, options)


@given(st.data(), frame_counts)
def test_stages_of_rips(data, frames):
    (points, present), options = data.draw(inputs.clouds(frames, most=8)), data.draw(inputs.staged_options(frames))
    tracks = distance_tracks(np.array([cdist(cloud, cloud) for cloud in points]), 1.0, options, present)
    assert_as_oracle(dz.rips_zigzag(points, 1.0, present, **options), tracks, 1.0, options)


def nearest_images(points, lattices):
    """(frames, n, n), by trying every image within several cells."""
    steps = np.array(list(product(range(-4, 5), repeat=points.shape[2])))
    gaps = points[:, :, None] - points[:, None]
    gaps -= np.rint(gaps @ np.linalg.pinv(lattices)[:, None]) @ lattices[:, None]
    return np.linalg.norm(gaps[:, :, :, None] - (steps @ lattices)[:, None, None], axis=-1).min(axis=-1)


@st.composite
def boxes(draw, frames, axes, longest):
    """The argument `box`, and its lattice at each frame, whose walls are more than 2 apart."""
    rng, kind = draw(inputs.rngs), draw(st.sampled_from(["sides", "slab", "skewed", "skewed"]))
    count = frames if frames != axes and draw(st.booleans()) else 1
    sides = rng.uniform(2.05, longest, axes) * rng.uniform(1, 1.05, (count, 1))
    if kind == "slab":
        sides[:, rng.integers(axes)] = np.inf
    box, lattices = sides, np.nan_to_num(sides, posinf=0)[:, None] * np.eye(axes)
    if kind == "skewed":
        lattices = (np.eye(axes) + rng.uniform(-0.9, 0.9, (axes, axes)) * np.tri(axes, k=-1)) @ lattices
        lattices = lattices[:, rng.permutation(axes)] @ np.linalg.qr(rng.normal(size=(axes, axes)))[0]
        box = lattices = lattices * max(1, 2.05 * np.linalg.norm(np.linalg.inv(lattices), axis=1).max())
    return box if count > 1 else box[0], np.broadcast_to(lattices, (frames, axes, axes))


@given(st.data(), inputs.rngs, st.integers(1, 4), st.integers(1, 3))
def test_boxes(data, rng, frames, axes):
    (box, lattices), options = data.draw(boxes(frames, axes, 2.6)), data.draw(inputs.staged_options(frames))
    points, present = (
        rng.uniform(0, 2, (8, axes)) + rng.normal(0, 0.5, (frames, 8, axes)),
        rng.random((frames, 8)) < 0.9,
    )
    points += rng.integers(-9, 9, points.shape) @ lattices
    tracks = distance_tracks(nearest_images(points, lattices), 1.0, options, present)
    points[~present] = 1e30
    assert_as_oracle(dz.rips_zigzag(points, 1.0, present, box=box, **options), tracks, 1.0, options)


@settings(max_examples=25)
@given(st.data(), inputs.rngs, st.integers(1, 3))
def test_the_cell_list_across_the_walls_of_a_large_box(data, rng, axes):
    box, lattices = data.draw(boxes(2, axes, 18 / axes))
    points = rng.uniform(-9, 9, (45, axes)) / axes + rng.normal(0, 0.3, (2, 45, axes))
    expected = dz.distance_zigzag(nearest_images(points, lattices), 1.0)
    oracle.assert_same(oracle.listed(dz.rips_zigzag(points, 1.0, box=box)), oracle.listed(expected))


def test_a_box_of_many_sides_and_one_per_item():
    rng = np.random.default_rng(0)
    points, sides = rng.uniform(0, 3, (2, 3, 20, 5)), rng.uniform(3, 3.5, (2, 3, 5))
    gaps = np.abs(points[:, :, :, None] - points[:, :, None])
    expected = dz.distance_zigzag(np.linalg.norm(np.minimum(gaps, sides[:, :, None, None] - gaps), axis=-1), 1.5)
    assert len(expected) > 40
    for found, item in zip(dz.rips_zigzag(points, 1.5, box=sides), expected, strict=True):
        oracle.assert_same(oracle.listed(found), oracle.listed(item))


@settings(max_examples=60)
@given(st.data(), st.sampled_from([(1,), (4,), (3, 1), (3, 3), (4, 3), (3, 1, 2)]), st.integers(1, 4), st.booleans())
def test_periodic_and_diagonal_grids(data, shape, frames, diagonals):
    periodic = tuple(length > 2 and data.draw(st.booleans()) for length in shape)
    x, options = data.draw(inputs.values((frames, *shape))), data.draw(inputs.staged_options(frames))
    found = dz.star_zigzag(x, dz.Complex.grid(shape, periodic=periodic, diagonals=diagonals), THRESHOLD, **options)
    assert_as_oracle(found, oracle.grid_tracks(oracle.staged(x, options), periodic, diagonals), THRESHOLD, options)


@pytest.mark.parametrize("diagonals", [False, True])
@pytest.mark.parametrize("periodic", [(False, False, False), (True, False, True), (True, True, True)])
def test_volumes_against_gudhi(periodic, diagonals):
    x, K = (
        np.random.default_rng(0).random((5, 4, 6)),
        dz.Complex.grid((5, 4, 6), periodic=periodic, diagonals=diagonals),
    )
    values = {"top_dimensional_cells" if diagonals else "vertices": -x}
    theirs = gudhi.PeriodicCubicalComplex(**values, periodic_dimensions=list(periodic)).persistence(2)
    expected = sorted((dim, max(-death, -1.0), -birth) for dim, (birth, death) in theirs)
    assert oracle.listed(dz.star_persistence(x[None], K, -1.0, dims=range(4))) == expected


@given(st.data(), inputs.rngs, frame_counts, st.integers(1, 7))
def test_distances_that_are_unequal_whole_or_infinite(data, rng, frames, size):
    options, matrices = data.draw(inputs.staged_options(frames)), rng.uniform(0, 4.5, (frames, size, size))
    if data.draw(st.booleans()):
        matrices = np.where(matrices > 3, np.inf, matrices.round())
    smaller = np.minimum(matrices, matrices.transpose(0, 2, 1))
    matrices[:, 0, 0] = np.nan
    assert_as_oracle(dz.distance_zigzag(matrices, 2.0, **options), distance_tracks(smaller, 2.0, options), 2.0, options)


@pytest.mark.parametrize("boundary", ["clip", "pad"])
def test_distances_have_the_bars_and_gradients_of_rips(boundary):
    points = torch.tensor(np.random.default_rng(0).normal(size=(2, 6, 14, 3)), requires_grad=True)
    radius = torch.tensor(1.5, dtype=torch.float64, requires_grad=True)
    expected = dz.rips_zigzag(points, radius, boundary=boundary)
    found = dz.distance_zigzag(torch.cdist(points, points), radius, boundary=boundary)
    assert torch.equal(found.cell, expected.cell)
    results = [
        (bars.birth, bars.death, *torch.autograd.grad(bars.lifetime.square().sum(), (points, radius)))
        for bars in (found, expected)
    ]
    torch.testing.assert_close(*results)


def dissimilarities(cloud, k):
    lengths = cdist(cloud, cloud)
    reach = np.sort(lengths, axis=1)[:, k : k + 2].mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(lengths == 0, 0, lengths / np.maximum(reach, reach[:, None]))


@settings(max_examples=150)
@given(st.data(), inputs.rngs, frame_counts, st.integers(3, 8), st.sampled_from([1, 2, 9]), st.booleans())
def test_nearest_neighbours_with_ties_and_copies(data, rng, frames, size, axes, whole):
    k, options = data.draw(st.integers(1, size - 2)), data.draw(inputs.staged_options(frames))
    points = rng.integers(0, 2 + 1 // axes, (frames, size, axes)) if whole else rng.normal(size=(frames, size, axes))
    tracks = distance_tracks(np.array([dissimilarities(cloud, k) for cloud in points]), 1.0, options)
    x = torch.tensor(points, dtype=torch.float64, requires_grad=not options["snap"])
    found = dz.knn_zigzag(x, k, **options)
    assert_as_oracle(found, tracks, 1.0, options)
    if x.requires_grad:
        loss = found.lifetime.square().sum()
        fast, slow = (torch.autograd.grad(loss, x, retain_graph=True, create_graph=slow)[0] for slow in (False, True))
        torch.testing.assert_close(fast, slow)  # Which no NaN passes.


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_neighbours_are_exact_in_tight_clusters_far_from_the_origin(dtype):
    rng = np.random.default_rng(0)
    centres = rng.normal(1000, 100, (6, 1, 40))
    cloud = (
        (centres + rng.normal(size=(6, 50, 40)) * np.logspace(-2, 2, 6)[:, None, None]).reshape(-1, 40).astype(dtype)
    )
    with mock.patch.multiple(nearest, _ROWS=64, _DOUBTS=500):
        found, reaches = nearest.find_neighbours(cloud, 5)
    np.testing.assert_array_equal(
        np.column_stack([found, reaches.neighbour[1]]), cdist(cloud, cloud).argsort(axis=1)[:, 1:7]
    )


def test_neighbours_ignore_the_scale_of_each_frame():
    points = torch.tensor(np.random.default_rng(0).normal(size=(4, 30, 12)), dtype=torch.float32)
    scales = 2.0 ** torch.tensor([-80.0, 0.0, 90.0, 7.0])[:, None, None]
    assert_same_barcode(dz.knn_zigzag(points * scales, 4), dz.knn_zigzag(points, 4))


@pytest.mark.parametrize("axes", [2, 10])
@pytest.mark.parametrize("k", [1, 2])
def test_neighbours_that_swap_leave_no_bar_of_rounding(k, axes):
    rng = np.random.default_rng(0)
    points = rng.random((200, axes)) + rng.normal(0, 0.003, (20, 200, axes)).cumsum(axis=0)
    bars, scaled = dz.knn_zigzag(points, k), dz.knn_zigzag(3 * points, k)
    assert bars.lifetime.min() > 1e-6
    torch.testing.assert_close(scaled.lifetime.sort().values, bars.lifetime.sort().values, rtol=0, atol=1e-9)
