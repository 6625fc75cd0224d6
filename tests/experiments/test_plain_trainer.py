"""Every shipped module trains, validates, saves and loads under a plain `Trainer`."""

import re
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from running import TESTS, read_checkpoint, read_csv, read_json, train
from studies import write_study
from tudataset_files import rings_and_paths

from diffzag.experiments.coverage import Arena, Patrol, PatrolSearch, steep_lifetime
from diffzag.experiments.graphs import (
    FieldImages,
    FigureEights,
    FrameImages,
    GraphClassifier,
    LearnedField,
    MeanPooling,
    SignalField,
    TemporalGraphs,
)
from diffzag.training import SettingError
from diffzag.training.callbacks import GaussianPerturbation, Selection
from diffzag.training.schedules import Cosine

pytestmark = pytest.mark.filterwarnings("ignore::lightning.pytorch.utilities.warnings.PossibleUserWarning")
ARENA = Arena.lattice(4)


@pytest.fixture
def trainer(tmp_path):
    """Lightning's defaults, its logger and checkpoints too."""
    return partial(Trainer, accelerator="cpu", default_root_dir=tmp_path, enable_progress_bar=False)


def assert_same_weights(module, other):
    torch.testing.assert_close(module.state_dict(), other.state_dict(), rtol=0, atol=0)


def test_a_patrol_ends_where_the_main_job_does(tmp_path, trainer):
    patrol = Patrol(ARENA, robots=3, seeds=[10])
    plain = trainer(max_steps=200, callbacks=[GaussianPerturbation(30), EarlyStopping("loss")])
    plain.fit(patrol)
    folder = train(tmp_path, "experiment=coverage_lifetime", "steps=200", "figures=false")
    assert np.array_equal(patrol.paths(), np.load(folder / "trajectories.npz")["positions"])
    assert_same_weights(Patrol.load_from_checkpoint(plain.checkpoint_callback.best_model_path), patrol)
    assert_same_weights(Patrol.load_from_checkpoint(folder / "checkpoints/last.ckpt"), patrol)

    (final,) = (run["final"] for run in read_json(folder / "metrics.json")["runs"])
    (validated,) = plain.validate(patrol, verbose=False)
    assert validated == pytest.approx({key: final[key] for key in validated})
    logged = read_csv(next(tmp_path.glob("lightning_logs/*/metrics.csv")))
    losses = {int(row["step"]): float(row["loss"]) for row in read_csv(folder / "history.csv")}
    assert [float(row["loss"]) for row in logged if row["loss"]][-1] == pytest.approx(losses[200])
    assert "longest_bar" in logged[0]


def test_each_seed_of_a_batch_gets_the_noise_that_it_gets_alone(trainer):
    batch, alone = Patrol(ARENA, 2, [3, 4]), Patrol(ARENA, 2, np.array([4]))
    for patrol in (batch, alone):
        trainer(max_steps=20, callbacks=[GaussianPerturbation(30)]).fit(patrol)
    assert torch.equal(batch.paths()[1:], alone.paths())


@pytest.mark.filterwarnings("ignore:The dirpath has changed")
def test_lightnings_own_resume_is_exact(trainer):
    def fit(steps, **options):
        plain = trainer(max_steps=steps, callbacks=[GaussianPerturbation(30), ModelCheckpoint(every_n_train_steps=7)])
        plain.fit(patrol := Patrol(ARENA), **options)
        return patrol, plain.checkpoint_callback.best_model_path

    assert_same_weights(fit(20, ckpt_path=fit(10)[1])[0], fit(20)[0])


def test_a_schedule_gives_its_step_sizes_to_any_optimiser(tmp_path, trainer):
    patrol = Patrol(ARENA, optimizer=torch.optim.Adam, schedule=Cosine(0.03))
    monitor = LearningRateMonitor("step")
    trainer(max_steps=4, callbacks=[monitor], log_every_n_steps=1, logger=CSVLogger(tmp_path)).fit(patrol)
    assert monitor.lrs["lr-Adam"] == pytest.approx(0.03 * np.cos(np.pi * np.arange(4) / 8) ** 2)


def test_an_optimiser_without_a_schedule_keeps_its_step_size(trainer):
    plain = trainer(max_steps=3)
    plain.fit(Patrol(ARENA, optimizer=partial(torch.optim.SGD, lr=0.002)))
    assert plain.optimizers[0].param_groups[0]["lr"] == 0.002


def test_a_checkpoint_holds_every_argument_as_plain_values(tmp_path, trainer):
    sensors = tmp_path / "sensors.csv"
    np.savetxt(sensors, np.loadtxt(TESTS.parent / "examples/yard.csv", delimiter=",", skiprows=1, usecols=(1, 2)) + 5e6)
    objective = partial(steep_lifetime, power=3, weight=0.5)
    options = {"optimizer": partial(torch.optim.Adam, betas=(0.8, 0.9)), "schedule": Cosine(0.03), "tolerance": 2}
    patrol = Patrol(Arena.from_file(sensors, 21, speed=17, frames=9), 2, range(3, 5), objective=objective, **options)
    plain = trainer(max_steps=2)
    plain.fit(patrol)
    sensors.unlink()
    loaded = Patrol.load_from_checkpoint(plain.checkpoint_callback.best_model_path, weights_only=True)
    torch.testing.assert_close(loaded.measure(), patrol.measure(), rtol=0, atol=0)
    assert loaded.evaluate() == patrol.evaluate()
    for module in (loaded, patrol):
        trainer(max_steps=3, callbacks=[GaussianPerturbation(1)]).fit(module)
    assert_same_weights(loaded, patrol)


def test_a_lambda_is_not_replaced_by_the_default(trainer):
    def objective(bars, tolerance):
        return bars.lifetime.sum()

    plain = trainer(max_steps=1)
    plain.fit(patrol := Patrol(ARENA, objective=objective, optimizer=lambda weights: torch.optim.SGD(weights, 1e-3)))
    path = plain.checkpoint_callback.best_model_path
    assert Patrol.load_from_checkpoint(path).evaluate() == patrol.evaluate()
    with pytest.raises(SettingError, match="pass objective= to load_from_checkpoint"):
        Patrol.load_from_checkpoint(path).training_step()
    assert Patrol.load_from_checkpoint(path, objective=objective).training_step() == patrol.training_step()


@pytest.mark.parametrize("wrong", [{"seeds": 10}, {"seeds": []}, {"seeds": [-1]}, {"seeds": [0.5]}, {"robots": 0}])
def test_a_bad_argument_is_named(wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))}="):
        Patrol(ARENA, **wrong)


def test_a_search_ends_where_its_experiment_does(tmp_path, trainer):
    search = PatrolSearch(ARENA, population=4)
    with search.descending(6):
        trainer(max_steps=6).fit(search)
    plain = trainer(max_steps=12, callbacks=[Selection(every=3, share=0.003, grace=40)])
    plain.fit(search)
    folder = train(
        tmp_path,
        "experiment=coverage_patrol",
        "population=4",
        "descent=6",
        "steps=18",
        "polish.share=0",
        "figures=false",
    )
    assert np.array_equal(search.paths(), np.load(folder / "trajectories.npz")["positions"])
    loaded = PatrolSearch.load_from_checkpoint(plain.checkpoint_callback.best_model_path)
    assert loaded.evaluate() == search.evaluate()
    assert plain.validate(loaded, verbose=False)[0]["longest_bar"] == pytest.approx(search.evaluate()[0]["longest_bar"])


def test_the_classifier_ends_where_its_experiment_does(tmp_path, trainer):
    data = FigureEights(examples=16, folds=2, split=1, seed=2)
    model = GraphClassifier(seed=2, split_number=1)
    trainer(max_steps=5).fit(model, data)
    settings = "data.examples=16 data.folds=2 first_split=1 seed=2 num_seeds=1 reader.epochs=0 steps=5 figures=false"
    folder = train(tmp_path, "experiment=figure_eights", *settings.split())
    torch.testing.assert_close(model.state_dict(), read_checkpoint(folder)["state_dict"], rtol=0, atol=0)


@pytest.mark.parametrize("readout", [None, FrameImages(resolution=8), MeanPooling()], ids=["zigzag", "frames", "mean"])
def test_a_classifier_validates_tests_predicts_and_loads(tmp_path, trainer, readout):
    data = TemporalGraphs(rings_and_paths(tmp_path / "rings"), folds=3, batch_size=4)
    field = LearnedField(data.channels, hidden=4, amplification=3)
    model = GraphClassifier(data.channels, data.classes, field=field, readout=readout, optimizer=torch.optim.Adam)
    plain = trainer(max_steps=4, val_check_interval=2, callbacks=[ModelCheckpoint(monitor="val_loss", save_last=True)])
    plain.fit(model, data)
    expected = model.evaluate(data)
    assert plain.validate(model, data, verbose=False)[0]["val_loss"] == pytest.approx(expected["val_loss"])
    assert plain.test(model, data, verbose=False)[0]["test_accuracy"] == pytest.approx(expected["test_accuracy"])

    path = plain.checkpoint_callback.best_model_path
    loaded, same_data = GraphClassifier.load_from_checkpoint(path), TemporalGraphs.load_from_checkpoint(path)
    (probabilities,) = plain.predict(loaded, same_data)
    torch.testing.assert_close(probabilities, plain.predict(model, data, ckpt_path=path)[0])
    torch.testing.assert_close(probabilities.sum(dim=1), torch.ones(8))


def test_the_reader_alone_learns_from_the_images_of_a_frozen_field(trainer):
    data = FigureEights(draws=[0], examples=60, folds=3)
    model = GraphClassifier(field=SignalField(), train_field=False, optimizer=partial(torch.optim.AdamW, lr=1e-3))
    plain = trainer(max_steps=40)
    plain.fit(model, FieldImages(data, model.field, model.readout))
    assert plain.test(model, data, verbose=False)[0]["test_accuracy"] == 1


def test_the_modules_do_without_the_runner(tmp_path):
    code = """
import sys
sys.modules["diffzag.training.runner"] = None  # as if it were deleted
from lightning import Trainer
from diffzag.experiments.coverage import Arena, Patrol, PatrolSearch
from diffzag.experiments.graphs import FigureEights, GraphClassifier
from diffzag.experiments.labelled import LabelledRecordings, RecordingModel
arena, graphs, study = Arena.lattice(3), FigureEights([0], 8, 2), LabelledRecordings("labels.csv", folds=2)
pairs = [(Patrol(arena), None), (PatrolSearch(arena, population=2), None), (GraphClassifier(), graphs)]
for module, data in [*pairs, (RecordingModel(study.classes, study.layer()), study)]:
    trainer = Trainer(accelerator="cpu", max_steps=2)
    trainer.fit(module, datamodule=data)
    trainer.validate(type(module).load_from_checkpoint(trainer.checkpoint_callback.best_model_path), datamodule=data)
"""
    write_study(tmp_path, files=8)
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", ["configuration.md", "classification.md"])
def test_the_manuals_first_example_runs(tmp_path, monkeypatch, page):
    code = re.search(r"```python\n(.*?)```", (TESTS.parent / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    exec(code.replace("max_steps=600", "max_steps=3"), names := {})
    assert names["trainer"].global_step in (3, 200)
