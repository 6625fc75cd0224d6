"""`experiment=labelled` and `diffzag predict`, as a user runs them."""

import csv
import io
import shutil

import numpy as np
import pytest
import torch
from running import assert_same_result, read_csv, read_json, train
from studies import ring, write_recording, write_study, write_table

from diffzag.cli import main
from diffzag.training import load

HOSTILE = ("=1+1", r"<b>$\x$ ${y}")
QUICK = ["experiment=labelled", "steps=30", "data.folds=2", "figures=false", "callbacks=minimal"]
QUICK += ["schedule.gamma0=0.005"]


def predict(capsys, *words, status=0):
    capsys.readouterr()
    assert main(["predict", *map(str, words)]) == status
    out, err = capsys.readouterr()
    return list(csv.DictReader(io.StringIO(out))), err


@pytest.fixture(scope="module")
def classified(tmp_path_factory):
    """A run of two seeds with its figures and W&B, moved elsewhere after its study was deleted."""
    study, parent = tmp_path_factory.mktemp("study"), tmp_path_factory.mktemp("runs")
    table = write_study(study, "contacts", classes=HOSTILE, names=["@first.csv", *map(str, range(1, 12))])
    settings = [f"data.labels={table}", "data.kind=contacts", "num_seeds=2", "figures=true", "logger=wandb"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_MODE", "offline")
        folder = train(parent, *QUICK, *settings)
    shutil.rmtree(study)
    return folder.rename(parent / "moved")


def test_a_run_reports_the_model_beside_both_baselines(classified):
    rows = read_csv(classified / "predictions.csv")
    assert [row["file"] for row in rows] == ["'@first.csv", *map(str, range(1, 12))]
    assert [row["label"] for row in rows] == [row["prediction"] for row in rows] == ["'=1+1", HOSTILE[1]] * 6
    metrics = read_json(classified / "metrics.json")
    for name in ("", "betti_", "majority_"):
        correct = np.mean([row[f"{name}prediction"] == row["label"] for row in rows])
        assert metrics["summary"][f"{name}accuracy"] == pytest.approx(correct)
    assert metrics["summary"]["majority_balanced_accuracy"] == 0.5
    assert [(run["split"], run["seed"], run["final"]["window"]) for run in metrics["runs"]] == [
        (split, seed, 10) for split in (0, 1) for seed in (0, 1)
    ]


def test_the_results_reach_the_report_and_wandb(classified):
    assert main(["report", str(classified)]) == 0
    page = (classified / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in ("confusion.png", "mean_images.png", "betti_accuracy", "<td>@first.csv</td>"))
    assert "&lt;b&gt;$" in page
    assert HOSTILE[1] not in page
    logged = read_json(classified / "job.json")["wandb"]["keys"][""]
    assert {"predictions/table", "figures/confusion", "figures/mean_images"} <= set(logged)


def test_predict_needs_only_the_run_and_goes_on_after_a_bad_file(classified, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    for name, is_broken in (("=whole", 0), ("broken", 1)):
        write_recording(tmp_path / name, "contacts", ring(is_broken, rng), start=77)
    (tmp_path / "empty").touch()
    rows, err = predict(capsys, classified, "=whole", "empty", "missing", "broken", status=1)
    assert [(row["file"], row["prediction"]) for row in rows] == [("'=whole", "'=1+1"), ("broken", HOSTILE[1])]
    assert [line.split(": ")[2] for line in err.splitlines()] == ["empty", "missing"]

    models = [load(classified, seed=seed) for seed in (0, 1)]
    (expected,) = sum(model.predict(["broken"]) for model in models) / 2
    assert [float(rows[1][f"p_{name}"]) for name in models[0].classes] == pytest.approx(expected.tolist(), abs=1e-6)
    assert predict(capsys, classified, "=whole", "broken", "-o", "out.csv") == ([], "")
    assert read_csv("out.csv") == rows
    assert "would overwrite" in predict(capsys, classified, "broken", "-o", "broken", status=2)[1]


def test_predict_refuses_what_is_no_labelled_run(tmp_path, capsys):
    assert "not the folder of a run" in predict(capsys, tmp_path, "file", status=2)[1]
    bowl = train(tmp_path, "experiment=bowl", "steps=1", "figures=false")
    assert "only experiment=labelled" in predict(capsys, bowl, "file", status=2)[1]


def test_each_prediction_comes_from_the_model_of_its_own_fold(tmp_path):
    table = write_study(tmp_path, label=[1e6 + 10 * (number % 2) + number / 10 for number in range(12)])
    settings = [f"data.labels={table}", "data.kind=trajectories", "data.radius=0.9", "data.regression=true"]
    folder = train(tmp_path, *QUICK, *settings, "figures=true")
    rows = read_csv(folder / "predictions.csv")
    models = {str(split): load(folder, split=split) for split in (0, 1)}
    expected = [models[row["split"]].predict([tmp_path / row["file"]]).item() for row in rows]
    assert [float(row["prediction"]) for row in rows] == pytest.approx(expected, abs=0.01)
    summary = read_json(folder / "metrics.json")["summary"]
    assert summary["r2"] > 0.8 > 0.1 > summary["mean_r2"]
    assert {"predicted.png", "mean_images.png"} <= {path.name for path in (folder / "figures").iterdir()}
    assert load(folder).target_moments[0].item() == pytest.approx(np.mean([float(row["label"]) for row in rows]))


def test_a_run_keeps_the_links_of_its_sensors(tmp_path, capsys):
    rng = np.random.default_rng(0)
    links = write_table(tmp_path / "links.csv", source="abc", target="bcd")
    for number in range(8):
        speeds = 60 + rng.random((4, 6))
        speeds[: 1 + 3 * (number % 2) : 3, 2:] = 20
        write_table(tmp_path / f"{number}.csv", t=range(6), **dict(zip("abcd", speeds, strict=True)))
    table = write_table(tmp_path / "labels.csv", file=[f"{k}.csv" for k in range(8)], label=["one", "two"] * 4)
    flags = ["data.kind=field", f"data.graph={links}", "data.below=true", "data.threshold=40", "data.dims=0"]
    folder = train(tmp_path, *QUICK, f"data.labels={table}", *flags)
    links.unlink()
    rows, _ = predict(capsys, folder, tmp_path / "0.csv", tmp_path / "1.csv")
    assert [row["prediction"] for row in rows] == ["one", "two"]


def test_a_learned_radius_moves_resumes_exactly_and_starts_another_run(tmp_path, capsys):
    table = write_study(tmp_path, files=8, split=["train"] * 6 + ["test"] * 2)
    settings = [*QUICK, f"data.labels={table}", "data.kind=trajectories", "layer.learnable=true", "data.batch_size=2"]
    settings += ["schedule=constant", "+encoder._target_=diffzag.experiments.labelled.LinearMap"]
    whole = train(tmp_path, *settings, "steps=4")
    assert "Chose data.radius=" in capsys.readouterr().err
    (run,) = read_json(whole / "metrics.json")["runs"]
    assert run["final"]["radius"] != run["initial"]["radius"]
    assert not torch.equal(load(whole).encoder.matrix, torch.eye(2))
    assert_same_result(train(tmp_path, *settings, "steps=4", f"resume={train(tmp_path, *settings, 'steps=2')}"), whole)
    measured = train(tmp_path, *settings, "steps=0", f"init={whole}")
    assert read_csv(measured / "predictions.csv") == read_csv(whole / "predictions.csv")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("data.radius=0.01 data.dims=1", "no training recording has any bar"),
        ("data.radius=9 data.max_cells=1e1", "12 problem(s)"),
        ("data.radius=1 layer._target_=diffzag.nn.KnnZigzag", "data.radius is for the default layer"),
        ("data.window=1", "data.window is not a flag of trajectories"),
        ("head=null", "head=None: expected a config with a _target_"),
    ],
)
def test_a_bad_setting_is_refused_before_training(tmp_path, capsys, settings, expected):
    table = write_study(tmp_path)
    train(tmp_path, *QUICK, f"data.labels={table}", "data.kind=trajectories", *settings.split(), status=2)
    assert expected in capsys.readouterr().err


def test_bad_files_are_all_listed_and_nothing_is_left_behind(tmp_path, capsys):
    table = write_study(tmp_path)
    for name in ("3.csv", "7.csv"):
        (tmp_path / name).write_text("t,id,x,y\n0,a,0,0\n1,a,north,0\n")
    folder = train(tmp_path, *QUICK, f"data.labels={table}", "data.kind=trajectories", "data.radius=1", status=2)
    assert [line.split(",")[0] for line in capsys.readouterr().err.splitlines()[1:3]] == ["  3.csv", "  7.csv"]
    assert not folder.exists()
