"""`experiment=relays`: its routes are checked from the files that it writes."""

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from PIL import Image
from running import TESTS, read_json, train

import diffzag as dz
from diffzag.experiments.relays import Relays, Tracks
from diffzag.training import load
from diffzag.training.callbacks import ParameterNoise

DATA = TESTS.parent / "examples/data"
HERDS = ["experiment=relays", f"tracks.path={DATA / 'herds.csv'}", "radius=100", "speed=80", "tolerance=8"]


def final(folder):
    return [run["final"] for run in read_json(folder / "metrics.json")["runs"]]


@pytest.fixture(scope="module")
def herds(tmp_path_factory):
    return train(tmp_path_factory.mktemp("herds"), *HERDS, "steps=200", "tracks.start=10", "tracks.stop=49")


def test_the_written_routes_keep_the_speed_and_the_tolerance(herds):
    routes = pd.read_csv(herds / "relays.csv")
    assert list(routes) == ["seed", "relay", "time", "x", "y"]
    animals = pd.read_csv(DATA / "herds.csv").query("10 <= time <= 49")
    relays, animals = (
        table.sort_values("time", kind="stable")[["x", "y"]].to_numpy(float).reshape(40, -1, 2)
        for table in (routes, animals)
    )
    assert np.linalg.norm(np.diff(relays, axis=0), axis=2).max() <= 80 * (1 + 1e-9)
    split = dz.rips_zigzag(np.hstack([animals, relays]), 100, dims=0).lifetime.sort().values[-2].item()
    assert final(herds)[0]["longest_split"] == pytest.approx(split)
    assert split < 8 < dz.rips_zigzag(animals, 100, dims=0).lifetime.sort().values[-2]
    assert final(herds)[0]["longest_split_fine"] < 8


def test_the_figures_are_drawn(herds):
    assert {"routes.png", "barcode.png"} < {file.name for file in (herds / "figures").iterdir()}
    with Image.open(herds / "figures/relays.gif") as animation:
        assert animation.n_frames == 40


def test_a_run_loads_and_starts_another(herds, tmp_path):
    assert load(herds).evaluate() == final(herds)
    again = train(tmp_path, f"init={herds}", "steps=0", "figures=false")
    assert final(again)[0] == pytest.approx(final(herds)[0])


def test_a_seed_ends_in_a_batch_where_it_ends_alone_and_in_a_plain_trainer(tmp_path):
    batch = load(train(tmp_path, *HERDS, "steps=20", "num_seeds=2", "figures=false"))
    alone = Relays(Tracks.from_file(DATA / "herds.csv"), radius=100, speed=80, tolerance=8, seeds=[11])
    trainer = Trainer(max_steps=20, callbacks=[ParameterNoise(0.3)], default_root_dir=tmp_path, accelerator="cpu")
    trainer.fit(alone)
    torch.testing.assert_close(alone.routes(), batch.routes()[1:])
    loaded = Relays.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert loaded.evaluate() == alone.evaluate()


def test_collars_give_longitudes_and_dates(tmp_path):
    collars = f"tracks.path={DATA / 'collars.csv'}", "tracks.every=1h", "tracks.start=2025-05-01T07:00"
    folder = train(tmp_path, "experiment=relays", *collars, "radius=250", "speed=300/1h", "tolerance=3h", "steps=20")
    routes = pd.read_csv(folder / "relays.csv", parse_dates=["time"])
    assert routes["time"].min() == pd.Timestamp("2025-05-01T07:00Z")
    metres = (routes[["lon", "lat"]].to_numpy().reshape(3, -1, 2) - (11, 46)) * (77_460, 111_150)
    assert np.abs(metres).max() < 1000
    assert np.linalg.norm(np.diff(metres, axis=1), axis=2).max() < 300.1


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("tracks.path=null", "give a file of tracks"),
        ("radius=null", "radius"),
        ("speed=-1", "speed"),
        ("speed=2/1h", "speed"),
        ("tolerance=12h", "give a number"),
        ("tracks.start=500", "leave 0 frames"),
        ("relays=0", "relays"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, capsys, override, message):
    train(tmp_path, *HERDS, override, status=2)
    assert message in capsys.readouterr().err.splitlines()[-1]
