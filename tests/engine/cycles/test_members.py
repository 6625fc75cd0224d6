"""The members of the living bars against SciPy's components."""

import inputs
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import diffzag as dz


def components(present, linked):
    labels = connected_components(linked & present & present[:, None], directed=False)[1]
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels[present]))


def members_at(bars, t):
    alive = (bars.birth <= t) & ((t < bars.death) | ((t == bars.death) & (bars.death_sign == 0))) & (bars.dim == 0)
    return sorted(bars.members(bar, t).tolist() for bar in alive.nonzero()[:, 0])


@settings(max_examples=60)
@given(st.data(), inputs.rngs, st.integers(2, 12), st.sampled_from([0.3, 0.6, 0.85]), st.booleans())
def test_they_partition_the_present_vertices(data, rng, size, threshold, snap):
    """With `snap` the values tie, and the times are those of the frames."""
    weights, caps = rng.random((2, 7, size, size)), rng.random((2, 7, size)) + data.draw(st.sampled_from([0.4, 1]))
    weights, caps = (weights.round(1), caps.round(1)) if snap else (weights, caps)
    weights = np.minimum(np.minimum(weights, weights.swapaxes(2, 3)), np.minimum(caps[..., None], caps[..., None, :]))
    edge_index = np.indices((size, size)).reshape(2, -1)
    bars = dz.graph_zigzag(weights.reshape(2, 7, -1), edge_index, threshold, size, caps, True, snap=snap, cycles=True)
    for item in range(2):
        for t in range(7) if snap else [0, 6, *rng.uniform(0, 6, 5)]:
            mix = np.maximum(0, 1 - np.abs(np.arange(7) - t))
            present, linked = (np.tensordot(mix, x[item], 1) > threshold for x in (caps, weights))
            assert members_at(bars[item], t) == components(present, linked)


def test_a_group_that_splits_off_and_returns_is_the_new_bar():
    weights = torch.ones(5, 5)
    weights[2, 1] = 0  # A path of six loses its second edge for a frame.
    bars = dz.graph_zigzag(weights, [[0, 1, 2, 3, 4], [1, 2, 3, 4, 5]], 0.5, dims=0, cycles=True)
    assert bars.diagram(0).tolist() == [[0, 4], [1.5, 2.5]]
    assert [bars.members(1, t).tolist() for t in (1.5, 2, 2.5)] == [[0, 1]] * 3
    assert [bars.members(0, t).tolist() for t in (1, 2, 4)] == [[0, 1, 2, 3, 4, 5], [2, 3, 4, 5], [0, 1, 2, 3, 4, 5]]


def test_the_part_that_vanishes_first_is_the_new_bar_even_if_it_is_larger():
    simplices = [(7,), (8,), (9,), (7, 8), (8, 9)]
    bars = dz.event_zigzag(simplices, [[0, 5], [0, 5], [0], [0, 5], [0, 2]], end=9, dims=0, cycles=True)
    assert bars.diagram(0).tolist() == [[0, 9], [2, 5]]
    assert [bars.members(bar, 3).tolist() for bar in (0, 1)] == [[9], [7, 8]]


def test_in_ordinary_persistence_a_bar_holds_its_own_peak():
    bars = dz.star_persistence([[2.0, 3, 2.5, 1, 5]], dz.Complex.grid((5,)), 0.0, dims=0, cycles=True)
    assert bars.diagram(0).tolist() == [[0, 5], [1, 3]]
    assert [bars.members(bar, 2.2).tolist() for bar in (0, 1)] == [[4], [1, 2]]


def test_errors():
    square = torch.tensor([[0.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]]).expand(2, 4, 2)
    with pytest.raises(ValueError, match="Compute them with cycles=True"):
        dz.rips_zigzag(square, 1.2).members(0, 0.5)
    bars = dz.rips_zigzag(square, 1.2, cycles=True)
    with pytest.raises(ValueError, match="bar 1 has degree 1"):
        bars.members(1, 0.5)
    with pytest.raises(ValueError, match="t must lie within bar 0"):
        bars.members(0, 2)
