"""Using a finished run: `load`, `init=` and `steps=0`."""

import shutil
import signal

import numpy as np
import pytest
import torch
from running import TESTS, assert_same_result, read_checkpoint, read_json, train

import diffzag as dz
from diffzag.experiments.coverage import Patrol
from diffzag.experiments.graphs import FigureEights
from diffzag.training import load

QUICK = ("figures=false", "callbacks=minimal")
YARD = ("arena=file", f"arena.path='{TESTS.parent}/examples/yard.csv'", "arena.radius=21")
EIGHTS = "experiment=figure_eights data.examples=16 data.folds=2 reader.epochs=2 steps=3 image.resolution=4"


@pytest.fixture(scope="module")
def patrols(tmp_path_factory):
    settings = ("experiment=coverage_lifetime", "steps=30", "robots=2", "num_seeds=2")
    return train(tmp_path_factory.mktemp("patrols"), *settings, *QUICK)


@pytest.fixture(scope="module")
def classifiers(tmp_path_factory):
    return train(tmp_path_factory.mktemp("classifiers"), *EIGHTS.split(), "splits=2", "num_seeds=2", *QUICK)


@pytest.fixture(scope="module")
def stages(tmp_path_factory):
    return train(tmp_path_factory.mktemp("stages"), "experiment=stages", "steps=5")


def metrics(folder, moment):
    return [run[moment] for run in read_json(folder / "metrics.json")["runs"]]


def positions(folder, key="positions"):
    return np.load(folder / "trajectories.npz")[key]


def test_a_loaded_patrol_has_the_runs_results(patrols):
    for path in (patrols, patrols / "checkpoints/fits/seeds_10_to_11.ckpt"):
        assert load(path).evaluate() == metrics(patrols, "final")
    second = load(str(patrols), seed=11)
    assert (type(second), second.seeds, second.evaluate()) == (Patrol, [11], metrics(patrols, "final")[1:])


def test_labels_choose_among_the_fits_and_name_their_files(classifiers):
    data = FigureEights(examples=16, folds=2)
    for run in read_json(classifiers / "metrics.json")["runs"]:
        model = load(classifiers, split=run["split"], seed=run["seed"])
        assert model.evaluate(data.select(run["split"])) == run["final"]
        assert (classifiers / f"checkpoints/fits/split_{run['split']}-stage_joint-seed_{run['seed']}.ckpt").exists()
    reader = load(classifiers, split=1, seed=0, stage="reader")
    assert not reader.field.second.weight.any()
    with pytest.raises(ValueError, match=r"2 trained models with split=1\. .* seed=0; split=1, stage='joint', seed=1$"):
        load(classifiers, split=1)
    with pytest.raises(ValueError, match="no trained model with seed=7"):
        load(classifiers, seed=7)


def test_a_module_of_the_users_is_rebuilt_by_its_experiment(stages):
    before = {path: path.read_bytes() for path in stages.rglob("*") if path.is_file()}
    state = torch.get_rng_state()
    assert [load(stages, seed=seed).eval().measure() for seed in (0, 1)] == metrics(stages, "final")
    assert torch.equal(torch.get_rng_state(), state)
    assert before == {path: path.read_bytes() for path in stages.rglob("*") if path.is_file()}


def test_what_cannot_be_loaded_is_named(tmp_path):
    with pytest.raises(ValueError, match="no checkpoint"):
        load(tmp_path / "absent")
    with pytest.raises(ValueError, match="is a sweep"):
        load(train(tmp_path, "-m", "experiment=bowl", "steps=1"))


def test_no_steps_only_measure_and_the_runs_settings_carry_over(tmp_path, patrols):
    measured = train(tmp_path, f"init={patrols}", "steps=0")
    assert metrics(measured, "initial") == metrics(measured, "final") == metrics(patrols, "final")
    assert load(measured).evaluate() == metrics(patrols, "final")

    stricter = train(tmp_path, "experiment=coverage_lifetime", f"init={patrols}", "steps=0", "tolerance=2", "seed=10")
    bars = dz.Barcode.from_csv(patrols / "barcodes.csv")
    expected = [(item.lifetime - 2).relu().square().sum().item() for item in bars]
    assert [final["lifetime_loss"] for final in metrics(stricter, "final")] == pytest.approx(expected)


def test_fine_tuning_starts_from_the_weights_with_a_new_schedule(tmp_path, patrols):
    tuned = train(tmp_path, f"init={patrols}", "noise=0", "tolerance=5", "steps=1", "seed=11", "num_seeds=1")
    start = load(patrols, seed=11)
    (gradient,) = torch.autograd.grad(start.losses(5).sum(), start.waypoints)
    assert positions(tuned)[:, 1:] == pytest.approx((start.waypoints - 0.01 * gradient).detach().numpy())


@pytest.mark.parametrize("experiment", ["coverage_lifetime", "coverage_patrol"])
def test_under_another_radius_the_robots_keep_their_places_on_the_site(tmp_path, experiment):
    first = train(tmp_path, f"experiment={experiment}", *YARD, "steps=2", *QUICK)
    wider = train(tmp_path, f"init={first}", "arena.radius=24", "steps=0")
    assert positions(wider)[:, 1:] == pytest.approx(positions(first)[:, 1:], abs=1e-9)
    saved = np.load(wider / "trajectories.npz")
    bars = dz.rips_zigzag(saved["points"], 24, dims=1, times=saved["times"])
    assert metrics(wider, "final")[0]["count_loss"] == pytest.approx(dz.total_persistence(bars).item())
    assert metrics(wider, "final")[0]["count_loss"] < metrics(first, "final")[0]["count_loss"]
    train(tmp_path, f"init={first}", "arena.radius=24")


def test_another_experiment_can_start_from_the_routes(tmp_path):
    first = train(tmp_path, "experiment=coverage_patrol", "population=3", "steps=3", *QUICK)
    second = train(tmp_path, "experiment=coverage_annealed", f"init={first}", "steps=2", *QUICK)
    assert np.array_equal(positions(second, "initial_positions"), positions(first))


def test_each_classifier_starts_from_its_counterpart(tmp_path, capsys, classifiers):
    measured = train(tmp_path, f"init={classifiers}", "steps=0", "convolution.amplification=10")
    assert metrics(measured, "final") == [pytest.approx(final, rel=1e-4) for final in metrics(classifiers, "final")]
    assert "Warning" not in capsys.readouterr().err
    tuned = train(tmp_path, f"init={classifiers}", "first_split=1", "seed=1", "num_seeds=1")
    assert metrics(tuned, "initial")[0] == pytest.approx(metrics(classifiers, "final")[3])
    assert "split 2 starts from a model of split 0, which may have trained on its test data" in capsys.readouterr().err


def test_a_users_experiment_gets_the_weights_once_and_not_at_every_stage(tmp_path, stages):
    assert metrics(train(tmp_path, f"init={stages}", "steps=0", "warmup=0"), "final") == metrics(stages, "final")
    assert metrics(train(tmp_path, f"init={stages}", "steps=0"), "final") != metrics(stages, "final")


def test_a_fine_tuning_resumes_after_its_source_is_gone(tmp_path, monkeypatch, patrols):
    source = shutil.copytree(patrols, tmp_path / "source")
    settings = (f"init={source}", "steps=9", "+callbacks.mishap._target_=toys.Mishap")
    whole = train(tmp_path, *settings)
    monkeypatch.setenv("MISHAP", f"10 4 {signal.SIGTERM:d}")
    stopped = train(tmp_path, *settings, status=143)
    shutil.rmtree(source)
    assert_same_result(train(tmp_path, f"resume={stopped}"), whole)


def test_a_sweep_starts_each_job_from_the_run(tmp_path, patrols):
    sweep = train(tmp_path, "-m", f"init={patrols}", "steps=0", "tolerance=3,6")
    assert metrics(sweep / "1", "final") == metrics(patrols, "final") != metrics(sweep / "0", "final")


def test_a_run_without_steps_can_be_continued(tmp_path):
    first = train(tmp_path, "experiment=bowl", "steps=0", "schedule=cosine")
    assert read_checkpoint(first)["global_step"] == 0
    assert_same_result(
        train(tmp_path, f"resume={first}", "steps=9"), train(tmp_path, "experiment=bowl", "steps=9", "schedule=cosine")
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("robots=3", "waypoints has the shape (2, 29, 2, 2) in the earlier model, but (2, 29, 3, 2) in this one"),
        ("experiment=coverage_patrol", "a Patrol has no closed loops"),
        ("experiment=bowl", "only this model has the weight x"),
        ("experiment=bowl init=absent", "init=absent: there is no checkpoint"),
    ],
)
def test_weights_that_do_not_fit_are_named(tmp_path, capsys, patrols, overrides, message):
    folder = train(tmp_path, f"init={patrols}", *overrides.split(), status=2)
    assert message in capsys.readouterr().err
    assert not folder.exists()


def test_an_experiments_own_setting_called_init_stays_its_own(tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("# @package _global_\ndefaults: [bowl, _self_]\ninit: xavier\n")
    for overrides, value in (((), "xavier"), (("init=kaiming",), "kaiming")):
        folder = train(tmp_path, f"hydra.searchpath=['file://{tmp_path}']", "experiment=mine", *overrides)
        assert read_json(folder / "job.json")["config"]["init"] == value
