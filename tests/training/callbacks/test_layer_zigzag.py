import json
import random
from collections import namedtuple

import numpy as np
import pytest
import torch
import wandb
from lightning import LightningModule, Trainer, seed_everything
from lightning.pytorch.loggers import CSVLogger, WandbLogger
from PIL import Image
from running import assert_same_result, read_csv, train
from torch import nn
from torch.utils.data import DataLoader, TensorDataset
from wandb_files import read_run

import diffzag as dz
from diffzag.training import LayerZigzag, SettingError

LAYERS = ["body.0", "body.2", "body.4"]
X = torch.randn(96, 5, generator=torch.Generator().manual_seed(0))
Pair = namedtuple("Pair", ["x", "y"])

pytestmark = pytest.mark.filterwarnings(
    "ignore:Found 1 module.s. in eval mode", "ignore:The number of training batches"
)


class Plain(LightningModule):
    """It has no `forward`."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.body = nn.Sequential(nn.Linear(5, 8), nn.BatchNorm1d(8), nn.Tanh(), nn.Dropout(0.3), nn.Linear(8, 3))

    def training_step(self, batch):
        return self.body(batch["input"] if isinstance(batch, dict) else batch[0]).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), lr=0.05)


class Restless(Plain):
    """Its forward pass changes all that it can, in any mode."""

    def __init__(self):
        super().__init__()
        self.frozen, self.lazy = nn.BatchNorm1d(5).eval(), nn.LazyLinear(5)
        self.table = nn.Embedding(2, 5, max_norm=0.5)
        self.register_buffer("total", torch.zeros(()))
        self.state, self.calls, self.seen, self.generator = torch.zeros(()), 0, [], torch.Generator().manual_seed(1)

    def train(self, mode=True):
        self.total += 1
        return super().train(mode)

    def forward(self, x):
        self.calls += 1
        self.seen.append(x[0, 0].item())
        self.total += x.mean()
        self.state += torch.rand((), generator=self.generator)
        noise = torch.rand(()) + random.random() + np.random.rand()  # noqa: NPY002
        x = x.mul_(2) + self.table(torch.tensor(int(self.training))) + noise + self.total + self.state + self.calls
        return self.body(self.lazy(self.frozen(x)))

    def training_step(self, batch):
        return self(batch[0]).square().mean()


def loader():
    return DataLoader(TensorDataset(X, X.sum(1)), batch_size=32, shuffle=True)


@pytest.fixture
def fit(tmp_path):
    def run(module, *callbacks, steps=1, data=None, logger=False, ckpt_path=None, **options):
        seed_everything(0, verbose=False)
        options |= {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
        trainer = Trainer(
            accelerator="cpu",
            max_steps=steps,
            callbacks=[*callbacks],
            logger=logger,
            default_root_dir=tmp_path,
            **options,
        )
        trainer.fit(module, DataLoader(data, batch_size=None) if data else loader(), ckpt_path=ckpt_path)
        return trainer

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of the time."""
    monkeypatch.setattr("diffzag.training.callbacks._layer_zigzag.picture", lambda *_: Image.new("RGB", (1, 1)))


def expected_bars(x):
    body = Plain().body.eval()
    points = [nn.functional.pad(y := body[:end](x), (0, 8 - y.shape[1])) for end in (1, 3, 5)]
    return dz.knn_zigzag(torch.stack(points).detach(), 4, dims=1, between="intersection", snap=True)


def everything(module):
    tensors = {**module.state_dict(), "state": module.state, "generator": module.generator.get_state()}
    return (
        {name: tensor.tolist() for name, tensor in tensors.items()},
        [(child.training, len(child._forward_hooks)) for child in module.modules()],
        (module.calls, module.seen, torch.get_rng_state().tolist(), random.random(), np.random.rand()),  # noqa: NPY002
    )


@pytest.mark.parametrize("options", [{}, {"precision": "bf16-mixed", "accumulate_grad_batches": 2}])
@pytest.mark.usefixtures("no_pictures")
def test_training_is_bit_for_bit_the_same(fit, options):
    callback = LayerZigzag(LAYERS, per_decade=20)
    watched = everything(fit(Restless(), callback, steps=5, **options).lightning_module)
    assert watched == everything(fit(Restless(), steps=5, **options).lightning_module)
    assert list(callback.rows)[-4:] == [2, 3, 4, 5]


def test_an_error_in_the_forward_pass_leaves_no_trace_and_names_the_callback(fit):
    def fail(module, batch):
        module(batch[0])
        raise KeyError("a bug")

    def restless():
        module = Restless()
        module.lazy = nn.Identity()
        return module

    module = restless()
    with pytest.raises(KeyError, match="LayerZigzag was running its batch"):
        fit(module, LayerZigzag(LAYERS, forward=fail), data=[[X.clone()]])
    found, untouched = everything(module), restless()
    untouched.on_train_batch_start = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        fit(untouched, data=[[X.clone()]])
    assert found == everything(untouched)


def test_a_csv_logger_gets_the_profile_and_its_folder_the_picture_and_the_bars(fit, tmp_path):
    logger, bars = CSVLogger(tmp_path), expected_bars(X)
    fit(Plain(), LayerZigzag(LAYERS, batch=[X], exponent=2), logger=logger)
    (row,) = read_csv(f"{logger.log_dir}/metrics.csv")
    assert int(row["layers/bars"]) == len(bars) > 0
    profile = dz.persistence_profile(bars, range(3), exponent=2)[0, 0].tolist()
    assert [float(row[f"layers/profile/{layer}"]) for layer in LAYERS] == profile
    assert torch.equal(dz.Barcode.from_csv(f"{logger.log_dir}/layers/fit_0/step_1.csv").diagram(1), bars.diagram(1))
    with Image.open(f"{logger.log_dir}/layers/fit_0/step_1.png") as image:
        assert len(image.getcolors(maxcolors=1 << 16)) > 100


@pytest.mark.usefixtures("no_pictures")
def test_wandb_gets_the_profile_the_table_and_the_picture(fit, tmp_path):
    callback = LayerZigzag(LAYERS, batch=[X], name="net")
    with wandb.init(dir=tmp_path, mode="offline", reinit="create_new") as experiment:
        fit(Plain(), callback, steps=4, logger=WandbLogger(experiment=experiment))
    run = read_run(tmp_path)
    assert list(run.series("net/image.filenames")) == list(run.series("net/profile/body.2")) == [1, 3, 4]
    table = json.loads((run.files / run.series("net/table.path")[4]).read_text())
    assert table["data"] == callback.bars.diagram(1).tolist() != expected_bars(X).diagram(1).tolist()
    assert not (tmp_path / "net").exists()


@pytest.mark.usefixtures("no_pictures")
def test_the_first_batch_is_kept_through_a_resume_and_no_file_is_overwritten(fit, tmp_path):
    data = [[X[:48]], [X[48:]]]
    first, resumed, given = LayerZigzag(LAYERS), LayerZigzag(LAYERS), LayerZigzag(LAYERS, batch=data[0])
    fit(Plain(), first, steps=2, data=data).save_checkpoint(tmp_path / "two.ckpt")
    torch.load(tmp_path / "two.ckpt", weights_only=True)
    ends = [
        fit(Plain(), *each, steps=4, data=data[::-1], ckpt_path=tmp_path / "two.ckpt") for each in ([resumed], [given])
    ]
    assert list(resumed.rows) == [1, 3, 4]
    assert resumed.rows == given.rows
    torch.testing.assert_close(*(end.lightning_module.state_dict() for end in ends), rtol=0, atol=0)
    assert sorted(path.name for path in (tmp_path / "layers").iterdir()) == ["fit_0", "fit_1", "fit_2"]


@pytest.mark.usefixtures("no_pictures")
def test_a_batch_of_another_class_stays_out_of_the_checkpoint(fit, tmp_path):
    fit(Plain(), LayerZigzag(LAYERS), data=[Pair(X, X)]).save_checkpoint(tmp_path / "one.ckpt")
    torch.load(tmp_path / "one.ckpt", weights_only=True)
    with pytest.warns(UserWarning, match="found no batch in the checkpoint"):
        fit(Plain(), LayerZigzag(LAYERS), steps=2, data=[Pair(X, X)], ckpt_path=tmp_path / "one.ckpt")


class Methods(Plain):
    def forward(self, x, shift, scale=1):
        return self.body(scale * x + shift)

    def whole(self, batch):
        return self.body(batch[1])


@pytest.mark.parametrize(
    ("kind", "batch", "forward"),
    [
        (Plain, X, None),
        (Plain, {"input": X, "label": 0}, None),
        (Methods, (X, 0, "label"), None),
        (Methods, {"shift": 0, "x": X / 2, "scale": 2, "label": 0}, None),
        (Methods, [None, X], "whole"),
        (Methods, [X, None], "body"),
        (Methods, {"odd": X}, lambda module, batch: module.body(batch["odd"])),
    ],
)
@pytest.mark.usefixtures("no_pictures")
def test_a_batch_reaches_the_layers(fit, kind, batch, forward):
    callback = LayerZigzag(LAYERS, batch=batch, forward=forward)
    fit(kind(), callback)
    assert torch.equal(callback.bars.diagram(1), expected_bars(X).diagram(1))


@pytest.mark.parametrize(("batch", "cause"), [(X / 0, "the output of 'body.0' must be finite"), (X * 0, "cell")])
def test_outputs_without_a_barcode_do_not_stop_training(fit, batch, cause):
    callback = LayerZigzag(LAYERS, batch=batch, max_cells=10_000)
    with pytest.warns(UserWarning, match=f"skips step 1: .*{cause}"):
        assert fit(Plain(), callback).global_step == 1
    assert not callback.rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": ["body.0", "body.9"]}, "'body.9', which is no submodule"),
        ({"layers": ["body", "body.0"]}, "Plain has no forward method"),
        ({"forward": "missing"}, "forward='missing'"),
        ({"k": 31}, "needs at least 33 samples, but LayerZigzag's batch has 32"),
    ],
)
def test_settings_that_do_not_fit_the_module_are_named(fit, options, message):
    with pytest.raises(SettingError, match=message):
        fit(Plain(), LayerZigzag(**{"layers": LAYERS} | options))


@pytest.mark.parametrize(
    ("name", "value"), [("layers", ["body"]), ("k", 0), ("pool", "all"), ("forward", 1), ("dim", -1), ("exponent", "1")]
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        LayerZigzag(**{"layers": LAYERS, name: value})


@pytest.mark.usefixtures("no_pictures")
def test_a_run_from_hydra_resumes_exactly(tmp_path):
    callback = "+callbacks.layers={_target_:diffzag.training.LayerZigzag,layers:[layers.0,layers.2],k:2,dim:0}"
    settings = ["experiment=stages", "schedule=constant", "figures=false", callback]
    whole, part = train(tmp_path, *settings, "steps=4"), train(tmp_path, *settings, "steps=2")
    assert_same_result(train(tmp_path, *settings, "steps=4", f"resume={part}"), whole)
    assert float(read_csv(whole / "history.csv")[-1]["layers/profile/layers.2"]) > 0
    assert (whole / "layers/fit_1/step_4.png").exists()
