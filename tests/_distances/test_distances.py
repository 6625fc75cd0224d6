from dataclasses import replace
from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext
from functools import cache

import gudhi
import gudhi.hera
import numpy as np
import pytest
import torch
from barcodes import diagrams, random_batch, trainable
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import diffzag as dz

INF = float("inf")


def by_enumeration(a, b, order, internal_p):
    """The least cost over every partial matching, in decimals that neither overflow nor underflow."""

    def norm(terms, p):
        terms = [abs(Decimal(term)) for term in terms]
        return max(terms) if p == INF else sum(term ** Decimal(p) for term in terms) ** (1 / Decimal(p))

    @cache
    def cost(bar, other=None):
        birth, death = map(Decimal, bar)
        move = [(death - birth) / 2] * 2 if other is None else [birth - Decimal(other[0]), death - Decimal(other[1])]
        return norm(move, internal_p) ** Decimal(1 if order == INF else order)

    def totals(a, b):
        if not a:
            yield join([Decimal(0), *map(cost, b)])
            return
        yield from (join([cost(a[0]), rest]) for rest in totals(a[1:], b))
        for j, bar in enumerate(b):
            yield from (join([cost(a[0], bar), rest]) for rest in totals(a[1:], b[:j] + b[j + 1 :]))

    join = max if order == INF else sum
    with localcontext(prec=40, Emax=MAX_EMAX, Emin=MIN_EMIN):
        return float(min(totals(a, b)) ** (1 / Decimal(1 if order == INF else order)))


def by_dense_assignment(a, b, order, internal_p):
    """The textbook problem, in which each side has a copy of the diagonal for each of the other's bars."""
    cost = np.zeros((len(a) + len(b),) * 2)
    cost[: len(a), : len(b)] = cdist(a, b, "minkowski", p=internal_p)
    cost[: len(a), len(b) :] = np.diff(a) * 2 ** (1 / internal_p - 1)
    cost[len(a) :, : len(b)] = np.diff(b).T * 2 ** (1 / internal_p - 1)
    return np.linalg.norm(cost[linear_sum_assignment(cost**order)], order)


def distance(a, b, order, internal_p=INF):
    return dz.wasserstein_distance(*map(dz.Barcode.from_diagrams, (a, b)), order, internal_p=internal_p).item()


@settings(max_examples=40)
@given(diagrams, diagrams)
def test_small_diagrams_against_every_matching(a, b):
    a, b = a[:4], b[:3]
    for order, internal_p in [(1, INF), (2, 2), (3.5, 1), (INF, INF), (INF, 2)]:
        assert distance(a, b, order, internal_p) == pytest.approx(by_enumeration(a, b, order, internal_p))


SCALES = st.sampled_from([1e-300, 1e-20, 1e-3, 1.0, 1e8, 1e160, 1e300])
scaled_bars = st.builds(lambda x, y, s: (min(x, y) / 7 * s, max(x, y) / 7 * s), *[st.integers(-20, 50)] * 2, SCALES)


@settings(max_examples=200)
@given(
    *[st.lists(scaled_bars, max_size=2)] * 3,
    st.sampled_from([0, 1e-13, 1e-6]),
    st.sampled_from([1, 2, 3.5, 40, 500, 1e6, INF]),
    st.sampled_from([1, 2, 300, INF]),
)
def test_any_scales_and_orders_against_every_matching(a, b, shared, nudge, order, internal_p):
    a, b = a + shared, b + [(birth, death + nudge * abs(death)) for birth, death in shared]
    expected = by_enumeration(a, b, order, internal_p)
    assert distance(a, b, order, internal_p) == pytest.approx(expected, rel=1e-10, abs=0)


def test_shared_long_bars_do_not_hide_short_ones():
    assert distance([(5, 9), (0, 1e300)], [(3, 7), (5, 9), (0, 1e300)], 2) == pytest.approx(2)
    assert distance([(0, 10), (1, 3)], [(0, 10), (1, 3.05)], 500) == pytest.approx(0.05)
    assert distance([(-1.7e308, 1.7e308), (1, 3)], [(-1.7e308, 1.7e308)], 2, 1) == pytest.approx(2)
    assert distance([(-1.7e308, 1.7e308)], [], 2) == pytest.approx(1.7e308)
    assert distance([(-1.7e308, 1.7e308)], [], 2, 1) == INF


SHAPES = {
    "born together": lambda rng, n: np.c_[np.zeros(n), rng.random(n)],
    "dying together": lambda rng, n: np.c_[rng.random(n), np.ones(n)],
    "far from the diagonal": lambda rng, n: rng.random((250, 2)) + np.array([0, 10]),
    "short, over a long time": lambda rng, n: np.c_[rng.uniform(0, 40, n), rng.exponential(1, n)].cumsum(axis=1),
    "whole numbers": lambda rng, n: np.sort(rng.integers(0, 12, (n, 2))).astype(float),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_hundreds_of_bars(shape, seed):
    rng = np.random.default_rng(seed)
    a, b = (SHAPES[shape](rng, n) for n in rng.integers(250, 300, 2))
    assert distance(a, b, INF) == pytest.approx(gudhi.bottleneck_distance(a, b), rel=1e-12)
    for order, internal_p in [(1, INF), (2, 2), (3, 1.5)]:
        expected = by_dense_assignment(a, b, order, internal_p)
        assert distance(a, b, order, internal_p) == pytest.approx(expected, rel=1e-11)
    endless = [(0, 1e200)]
    assert distance([*a, *endless], [*b, *endless], 3, 1.5) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_values_are_gudhis(seed):
    a, b = random_batch([[60, 0], [5, 1], [0, 30]], seed), random_batch([[45, 3], [40, 1], [0, 30]], seed + 10)
    pairs = [pair for x, y in zip(a, b, strict=True) for pair in zip(x.diagrams(), y.diagrams(), strict=True)]
    expected = [gudhi.bottleneck_distance(*pair, e=0) for pair in pairs]
    np.testing.assert_allclose(dz.bottleneck_distance(a, b).flatten(), expected)
    for order, internal_p in [(1, INF), (2, 2)]:
        expected = [gudhi.hera.wasserstein_distance(*pair, order, internal_p, delta=1e-6) for pair in pairs]
        actual = dz.wasserstein_distance(a, b, order, internal_p=internal_p)
        np.testing.assert_allclose(actual.flatten(), expected, rtol=1e-5)


@pytest.mark.parametrize("internal_p", [1, 1.5, 2, INF])
@pytest.mark.parametrize("order", [1, 2, 7.5, INF])
def test_identical_barcodes_are_at_distance_zero_with_zero_gradient(order, internal_p):
    a = random_batch([[20, 0], [1, 3]], dtype=torch.float32)
    a, b = trainable(a), trainable(a)
    distance = dz.wasserstein_distance(a, b, order, internal_p=internal_p)
    distance.sum().backward()
    assert not distance.any()
    assert not torch.cat([a.birth.grad, a.death.grad, b.birth.grad, b.death.grad]).any()


@pytest.mark.parametrize("order", [1, 2, INF])
def test_gradients_reach_both_sides_when_one_item_is_broadcast(order):
    a, b = trainable(random_batch([[3, 2]], 1)), trainable(random_batch([[4, 0], [2, 3]], 2))

    def between(birth, death):
        return dz.wasserstein_distance(replace(a, birth=birth), replace(b, death=death), order)

    assert torch.autograd.gradcheck(between, (a.birth, b.death))
    assert all(gradient.any() for gradient in torch.autograd.grad(between(a.birth, b.death).sum(), (a.birth, b.death)))
    torch.testing.assert_close(between(a.birth, b.death), dz.wasserstein_distance(b, dz.Barcode.cat([a, a]), order))


@pytest.mark.parametrize("internal_p", [2, INF])
@pytest.mark.parametrize("order", [2, 60, 1e300])
@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_float32_neither_overflows_nor_underflows(scale, order, internal_p):
    a, b = (trainable(dz.Barcode.from_diagrams(torch.tensor([bar]) * scale)) for bar in [(0.0, 8.0), (1.0, 8.0)])
    found = dz.wasserstein_distance(a, b, order, internal_p=internal_p)
    assert found.item() == pytest.approx(scale, rel=1e-5, abs=0)
    assert torch.autograd.grad(found, b.birth)[0].item() == pytest.approx(1)


def test_mismatched_barcodes():
    a = random_batch([[1, 1], [1, 1]])
    for b, message in [
        (a.select_dims(0), "same dims"),
        (a[[0, 0, 1]], "same batch size"),
        (replace(a, death=a.death / 0), "b must have finite endpoints"),
        (replace(a, death=a.birth - 1), "b must have birth <= death"),
        (replace(a, batch=a.batch + 1), "b is inconsistent"),
    ]:
        with pytest.raises(ValueError, match=message):
            dz.bottleneck_distance(a, b)
