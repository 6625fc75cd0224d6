import numpy as np
import pytest
import torch
from scipy import stats

from diffzag.training import NoiseStream


def test_draws_are_standard_normal_and_uncorrelated():
    def draws(seed, name="gradient"):
        stream = NoiseStream([seed], 20, name)
        return torch.cat([stream.at(step) for step in range(1024)]).numpy()

    ours = draws(0)
    assert stats.kstest(ours.ravel(), "norm").pvalue > 0.01
    assert len(np.unique(ours)) == ours.size
    for other in (draws(1), draws(0, "positions"), np.roll(ours, 1, axis=0), np.roll(ours, 256, axis=0)):
        assert abs(np.corrcoef(ours.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(ours.size)


@pytest.mark.parametrize("size", [1, 174, 40_000])
def test_a_draw_depends_on_neither_company_nor_order(size):
    together = NoiseStream([5, 0, 9], size)
    for step in (700, 0, 255, 256, 3):
        assert torch.equal(together.at(step)[1], NoiseStream([0], size).at(step)[0])


def test_the_definition_of_the_streams_is_fixed():
    """Published results and checkpoints in the wild depend on it."""
    expected = np.random.default_rng([3485858037, 1, 10]).standard_normal((188, 174))[12]
    np.testing.assert_array_equal(NoiseStream([10], 174).at(200)[0], expected)
