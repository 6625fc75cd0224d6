from dataclasses import replace

import numpy as np
import pytest
import torch
from barcodes import batches, per_diagram, random_batch
from gudhi.representations import Landscape, Silhouette
from hypothesis import example, given, settings

import diffzag as dz


@settings(max_examples=30)
@given(batches)
@example(random_batch([[80, 3], [0, 41]]))
def test_values_are_gudhis_over_the_root_of_two(bars):
    expected = per_diagram(Landscape(3, 17, [1, 9]), bars)
    np.testing.assert_allclose(dz.landscape(bars, (1, 9), 17, k=3).flatten(2) * 2**0.5, expected, atol=1e-12)
    for power in (0, 1, 2.5):
        oracle = Silhouette(lambda bar, power=power: (bar[1] - bar[0]) ** power, 17, [1, 9])
        expected = per_diagram(oracle, bars[bars.lifetime > 0])
        np.testing.assert_allclose(dz.silhouette(bars, (1, 9), 17, power=power) * 2**0.5, expected, atol=1e-12)


def test_a_high_power_gives_the_longest_bars_tent():
    bars = dz.Barcode.from_diagrams([(0, 1000), (100, 600)]).to(torch.float32)
    torch.testing.assert_close(dz.silhouette(bars, (0, 1000), power=40), dz.landscape(bars, (0, 1000), k=1)[:, :, 0])


def test_an_inconsistent_barcode_does_not_reach_the_kernel():
    with pytest.raises(ValueError, match="bars is inconsistent"):
        dz.landscape(replace(random_batch([[2], [2]]), batch_size=1), (0, 1))
