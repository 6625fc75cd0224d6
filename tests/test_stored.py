"""Files that a release has written must open in every later one. Never regenerate `stored/`; add a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from lightning import LightningModule
from running import TESTS, arguments, read_csv, read_json, train
from tudataset_files import rings_and_paths

import diffzag as dz
from diffzag.cli import main
from diffzag.experiments.coverage import Patrol, PatrolSearch
from diffzag.experiments.graphs import FigureEights, GraphClassifier, TemporalGraphs
from diffzag.training import load

FOLDERS = sorted((Path(__file__).parent / "stored").glob("format*"))
stored = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


@stored
def test_the_barcodes_and_the_report_agree_with_the_metrics(folder, tmp_path):
    (run,) = read_json(folder / "metrics.json")["runs"]
    expected = pytest.approx(run["final"]["count_loss"])
    assert dz.total_persistence(dz.Barcode.from_csv(folder / "barcodes.csv")).item() == expected
    assert main(["report", str(shutil.copytree(folder, tmp_path / "run"))]) == 0
    assert float(read_csv(tmp_path / "run/report.csv")[0]["count_loss_median"]) == expected


@stored
def test_the_checkpoint_resumes(folder, tmp_path):
    resumed = train(tmp_path, f"resume='{folder}'", "steps=6")
    fresh = train(tmp_path, "experiment=coverage_lifetime", "robots=1", "steps=6", "figures=false")
    found, expected = (np.load(run / "trajectories.npz")["positions"] for run in (resumed, fresh))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


STOPPED = Path(__file__).parent / "stored/stopped1"


def assert_ends_as_the_release_did(folder, name):
    assert_same_files(folder, STOPPED / f"expected/{name}.json", STOPPED / f"expected/{name}.csv")


def assert_same_files(folder, metrics, history):
    found, expected = (read_json(path)["runs"] for path in (folder / "metrics.json", metrics))
    assert [run["final"] for run in found] == [pytest.approx(run["final"], rel=1e-4) for run in expected]
    found, expected = (read_csv(path) for path in (folder / "history.csv", history))
    assert [(row["seed"], row["step"]) for row in found] == [(row["seed"], row["step"]) for row in expected]
    for key in ("loss", "step_size"):
        assert [float(row[key]) for row in found] == pytest.approx([float(row[key]) for row in expected], rel=1e-4)


@pytest.mark.parametrize("name", ["annealed", "eights"])
def test_an_interrupted_run_continues_without_repeating_a_step(tmp_path, monkeypatch, name):
    steps = []
    monkeypatch.setattr(LightningModule, "on_after_backward", lambda module: steps.append(module.global_step))
    resumed = train(tmp_path, f"resume='{STOPPED / name}'")
    assert steps == list(range(3, 8 if name == "annealed" else 5))
    assert_ends_as_the_release_did(resumed, name)
    assert_ends_as_the_release_did(train(tmp_path, f"resume={resumed}"), name)
    assert steps[-1:] == [len(steps) + 2]


def test_a_per_frame_classifier_continues_without_the_gain_that_is_now_the_default(tmp_path, capsys):
    assert_ends_as_the_release_did(train(tmp_path, f"resume='{STOPPED / 'per_frame'}'", "steps=6"), "per_frame")
    assert "keeps its reader.change_gain=None" in capsys.readouterr().err


def test_an_interrupted_sweep_continues_with_the_step_size_that_was_then_the_default(tmp_path, capsys):
    folder = shutil.copytree(STOPPED / "sweep", tmp_path / "sweep")
    overrides = [word for word in read_json(folder / "sweep.json")["fixed"] if not word.startswith("hydra.")]
    assert main(["train", *arguments(folder, "-m", *overrides, "schedule=power,constant", f"resume={folder}")]) == 0
    assert "keeps its schedule.gamma0=0.01" in capsys.readouterr().err
    assert_ends_as_the_release_did(folder / "1", "sweep")


def test_a_report_puts_old_and_new_runs_of_the_same_settings_in_one_row(tmp_path):
    old = shutil.copytree(STOPPED / "sweep/0", tmp_path / "old")
    train(tmp_path, *read_json(old / "job.json")["overrides"], "seed=11")
    assert main(["report", str(tmp_path)]) == 0
    assert [row["runs"] for row in read_csv(tmp_path / "report.csv")] == ["2"]


def test_the_released_targets_and_plain_choices_work_in_a_users_files(tmp_path):
    (tmp_path / "conf/experiment").mkdir(parents=True)
    (tmp_path / "conf/experiment/mine.yaml").write_text(
        "# @package _global_\n"
        "defaults: [figure_eights, _self_]\n"
        "readout: mean\n"
        "schedule: {_target_: diffzag.experiments.schedules.Linear, gamma0: 0.5}\n"
        "callbacks: {shake: {_target_: diffzag.experiments.callbacks.ParameterNoise, sigma: 0.001}}\n"
        "logger: {_target_: diffzag.experiments.dashboard.Dashboard}\n"
        "hydra: {callbacks: {folders: {_target_: diffzag.experiments._launch.FolderKeeper}}}\n"
    )
    small = ["data.examples=16", "data.folds=2", "reader.epochs=0", "num_seeds=1", "steps=2", "figures=false"]
    folder = train(tmp_path, f"hydra.searchpath=['file://{tmp_path}/conf']", "experiment=mine", *small)
    assert [row["step_size"] for row in read_csv(folder / "history.csv")] == ["0.5", "0.25"]
    assert list(folder.glob("wandb/offline-run-*"))


RUNS = Path(__file__).parent / "stored/runs2"
EXPERIMENTS = sorted(path.name for path in (RUNS / "stopped").iterdir())


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    """The working directory that the stored runs had."""
    rings_and_paths(tmp_path / "rings")
    shutil.copy(TESTS.parent / "examples/yard.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_stopped_run_of_format_2_ends_in_place_as_the_release_did(tmp_path, monkeypatch, inputs, name):
    folder, finished = shutil.copytree(RUNS / "stopped" / name, tmp_path / name), RUNS / "finished" / name
    steps = []
    monkeypatch.setattr(LightningModule, "on_train_batch_end", lambda *_: steps.append(1))
    for _ in range(2):
        assert main(["train", *arguments(folder, f"resume={folder}")]) == 0
        assert_same_files(folder, finished / "metrics.json", finished / "history.csv")
    left = {"coverage_patrol": 2, "figure_eights": 2, "figure_eights_adam": 2, "temporal_graphs": 6, "rivals": 12}
    assert len(steps) == left.get(name, 5)
    fits = [path.name for path in folder.glob("checkpoints/fits/*")]
    assert len(fits) == len(list(finished.glob("checkpoints/fits/*")))
    assert all("seed" in fit for fit in fits)


FINISHED = [
    *sorted(path for path in (RUNS / "finished").iterdir() if path.name != "rivals"),
    RUNS.with_name("runs1") / "figure_eights",
    RUNS.with_name("format1"),
]
finished = pytest.mark.parametrize("folder", FINISHED, ids=lambda path: "/".join(path.parts[-2:]))


def finite(metrics):
    return {key: value for key, value in metrics.items() if value is not None and np.isfinite(value)}


@finished
def test_a_finished_run_loads_with_its_results(tmp_path, folder):
    """From another working directory than the run's, so without the file of its sensors."""
    runs, config = read_json(folder / "metrics.json")["runs"], read_json(folder / "job.json")["config"]
    last = folder / "checkpoints/last.ckpt"
    if "arena" in config:
        kind = PatrolSearch if "polish" in config else Patrol
        for module in (load(folder), kind.load_from_checkpoint(last)):
            assert list(map(finite, module.evaluate())) == [pytest.approx(finite(run["final"])) for run in runs]
        return
    if "draws" in config["data"]:
        data = FigureEights(**config["data"])
    else:
        data = TemporalGraphs(**config["data"] | {"path": rings_and_paths(tmp_path)})
    for run in runs:
        assert load(folder, seed=run["seed"]).evaluate(data) == pytest.approx(run["final"], rel=1e-4)
    assert GraphClassifier.load_from_checkpoint(last).evaluate(data) == pytest.approx(runs[-1]["final"], rel=1e-4)


@finished
def test_a_new_run_starts_from_a_finished_one(tmp_path, inputs, folder):
    measured = train(tmp_path, f"init='{folder}'", "steps=0")
    found, expected = (read_json(path / "metrics.json")["runs"] for path in (measured, folder))
    assert [run["final"] for run in found] == [pytest.approx(run["final"], rel=1e-4) for run in expected]


def test_a_users_module_loads_from_a_run_of_format_2():
    from habits import points

    (run,) = read_json(RUNS / "finished/rivals/metrics.json")["runs"]
    assert load(RUNS / "finished/rivals").eval().error(points(2)).item() == pytest.approx(run["final"]["error"])
