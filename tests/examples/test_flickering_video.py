import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from scipy import ndimage

SCRIPT = str(Path(__file__).parents[2] / "examples/flickering_video.py")
example = SimpleNamespace(**runpy.run_path(SCRIPT))


def test_the_script_ends_with_three_objects_in_every_frame(capsys):
    runpy.run_path(SCRIPT, run_name="__main__")
    assert f"after:  {' '.join('3' * example.FRAMES)}\n" in capsys.readouterr().out


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_scipy_finds_three_tracks_through_space_and_time(seed):
    flawed = example.segmentation(seed)
    before, after = ((video > example.THRESHOLD).numpy() for video in (flawed, example.repair(flawed)))
    assert ndimage.label(before)[1] > 10
    assert ndimage.label(after)[1] == 3
    assert [ndimage.label(frame)[1] for frame in after] == [3] * example.FRAMES
