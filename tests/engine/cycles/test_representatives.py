"""Cycles against their definition, by linear algebra over Z/p."""

from itertools import accumulate

import homology
import inputs
import numpy as np
import oracle
import pytest
import torch
from homology import assert_represented, stays_of
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD

import diffzag as dz
from diffzag.engine.pairing.modp import sweep

primes = st.sampled_from([2, 2, 3, 5, 2**61 - 1])
frame_counts = st.integers(2, 5)
DIMS = (0, 1, 2)


@st.composite
def values(draw, shape):
    """Generic or with ties, but with events far enough apart to look between them."""
    x = THRESHOLD + draw(inputs.rngs).normal(draw(st.sampled_from([0.3, 1.0])), 1, shape)
    return np.round(2 * x) / 2 if draw(st.booleans()) else x


@settings(max_examples=40)
@given(st.data(), inputs.simplices() | st.sampled_from([homology.PROJECTIVE_PLANE, homology.TRIPLE_WRAP]), primes)
def test_complexes(data, simplices, prime):
    K, options = dz.Complex.from_simplices(simplices), data.draw(inputs.options(4))
    x, shorten = data.draw(values((4, K.num_vertices))), data.draw(st.booleans())
    bars = dz.star_zigzag(x, K, THRESHOLD, coefficients=prime, cycles=True, **options)
    stays = stays_of(oracle.star_tracks(x, simplices), THRESHOLD, options["times"], options["boundary"])
    assert_represented(bars, stays, prime, shorten=shorten)


@settings(max_examples=8)
@given(st.data(), st.sampled_from([(5, 6), (3, 3, 3)]), primes, st.booleans())
def test_grids(data, shape, prime, shorten):
    x = data.draw(values((3, *shape))) + 0.5
    bars = dz.star_zigzag(x, dz.Complex.grid(shape), THRESHOLD, dims=DIMS, coefficients=prime, cycles=True)
    assert_represented(bars, stays_of(homology.cube_tracks(x), THRESHOLD), prime, True, shorten)


@settings(max_examples=12)
@given(inputs.rngs, frame_counts, primes, st.booleans())
def test_rips(rng, frames, prime, shorten):
    points = rng.normal(0, 0.45, (9, 3)) + rng.normal(0, 0.15, (frames, 9, 3))
    bars = dz.rips_zigzag(points, 1.0, dims=DIMS, coefficients=prime, cycles=True)
    tracks = oracle.rips_tracks(points, 1.0, np.ones((frames, 9), bool), 3)
    assert_represented(bars, stays_of(tracks, 1.0), prime, shorten=shorten)


@settings(max_examples=25)
@given(st.data(), frame_counts, primes, st.booleans())
def test_graphs(data, frames, prime, cliques):
    edges = np.column_stack(np.triu_indices(7, 1))
    weights = data.draw(values((frames, len(edges)))) - 0.5
    bars = dz.graph_zigzag(weights, edges.T, THRESHOLD, cliques=cliques, dims=DIMS, coefficients=prime, cycles=True)
    on_edges = dict(zip(map(tuple, edges.tolist()), weights.T, strict=True))
    tracks = oracle.clique_tracks(np.full((7, frames), 9.0), on_edges, 3 if cliques else 1)
    assert_represented(bars, stays_of(tracks, THRESHOLD), prime, shorten=data.draw(st.booleans()))


@settings(max_examples=15)
@given(inputs.rngs, primes, st.sampled_from(["union", "intersection"]), st.booleans())
def test_snapshots_and_the_same_events(rng, prime, between, shorten):
    frames = [oracle.closure(rng.permutation(7)[: rng.integers(2, 4)].tolist() for _ in range(14)) for _ in range(4)]
    join = set.union if between == "union" else set.intersection
    stages = [join(set(frames[stage // 2]), frames[(stage + 1) // 2]) for stage in range(7)]
    cells = oracle.closure(cell for frame in frames for cell in frame)
    changes = {cell: np.diff([0, *(cell in stage for stage in stages), 0]) for cell in cells}
    stays = {cell: (np.flatnonzero(change) / 2).tolist() for cell, change in changes.items()}
    options = {"dims": DIMS, "coefficients": prime, "cycles": True}
    assert_represented(dz.snapshot_zigzag(frames, between, **options), stays, prime, shorten=shorten)
    unfinished = [[time for time in times if time < 3.5] for times in stays.values()]
    assert_represented(dz.event_zigzag(cells, unfinished, 3.5, **options), stays, prime, shorten=shorten)


@settings(max_examples=15)
@given(st.data(), inputs.simplices(), primes)
def test_each_frame_by_itself(data, simplices, prime):
    K = dz.Complex.from_simplices(simplices)
    x = data.draw(values((2, K.num_vertices)))
    bars = dz.nn.StarPersistence(K, 0.5, dims=DIMS, coefficients=prime, cycles=True)(x)
    stays = {cell: [0.5, track[1]] for cell, track in oracle.star_tracks(x, simplices).items() if track[1] > 0.5}
    assert_represented(bars[1], stays, prime)


def ring(count, radius=1.0):
    angles = torch.arange(count, dtype=torch.float64) * 2 * torch.pi / count
    return radius * torch.stack([angles.cos(), angles.sin()], dim=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda x, **options: dz.distance_zigzag(torch.cdist(x, x), 0.8, **options),
        lambda x, **options: dz.knn_zigzag(x, 2, **options),
        lambda x, **options: dz.rips_zigzag(x.float(), 0.8, between="union", snap=True, **options),
        lambda x, **options: dz.rips_zigzag(x + 9, 0.8, box=[4.0, 4.0], times=[1e9, 1e9 + 1], **options),
        lambda x, **options: dz.nn.RipsZigzag(0.8, **options)(x),
        lambda x, **options: dz.nn.CloudZigzag(0.8, **options)(x[:1]),
    ],
)
def test_other_constructions_find_a_ring(call):
    bars = call(ring(10).expand(2, 10, 2), dims=1, cycles=True, coefficients=3)
    found = homology.chain_of(bars, 0, (bars.birth + bars.death).item() / 2)
    assert found.keys() == {(v, v + 1) for v in range(9)} | {(0, 9)}
    assert found[0, 1] == found[4, 5] == 3 - found[0, 9]


def test_a_loop_round_a_periodic_grid():
    bars = dz.star_zigzag(torch.ones(2, 4, 6), dz.Complex.grid((4, 6), periodic=(False, True)), 0.5, cycles=True)
    rows, columns = np.unravel_index(bars.cycle(1, 0.5)[:, :2].numpy(), (4, 6))
    assert len(set(rows.ravel())) == 1
    assert sorted(columns.ravel()) == sorted(2 * [*range(6)])


def test_every_item_of_a_batch_has_the_cycles_that_it_has_alone(monkeypatch):
    monkeypatch.setattr("diffzag._layer.threads.CHUNK", 250)  # Two or three items to a call of the engine.
    points = np.random.default_rng(0).uniform(0, 2.2, (7, 4, 12, 2))
    bars = dz.rips_zigzag(points, 1.0, cycles=True)
    together = bars.cycles((bars.birth + bars.death) / 2)
    alone = [dz.rips_zigzag(item, 1.0, cycles=True) for item in points]
    for start, item in zip(accumulate(map(len, alone), initial=0), alone, strict=False):
        for i, cycle in item.cycles((item.birth + item.death) / 2).items():
            assert len(together[start + i]) == len(cycle)
    assert_represented(bars[5], stays_of(oracle.rips_tracks(points[5], 1.0, np.ones((4, 12), bool), 2), 1.0))


def test_graphs_of_a_pytorch_geometric_batch_keep_their_vertex_numbers():
    edge_index = [[3, 4, 5, 0, 1, 2], [4, 5, 3, 1, 2, 0]]
    bars = dz.graph_zigzag(torch.ones(2, 6), edge_index, 0.5, batch=[1, 1, 1, 0, 0, 0], dims=1, cycles=True)
    assert [item.cycle(0, 0).unique().tolist() for item in bars] == [[3, 4, 5], [0, 1, 2]]


def test_buffers_that_run_out_are_enlarged(monkeypatch):
    monkeypatch.setattr(sweep, "ROOM", 0)
    points = np.random.default_rng(1).normal(0, 0.5, (4, 10, 3))
    bars = dz.rips_zigzag(points, 1.0, dims=DIMS, coefficients=3, cycles=True)
    assert_represented(bars, stays_of(oracle.rips_tracks(points, 1.0, np.ones((4, 10), bool), 3), 1.0), 3)
