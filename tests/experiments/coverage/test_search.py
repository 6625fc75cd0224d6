import re
import signal
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from running import assert_same_result, read_csv, read_json, train

import diffzag as dz
from diffzag.experiments.coverage import Arena, PatrolSearch, longest

QUICK = ("experiment=coverage_patrol", "figures=false", "callbacks=minimal", "population=6", "steps=24")
OBJECTIVE = partial(longest, power=6, weight=2)


def runs(folder):
    return read_json(folder / "metrics.json")["runs"]


def test_each_seed_that_leaves_a_hole_open_is_named(tmp_path, capsys):
    folder = train(tmp_path, *QUICK, "robots=1", "arena.side=6", "num_seeds=2")
    assert [run["final"]["steady_wait"] for run in runs(folder)] == [None, None]
    assert re.findall(r"Seed (\d+) leaves a hole open", capsys.readouterr().err) == ["10", "11"]


def test_a_short_search_closes_every_hole_for_good_and_its_files_agree(tmp_path, capsys):
    sensors = np.array([(100 + 20 * x, 20 * y) for x in range(4) for y in range(4)], dtype=float)
    pd.DataFrame(sensors, columns=["x", "y"]).to_csv(tmp_path / "site.csv", index=False)
    site = ("arena=file", f"arena.path='{tmp_path}/site.csv'", "arena.radius=21", "arena.frames=16")
    folder = train(tmp_path, "experiment=coverage_patrol", *site, "steps=240", "population=12", "seed=0", "robots=4")
    assert {"arena.png", "loops.png", "patrol.gif"} <= {path.name for path in folder.glob("figures/*")}
    assert {row["stage"] for row in read_csv(folder / "history.csv")} == {"descend", "explore", "polish"}
    (run,) = runs(folder)
    assert run["initial"]["steady_wait"] is None
    assert "leaves a hole open" not in capsys.readouterr().err
    assert run["final"]["longest_gap"] <= run["final"]["longest_bar"] < 6

    table, loops = pd.read_csv(folder / "patrol.csv"), []
    positions = np.load(folder / "trajectories.npz")["positions"][0]
    for robot, rows in table.groupby("robot"):
        assert rows[["x", "y"]].to_numpy()[:16] == pytest.approx(positions[:, robot])
        assert np.hypot(rows.x.diff(), rows.y.diff())[1:].to_numpy() == pytest.approx(20, rel=1e-5)
        loops.append(rows[rows.lap == 1][["x", "y"]].to_numpy())
        assert rows[rows.lap == 2][["x", "y"]].to_numpy()[0] == pytest.approx(loops[-1][0])
    # Fly each robot's first lap again and again.
    times = np.arange(181) / 3
    flown = [[np.interp(times, range(len(loop)), axis, period=len(loop)) for axis in loop.T] for loop in loops]
    points = np.concatenate([np.broadcast_to(sensors, (181, 16, 2)), np.transpose(flown, (2, 0, 1))], axis=1)
    bars = dz.rips_zigzag(points, 21.0, dims=1, times=times)
    assert run["final"]["steady_wait"] == pytest.approx(bars.lifetime.max().item())


@pytest.mark.parametrize("direction", ["gradient", "random"])
def test_a_seed_ends_in_a_batch_exactly_where_it_ends_alone(tmp_path, direction):
    batch = train(tmp_path, *QUICK, f"direction={direction}", "seed=0", "num_seeds=2")
    alone = train(tmp_path, *QUICK, f"direction={direction}", "seed=1")
    assert runs(batch)[1:] == runs(alone)
    assert runs(alone)[0]["final"] != runs(alone)[0]["initial"]


def test_it_resumes_exactly_from_either_stage_and_can_be_extended(tmp_path, monkeypatch):
    settings = [*QUICK, "num_seeds=2", "callbacks.selection.share=0.2", "callbacks.selection.grace=1"]
    settings += ["+callbacks.mishap._target_=toys.Mishap", "optimizer=adam"]
    expected = train(tmp_path, *settings)
    with monkeypatch.context() as patch:
        patch.setenv("MISHAP", f"10 7 {signal.SIGINT:d}")
        exploring = train(tmp_path, *settings, status=130)
        polishing = train(tmp_path, f"resume={exploring}", status=130)
    for earlier in (exploring, polishing, train(tmp_path, *settings, "steps=14")):
        resumed = train(tmp_path, f"resume={earlier}", "steps=24")
        assert_same_result(resumed, expected)
        assert (resumed / "patrol.csv").read_text() == (expected / "patrol.csv").read_text()


def test_the_descent_alone_closes_the_holes_that_random_plans_leave_open(tmp_path):
    patrol = PatrolSearch(Arena.lattice(), 3, [0], population=4)
    assert patrol.measure()["longest_bar"].item() == 29
    with patrol.descending(100):
        Trainer(max_steps=101, limit_val_batches=0, logger=False, accelerator="cpu", default_root_dir=tmp_path).fit(
            patrol
        )
    assert patrol.measure()["longest_bar"].item() < 6


@pytest.mark.parametrize("setting", ["descent=0", "reach=1", "direction=random"])
def test_settings_that_leave_out_the_descent(tmp_path, setting):
    folder = train(tmp_path, *QUICK, setting, "steps=6")
    assert {row["stage"] for row in read_csv(folder / "history.csv")} == {"explore", "polish"}


def test_a_time_limit_leaves_the_best_patrol_so_far(tmp_path):
    folder = train(tmp_path, *QUICK, "steps=1e6", "trainer.max_time=00:00:00:01")
    assert read_json(folder / "job.json")["status"] == "stopped"
    assert runs(folder)[0]["final"]["speed_error"] < 1e-6
    assert (folder / "patrol.csv").exists()


def test_the_candidates_losses_have_the_true_gradient_and_the_control_ignores_it():
    def module(**options):
        return PatrolSearch(Arena.lattice(), 3, [0], objective=OBJECTIVE, optimizer=None, population=2, **options)

    def slope(patrol):
        return torch.autograd.grad(patrol.training_step()["loss"], patrol.population.waypoints)[0].flatten()

    patrol = module()
    patrol.population.waypoints.data += 0.01 * torch.randn(1, 2, 14, 3, 2, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(
        lambda _: patrol.candidate_losses()[0], patrol.population.waypoints, fast_mode=True, atol=1e-4
    )
    assert slope(module()).norm() > 10 * slope(module(reach=1)).norm() > 0
    assert torch.equal(slope(module(direction="random")), slope(module(direction="random", reach=1)))
    assert module(direction="random").training_step()["loss"] == module().training_step()["loss"]


@pytest.mark.parametrize(
    "override", ["population=0", "horizon=4", "horizon=x", "reach=0.5", "direction=up", "polish.share=2", "descent=-1"]
)
def test_a_bad_setting_gets_one_line(tmp_path, capsys, override):
    train(tmp_path, *QUICK, override, status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert override in line
