import numpy as np
import oracle
import pytest
import torch
from barcodes import batches, per_diagram, random_batch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import diffzag as dz

# Uneven, and on the same halves as the bars' ends.
grids = st.lists(st.integers(-1, 20), min_size=2, max_size=6, unique=True).map(lambda t: np.array(sorted(t)) / 2)
smoothings = st.sampled_from([0.2, 0.5, 1.3, 50.0])
exponents = st.sampled_from([-1, 0, 0.5, 2])


def alive(diagram, times):
    """`(bars, *times.shape)`."""
    return np.less_equal.outer(diagram[:, 0], times) & np.greater.outer(diagram[:, 1], times)


@settings(max_examples=40)
@given(batches, grids)
def test_the_exact_count(bars, times):
    expected = per_diagram(lambda d: alive(d, times).T.astype(int) @ alive(d, times), bars)
    np.testing.assert_array_equal(dz.survival(bars, times), expected)


@settings(max_examples=30)
@given(batches, grids, smoothings)
def test_the_smoothed_count_is_a_mean_over_the_kernels_quantiles(bars, times, smoothing):
    def quantiles(t):
        fine = np.linspace(max(times[0], t - smoothing), min(times[-1], t + smoothing), 2001)
        mass = np.cumsum(1 - ((fine[1:] / 2 + fine[:-1] / 2 - t) / smoothing) ** 2)
        return np.interp((np.arange(2000) + 0.5) / 2000, np.append(0, mass / mass[-1]), fine)

    moved = np.array([quantiles(t) for t in times])
    expected = per_diagram(lambda d: np.einsum("biq,bjq->ij", alive(d, moved) / 2000, alive(d, moved)), bars)
    np.testing.assert_allclose(dz.survival(bars, times, smoothing=smoothing), expected, atol=4e-3)


@pytest.mark.parametrize("smoothing", [0, 0.3, 1, 9])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_diagonal_is_the_betti_curve_also_for_bars_that_are_cut(dtype, smoothing):
    bars = dz.rips_zigzag(torch.rand(2, 5, 12, 2, generator=torch.Generator().manual_seed(0)).to(dtype), 0.4)
    diagonal = dz.survival(bars, np.linspace(0, 4, 13), smoothing=smoothing).diagonal(dim1=2, dim2=3)
    assert diagonal[:, 0, -1].all()
    torch.testing.assert_close(diagonal, dz.betti_curve(bars, (0, 4), 13, smoothing=smoothing), rtol=1e-4, atol=0)


@settings(max_examples=30)
@given(batches, grids, exponents)
def test_the_descriptors_follow_their_definitions(bars, times, exponent):
    later = np.append(times, 2 * times[-1] - times[-2])

    def shares(diagram):
        living = alive(diagram, times)
        return np.array([living[column].mean(0) if column.any() else 0 * times for column in living.T])

    def profile(diagram):
        rows = enumerate(shares(diagram))
        return [
            np.average(np.delete(row, i), weights=abs(np.delete(times, i) - times[i]) ** exponent) for i, row in rows
        ]

    def births(diagram):
        found = np.zeros(len(times))
        for seen in filter(len, map(np.flatnonzero, alive(diagram, times))):
            found[seen[0]] += (later[seen[-1] + 1] - times[seen[0]]) ** exponent
        return found / (found.sum() or 1)

    np.testing.assert_allclose(dz.interlayer_persistence(bars, times), per_diagram(shares, bars))
    np.testing.assert_allclose(dz.persistence_profile(bars, times, exponent=exponent), per_diagram(profile, bars))
    np.testing.assert_allclose(dz.birth_frequency(bars, times, exponent=exponent), per_diagram(births, bars))


def test_layers_keep_the_loops_of_the_intersections_of_their_neighbour_complexes():
    points = np.random.default_rng(0).normal(size=(4, 16, 5)) * [[[1]], [[0.2]], [[0.2]], [[0.2]]]
    points = points.cumsum(0)
    linked = np.array([cdist(x, x).argsort(1).argsort(1) <= 3 for x in points])
    stages = oracle.staged((linked | linked.transpose(0, 2, 1)).astype(float), {"between": "intersection"})
    edges = {(u, v): stages[:, u, v] for u in range(16) for v in range(u + 1, 16) if stages[:, u, v].any()}
    loops = oracle.bars(oracle.clique_tracks(np.ones((16, 7)), edges, 2), 0.5, (1,), between=True, snap=True)
    living = alive(np.array(loops)[:, 1:], np.arange(4)).astype(int)
    found = dz.survival(dz.knn_zigzag(points, 3, dims=1, between="intersection", snap=True), range(4))[0, 0]
    assert found.triu(1).any()
    np.testing.assert_array_equal(found, living.T @ living)


@pytest.mark.parametrize("feature", [dz.survival, dz.persistence_profile, dz.birth_frequency])
def test_smoothed_features_are_differentiable_in_the_times(feature):
    bars, times = random_batch([[6, 3]]), torch.tensor([0.7, 2, 4.5, 5, 9], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda times: feature(bars, times, smoothing=1.6), times)
    assert torch.autograd.grad(feature(bars, times, smoothing=1.6).square().sum(), times)[0].all()


def test_a_time_without_bars_has_shares_of_exactly_zero_in_float32():
    bars = random_batch([[500]], dtype=torch.float32)
    assert not dz.interlayer_persistence(bars, range(15), smoothing=1.5)[0, 0, 12:].any()


@pytest.mark.parametrize("exponent", [-400, 400])
def test_an_extreme_exponent_does_not_overflow(exponent):
    bars = dz.Barcode.from_diagrams([(0, 100)]).to(torch.float32)
    assert dz.persistence_profile(bars, [0, 0.01, 50], exponent=exponent).tolist() == [[[1, 1, 1]]]
    assert dz.birth_frequency(bars, [0, 0.01, 50], exponent=exponent).tolist() == [[[1, 0, 0]]]
