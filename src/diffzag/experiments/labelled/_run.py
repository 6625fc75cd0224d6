"""The experiment: cross-validate the model beside two baselines, and then train it on all files."""

import shutil
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from omegaconf import MISSING, DictConfig, OmegaConf
from torch import Tensor

from diffzag.experiments.labelled import _figures
from diffzag.experiments.labelled._data import LabelledRecordings
from diffzag.experiments.labelled._examples import StudyError
from diffzag.experiments.labelled._layer import RecordingZigzag
from diffzag.experiments.labelled._module import RecordingModel
from diffzag.experiments.labelled._networks import FrameBetti
from diffzag.experiments.labelled._parallel import as_key
from diffzag.experiments.labelled._results import decision, prediction_cells
from diffzag.io import advice
from diffzag.training._descriptions import describe, import_path
from diffzag.training._errors import SettingError
from diffzag.training._settings import bounded, checked, given_path, require
from diffzag.training.callbacks._logarithmic import observing

if TYPE_CHECKING:
    from diffzag.training import Job

GRAPH_FOLDER = "graph"  # in the run's folder: a copy of the sensors' links, for `diffzag predict`
_SCORES = {"classes": ("accuracy", "balanced_accuracy"), "numbers": ("mae", "rmse", "r2")}


@dataclass
class _Data:
    labels: str | None = None
    kind: str | None = None
    regression: bool = MISSING
    folds: int = bounded(at_least=2)
    batch_size: int = bounded(at_least=1)


@dataclass
class _Settings:
    data: _Data = MISSING
    betti_parts: int = bounded(at_least=1)


def run(cfg: DictConfig, job: "Job") -> float:
    """Learn the labels of the table `data.labels`. Returns the mean validation loss over the folds and seeds."""
    settings = checked(cfg, _Settings)
    names = _SCORES["numbers" if settings.data.regression else "classes"]
    constant = "mean" if settings.data.regression else "majority"
    metrics = [f"{prefix}{name}" for prefix in ("", "test_", "betti_", f"{constant}_") for name in names]
    job.plan(0, metrics=["train_loss", "val_loss", *metrics])
    data = _read_study(cfg, job, settings.data)
    job.plan((2 * data.num_folds + 1) * len(job.seeds) * cfg.steps)

    held_out: dict[str, list[Tensor]] = defaultdict(list)
    val_losses = []
    for split in range(data.num_folds):
        results = [_cross_validate(cfg, job, data.select(split, seed), constant) for seed in job.seeds]
        val_losses += [val_loss for val_loss, _ in results]
        for name in results[0][1]:
            held_out[name].append(torch.stack([predictions[name] for _, predictions in results]).mean(dim=0))
    predictions = {name: torch.cat(parts) for name, parts in held_out.items()}
    _report(job, data, _model(cfg, data), predictions)

    for seed in job.seeds:
        everything = data.all_files(seed)
        model = _model(cfg, everything)
        _start(job, model, everything, {"stage": "final"})
        job.fit(model, everything, steps=cfg.steps, labels={"stage": "final"})
    job.draw("mean_images.png", lambda file: _draw_mean_images(model, everything, file))
    return float(np.mean(val_losses))


def _read_study(cfg: DictConfig, job: "Job", settings: _Data) -> LabelledRecordings:
    """Check the table and every file, and compute the fixed barcodes of all splits in one pass."""
    if settings.labels is None or settings.kind is None:
        raise SettingError(
            "Give data.labels=TABLE, with the columns file and label, and data.kind=trajectories, contacts or field."
        )
    for part in ("encoder", "layer", "features", "head"):
        is_absent = part == "encoder" and cfg.encoder is None
        if not (is_absent or (isinstance(cfg[part], DictConfig) and "_target_" in cfg[part])):
            raise SettingError(f"{part}={cfg[part]}: expected a config with a _target_, such as {part}._target_=CLASS")
    arguments: Any = OmegaConf.to_container(cfg.data, resolve=True)
    arguments |= vars(settings) | {"labels": given_path(settings.labels)}
    if not _has_default_layer(cfg):  # another layer has its own radius or threshold, so none is to be chosen
        level = "radius" if settings.kind == "trajectories" else "threshold"
        if arguments[level] is not None:
            raise SettingError(f"data.{level} is for the default layer; give {cfg.layer._target_} its own")
        arguments[level] = 1.0
    for key in ("workers", "max_cells"):
        if arguments[key] is not None:
            arguments[key] = require(cfg, f"data.{key}", int, at_least=0)
    if cfg.data.graph is not None:
        arguments["graph"] = given_path(cfg.data.graph)
    try:
        with advice.spelled(as_key):
            data = LabelledRecordings(**arguments)
        splits = [data.select(split) for split in range(len(data.splits))]
        _model(cfg, data)  # a bad setting must not wait for the barcodes
        if job.is_main and data.chosen:
            _say_what_was_chosen(splits, data.chosen)
        data.study.compute(_model(cfg, split, betti=True).fixed_layer(split.reader) for split in splits)
    except StudyError as error:
        print(error, file=sys.stderr)
        raise SettingError(f"nothing was trained, for the {len(error.problems)} problem(s) above") from error
    return data


def _say_what_was_chosen(splits: list[LabelledRecordings], name: str) -> None:
    values = [split.reader.window if name == "window" else split.levels[split.split] for split in splits]
    *folds, final = (f"{value:.12g}" for value in values)
    print(f"Chose data.{name}={final} from all files, and for the folds {', '.join(folds)}.", file=sys.stderr)


def _has_default_layer(cfg: DictConfig) -> bool:
    return cfg.layer._target_ == import_path(RecordingZigzag)


def _model(cfg: DictConfig, data: LabelledRecordings, betti: bool = False) -> RecordingModel:
    """Build the configured model, or the baseline: the same head on the Betti numbers under the initial layer."""
    layer = describe(cfg.layer)
    if _has_default_layer(cfg):
        layer = data.layer_arguments | layer
    elif not layer.get("learnable"):  # which another layer may not take
        layer.pop("learnable", None)
    if betti and "learnable" in layer:
        layer["learnable"] = False
    return RecordingModel(
        data.classes,
        layer,
        encoder=None if betti else describe(cfg.encoder),
        features=FrameBetti(cfg.betti_parts) if betti else describe(cfg.features),
        head=describe(cfg.head),
        reader=data.reader,
        seed=data.seed,
        split_number=data.split,
        optimizer=cfg.optimizer,
        schedule=cfg.schedule,
    )


def _start(job: "Job", model: RecordingModel, data: LabelledRecordings, labels: dict[str, Any]) -> None:
    """Give the model the weights that `init` names, or else calibrate it on the training files."""
    if not job.initialize(model, labels=labels):
        model.calibrate(*data.current.batches("train"))


def _cross_validate(
    cfg: DictConfig, job: "Job", data: LabelledRecordings, constant: str
) -> tuple[float, dict[str, Tensor]]:
    """Train one seed on one fold. Return its validation loss, and the test predictions of it and of the baselines."""
    model = _model(cfg, data)
    _start(job, model, data, {"split": data.split})
    with observing(model):
        initial = model.evaluate(data) | _scales(model, data)
    job.fit(model, data, steps=cfg.steps, labels={"split": data.split})

    baseline = _model(cfg, data, betti=True)
    labels: dict[str, Any] = {"split": data.split, "baseline": "betti"}
    _start(job, baseline, data, labels)
    job.fit(baseline, data, steps=cfg.steps, labels=labels)

    predictions = {
        "zigzag": _test_predictions(model, data),
        "betti": _test_predictions(baseline, data),
        constant: _constant_predictions(data),
    }
    targets = data.current.examples.targets[data.current.test]
    final = model.measure(data.current) | _scores(model, predictions, targets, "test_") | _scales(model, data)
    job.record(seed=data.seed, initial=initial, final=final, split=data.split)
    return final["val_loss"], predictions


def _test_predictions(model: RecordingModel, data: LabelledRecordings) -> Tensor:
    return model.eval().predictions(model.outputs_on(data.current, "test")[0]).cpu().double()


def _constant_predictions(data: LabelledRecordings) -> Tensor:
    """For every test file, the training files' mean label or their classes' shares."""
    examples, train, _, test = data.current
    labels = examples.targets[train]
    if data.classes is None:
        return labels.mean().expand(len(test))
    return (labels.bincount(minlength=len(data.classes)).double() / len(train)).expand(len(test), -1)


def _scores(model: RecordingModel, predictions: dict[str, Tensor], targets: Tensor, prefix: str) -> dict[str, float]:
    """The scores of the model, whose names start with `prefix`, and those of each baseline under its name."""
    return {
        f"{prefix if name == 'zigzag' else f'{name}_'}{score}": value
        for name, predicted in predictions.items()
        for score, value in model.scores(predicted, targets).items()
    }


def _scales(model: RecordingModel, data: LabelledRecordings) -> dict[str, float]:
    """The radius or threshold if it was chosen or learned, and the window if it was chosen."""
    scales = {"window": data.reader.window} if data.chosen == "window" else {}
    if isinstance(model.layer, RecordingZigzag) and (data.chosen == data.level_name or not model.has_fixed_barcodes):
        scales[data.level_name] = torch.as_tensor(model.layer.level, dtype=torch.float64).item()
    return scales


def _report(job: "Job", data: LabelledRecordings, model: RecordingModel, predictions: dict[str, Tensor]) -> None:
    """Score, write and draw the test predictions of all folds together."""
    tested = [(file, split) for split in range(data.num_folds) for file in data.splits[split].test]
    targets = data.current.examples.targets[[file for file, _ in tested]]
    job.summarize(_scores(model, predictions, targets, ""))
    classes = data.classes
    rows = {}
    for row, ((file, split), target) in enumerate(zip(tested, targets.tolist(), strict=True)):
        cells = {"file": data.study.names[file], "label": target if classes is None else classes[target]}
        cells |= prediction_cells(predictions["zigzag"][row], classes) | {"split": split}
        baselines = {name: predicted[row] for name, predicted in predictions.items() if name != "zigzag"}
        rows[file] = cells | {f"{name}_prediction": decision(value, classes) for name, value in baselines.items()}
    job.write_predictions([rows[file] for file in sorted(rows)])

    drawn = {"Zigzag": predictions["zigzag"], "Betti numbers": predictions["betti"]}
    if classes is None:
        job.draw("predicted.png", lambda file: _figures.predicted_against_true(drawn, targets).savefig(file))
    else:
        job.draw("confusion.png", lambda file: _figures.confusion(drawn, targets, classes).savefig(file))
    if job.is_main and data.reader.graph is not None:
        copy = job.folder / GRAPH_FOLDER / Path(data.reader.graph).name
        copy.parent.mkdir(exist_ok=True)
        if copy.resolve() != Path(data.reader.graph).resolve():
            shutil.copyfile(data.reader.graph, copy)


@torch.no_grad()
def _draw_mean_images(model: RecordingModel, data: LabelledRecordings, file: Path) -> None:
    examples = data.current.examples
    barcodes = [bars.cpu() for bars in model.eval().barcodes(examples)]
    _figures.mean_images(barcodes, examples.targets, data.classes).savefig(file)
