import numpy as np
import pytest
from barcodes import batches, per_diagram
from hypothesis import given, settings

import diffzag as dz


@pytest.mark.parametrize("power", [0.5, 1, 2, 3])
@settings(max_examples=15)
@given(batches)
def test_values_follow_the_definitions(power, bars):
    np.testing.assert_allclose(
        dz.total_persistence(bars, power), per_diagram(lambda d: (np.diff(d) ** power).sum(), bars)
    )
    expected = per_diagram(lambda d: (np.maximum(0, np.diff(d) - 1.5) ** power).sum(), bars)
    np.testing.assert_allclose(dz.lifetime_loss(bars, 1.5, power), expected)
