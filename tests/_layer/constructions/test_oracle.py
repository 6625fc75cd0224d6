"""Every kind of input against exact arithmetic and Dionysus."""

import inputs
import numpy as np
import oracle
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD

import diffzag as dz

pytestmark = inputs.SINGLE_FRAMES
frame_counts = st.integers(1, 8)


@settings(max_examples=300)
@given(st.data(), inputs.simplices(), frame_counts)
def test_cell_values(data, simplices, frames):
    cells, options = oracle.closure(simplices), data.draw(inputs.options(frames))
    tracks = dict(zip(cells, data.draw(inputs.values((len(cells), frames))), strict=True))
    for cell in cells:
        tracks[cell] = np.min([tracks[face] for face in oracle.closure([cell])], axis=0)
    values = torch.tensor(np.array(list(tracks.values())).T)
    found = dz.zigzag(values, dz.Complex.from_simplices(simplices), THRESHOLD, **options)
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, THRESHOLD, **options))


@settings(max_examples=300)
@given(st.data(), inputs.simplices(), frame_counts)
def test_star(data, simplices, frames):
    K, options = dz.Complex.from_simplices(simplices), data.draw(inputs.options(frames))
    x = data.draw(inputs.values((frames, K.num_vertices)))
    found = dz.star_zigzag(torch.tensor(x), K, THRESHOLD, **options)
    oracle.assert_same(oracle.listed(found), oracle.bars(oracle.star_tracks(x, simplices), THRESHOLD, **options))


@settings(max_examples=80)
@given(st.data(), st.sampled_from([(1,), (5,), (1, 4), (4, 3), (4, 5), (3, 1, 3), (2, 3, 3)]), st.integers(1, 5))
def test_grid(data, shape, frames):
    x, options = data.draw(inputs.values((frames, *shape))), data.draw(inputs.options(frames))
    found = dz.star_zigzag(torch.tensor(x), dz.Complex.grid(shape), THRESHOLD, **options)
    oracle.assert_same(oracle.listed(found), oracle.bars(oracle.grid_tracks(x), THRESHOLD, **options))


def test_a_void_in_a_volume():
    x = np.full((4, 3, 3, 3), 3.0) + np.random.default_rng(0).random((4, 3, 3, 3))
    x[1:3, 1, 1, 1], x[2, 0, 1, 1] = 0, 0.5
    found = dz.star_zigzag(torch.tensor(x), dz.Complex.grid((3, 3, 3)), THRESHOLD, dims=(0, 1, 2))
    assert len(found.diagram(2)) > 0
    oracle.assert_same(oracle.listed(found), oracle.bars(oracle.grid_tracks(x), THRESHOLD, dims=(0, 1, 2)))


@settings(max_examples=300)
@given(st.data(), frame_counts)
def test_rips(data, frames):
    (points, present), options = data.draw(inputs.clouds(frames)), data.draw(inputs.options(frames))
    tracks = oracle.rips_tracks(points, 1.0, present, max(options["dims"]) + 1)
    points[~present] = np.nan
    found = dz.rips_zigzag(torch.tensor(points), 1.0, None if present.all() else torch.tensor(present), **options)
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, 1.0, **options))


@settings(max_examples=400)
@given(st.data(), inputs.graphs(), frame_counts, st.booleans(), st.booleans(), st.booleans())
def test_graph(data, graph, frames, cliques, capped, sparse):
    (edge_index, vertices), options = graph, data.draw(inputs.options(frames))
    weights = data.draw(inputs.values((frames, edge_index.shape[1])))
    weights[data.draw(inputs.rngs).random(weights.shape) < 0.15] = 0
    on_vertices = data.draw(inputs.values((frames, vertices))) if capped else np.full((frames, vertices), 1e30)
    edges = {}
    for (u, v), track in zip(np.sort(edge_index, axis=0).T.tolist(), weights.T, strict=True):
        edges[u, v] = np.maximum(edges.get((u, v), track), track)
    tracks = oracle.clique_tracks(on_vertices.T, edges, max(options["dims"]) + 1 if cliques else 1)
    found = dz.graph_zigzag(
        torch.tensor(weights).to_sparse() if sparse else torch.tensor(weights),
        torch.tensor(edge_index),
        THRESHOLD,
        num_vertices=vertices,
        vertex_values=torch.tensor(on_vertices) if capped else None,
        cliques=cliques,
        **options,
    )
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, THRESHOLD, **options))
