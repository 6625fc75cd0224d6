import re
from functools import partial

import numpy as np
import pytest
import torch
from lightning import Trainer
from running import TESTS
from sklearn import metrics
from studies import ring, write_study
from torch.utils.data import DataLoader, TensorDataset

import diffzag as dz
from diffzag.experiments.labelled import LabelledRecordings, LinearMap, Reader, RecordingModel, RecordingZigzag
from diffzag.io import read_trajectories
from diffzag.training.schedules import Constant

pytestmark = pytest.mark.filterwarnings("ignore::lightning.pytorch.utilities.warnings.PossibleUserWarning")


@pytest.fixture
def trainer(tmp_path):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    return partial(Trainer, accelerator="cpu", default_root_dir=tmp_path, **quiet)


@pytest.fixture(scope="module")
def rings():
    rng = np.random.default_rng(0)
    return [torch.tensor(ring(number % 2, rng)) for number in range(12)]


@pytest.mark.parametrize("kind", ["trajectories", "contacts", "field"])
def test_each_kind_trains_tests_predicts_and_loads(tmp_path, trainer, kind):
    data = LabelledRecordings(write_study(tmp_path, kind), kind, folds=3, **{"radius": 0.9} if kind[0] == "t" else {})
    model = RecordingModel(data.classes, data.layer())
    plain = trainer(max_steps=30)
    plain.fit(model, data)
    (tested,) = plain.test(model, data, verbose=False)
    assert tested["test_accuracy"] == tested["test_balanced_accuracy"] == 1

    path = plain.checkpoint_callback.best_model_path
    loaded = RecordingModel.load_from_checkpoint(path, weights_only=True)
    (probabilities,) = plain.predict(loaded, LabelledRecordings.load_from_checkpoint(path))
    torch.testing.assert_close(loaded.predict([data.study.sources[file] for file in data.current.test]), probabilities)


def test_a_path_a_readers_result_and_a_tensor_agree(tmp_path):
    data = LabelledRecordings(write_study(tmp_path), radius=0.9, folds=2)
    model = RecordingModel(data.classes, data.layer())
    model.calibrate(*data.current.batches("train"))
    result = read_trajectories(tmp_path / "1.csv")
    path, *others, different = model.predict([tmp_path / "1.csv", result, result.points, tmp_path / "0.csv"])
    torch.testing.assert_close(others, [path, path])
    assert not torch.allclose(path, different)


def test_a_plain_loader_of_tensors_trains_a_layer_of_nn(trainer, rings):
    points = torch.stack([recording[:9, :8] for recording in rings]).float()
    loader = DataLoader(TensorDataset(points, torch.arange(12) % 2), batch_size=12)
    model = RecordingModel(2, dz.nn.RipsZigzag(0.9), features=dz.nn.PersLay(features=4), schedule=Constant(0.02))
    before = model.features.inner.weight.clone()
    plain = trainer(max_epochs=15, enable_checkpointing=False, check_val_every_n_epoch=15)
    plain.fit(model, loader, loader)
    assert plain.callback_metrics["val_accuracy"] == 1
    assert not torch.equal(before, model.features.inner.weight)


def test_nothing_is_fitted_to_files_outside_training(rings):
    def calibrated(recordings, labels):
        data = LabelledRecordings(labels, recordings=recordings, regression=True, radius=0.9, folds=2)
        model = RecordingModel(None, data.layer())
        model.calibrate(*data.current.batches("train"))
        return model.state_dict(), data.current.train

    weights, train = calibrated(rings, np.arange(12.0))
    longer = [points if file in train else points.repeat(3, 1, 1) for file, points in enumerate(rings)]
    labels = [file + 0.5 * (file not in train) for file in range(12)]
    torch.testing.assert_close(calibrated(longer, labels)[0], weights, rtol=0, atol=0)


@pytest.mark.parametrize("kind", ["trajectories", "contacts", "field"])
def test_the_gradient_through_the_layer_matches_finite_differences(tmp_path, kind):
    data = LabelledRecordings(
        write_study(tmp_path, kind, files=4), kind, folds=2, **{"radius": 0.9} if kind[0] == "t" else {}
    )
    encoder = LinearMap() if kind == "trajectories" else torch.nn.PReLU(init=1.0)
    model = RecordingModel(data.classes, data.layer(learnable=True), encoder=encoder).double()
    (batch,) = data.current.batches("train")
    model.calibrate(batch)
    model.loss(model(batch), batch.targets).backward()
    for parameter in [model.layer.log_factor, *encoder.parameters()][: 2 if kind == "trajectories" else 1]:
        losses = []
        for step in (1e-7, -2e-7, 1e-7):
            parameter.data.view(-1)[0] += step
            losses.append(model.loss(model(batch), batch.targets).item())
        slope = parameter.grad.view(-1)[0].item()
        assert abs(slope) > 1e-6
        assert slope == pytest.approx((losses[0] - losses[1]) / 2e-7, rel=1e-3)


def test_an_absent_point_leaves_an_encoders_gradient_finite(rings):
    points = rings[1].clone()
    points[:4, 2] = torch.nan
    model = RecordingModel(2, RecordingZigzag(0.9), encoder=LinearMap())
    (bars,) = model.barcodes([points])
    torch.testing.assert_close(bars.birth, RecordingZigzag(0.9)(Reader().read(points)).birth, atol=1e-5, rtol=0)
    bars.lifetime.sum().backward()
    assert 0 < model.encoder.matrix.grad.norm() < torch.inf


def test_scores_agree_with_scikit_learn():
    generator = torch.Generator().manual_seed(0)
    probabilities = torch.rand(40, 4, generator=generator)
    targets = torch.tensor([0] * 30 + [1] * 7 + [3] * 3)
    recall = metrics.recall_score(targets, probabilities.argmax(1), labels=[0, 1, 3], average="macro")
    expected = {"accuracy": metrics.accuracy_score(targets, probabilities.argmax(1)), "balanced_accuracy": recall}
    assert RecordingModel(4, RecordingZigzag(1)).scores(probabilities, targets) == pytest.approx(expected)

    true, predicted = 1e-4 * torch.rand(2, 40, generator=generator, dtype=torch.float64)
    functions = {"mae": metrics.mean_absolute_error, "rmse": metrics.root_mean_squared_error, "r2": metrics.r2_score}
    expected = {name: function(true, predicted) for name, function in functions.items()}
    assert RecordingModel(None, RecordingZigzag(1)).scores(predicted, true) == pytest.approx(expected)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    code = re.search(
        r"```python\n(.*?)```", (TESTS.parent / "docs/labelled.md").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    (tmp_path / "study/new").mkdir(parents=True)
    write_study(tmp_path / "study", names=["new/fickle.csv", *map(str, range(9))])
    monkeypatch.chdir(tmp_path)
    exec(code.replace("max_steps=300", "max_steps=3"), names := {})
    assert names["probabilities"].shape == (1, 2)
