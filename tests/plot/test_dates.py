import numpy as np
import pytest
from matplotlib.figure import Figure

import diffzag as dz

NINE = np.datetime64("2024-03-01T09:00", "s").astype(float)
POINTS, TIMES = np.array([[0.0, 3.0], [0.0, 1.0]])[..., None], [NINE, NINE + 4 * 3600]
BARS = dz.rips_zigzag(POINTS, 1.5, times=TIMES, cycles=True)
FIGURES = {
    "barcode": lambda axes: dz.plot.barcode(BARS, axes[1], dates=True),
    "diagram": lambda axes: dz.plot.diagram(BARS, axes[1], dates=True),
    "curves": lambda axes: dz.plot.betti_curves(BARS, axes[1], dates=True),
    "heatmap": lambda axes: dz.plot.betti_heatmap(BARS, [1.5], axes[1], dates=True),
    "cycles": lambda axes: dz.plot.cycles(BARS, NINE, POINTS, axes, dates=True),
    "animation": lambda axes: dz.plot.animation(POINTS, bars=BARS, ax=axes, dates=True).to_jshtml(),
}


@pytest.mark.parametrize("name", FIGURES)
def test_a_tick_has_the_clock_time_of_its_place(name):
    axes = Figure(dpi=30).subplots(1, 2)
    FIGURES[name](axes)
    axes[1].figure.draw_without_rendering()
    ticks = {text.get_text(): text.get_position()[0] for text in axes[1].get_xticklabels()}
    assert ticks["11:00"] == pytest.approx(NINE + 7200, abs=1e-3)
    assert axes[1].get_xlabel().endswith(": 2024-03-01 (UTC)")
    if name in ("cycles", "animation"):
        assert "2024-03-01 09:00:00 UTC" in [text.get_text() for text in axes[0].texts]


def test_bars_are_named_after_who_ended_them():
    ax = dz.plot.barcode(BARS, Figure().subplots(), names=["$Ann", "Bo$"])
    assert [(text.get_text(), text.get_parse_math()) for text in ax.texts] == [("$Ann | Bo$", False)]
    with pytest.raises(ValueError, match="either labels"):
        dz.plot.barcode(BARS, ax, names=["Ann", "Bo"], labels=["a", "b"])
