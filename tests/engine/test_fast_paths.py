"""Every fast path against the general reduction, on inputs larger than the oracle can take."""

from contextlib import contextmanager
from unittest import mock

import inputs
import numpy as np
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD

import diffzag as dz
from diffzag.engine import pairing
from diffzag.engine.events import close_pairs, crossings
from diffzag.engine.pairing.mod2 import reduction

pytestmark = inputs.SINGLE_FRAMES
frame_counts = st.integers(1, 12)


@contextmanager
def general_reduction():
    with mock.patch.object(pairing, "pair", lambda events, dims, *_: pairing.pair_by_reduction(events, dims)):
        yield


def assert_as_general(call):
    with general_reduction():
        expected = call()
    assert_same_barcode(call(), expected)


@settings(max_examples=200)
@given(st.data(), inputs.simplices(), frame_counts)
def test_forest_and_dual_on_simplicial_complexes(data, simplices, frames):
    K, options = dz.Complex.from_simplices(simplices), data.draw(inputs.options(frames))
    x = torch.tensor(data.draw(inputs.values((2, frames, K.num_vertices))))
    assert_as_general(lambda: dz.star_zigzag(x, K, THRESHOLD, **options))


@settings(max_examples=150)
@given(st.data(), st.sampled_from([(2, 2), (12, 9), (25, 25), (5, 6, 4), (3, 4, 3, 3)]), frame_counts)
def test_dual_on_grids(data, shape, frames):
    x, options = torch.tensor(data.draw(inputs.values((2, frames, *shape)))), data.draw(inputs.options(frames))
    assert_as_general(lambda: dz.star_zigzag(x, dz.Complex.grid(shape), THRESHOLD, **options))


@settings(max_examples=150)
@given(st.data(), st.integers(1, 60), frame_counts, st.booleans())
def test_forest_on_graphs(data, vertices, frames, cliques):
    edge_index = torch.tensor(data.draw(inputs.rngs).integers(0, vertices, (2, 4 * vertices)))
    weights, options = torch.tensor(data.draw(inputs.values((frames, 4 * vertices)))), data.draw(inputs.options(frames))
    assert_as_general(lambda: dz.graph_zigzag(weights, edge_index, THRESHOLD, cliques=cliques, **options))


@settings(max_examples=150)
@given(st.data(), frame_counts, st.sampled_from([1, 3, 1000]))
def test_cell_list_and_fundamental_cycles_on_clouds(data, frames, stretch):
    points, present = map(torch.tensor, data.draw(inputs.clouds(frames, most=80)))
    points[:, ::7] *= stretch  # Outliers make the cell list wrap around.
    options = data.draw(inputs.options(frames)) | {"dims": data.draw(st.sampled_from([(0,), (0, 1), (1, 2)]))}
    with general_reduction():
        expected = dz.rips_zigzag(points, 1.0, present, **options)
    with mock.patch.object(close_pairs, "FEW_POINTS", 0):
        assert_same_barcode(dz.rips_zigzag(points, 1.0, present, **options), expected)


@pytest.mark.parametrize("dims", [(1,), (0, 1, 2)])
def test_small_buffers_are_compacted_and_regrown(dims, monkeypatch):
    points = torch.tensor(np.random.default_rng(0).normal(size=(40, 30, 3)))
    expected = dz.rips_zigzag(points, 1.4, dims=dims)
    monkeypatch.setattr(pairing, "ROOM", 0)
    monkeypatch.setattr(crossings, "_BLOCK", 7)
    assert len(expected.diagram(dims[-1])) > 0
    assert_same_barcode(dz.rips_zigzag(points, 1.4, dims=dims), expected)


def test_a_swarm_large_enough_for_blocks():
    rng = np.random.default_rng(0)
    points = torch.tensor(rng.uniform(0, 17, (300, 2)) + rng.normal(0, 0.4, (40, 300, 2)))
    assert_as_general(lambda: dz.rips_zigzag(points, 1.3))


@pytest.mark.parametrize("room", [0, 8])
@pytest.mark.parametrize("longest", [0, 3, 12])
def test_long_cycles_reduced_together(longest, room, monkeypatch):
    points = torch.tensor(np.random.default_rng(0).normal(size=(2, 8, 200, 6)).cumsum(axis=1))
    monkeypatch.setattr(reduction, "LONG", 10**9)
    expected = dz.knn_zigzag(points, 7, dims=(1, 2))
    monkeypatch.setattr(reduction, "LONG", longest)
    monkeypatch.setattr(pairing, "ROOM", room)
    with mock.patch.object(reduction, "absorb_together", wraps=reduction.absorb_together) as together:
        assert_same_barcode(dz.knn_zigzag(points, 7, dims=(1, 2)), expected)
    assert len(together.call_args_list[0].args[3]) > 2 * 64


@settings(max_examples=60)
@given(st.data(), frame_counts, st.sampled_from([0, 1]))
def test_starting_again_from_a_deep_merge_tree(data, frames, patience):
    x, options = torch.tensor(data.draw(inputs.values((2, frames, 9, 8)))), data.draw(inputs.options(frames))
    grid = dz.Complex.grid((9, 8), periodic=data.draw(st.booleans()))
    with mock.patch.object(pairing, "PATIENCE", patience):
        assert_as_general(lambda: dz.star_zigzag(x, grid, THRESHOLD, **options))
