"""Mishaps around a run, none of which may lose it."""

import os
import shlex
import shutil
import signal
import time

import pytest
from lightning.pytorch.loggers import CSVLogger
from running import TESTS, arguments, assert_same_result, read_checkpoint, read_csv, read_json, start, train
from wandb_files import read_run

from diffzag.cli import main

BEST = "+callbacks.best={_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:val_loss}"
TINY_PATROL = ("experiment=coverage_lifetime", "steps=3", "arena.side=3", "arena.frames=3")


def stopped(tmp_path, monkeypatch, step, *settings):
    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"0 {step} {signal.SIGTERM:d}")
        return train(tmp_path, *settings, status=143)


def test_a_live_run_holds_its_folder_until_it_dies_and_then_resumes_from_step_0(tmp_path, capsys):
    folder = tmp_path / "sweep"
    endless = ("experiment=bowl", "curvature=2", "checkpoint_every=1e9")
    process = start(folder, "-m", *endless, "steps=100000000")
    try:
        deadline = time.monotonic() + 300
        while not (folder / "0/job.json").exists():
            assert time.monotonic() < deadline
            assert process.poll() is None
            time.sleep(0.05)
        for place, overrides in [
            (folder, ["experiment=bowl"]),
            (folder, ["-m", *endless, f"resume={folder}"]),
            (folder / "0", [f"resume={folder / '0'}"]),
        ]:
            assert main(["train", *arguments(place, *overrides, "steps=5")]) == 2
            assert f"another process is running in {place}" in capsys.readouterr().err
    finally:
        process.kill()
        process.communicate(timeout=300)
    assert not (folder / "0/checkpoints").exists()
    assert main(["train", *arguments(folder / "0", f"resume={folder / '0'}", "steps=5")]) == 0
    assert_same_result(folder / "0", train(tmp_path, *endless, "steps=5"))


def test_a_run_that_was_killed_while_it_loaded_resumes_from_hydras_record(tmp_path):
    whole = train(tmp_path, "experiment=bowl", "steps=4")
    shutil.copytree(whole / ".hydra", tmp_path / "killed/.hydra")
    assert_same_result(train(tmp_path, f"resume={tmp_path / 'killed'}"), whole)


def test_a_finished_run_that_lost_its_checkpoints_is_not_trained_over(tmp_path, capsys):
    folder = train(tmp_path, "experiment=bowl", "steps=4")
    shutil.rmtree(folder / "checkpoints")
    assert main(["train", *arguments(folder, f"resume={folder}")]) == 2
    assert "there is no checkpoint" in capsys.readouterr().err


def test_testing_and_validating_the_best_checkpoint_leave_the_history_whole(tmp_path):
    settings = ("experiment=habits", "noise=5", "steps=15", "+trainer.limit_train_batches=5", BEST)
    plain, tested = (read_csv(train(tmp_path, *settings, f"test_best={on}") / "history.csv") for on in (False, True))
    losses = [float(row["val_loss"]) for row in plain if row["val_loss"]]
    assert min(losses) < losses[-1]
    assert [{key: row[key] for key in plain[0]} for row in tested] == plain
    assert float(tested[-1]["test_loss"]) == min(losses)


def test_a_home_that_cannot_be_written_costs_nothing(tmp_path, variables):
    (tmp_path / "file").touch()
    unset = dict.fromkeys(["XDG_DATA_HOME", "XDG_CACHE_HOME", "WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"])
    variables(WANDB_DATA_DIR="", WANDB_CACHE_DIR="")  # so that what the run sets is undone too
    variables(HOME=tmp_path / "file/home", **unset)
    folder = train(tmp_path, *TINY_PATROL, "figures=false", "logger=wandb")
    assert list(read_run(folder).series("barcode/table.path")) == [1, 3]


def fail(*_, **__):
    raise OSError("out of order")


@pytest.mark.parametrize(
    "broken",
    [
        "wandb.init",
        "lightning.pytorch.loggers.WandbLogger.log_metrics",
        "lightning.pytorch.loggers.WandbLogger.log_table",
        "matplotlib.figure.Figure.__init__",
    ],
)
def test_no_failure_of_the_dashboard_or_a_figure_ends_a_run(tmp_path, monkeypatch, broken):
    monkeypatch.setattr(broken, fail)
    with pytest.warns(UserWarning, match="the run goes on without it. OSError: out of order"):
        folder = train(tmp_path, *TINY_PATROL, "logger=wandb", f"figures={'Figure' in broken}")
    assert (read_json(folder / "job.json")["status"], read_checkpoint(folder)["global_step"]) == ("finished", 3)


@pytest.mark.parametrize("method", ["log_hyperparams", "log_metrics", "save", "finalize"])
def test_no_failure_of_another_logger_ends_a_run(tmp_path, monkeypatch, method):
    monkeypatch.setattr(CSVLogger, method, fail)
    logger = ["+logger._target_=lightning.pytorch.loggers.CSVLogger", f"+logger.save_dir='{tmp_path}'"]
    with pytest.warns(UserWarning, match="out of order"):
        folder = train(tmp_path, "experiment=habits", "logger=none", *logger)
    assert read_json(folder / "job.json")["status"] == "finished"


@pytest.mark.parametrize("scheduler", ["numpy", "numpy32"])
def test_a_scheduler_with_numpys_numbers_resumes(tmp_path, monkeypatch, scheduler):
    settings = ("experiment=habits", f"scheduler={scheduler}")
    first = stopped(tmp_path, monkeypatch, 9, *settings)
    assert_same_result(train(tmp_path, f"resume={first}"), train(tmp_path, *settings))
    if scheduler == "numpy":
        assert type(read_checkpoint(first)["optimizer_states"][0]["param_groups"][0]["lr"]) is float


def test_any_other_object_in_a_checkpoint_resumes_once_it_is_trusted(tmp_path, monkeypatch, capsys):
    first = train(tmp_path, "experiment=bowl", "steps=3", "+callbacks.own._target_=habits.Hoarder")
    train(tmp_path, f"resume={first}", status=2)
    monkeypatch.setenv(*capsys.readouterr().err.split()[-1].split("="))
    train(tmp_path, f"resume={first}", "steps=4")


@pytest.mark.parametrize("layers", ["lazy", "configure_model", "setup"])
def test_layers_that_are_built_late_train_and_resume(tmp_path, monkeypatch, layers):
    settings = ("experiment=habits", f"+layers={layers}", "steps=12")
    whole = train(tmp_path, *settings)
    assert_same_result(train(tmp_path, f"resume={whole}"), whole)
    assert_same_result(train(tmp_path, f"resume={stopped(tmp_path, monkeypatch, 5, *settings)}"), whole)


def test_a_modules_own_model_checkpoint_resumes_with_all_its_files(tmp_path, monkeypatch):
    settings = ("experiment=habits", "+layers=saving", "steps=12")
    resumed = train(tmp_path, f"resume={stopped(tmp_path, monkeypatch, 4, *settings)}")
    assert [path.name for path in resumed.glob("models/*")] == ["epoch=0-step=12.ckpt"]


def test_relative_paths_hold_when_hydra_changes_directory(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TESTS.parent / "examples/yard.csv", tmp_path)
    site = ["experiment=coverage_lifetime", "arena=file", "arena.path=yard.csv", "arena.radius=21", "figures=false"]
    for folder, overrides in [
        ("first", [*site, "steps=2"]),
        ("first", ["resume=first", "steps=3"]),
        ("second", ["init=first", "steps=1"]),
        ("sweep", ["-m", "experiment=bowl", "steps=2", "seed=0,1"]),
        ("sweep", ["-m", "experiment=bowl", "steps=3", "seed=0,1", "resume=sweep"]),
    ]:
        monkeypatch.setenv("MISHAP", "0 2 0" if "resume=sweep" in overrides else "-1 0 0")
        assert main(["train", *arguments(folder, *overrides, "hydra.job.chdir=true")]) == 0
        assert f"Files in {folder}" in capsys.readouterr().out
    assert read_json(tmp_path / "sweep/1/job.json")["name"] == "seed=1"


@pytest.mark.parametrize("name", ["o/süß", "a b,c=(d)", "it's", "1e3", "null", "-x", "$HOME"])
@pytest.mark.parametrize("flags", [(), ("-m",)], ids=["run", "sweep"])
def test_printed_commands_run_as_pasted(tmp_path, monkeypatch, capsys, name, flags):
    monkeypatch.chdir(tmp_path)
    command = ["train", *arguments(name.replace("'", "\\'"), *flags, "experiment=bowl", "steps=4")]
    monkeypatch.setenv("MISHAP", f"0 2 {signal.SIGTERM:d}")
    assert main(command) == 143
    advice = capsys.readouterr().err.splitlines()[-1].partition("To continue, add ")[2]
    assert main(command) == 2
    assert capsys.readouterr().err.endswith(f"continue it with {advice}\n")
    words = os.popen(f"printf '%s' {advice}").read()  # as a shell reads it
    assert main([*command, words]) == 0
    if flags:
        _, *report = shlex.split(capsys.readouterr().out.splitlines()[-1].partition("with: ")[2])
        assert main(report) == 0


def test_a_path_that_hydra_cannot_parse_is_taken_without_quotes(tmp_path):
    folder = train(tmp_path / "süß", "-m", "experiment=bowl", "steps=2")
    train(tmp_path, "-m", "experiment=bowl", "steps=3", f"resume={folder}")


def test_a_contradiction_shows_numbers_and_not_interpolations(tmp_path, capsys):
    first = train(tmp_path, *TINY_PATROL, "figures=false")
    train(tmp_path, f"resume={first}", "schedule.gamma0=0.5", status=2)
    assert "schedule.gamma0=0.5 contradicts the checkpoint, which has schedule.gamma0=0.01:" in capsys.readouterr().err


def test_labels_and_keys_stay_text_and_stay_in_the_folder(tmp_path, monkeypatch):
    from diffzag.training.report import _page

    folder = train(tmp_path, "experiment=bowl", "steps=2", "task=toys.formulas", "note='=1+1/../..'")
    row = read_csv(folder / "history.csv")[-1]
    assert (row["site"], row["'@key"]) == ("'=1+1/../..", "-1.5")
    assert [path.name for path in folder.glob("checkpoints/fits/*")] == ["site_%3D1%2B1%2F..%2F..-seed_0.ckpt"]
    figures = []
    monkeypatch.setattr(_page, "_embed", figures.append)
    assert main(["report", str(folder)]) == 0
    assert "=1+1/../..: @key" in {ax.get_title() for ax in figures[1].axes}
