import numpy as np
import pytest
import torch
from barcodes import batches, per_diagram, random_batch, trainable
from gudhi.representations import PersistenceImage
from hypothesis import given, settings

import diffzag as dz

WEIGHTS = {
    "persistence": lambda point: point[1],
    "squared": lambda point: point[1] ** 2,
    "capped": lambda point: min(point[1], 1.5),
    "tanh": lambda point: 1.5 * np.tanh(point[1] / 1.5),
    (lambda birth, lifetime: birth * lifetime): lambda point: point[0] * point[1],
}


def assert_agrees_with_gudhi(bars):
    images = dz.persistence_image(bars, (1, 9), (0, 5), (7, 4), sigma=0.8, weight=list(WEIGHTS), cap=1.5)
    for index, weight in enumerate(WEIGHTS.values()):
        oracle = PersistenceImage(0.8, weight, [7, 4], [1, 9, 0, 5])
        np.testing.assert_allclose(images[:, :, index].flatten(2), per_diagram(oracle, bars), atol=1e-12)


@settings(max_examples=20)
@given(batches)
def test_values_are_gudhis(bars):
    assert_agrees_with_gudhi(bars)


def test_a_crowded_item_among_sparse_ones():
    assert_agrees_with_gudhi(random_batch([[1, 0], [200, 2], [0, 0], [3, 30]]))


def test_sigma_is_one_grid_step_by_default_and_the_mass_is_the_weight():
    bars = dz.Barcode.from_diagrams([(20, 25)])
    image = dz.persistence_image(bars, (0, 40), (0, 10), 21)
    torch.testing.assert_close(image, dz.persistence_image(bars, (0, 40), (0, 10), 21, sigma=(2, 0.5)))
    assert image.sum().item() * 2 * 0.5 == pytest.approx(5)


@pytest.mark.parametrize("counts", [[[4000]], [[4000]] + [[1]] * 40])
def test_memory_grows_as_bars_times_side(counts):
    bars, side = trainable(random_batch(counts, dtype=torch.float32)), 64
    with torch.profiler.profile(activities=[torch.profiler.ProfilerActivity.CPU], profile_memory=True) as profile:
        dz.persistence_image(bars, (0, 10), (0, 10), side).sum().backward()
    largest = max(event.self_cpu_memory_usage for event in profile.events())
    assert 4 * len(bars) * side <= largest <= 4 * len(bars) * side * 3


def test_a_weight_of_the_wrong_shape():
    with pytest.raises(ValueError, match="weight must return a tensor with one entry per bar"):
        dz.persistence_image(random_batch([[3]]), (0, 1), (0, 1), weight=lambda birth, lifetime: 1)
