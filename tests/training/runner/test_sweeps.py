import math
import os
import signal
import time

import pytest
from running import arguments, assert_same_result, read_checkpoint, read_json, start, train
from toys import Returns
from wandb_files import read_run

from diffzag.training.runner import main


def statuses(folder):
    return {path.parent.name: read_json(path)["status"] for path in folder.glob("*/job.json")}


def test_failures_are_reported_and_the_other_jobs_return_their_objective(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Returns, "values", [])
    monkeypatch.setenv("MISHAP", "1 20 0")
    listener = "+hydra.callbacks.returns._target_=toys.Returns"
    folder = train(tmp_path, "-m", "experiment=bowl", "curvature=0,1e6,1", "seed=1,0", listener, status=1)
    assert [statuses(folder)[job] for job in "012345"] == ["failed"] * 2 + ["diverged"] * 2 + ["failed", "finished"]
    final = read_json(folder / "5/metrics.json")["runs"][0]["final"]["loss"]
    assert Returns.values == [math.inf] * 5 + [final]
    out = capsys.readouterr().out
    assert "1 of 6 jobs finished" in out
    assert "(curvature=1 seed=1): RuntimeError: a bug in the model" in out


def test_a_mistyped_sweep_can_be_repeated_in_its_folder(tmp_path, capsys):
    assert main(arguments(tmp_path, "-m", "experiment=bowl", "schedule=power,cosin")) == 2
    assert "schedule=cosin" in capsys.readouterr().err
    assert main(arguments(tmp_path, "-m", "experiment=bowl", "steps=2", "schedule=power,cosine")) == 0


def test_a_stopped_sweep_resumes_in_place(tmp_path, monkeypatch, capsys):
    sweep = ("-m", "experiment=bowl", "seed=0,1,2")
    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"1 9 {signal.SIGTERM:d}")
        folder = train(tmp_path, *sweep, status=143)
    assert statuses(folder) == {"0": "finished", "1": "interrupted"}

    assert main(arguments(folder, *sweep, "noise=1", f"resume={folder}")) == 2
    assert "differs from this one in noise" in capsys.readouterr().err
    assert main(arguments(folder, "-m", "experiment=bowl", "seed=1,0,2", f"resume={folder}")) == 2
    assert "job 0 of that sweep is seed=0, not seed=1" in capsys.readouterr().err

    monkeypatch.setenv("MISHAP", "1 9 0")
    assert main(arguments(folder, *sweep, f"resume={folder}")) == 0
    monkeypatch.delenv("MISHAP")
    assert set(statuses(folder).values()) == {"finished"}
    assert_same_result(folder / "1", train(tmp_path, "experiment=bowl", "seed=1"))


def test_ddp_in_a_sweep_is_refused(tmp_path, capsys):
    train(tmp_path, "-m", "experiment=bowl", "trainer=ddp", status=1)
    assert "use launcher=joblib" in capsys.readouterr().err


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_results_of_a_plain_run_on_one_thread(tmp_path, monkeypatch, launcher):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    process = start(
        tmp_path / "sweep", "-m", "experiment=bowl", "curvature=1e6,2", f"launcher={launcher}", "logger=wandb"
    )
    out, _ = process.communicate(timeout=300)
    assert process.returncode == 1
    assert "(curvature=1000000.0): diverged at step" in out
    assert read_json(tmp_path / "sweep/1/metrics.json")["runs"][0]["final"]["threads"] == 1
    assert read_run(tmp_path / "sweep/1").run.display_name == "curvature=2"
    assert_same_result(tmp_path / "sweep/1", train(tmp_path, "experiment=bowl", "curvature=2"))


def test_ctrl_c_lets_the_jobs_of_a_pool_save_and_starts_no_more(tmp_path):
    settings = ("steps=10000000", "seed=0,1,2", "launcher=joblib", "hydra.launcher.n_jobs=2")
    process = start(tmp_path, "-m", "experiment=bowl", "checkpoint_every=0.5", *settings)
    try:
        deadline = time.monotonic() + 300
        while len(list(tmp_path.glob("*/checkpoints/last.ckpt"))) < 2:
            assert time.monotonic() < deadline
            assert process.poll() is None
            time.sleep(0.1)
    finally:
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, err = process.communicate(timeout=300)
    assert process.returncode == 130
    assert "Traceback" not in err
    assert statuses(tmp_path) == {"0": "interrupted", "1": "interrupted"}
    assert read_checkpoint(tmp_path / "0")["global_step"] > 0


def test_objective_metric_chooses_what_a_sweeper_minimises(tmp_path, monkeypatch):
    monkeypatch.setattr(Returns, "values", [])
    settings = ("experiment=coverage_lifetime", "steps=2", "figures=false", "num_seeds=3", "tolerance=6,8")
    listener = "+hydra.callbacks.returns._target_=toys.Returns"
    folder = train(tmp_path, "-m", *settings, "objective_metric=longest_bar", listener)
    runs = [read_json(folder / f"{job}/metrics.json")["runs"] for job in (0, 1)]
    assert Returns.values == [sorted(run["final"]["longest_bar"] for run in some)[1] for some in runs]


def test_an_accuracy_is_minimised_as_its_negative(tmp_path):
    small = ("data.examples=16", "data.folds=2", "num_seeds=1", "steps=0", "figures=false")
    folder = train(tmp_path, "experiment=figure_eights", *small, "objective_metric=best_accuracy")
    accuracy = read_json(folder / "metrics.json")["summary"]["best_accuracy"]
    assert read_json(folder / "job.json")["objective"] == -accuracy < 0


def test_an_unknown_objective_metric_is_refused_before_training_or_keeps_the_results(tmp_path, capsys):
    assert not train(tmp_path, "experiment=coverage_lifetime", "objective_metric=wait", status=2).exists()
    assert "objective_metric=wait: no such metric; choose from lifetime_loss" in capsys.readouterr().err
    folder = train(tmp_path, "experiment=bowl", "objective_metric=wait", status=1)
    train(tmp_path, f"resume={folder}", "objective_metric=loss")
