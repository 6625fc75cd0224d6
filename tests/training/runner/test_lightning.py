"""Lightning's own features, in an experiment that the runner runs."""

import signal
import time

import numpy as np
import pytest
import torch
from habits import Regressor, points
from lightning.pytorch.callbacks import Timer
from running import assert_same_result, read_checkpoint, read_csv, read_json, train
from toys import Bowl, Mishap, fit

from diffzag.cli import main
from diffzag.training import NoiseStream
from diffzag.training.callbacks import GaussianPerturbation

HABITS = "experiment=habits"
EPOCHS_OF_10 = "+trainer.limit_train_batches=10"


def callback(name, **options):
    arguments = "".join(f",{key}:{value}" for key, value in options.items())
    return f"+callbacks.{name}={{_target_:lightning.pytorch.callbacks.{name}{arguments}}}"


BEST = callback("ModelCheckpoint", monitor="val_loss", save_last="true")
PATIENCE = callback("EarlyStopping", monitor="val_loss", patience=2)


def column(folder, key):
    return {int(row["step"]): float(row[key]) for row in read_csv(folder / "history.csv") if row.get(key)}


@pytest.mark.parametrize(
    ("overrides", "steps"),
    [
        (["steps=230"], [100, 200, 230]),
        (["steps=5"], [5]),
        (["loader=finite"], [10, 20, 30, 35]),
        ([EPOCHS_OF_10], [10, 20, 30, 35]),
        (["+trainer.val_check_interval=15"], [15, 30, 35]),
        (["+trainer.accumulate_grad_batches=2", "steps=110"], [100, 110]),
        (["rivals=true", "steps=110"], [100, 110]),
    ],
)
def test_validation_runs_after_each_epoch_and_at_the_end(tmp_path, overrides, steps):
    folder = train(tmp_path, HABITS, *overrides)
    losses = column(folder, "val_loss")
    assert list(losses) == steps
    assert losses[steps[-1]] == pytest.approx(read_json(folder / "job.json")["objective"], rel=1e-5)


def test_what_a_module_logs_reaches_the_history_at_its_step_and_the_report(tmp_path, monkeypatch):
    from diffzag.training.report import _page

    folder = train(tmp_path, HABITS, "+trainer.log_every_n_steps=10")
    assert column(folder, "batch_mean") == {step: points(1, step - 1).mean().item() for step in (10, 20, 30, 35)}
    figures = []
    monkeypatch.setattr(_page, "_embed", figures.append)
    assert main(["report", str(folder)]) == 0
    assert {"batch_mean", "val_loss"} <= {ax.get_title() for ax in figures[1].axes}


@pytest.mark.parametrize(
    ("scheduler", "factor"),
    [
        (None, lambda step: step**-0.51),
        ("step", lambda step: 0.5 ** ((step - 1) // 7)),
        ("epoch", lambda step: 0.5 ** ((step - 1) // 10)),
        ("plateau", lambda step: 0.1 ** max((step - 1) // 10 - 1, 0)),
    ],
)
def test_a_scheduler_takes_the_place_of_the_schedule_and_the_monitor_sees_it(tmp_path, scheduler, factor):
    monitor = callback("LearningRateMonitor", logging_interval="step"), "+trainer.log_every_n_steps=1"
    folder = train(tmp_path, HABITS, f"scheduler={scheduler or 'null'}", "frozen=true", EPOCHS_OF_10, *monitor)
    assert column(folder, "lr-SGD") == pytest.approx({step: 0.05 * factor(step) for step in range(1, 36)})
    assert column(folder, "step_size")[35] == pytest.approx(0.05 * factor(35))


def test_early_stopping_ends_a_fit_for_good(tmp_path, capsys):
    settings = (HABITS, "frozen=true", "steps=90", "num_seeds=2", EPOCHS_OF_10, PATIENCE)
    folder = train(tmp_path, *settings)
    assert "ended early, at step 30 of 90 (seed 1)" in capsys.readouterr().err
    assert (read_checkpoint(folder)["global_step"], read_json(folder / "job.json")["status"]) == (30, "finished")
    assert_same_result(train(tmp_path, f"resume={folder}", "steps=200"), folder)


def test_max_epochs_ends_a_fit(tmp_path):
    assert read_checkpoint(train(tmp_path, HABITS, "loader=finite", "+trainer.max_epochs=2"))["global_step"] == 20


def test_model_checkpoints_have_a_folder_for_each_fit_and_follow_a_resumed_run(tmp_path):
    folder = train(
        tmp_path, HABITS, "num_seeds=2", "test_best=true", "schedule.gamma0=0.3", "noise=2", EPOCHS_OF_10, BEST
    )
    rows = read_csv(folder / "history.csv")
    for run in read_json(folder / "metrics.json")["runs"]:
        losses = [float(row["val_loss"]) for row in rows if row["val_loss"] and int(row["seed"]) == run["seed"]]
        assert run["final"]["test_loss"] == min(losses)
        assert len(list(folder.glob(f"models/seed_{run['seed']}/*.ckpt"))) == 2
    assert (
        Regressor.load_from_checkpoint(folder / "models/seed_1/last.ckpt", weights_only=False).hparams.frozen is False
    )

    resumed = train(tmp_path, f"resume={folder.rename(tmp_path / 'moved')}")
    assert read_json(resumed / "metrics.json") == read_json(tmp_path / "moved/metrics.json")


HARD_TO_RESUME = {
    "epochs": ["scheduler=epoch", EPOCHS_OF_10, BEST, "test_best=true"],
    "patience": ["frozen=true", "+trainer.val_check_interval=10", PATIENCE],
    "accumulation": ["+trainer.accumulate_grad_batches=4", "+trainer.limit_train_batches=40", "scheduler=step"],
    "two optimisers": ["rivals=true", "optimizer=adam", EPOCHS_OF_10],
    "an epoch a step": ["+trainer.limit_train_batches=1", "scheduler=epoch"],
}


@pytest.mark.parametrize("name", HARD_TO_RESUME)
def test_resume_is_exact_around_the_end_of_an_epoch(tmp_path, monkeypatch, name):
    settings = (HABITS, "+trainer.log_every_n_steps=1", *HARD_TO_RESUME[name])
    whole = train(tmp_path, *settings)
    for step in (19, 20):
        with monkeypatch.context() as patch:
            patch.setenv("MISHAP", f"0 {step} {signal.SIGTERM:d}")
            stopped = train(tmp_path, *settings, status=143)
        assert_same_result(train(tmp_path, f"resume={stopped}"), whole)


@pytest.mark.filterwarnings("ignore:`ModelCheckpoint.*could not find the monitored key")
@pytest.mark.parametrize("name", ["epochs", "accumulation", "two optimisers"])
@pytest.mark.parametrize("steps", [17, 20])
def test_more_steps_extend_a_fit_exactly(tmp_path, name, steps):
    settings = (HABITS, "+trainer.log_every_n_steps=1", *HARD_TO_RESUME[name])
    short = train(tmp_path, *settings, f"steps={steps}")
    assert_same_result(train(tmp_path, f"resume={short}", "steps=35"), train(tmp_path, *settings))


@pytest.fixture
def slow_steps(monkeypatch):
    """Makes each backward pass take an hour, by the clock that time limits read."""
    clock, hours = time.monotonic, [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 3600 * hours[0])
    monkeypatch.setattr(Mishap, "on_after_backward", lambda *_: hours.__setitem__(0, hours[0] + 1))


@pytest.mark.parametrize(("accumulate", "reached"), [(1, [6, 12]), (4, [2, 4])])
def test_each_resume_gets_the_time_limit_anew_and_may_lift_it(tmp_path, capsys, slow_steps, accumulate, reached):
    settings = (HABITS, "checkpoint_every=1e9", f"+trainer.accumulate_grad_batches={accumulate}")
    first = train(tmp_path, *settings, "+trainer.max_time=00:05:30:00")
    assert f"at step {reached[0]} of 35. To continue, add resume={first}" in capsys.readouterr().err
    assert read_json(first / "job.json")["status"] == "stopped"
    second = train(tmp_path, f"resume={first}")
    assert [read_checkpoint(folder)["global_step"] for folder in (first, second)] == reached
    whole = train(tmp_path, *settings)
    for lifted in ("trainer.max_time=null", "+trainer.max_time=30:00:00:00", "~trainer.max_time"):
        assert_same_result(train(tmp_path, f"resume={second}", lifted), whole)

    assert main(["report", str(first)]) == 0
    assert "the time limit stopped the training" in capsys.readouterr().out
    assert read_csv(first / "report.csv")[0]["runs"] == "1"


def test_the_fits_of_a_job_share_its_time_limit(tmp_path, slow_steps):
    settings = ("experiment=stages", "checkpoint_every=1e9")
    folder = train(tmp_path, *settings, "+trainer.max_time={hours:45.5}")
    assert (read_checkpoint(folder)["global_step"], read_json(folder / "job.json")["status"]) == (4, "stopped")
    assert [run["seed"] for run in read_json(folder / "metrics.json")["runs"]] == [0]
    assert_same_result(train(tmp_path, f"resume={folder}"), train(tmp_path, *settings))


def test_a_timer_of_the_users_is_a_time_limit_too(tmp_path, slow_steps):
    folder = train(tmp_path, HABITS, callback(Timer.__name__, duration="'00:02:30:00'"))
    assert read_checkpoint(train(tmp_path, f"resume={folder}"))["global_step"] == 6


@pytest.mark.parametrize(
    ("algorithm", "clip"),
    [("norm", lambda g: g * min(1, 0.7 / (np.linalg.norm(g) + 1e-6))), ("value", lambda g: g.clip(-0.7, 0.7))],
)
def test_each_seeds_gradient_is_clipped_before_the_noise(tmp_path, algorithm, clip):
    clipping = "+trainer.gradient_clip_val=0.7", f"+trainer.gradient_clip_algorithm={algorithm}"
    folder = train(tmp_path, "experiment=bowl", "schedule=constant", "num_seeds=3", *clipping)
    for seed, found in enumerate(read_checkpoint(folder)["state_dict"]["x"]):
        x, noise = np.random.default_rng(seed).normal(size=7), NoiseStream([seed], 7)
        for step in range(30):
            x = x - 0.1 * (clip(x) + 0.5 * noise.at(step)[0].numpy())
        np.testing.assert_allclose(found, x, rtol=1e-12)


def test_a_plain_trainer_clips_before_the_noise_too():
    module = fit(Bowl([0]), 1, GaussianPerturbation(5), gradient_clip_val=1e-9)
    expected = Bowl([0]).x - 0.1 * 5 * NoiseStream([0], 7).at(0)
    torch.testing.assert_close(module.x, expected)


def test_accumulating_equal_batches_changes_nothing(tmp_path):
    plain, gathered = (
        train(tmp_path, "experiment=bowl", "callbacks.losses.per_decade=5", f"+trainer.accumulate_grad_batches={n}")
        for n in (1, 4)
    )
    for key in ("loss", "grad_norm", "step_size"):
        assert column(gathered, key) == pytest.approx(column(plain, key), rel=1e-12)


def test_the_logged_loss_is_the_mean_over_the_batches_of_a_step(tmp_path, monkeypatch):
    monkeypatch.setattr(Regressor, "error", lambda module, x: x.mean() + 0 * module.layers(x).sum())
    folder = train(tmp_path, HABITS, "steps=3", "+trainer.accumulate_grad_batches=4")
    means = [points(1, number).mean().item() for number in range(12)]
    assert list(column(folder, "loss").values()) == pytest.approx(np.reshape(means, (3, 4)).mean(axis=1))


def test_two_optimisers_take_one_step_together(tmp_path):
    folder = train(tmp_path, HABITS, "rivals=true", "schedule=linear", "optimizer=adam")
    checkpoint = read_checkpoint(folder)
    assert checkpoint["global_step"] == checkpoint["state_dict"]["batches"] == 35
    assert [state["state"][0]["step"] for state in checkpoint["optimizer_states"]] == [35, 35]
    sizes = column(folder, "step_size")
    assert list(sizes)[:4] == [1, 2, 3, 4]
    assert sizes == pytest.approx({step: 0.05 * (1 - (step - 1) / 35) for step in sizes})


@pytest.mark.parametrize("bug", ["TypeError", "ValueError", "OSError"])
def test_an_error_in_the_first_step_is_a_crash(tmp_path, monkeypatch, capsys, bug):
    monkeypatch.setenv("BUG", bug)
    folder = train(tmp_path, HABITS, status=1)
    assert "in training_step" in capsys.readouterr().err
    assert read_json(folder / "job.json")["message"] == f"{bug}: a slip of the pen"


@pytest.mark.parametrize("override", ["task=habits.careless", "+callbacks.own={_target_:habits.points,count:many}"])
def test_a_bug_before_the_first_fit_is_a_crash_too(tmp_path, override):
    assert "habits.py" in (train(tmp_path, HABITS, override, status=1) / "error.txt").read_text()


def test_a_checkpoint_is_no_larger_after_many_fits(tmp_path):
    one, many = (train(tmp_path, "experiment=stages", "steps=3", f"num_seeds={n}") for n in (1, 6))
    assert (many / "checkpoints/last.ckpt").stat().st_size < 1.05 * (one / "checkpoints/last.ckpt").stat().st_size


def test_a_trial_run_takes_one_step(tmp_path):
    assert read_checkpoint(train(tmp_path, HABITS, "+trainer.fast_dev_run=true"))["global_step"] == 1
