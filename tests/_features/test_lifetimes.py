import numpy as np
from barcodes import batches, per_diagram, random_batch
from gudhi.representations import Entropy
from hypothesis import given, settings

import diffzag as dz


@settings(max_examples=30)
@given(batches)
def test_the_longest_come_first(bars):
    expected = per_diagram(lambda d: sorted([*(d[:, 1] - d[:, 0]), 0, 0, 0], reverse=True)[:3], bars)
    np.testing.assert_allclose(dz.longest_lifetimes(bars, 3), expected)


def test_entropy_is_gudhis():
    bars = random_batch([[20, 1], [2, 7]])
    np.testing.assert_allclose(dz.entropy(bars), per_diagram(lambda d: Entropy()(d)[0], bars), atol=1e-14)
