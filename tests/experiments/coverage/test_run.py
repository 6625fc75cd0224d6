import json
from pathlib import Path

import numpy as np
import pytest
import torch
from running import train

import diffzag as dz
from diffzag.experiments.coverage import Arena, Patrol, lifetime
from diffzag.training import NoiseStream

YARD = Path(__file__).parents[3] / "examples/yard.csv"
QUICK = ("figures=false", "callbacks=minimal")


def runs(folder):
    return json.loads((folder / "metrics.json").read_text())["runs"]


def positions(folder):
    return np.load(folder / "trajectories.npz")["positions"]


def test_the_main_job_learns_and_its_files_agree(tmp_path, capsys):
    folder = train(tmp_path, "experiment=coverage_lifetime", "steps=200", "num_seeds=2")
    assert "16 sensors leave 9 holes, of which one robot can fill 9" in capsys.readouterr().err
    assert {"arena.png", "barcode.png", "history.png", "patrol.gif"} <= {p.name for p in folder.glob("figures/*")}
    saved = np.load(folder / "trajectories.npz")
    assert (saved["positions"].shape, saved["seeds"].tolist()) == ((2, 30, 3, 2), [10, 11])

    times = np.linspace(0, 29, 88)
    robots = np.apply_along_axis(lambda track: np.interp(times, range(30), track), 1, saved["positions"])
    points = np.concatenate([np.broadcast_to(saved["sensors"], (2, 88, 16, 2)), robots], axis=2)
    again = dz.rips_zigzag(torch.tensor(points), float(saved["radius"]), dims=(1,), times=torch.tensor(times))
    stored = dz.rips_zigzag(saved["points"], saved["radius"], dims=(1,), times=saved["times"])
    for bars in (again, stored, dz.Barcode.from_csv(folder / "barcodes.csv")):
        for run, item in zip(runs(folder), bars, strict=True):
            assert run["final"]["lifetime_loss"] == pytest.approx((item.lifetime - 6).relu().square().sum().item())
            assert run["final"]["lifetime_loss"] < run["initial"]["lifetime_loss"]
            assert run["final"]["longest_gap"] <= run["final"]["longest_bar"]


@pytest.mark.parametrize("experiment", ["lifetime", "count", "motion_only", "annealed"])
def test_a_seed_ends_in_a_batch_exactly_where_it_ends_alone(tmp_path, experiment):
    settings = (f"experiment=coverage_{experiment}", "steps=40", *QUICK)
    batch, alone = train(tmp_path, *settings, "seed=0", "num_seeds=3"), train(tmp_path, *settings, "seed=1")
    assert np.array_equal(positions(batch)[1:2], positions(alone))
    assert runs(batch)[1:2] == runs(alone)


def test_steps_are_the_papers_update(tmp_path):
    module = Patrol(Arena.lattice(), 3, [10], objective=lifetime, optimizer=None)
    for k in range(3):
        (gradient,) = torch.autograd.grad(module.training_step(), module.waypoints)
        noise = 30 * NoiseStream([10], 174).at(k).view_as(gradient)
        module.waypoints.data -= 0.01 / (1 + k) ** 0.51 * (gradient + noise)
    folder = train(tmp_path, "experiment=coverage_lifetime", "steps=3", *QUICK)
    assert positions(folder) == pytest.approx(module.paths().numpy())


def test_annealing_soon_passes_the_papers_final_loss(tmp_path):
    (run,) = runs(train(tmp_path, "experiment=coverage_annealed", "steps=1500", "seed=0", *QUICK))
    assert run["final"]["lifetime_loss"] < 33.8
    assert run["final"]["speed_error"] < 0.05


def test_a_site_in_centimetres_gets_the_patrol_it_gets_in_metres(tmp_path):
    centimetres = tmp_path / "centimetres.csv"
    np.savetxt(
        centimetres,
        100 * np.loadtxt(YARD, delimiter=",", skiprows=1, usecols=(1, 2)),
        "%.0f",
        ",",
        header="x,y",
        comments="",
    )
    settings = ("experiment=coverage_lifetime", "steps=300", "arena=file", *QUICK)
    first = train(tmp_path, *settings, f"arena.path='{YARD}'", "arena.radius=21")
    second = train(tmp_path, *settings, f"arena.path='{centimetres}'", "arena.radius=2100")
    assert runs(first) == runs(second)
    assert positions(second) == pytest.approx(100 * positions(first))
    assert runs(first)[0]["final"]["lifetime_loss"] < runs(first)[0]["initial"]["lifetime_loss"]


def test_a_hole_too_wide_for_one_robot_gets_a_warning(tmp_path, capsys):
    ring = [f"{x},{y}" for x in range(4) for y in range(4) if {x, y} & {0, 3}]
    (tmp_path / "ring.csv").write_text("\n".join(["x,y", *ring, "4,0", "4,1"]))
    site = ("arena=file", f"arena.path='{tmp_path}/ring.csv'", "arena.radius=1.05")
    train(tmp_path, "experiment=coverage_lifetime", "steps=1", *site, *QUICK)
    told = capsys.readouterr().err
    assert "14 sensors leave 2 holes, of which one robot can fill 1. Robots start at (3.5, 0.5)" in told
    assert "Warning: one robot cannot fill 1 of the 2 holes, at (1.5, 1.5)" in told


def test_a_user_adds_an_objective_with_one_function_and_one_file(tmp_path, monkeypatch):
    (tmp_path / "my_objective.py").write_text(
        "import diffzag as dz\ndef late(bars, tolerance, power): return dz.lifetime_loss(bars, tolerance, power)"
    )
    (tmp_path / "objective").mkdir()
    (tmp_path / "objective/mine.yaml").write_text("function: my_objective.late\npower: 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    settings = ("experiment=coverage_lifetime", "steps=5", *QUICK)
    mine = (*settings, f"hydra.searchpath=['file://{tmp_path}']", "objective=mine")
    built_in = positions(train(tmp_path, *settings))
    assert np.array_equal(positions(train(tmp_path, *mine)), built_in)
    assert not np.array_equal(positions(train(tmp_path, *mine, "objective.power=1")), built_in)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        (["robots=0"], "robots=0"),
        (["arena.path=site.csv"], "add arena=file"),
        (["tolerance=-1"], "tolerance=-1"),
        (["arena=file"], "arena.path must name a table"),
        (["arena=file", "arena.path=missing.csv", "arena.radius=1"], "missing.csv"),
        (["arena=file", f"arena.path='{YARD}'"], "arena.radius must be a positive number"),
    ],
)
def test_a_bad_setting_gets_one_line(tmp_path, capsys, overrides, named):
    train(tmp_path, "experiment=coverage_lifetime", *overrides, status=2)
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line


def test_a_diverging_run_names_the_remedy_and_keeps_its_history(tmp_path, capsys):
    folder = train(tmp_path, "experiment=coverage_lifetime", "schedule.gamma0=1", "steps=100", status=1)
    assert "schedule.gamma0" in capsys.readouterr().err.splitlines()[-1]
    assert len((folder / "history.csv").read_text().splitlines()) > 2
