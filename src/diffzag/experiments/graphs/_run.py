"""The paper's protocol: on each split, train from several seeds and keep the one with the lowest validation loss."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch
from omegaconf import DictConfig
from torch import nn

from diffzag.experiments.graphs import _figures
from diffzag.experiments.graphs._data import CrossValidation, FieldImages, FigureEights, TemporalGraphs
from diffzag.experiments.graphs._module import GraphClassifier
from diffzag.experiments.graphs._settings import FigureEightsSettings, Settings, TemporalGraphsSettings
from diffzag.training._descriptions import build
from diffzag.training._errors import SettingError
from diffzag.training._settings import checked, given_path

if TYPE_CHECKING:
    from diffzag.training import Job

SOLVED_ABOVE = 0.9  # test accuracy
_METRICS = ("train_loss", "val_loss", "test_accuracy")
_SUMMARY = [f"{runs}_{name}" for runs in ("best", "single") for name in ("accuracy", "accuracy_std", "solved", "runs")]


def run_figure_eights(cfg: DictConfig, job: "Job") -> float:
    """Classify the paper's figure-eights. Returns the mean final validation loss of each split's best seed."""
    settings = checked(cfg, FigureEightsSettings)
    if not (draws := settings.data.draws) or min(draws) < 0:
        raise SettingError(f"data.draws must be a list of seeds from 0 up, such as 'data.draws=[4,5]'; got {draws}.")
    return _cross_validate(cfg, job, settings, FigureEights(**asdict(settings.data)))


def run_temporal_graphs(cfg: DictConfig, job: "Job") -> float:
    """Classify the graphs in the TUDataset folder `data.path`. Returns the same as `run_figure_eights`."""
    settings = checked(cfg, TemporalGraphsSettings)
    if settings.data.path is None:
        raise SettingError("Give the folder of a temporal data set in the TUDataset layout: data.path=FOLDER.")
    settings.data.path = str(given_path(settings.data.path))
    return _cross_validate(cfg, job, settings, TemporalGraphs(**asdict(settings.data)))


class Run(NamedTuple):
    """One seed on one split, after training."""

    split: int
    seed: int
    final: dict[str, float]
    initial_field: nn.Module
    model: GraphClassifier


def _cross_validate(cfg: DictConfig, job: "Job", settings: Settings, data: CrossValidation) -> float:
    numbers = settings.split_numbers(len(data.splits))
    field = build(settings.field_description(data.channels), "field")
    readout = build(settings.readouts[settings.readout], "readout")
    is_learned = any(parameter.requires_grad for parameter in field.parameters())
    if not (is_learned or settings.reader.epochs):
        raise SettingError(f"reader.epochs=0 leaves nothing to train, since field={settings.field} has no parameters")
    stages = {"reader": settings.reader.epochs if cfg.steps else 0, "joint": cfg.steps}
    if not is_learned:
        del stages["joint"]
    job.plan(len(numbers) * len(job.seeds) * sum(stages.values()), metrics=[*_METRICS, *_SUMMARY])

    runs: list[Run] = []
    kept: list[Run] = []
    for number in numbers:
        images = FieldImages(data.select(number), field, readout)  # before training, all seeds have the same field
        candidates = [_train(cfg, job, settings, stages, data.select(number, seed), images) for seed in job.seeds]
        runs += candidates
        kept.append(min(candidates, key=lambda run: run.final["val_loss"]))
    job.summarize(dict(zip(_SUMMARY, _statistics(kept) + _statistics(runs), strict=True)))
    _draw(job, data, kept, stage=list(stages)[-1])
    return float(np.mean([run.final["val_loss"] for run in kept]))


def _train(
    cfg: DictConfig, job: "Job", settings: Settings, stages: dict[str, int], data: CrossValidation, images: FieldImages
) -> Run:
    """Train the reader alone, and then everything, for the steps in `stages`."""
    make_classifier = partial(
        GraphClassifier,
        data.channels,
        data.classes,
        field=settings.field_description(data.channels),
        readout=settings.readouts[settings.readout],
        image_shape=images.image_shape,
        change_gain=settings.reader.change_gain,
        seed=data.seed,
        split_number=data.split,
    )
    adamw = partial(torch.optim.AdamW, lr=settings.reader.lr, weight_decay=settings.reader.weight_decay, fused=True)
    first = make_classifier(train_field=False, optimizer=adamw)
    if job.initialize(first, labels={"split": data.split}):
        images = FieldImages(data, first.field, first.readout)
    else:
        first.calibrate(*images.current.batches("train"))
    initial = first.evaluate(images)

    if stages["reader"] or "joint" not in stages:
        labels: dict[str, int | str] = {"split": data.split, "stage": "reader"}
        job.fit(first, images, steps=stages["reader"], labels=labels, without=["perturbation"])
    if "joint" in stages:
        model = make_classifier(optimizer=cfg.optimizer, schedule=cfg.schedule)
        model.start_from(first)
        model.reader = first.reader  # in the precision that stage 1 left it in
        job.fit(model, data, steps=stages["joint"], labels={"split": data.split, "stage": "joint"})
        final = model.evaluate(data)
    else:
        model = first
        final = model.evaluate(images)
    job.record(seed=data.seed, initial=initial, final=final, split=data.split)
    return Run(data.split, data.seed, final, first.field, model)


def _draw(job: "Job", data: CrossValidation, kept: list[Run], stage: str) -> None:
    """Draw the losses of all runs, and a test graph under the field of the first run kept."""
    chosen = {(run.split, run.seed) for run in kept}
    job.draw("loss.png", lambda file: _figures.losses(job.history, stage, chosen, data.classes).savefig(file))
    split = data.splits[kept[0].split]
    example = split.graphs.select(split.test[:1])
    model = kept[0].model
    fields = kept[0].initial_field, model.field
    job.draw("field.png", lambda file: _figures.before_and_after(example, *fields, model.readout).savefig(file))


def _statistics(runs: list[Run]) -> list[float]:
    """Return the mean and the deviation of the test accuracy, the runs that solved their split, and all runs."""
    accuracy = np.array([run.final["test_accuracy"] for run in runs])
    return [accuracy.mean(), accuracy.std(), (accuracy > SOLVED_ABOVE).sum(), len(runs)]
