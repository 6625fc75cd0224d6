"""Coefficients in Z/p, against Dionysus and against spaces whose homology depends on the field."""

import inputs
import numpy as np
import oracle
import pytest
import torch
from homology import PROJECTIVE_PLANE, TRIPLE_WRAP
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import THRESHOLD

import diffzag as dz
from diffzag.engine import pairing
from diffzag.engine.pairing.modp import forward
from diffzag.engine.pairing.modp.chains import is_prime

pytestmark = inputs.SINGLE_FRAMES
primes = st.sampled_from([3, 3, 5, 7, 251])


@settings(max_examples=120)
@given(st.data(), inputs.simplices() | st.sampled_from([PROJECTIVE_PLANE, TRIPLE_WRAP]), st.integers(1, 7), primes)
def test_complexes(data, simplices, frames, prime):
    K, options = dz.Complex.from_simplices(simplices), data.draw(inputs.options(frames)) | {"coefficients": prime}
    x = data.draw(inputs.values((frames, K.num_vertices)))
    expected = oracle.bars(oracle.star_tracks(x, simplices), THRESHOLD, **options)
    oracle.assert_same(oracle.listed(dz.star_zigzag(x, K, THRESHOLD, **options)), expected)


@settings(max_examples=60)
@given(st.data(), st.integers(1, 7), primes)
def test_rips(data, frames, prime):
    (points, present), options = data.draw(inputs.clouds(frames)), data.draw(inputs.options(frames))
    tracks = oracle.rips_tracks(points, 1.0, present, max(options["dims"]) + 1)
    found = dz.rips_zigzag(points, 1.0, present, coefficients=prime, **options)
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, 1.0, coefficients=prime, **options))


@settings(max_examples=8)
@given(st.data(), st.sampled_from([(4, 4), (2, 3, 3)]), primes)
def test_grids(data, shape, prime):
    x, options = data.draw(inputs.values((4, *shape))), {"dims": (0, 1, 2), "coefficients": prime}
    expected = oracle.bars(oracle.grid_tracks(x), THRESHOLD, **options)
    oracle.assert_same(oracle.listed(dz.star_zigzag(x, dz.Complex.grid(shape), THRESHOLD, **options)), expected)


@pytest.mark.parametrize("prime", [2, 3, 5, 2**31 - 1, 2**62 - 57])
def test_torsion_shows_only_over_its_own_prime(prime):
    for simplices, torsion in ((PROJECTIVE_PLANE, 2), (TRIPLE_WRAP, 3)):
        K, options = dz.Complex.from_simplices(simplices), {"dims": (0, 1, 2), "coefficients": prime}
        ones = torch.ones(2, K.num_vertices)
        for bars in (
            dz.snapshot_zigzag([simplices], **options),
            dz.nn.EventZigzag(K.cells, 1, **options)([[0]] * len(K)),
            dz.nn.Zigzag(K, 0.5, **options)(torch.ones(2, len(K))),
            dz.nn.StarPersistence(K, 0, **options)(ones[:1]),
        ):
            assert bars.dim.tolist() == ([0, 1, 2] if prime == torsion else [0])


def test_a_periodic_grid_is_an_orientable_torus():
    K = dz.Complex.grid((3, 4, 3), periodic=True)
    bars = dz.star_zigzag(torch.ones(2, 3, 4, 3), K, 0.5, dims=range(4), coefficients=3)
    assert bars.dim.bincount().tolist() == [1, 3, 3, 1]


@settings(max_examples=15)
@given(inputs.rngs, st.booleans())
def test_over_z2_the_sweep_pairs_as_the_fast_routes_do(rng, whole_numbers):
    points = rng.uniform(0, 5, (60, 3)) + rng.normal(0, 0.4, (12, 60, 3))

    def compare(events, dims, *options):
        pairs = fast(events, dims, *options)
        for swept in forward.passes(events, dims, 2, forward.whole(events), False):
            birth, death, _ = forward.outcome(swept, len(events.order.event))
            expected = events.order.rank.ravel()[pairs.event[:, pairs.dim == swept.degree]]
            found = np.stack([birth, death])[:, events.order.moment[death] > birth]
            found = found[:, found[0].argsort()]
            if swept.degree == 0:  # Any vertex of a component that leaves at once may end its bar.
                found[1], expected[1] = events.order.moment[found[1]], events.order.moment[expected[1]]
            np.testing.assert_array_equal(found, expected)
        return pairs

    fast = pairing.pair
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairing, "pair", compare)
        assert len(dz.rips_zigzag(points.round() if whole_numbers else points, 1.8, dims=(0, 1, 2)))


def test_gradients():
    K = dz.Complex.from_simplices(TRIPLE_WRAP)
    x = (1.8 + torch.randn(5, 13, generator=torch.Generator().manual_seed(0), dtype=torch.float64)).requires_grad_()

    def loss(x, prime=3):
        return dz.star_zigzag(x, K, 0.5, dims=(1, 2), coefficients=prime).lifetime.square().sum()

    assert torch.autograd.gradcheck(loss, x)
    assert not torch.allclose(*(torch.autograd.grad(loss(x, prime), x)[0] for prime in (2, 3)))


def test_primes_are_told_from_other_numbers():
    assert [n for n in range(2000) if is_prime(n)] == [n for n in range(2, 2000) if all(n % d for d in range(2, n))]
    assert not any(map(is_prime, [151 * 751 * 28351, 149491 * 747451 * 34233211, (2**31 - 1) ** 2]))


@pytest.mark.parametrize(
    ("coefficients", "message"),
    [(4, "Z/4 is not a field"), (1, "integer >= 2"), (0, "integer >= 2"), (3.0, "integer"), (2**89 - 1, "below 2")],
)
def test_other_moduli_are_refused(coefficients, message):
    for call in (dz.nn.KnnZigzag, dz.nn.CloudZigzag, lambda r, **options: dz.rips_zigzag([[[0]], [[0]]], r, **options)):
        with pytest.raises(ValueError, match=f"coefficients must be .*{message}"):
            call(1, coefficients=coefficients)
