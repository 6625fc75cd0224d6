import pytest
import torch
from matplotlib.figure import Figure

import diffzag as dz

POINTS = torch.tensor([[0.0, gap] for gap in (2, 1.25, 3, 1.375, 2)])[..., None]


def test_each_cut_is_drawn_at_its_time_and_depth_with_its_cell():
    times = 10 * torch.arange(5.0)
    bars = dz.rips_zigzag(POINTS, 1.0, times=times)
    cuts = dz.cut_depths(dz.rips_zigzag, POINTS, 1.0, window=2, stride=2)
    _, below = dz.plot.cuts(bars, cuts, Figure().subplots(), times=times).child_axes
    assert below.lines[0].get_xydata().tolist() == [[10, 0.25], [30, 0.375]]
    assert [text.get_text() for text in below.texts] == ["0–1", "0–1", "2 of 4 have no cut within the limit"]


def test_no_cuts_leave_the_panel_empty():
    cuts = dz.cut_depths(dz.rips_zigzag, POINTS, 1.0, window=2, dims=1)
    _, below = dz.plot.cuts(dz.rips_zigzag(POINTS, 1.0), cuts, Figure().subplots()).child_axes
    assert not below.lines


@pytest.mark.parametrize(("options", "message"), [({"item": 1}, "item"), ({"times": [0, 1]}, "at least 5 frames")])
def test_what_does_not_fit_the_cuts_is_named(options, message):
    cuts = dz.cut_depths(dz.rips_zigzag, POINTS, 1.0, window=2)
    with pytest.raises(ValueError, match=message):
        dz.plot.cuts(dz.rips_zigzag(POINTS, 1.0), cuts, **options)
