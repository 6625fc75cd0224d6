"""Shortened cycles are the ones that people would draw. `test_representatives` holds them to their class."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import rngs
from scipy import ndimage
from scipy.sparse import csgraph, csr_array

import diffzag as dz


def rim(top, left, height, width, columns):
    """The pixels around a rectangle."""
    box = {(i, j) for i in range(top - 1, top + height + 1) for j in range(left - 1, left + width + 1)}
    return {i * columns + j for i, j in box if not (top <= i < top + height and left <= j < left + width)}


def vertices(cycle):
    return set(cycle[cycle >= 0].tolist())


@pytest.mark.parametrize("prime", [2, 3])
def test_holes_that_last_throughout_each_get_their_own_rim(prime):
    video, holes = torch.ones(3, 30, 40), [(3, 4, 2, 3), (3, 20, 5, 1), (15, 5, 4, 4), (20, 25, 1, 1), (12, 30, 3, 6)]
    for top, left, height, width in holes:
        video[:, top : top + height, left : left + width] = 0
    bars = dz.star_zigzag(video, dz.Complex.grid((30, 40)), 0.5, dims=1, coefficients=prime, cycles=True)
    found = [vertices(cycle) for cycle in bars.cycles(1.0).values()]
    assert sorted(map(sorted, found)) == sorted(sorted(rim(*hole, 40)) for hole in holes)


def test_the_ring_of_a_round_hole_follows_its_rim():
    reach = np.hypot(*(np.indices((41, 41)) - 20))
    video = np.stack([reach > 18, reach > 9, reach > 9])
    cycle = dz.star_zigzag(video, dz.Complex.grid((41, 41)), 0.5, dims=1, cycles=True).cycle(0, 2)
    assert vertices(cycle) == set(np.flatnonzero(ndimage.binary_dilation(~video[2], np.ones((3, 3))) & video[2]))


@settings(max_examples=30)
@given(rngs)
def test_holes_that_come_go_and_move_apart_from_one_another_keep_their_own_rims(rng):
    frames, video, rims = 8, torch.ones(8, 24, 36), {}
    for row, column in np.ndindex(2, 3):
        first, last = sorted(rng.integers(-2, frames + 2, 2).clip(0, frames - 1))
        corner = np.array([4, 4])
        for frame in range(first, last + 1):
            corner = (corner + rng.integers(-1, 2, 2)).clip(2, 6)
            (top, left), (height, width) = corner + np.array([12 * row, 12 * column]), rng.integers(3, 5, 2)
            video[frame, top : top + height, left : left + width] = 0
            rims.setdefault(frame, []).append(sorted(rim(top, left, height, width, 36)))
    bars = dz.star_zigzag(video, dz.Complex.grid((24, 36)), 0.5, dims=1, cycles=True)
    for frame, expected in rims.items():
        assert sorted(sorted(vertices(cycle)) for cycle in bars.cycles(frame).values()) == sorted(expected)


@settings(max_examples=5)
@given(rngs)
def test_the_loop_of_a_thick_ring_of_points_is_as_short_as_any(rng):
    angle, reach = np.linspace(0, 2 * np.pi, 150, endpoint=False), rng.uniform(1, 1.6, 150)
    points = reach[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.03, (3, 150, 2))
    bars = dz.rips_zigzag(points, 0.65, dims=1, cycles=True)
    # The shortest loop round the origin joins the two copies of a point in the double cover.
    u, v = np.nonzero(np.linalg.norm(points[1][:, None] - points[1], axis=2) < 0.65)
    wraps = np.abs(angle[u] - angle[v]) > np.pi
    cover = csr_array(
        (np.ones(2 * len(u)), np.array([np.r_[u, u + 150], np.r_[v + 150 * wraps, v + 150 * ~wraps]], np.int32))
    )
    shortest = csgraph.shortest_path(cover, unweighted=True, indices=range(150)).diagonal(150).min()
    assert shortest <= len(bars.cycle(int(bars.lifetime.argmax()), 1.0)) <= shortest + 1


def test_a_void_that_shrinks_is_wrapped_tightly():
    video = torch.ones(3, 9, 9, 9)
    video[0, 1:-1, 1:-1, 1:-1], video[:, 4, 4, 4] = 0, 0
    bars = dz.star_zigzag(video, dz.Complex.grid((9, 9, 9)), 0.5, dims=2, coefficients=5, cycles=True)
    assert len(bars.cycle(0, 2, shorten=False)) > len(bars.cycle(0, 2)) == 6 * 4


@settings(max_examples=20)
@given(rngs, st.sampled_from([2, 3]))
def test_a_cycle_of_degree_0_has_one_vertex_per_component(rng, prime):
    edge_index, weights = rng.integers(0, 40, (2, 90)), rng.random((12, 90))
    bars = dz.graph_zigzag(weights, edge_index, 0.6, 40, dims=0, coefficients=prime, cycles=True)
    for frame, present in enumerate(weights > 0.6):
        _, component = csgraph.connected_components(csr_array((present[present], edge_index[:, present]), (40, 40)))
        for cycle in bars.cycles(frame).values():
            assert len(set(component[cycle[:, 0].numpy()])) == len(cycle)
