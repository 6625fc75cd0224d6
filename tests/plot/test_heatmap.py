import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import diffzag as dz

POINTS, RADII = np.random.default_rng(0).random((4, 9, 2)), [0.4, 0.1, 0.25]


def test_each_row_counts_the_components_at_its_radius():
    bars = dz.rips_zigzag(POINTS, RADII, snap=True)
    ax = dz.plot.betti_heatmap(bars, RADII, Figure().subplots(), resolution=4, ylabel="$radius")
    expected = [[connected_components(cdist(x, x) < radius)[0] for x in POINTS] for radius in sorted(RADII)]
    assert ax.images[0].get_array().tolist() == expected
    assert [text.get_text() for text in ax.get_yticklabels()] == ["0.1", "0.25", "0.4"]
    assert ax.get_xlim() == (0, 4)
    ax.figure.draw_without_rendering()


def test_no_bars_and_bad_arguments():
    bars, ax = dz.rips_zigzag(POINTS, [0.01, 0.02], dims=1), Figure().subplots()
    assert not dz.plot.betti_heatmap(bars, [0.01, 0.02], ax, dates=True).images[0].get_array().any()
    with pytest.raises(ValueError, match="one number for each of the 2 items"):
        dz.plot.betti_heatmap(bars, RADII, ax)
    with pytest.raises(ValueError, match="dim=0 was not computed"):
        dz.plot.betti_heatmap(bars, [1, 2], ax, dim=0)
