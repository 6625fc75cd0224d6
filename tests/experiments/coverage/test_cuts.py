"""`experiment=coverage_cuts`."""

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from running import read_json, train

import diffzag as dz
from diffzag.experiments.coverage import Arena, CutPatrol
from diffzag.training import load
from diffzag.training.callbacks import ParameterNoise


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return train(
        tmp_path_factory.mktemp("cuts"), "experiment=coverage_cuts", "steps=300", "num_seeds=2", "figures=false"
    )


def test_the_paths_keep_their_speed_and_cut_the_long_waits(folder):
    stored = np.load(folder / "trajectories.npz")
    assert np.linalg.norm(np.diff(stored["positions"], axis=1), axis=3) == pytest.approx(1, abs=1e-9)
    assert 0 <= stored["positions"].min() <= stored["positions"].max() <= 3
    bars = dz.rips_zigzag(stored["points"], float(stored["radius"]), times=stored["times"], dims=1)
    for item, run in enumerate(read_json(folder / "metrics.json")["runs"]):
        assert run["final"]["longest_bar"] == pytest.approx(bars[item].lifetime.max().item())
        assert run["final"]["longest_bar"] < 6 < run["initial"]["longest_bar"]


def test_other_coverage_runs_start_from_it(folder, tmp_path):
    again = train(tmp_path, "experiment=coverage_lifetime", f"init={folder}", "num_seeds=2", "steps=0", "figures=false")
    torch.testing.assert_close(load(again).paths(), load(folder).paths())


@pytest.mark.filterwarnings("ignore:Checkpoint directory .* is not empty", "ignore:You're resuming from a checkpoint")
def test_lightnings_own_resume_is_exact(tmp_path):
    def fit(**options):
        saved = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=10, save_top_k=-1)
        trainer = Trainer(max_steps=20, callbacks=[ParameterNoise(0.05), saved], logger=False, accelerator="cpu")
        trainer.fit(patrol := CutPatrol(Arena.lattice(4)), **options)
        return patrol.state_dict()

    torch.testing.assert_close(fit(), fit(ckpt_path=tmp_path / "step=10.ckpt"), rtol=0, atol=0)


@pytest.mark.parametrize(("side", "robots", "wait"), [(4, 3, 4), (9, 21, 4 * 2**0.5)])
def test_the_default_wait_is_a_share_of_the_tour_or_the_way_to_the_furthest_hole(side, robots, wait):
    assert CutPatrol(Arena.lattice(side), robots).wait == pytest.approx(wait)


@pytest.mark.parametrize("override", ["wait=0", "limit=0", "power=0", "objective=none"])
def test_a_bad_setting_is_named(tmp_path, capsys, override):
    train(tmp_path, "experiment=coverage_cuts", override, status=2)
    assert override.partition("=")[0] in capsys.readouterr().err.splitlines()[-1]
