"""Paths and the readers' results as samples."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from studies import ring, write_recording, write_study

import diffzag as dz
from diffzag import sklearn as sk
from diffzag.io import read_contacts, read_field, read_trajectories

POINTS = [ring(is_broken, np.random.default_rng(is_broken)) for is_broken in (0, 1)]


def written(folder, kind):
    paths = [folder / f"{number}.data" for number in range(2)]
    for number, (path, points) in enumerate(zip(paths, POINTS, strict=True)):
        write_recording(path, kind, points, start=1000 * number)
    return paths


def links(points):
    return (np.linalg.norm(points[:, :, None] - points[:, None], axis=3) < 0.9).astype(float)


CASES = [
    (sk.RipsZigzag(0.9), "trajectories", read_trajectories),
    (sk.KnnZigzag(1), "trajectories", read_trajectories),
    (sk.CloudZigzag(0.9), "trajectories", read_trajectories),
    (sk.GraphZigzag(threshold=0.5, read_options={"window": 10}), "contacts", lambda path: read_contacts(path, 10)),
    (sk.StarZigzag(threshold=0.4), "field", read_field),
]


@pytest.mark.parametrize(("construction", "kind", "read"), CASES, ids=[type(case[0]).__name__ for case in CASES])
@pytest.mark.parametrize("in_windows", [False, True])
def test_paths_and_results_give_the_features_of_their_arrays(tmp_path, construction, kind, read, in_windows):
    paths = written(tmp_path, kind)
    arrays = {"contacts": map(links, POINTS), "field": map(np.load, paths), "trajectories": POINTS}[kind]
    model = make_pipeline(construction, sk.TotalPersistence())
    if in_windows:
        model = sk.SlidingWindows(model, size=4, pool="mean")
    expected = model.fit_transform(list(arrays)) * (10 if kind == "contacts" else 1)
    assert expected[0].tolist() != expected[1].tolist()
    for samples in (paths, np.array(list(map(str, paths))), pd.Series(map(str, paths)), list(map(read, paths))):
        np.testing.assert_allclose(model.fit_transform(samples), expected)


def test_a_pipeline_cross_validates_on_files_whose_clocks_differ(tmp_path):
    table = pd.read_csv(write_study(tmp_path))
    model = make_pipeline(sk.RipsZigzag(0.9), sk.BettiCurve(resolution=8), LogisticRegression())
    assert cross_val_score(model, [tmp_path / file for file in table.file], table.label, cv=2).tolist() == [1, 1]


def test_a_feature_reads_a_barcodes_file(tmp_path):
    dz.Barcode.from_diagrams([(1.0, 4.0), (2.0, 2.5)]).to_csv(tmp_path / "bars.csv")
    assert sk.TotalPersistence().fit_transform([tmp_path / "bars.csv"]).tolist() == [[3.5]]


def test_a_recording_that_does_not_fit_is_refused(tmp_path):
    paths = written(tmp_path, "trajectories")
    with pytest.raises(TypeError, match="takes paths or Field; got Trajectories"):
        sk.StarZigzag().fit([read_trajectories(paths[0])])
    with pytest.raises(TypeError, match="DistanceZigzag takes no paths"):
        sk.DistanceZigzag().fit(paths)
    with pytest.raises(TypeError, match="put it in a list"):
        sk.RipsZigzag().fit(paths[0])
