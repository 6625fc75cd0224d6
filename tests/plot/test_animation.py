import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from PIL import Image

from diffzag import plot, rips_zigzag

SQUARE = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]


@pytest.fixture
def axes():
    return Figure(figsize=(4, 2), dpi=30).subplots(1, 2)


@pytest.mark.parametrize("cycles", [False, True])
def test_each_frame_shows_its_complex_and_its_time(axes, tmp_path, cycles):
    points = torch.tensor([[*SQUARE, [np.nan, np.nan]], [*SQUARE, [0.5, 0.5]]], requires_grad=True)
    present = points.isfinite().all(dim=2)
    bars = None if cycles else rips_zigzag(points, 1.2, present, times=[10, 30])
    movie = plot.animation(points, torch.tensor(1.2, requires_grad=True), bars, axes, present=present, times=[10, 30])
    faces, links = axes[0].collections[:2]
    assert (len(faces.get_paths()), len(links.get_segments())) == (0, 4)
    movie.save(tmp_path / "square.gif", writer="pillow")
    assert (len(faces.get_paths()), len(links.get_segments())) == (4, 8)
    assert list(axes[1].lines[-1].get_xdata()) == [30, 30]
    assert [len(lines.get_segments()) for lines in axes[1].collections] == [2, 4]  # The spokes precede the triangles.
    with Image.open(tmp_path / "square.gif") as gif:
        assert gif.n_frames == 2


@pytest.mark.parametrize(
    ("argument", "value"),
    [("points", np.zeros((3, 2))), ("radius", 0), ("present", [True]), ("times", [1, 1]), ("fps", 0), ("ax", [])],
)
def test_bad_arguments_are_named(argument, value, axes):
    with pytest.raises(ValueError, match=f"^{argument} must"):
        plot.animation(**{"points": [SQUARE, SQUARE], "radius": 1.2, "ax": axes, argument: value})


def test_a_notebook_gets_one_player_that_loads_nothing_from_elsewhere():
    plt.close("all")
    with plt.rc_context({"figure.dpi": 20}):
        page = plot.animation([SQUARE, SQUARE], 1.2)._repr_html_()
    assert page.count("data:image/png;base64") == 2
    assert not re.search(r"https?:|<link|<i\b|@import", page)
    assert len(set(re.findall(r"<button[^>]*>\s*(\S+)</button>", page))) == page.count("<button") > 3
    assert not plt.get_fignums()
