import runpy
from pathlib import Path

import numpy as np

import diffzag as dz
from diffzag.io import read_trajectories
from diffzag.io.labels import read_labels

SCRIPT = Path(__file__).parents[2] / "examples/flock_study.py"


def test_the_study_is_readable_and_fickle_flocks_keep_the_fewest_groups(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(SCRIPT), str(tmp_path), "--flocks", "9"])
    runpy.run_path(str(SCRIPT), run_name="__main__")
    table = read_labels(tmp_path / "labels.csv")
    assert table.problems == read_labels(tmp_path / "restlessness.csv", numeric=True).problems == []
    lasting = {label: [] for label in table.labels}
    for path, label in zip(table.paths, table.labels, strict=True):
        points = read_trajectories(path).points
        lasting[label].append(int((dz.rips_zigzag(points, 1.0, dims=0).lifetime > 0.9 * len(points)).sum()))
    assert min(lasting, key=lambda label: np.mean(lasting[label])) == "fickle"
