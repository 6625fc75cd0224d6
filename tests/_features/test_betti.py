import numpy as np
import pytest
import torch
from barcodes import batches, per_diagram
from gudhi.representations import BettiCurve
from hypothesis import given, settings
from hypothesis import strategies as st

import diffzag as dz


@settings(max_examples=30)
@given(batches)
def test_the_exact_curve_is_gudhis(bars):
    np.testing.assert_array_equal(dz.betti_curve(bars, (1, 9), 17), per_diagram(BettiCurve(17, [1, 9]), bars))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_bar_cut_at_the_last_frame_is_alive_there(dtype):
    bars = dz.Barcode.from_diagrams([(0, np.inf), (0, 0.3)], max_death=0.3).to(dtype)
    assert dz.betti_curve(bars, (0, 0.3), 4).tolist() == [[[2, 2, 2, 1]]]
    assert dz.betti_curve(bars, (0, 0.8), 3).tolist() == [[[2, 0, 0]]]


@settings(max_examples=30)
@given(batches, st.sampled_from([0.1, 0.5, 1.0, 1.3, 4.0, 50.0]))
def test_the_smoothed_curve_is_a_local_mean_of_the_exact_one(bars, smoothing):
    fine = 1 + (np.arange(4000) + 0.5) / 500
    kernel = np.maximum(0, 1 - ((fine[:, None] - np.linspace(1, 9, 9)) / smoothing) ** 2)
    expected = per_diagram(lambda d: ((d[:, :1] <= fine) & (fine < d[:, 1:])).sum(0) @ kernel / kernel.sum(0), bars)
    np.testing.assert_allclose(dz.betti_curve(bars, (1, 9), 9, smoothing=smoothing), expected, atol=1e-3)
