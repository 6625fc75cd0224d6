import numpy as np
import pytest
import torch
from running import read_checkpoint, read_csv, read_json, train

from diffzag.training import NoiseStream


@pytest.mark.parametrize(
    ("schedule", "gamma"),
    [
        ("power", lambda k: 0.1 / (1 + k) ** 0.51),
        ("constant", lambda k: 0.1),
        ("cosine", lambda k: 0.1 * np.cos(np.pi * k / 60) ** 2),
        ("linear", lambda k: 0.1 * (30 - k) / 30),
    ],
)
def test_a_run_is_the_papers_iteration(tmp_path, schedule, gamma):
    folder = train(tmp_path, "experiment=bowl", f"schedule={schedule}", "seed=3")
    x, noise, expected = np.random.default_rng(3).normal(size=7), NoiseStream([3], 7), {}
    for k in range(30):
        expected[k + 1] = [x @ x / 2, gamma(k), np.linalg.norm(x)]
        x = x - gamma(k) * (x + 0.5 * noise.at(k)[0].numpy())
    np.testing.assert_allclose(read_checkpoint(folder)["state_dict"]["x"][0], x, rtol=1e-12)
    history = read_csv(folder / "history.csv")
    assert (history[0]["step"], history[-1]["step"]) == ("1", "30")
    for row in history:
        logged = [float(row[key]) for key in ("loss", "step_size", "grad_norm")]
        np.testing.assert_allclose(logged, expected[int(row["step"])], rtol=1e-10)


def test_each_seed_of_a_batch_ends_where_it_would_alone(tmp_path):
    together = train(tmp_path, "experiment=bowl", "num_seeds=3")
    alone = train(tmp_path, "experiment=bowl", "seed=2")
    assert torch.equal(read_checkpoint(together)["state_dict"]["x"][2:], read_checkpoint(alone)["state_dict"]["x"])
    assert [row for row in read_csv(together / "history.csv") if row["seed"] == "2"] == read_csv(alone / "history.csv")


@pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")
def test_a_job_of_many_fits_shows_one_bar_and_one_table(tmp_path, capfd):
    folder = train(tmp_path, "experiment=stages", "figures=true")
    out, err = capfd.readouterr()
    assert all(line.startswith("stages ") and "left" in line and "loss" in line for line in err.splitlines())
    assert "84/84" in err.splitlines()[-1]
    assert all(word in out for word in ("initial", "final", "error", "last_error", str(folder)))

    metrics = read_json(folder / "metrics.json")
    assert (metrics["format"], metrics["experiment"]) == (1, "stages")
    assert [(run["seed"], run["split"]) for run in metrics["runs"]] == [(0, 0), (1, 0)]
    assert read_json(folder / "job.json")["objective"] == metrics["runs"][1]["final"]["error"]
    ends = {(row["seed"], row["stage"]): row["step"] for row in read_csv(folder / "history.csv")}
    assert ends == {("0", "warmup"): "12", ("0", "main"): "30", ("1", "warmup"): "12", ("1", "main"): "30"}
    assert (folder / "figures/history.png").stat().st_size > 10_000


def test_logging_does_not_alter_a_run_with_dropout(tmp_path):
    logged = train(tmp_path, "experiment=stages", "num_seeds=1")
    silent = train(tmp_path, "experiment=stages", "num_seeds=1", "callbacks.losses=null")
    assert read_json(logged / "metrics.json") == read_json(silent / "metrics.json")


@pytest.mark.parametrize(("max_loss", "step"), [("1e12", 5), ("1e308", 53)])
def test_divergence_names_the_step_and_the_remedy_and_keeps_the_history(tmp_path, capsys, max_loss, step):
    gamma = 33 if step == 5 else 1001  # the loss grows by (gamma - 1)^2 a step, from 1.3
    settings = ["schedule=constant", f"schedule.gamma0={gamma}", "noise=0", "steps=100", f"max_loss={max_loss}"]
    folder = train(tmp_path, "experiment=bowl", "figures=true", *settings, status=1)
    line = capsys.readouterr().err.splitlines()[-1]
    assert f"diverged at step {step} " in line
    assert "schedule.gamma0" in line
    assert read_json(folder / "job.json")["status"] == "diverged"
    assert len(read_csv(folder / "history.csv")) >= 5
    assert not (folder / "metrics.json").exists()


def test_a_crash_shows_its_traceback_and_keeps_the_finished_fits(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("MISHAP", "1 5 0")
    folder = train(tmp_path, "experiment=stages", status=1)
    assert "Traceback" in capsys.readouterr().err
    assert "a bug in the model" in (folder / "error.txt").read_text()
    assert read_json(folder / "job.json")["status"] == "failed"
    assert [run["seed"] for run in read_json(folder / "metrics.json")["runs"]] == [0]


def test_any_lightning_logger_can_take_the_place_of_wandb(tmp_path):
    logger = ["logger=none", "+logger._target_=lightning.pytorch.loggers.CSVLogger", f"+logger.save_dir='{tmp_path}'"]
    folder = train(tmp_path, "experiment=bowl", *logger)
    logged = read_csv(next(tmp_path.glob("lightning_logs/*/metrics.csv")))
    assert [row["loss"] for row in logged] == [row["loss"] for row in read_csv(folder / "history.csv")]
