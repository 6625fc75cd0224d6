"""Predictions for new files, from nothing but a run's folder."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from diffzag.experiments.labelled._examples import describe_failure
from diffzag.experiments.labelled._module import RecordingModel
from diffzag.experiments.labelled._parallel import Failure, for_each
from diffzag.experiments.labelled._results import prediction_cells
from diffzag.experiments.labelled._run import GRAPH_FOLDER
from diffzag.training import _folder, load


def final_models(run: Path) -> list[RecordingModel]:
    """Return the model that each seed of a finished run trained on all files."""
    if (run / _folder.SWEEP).exists():
        raise ValueError(f"{run} is a sweep: choose one of its jobs' folders, which `diffzag report` ranks")
    if not (run / _folder.JOB).is_file():
        raise ValueError(f"{run} is not the folder of a run: it has no {_folder.JOB}")
    job = _folder.read_json(run / _folder.JOB)
    config = job.get("config", {})
    if config.get("task") != "diffzag.experiments.labelled.run":
        raise ValueError(f"{run} is a run of experiment={job.get('experiment')}, and only experiment=labelled predicts")
    if job.get("status") != "finished":
        raise ValueError(f"{run} has no final model, as its status is {job.get('status')}; continue it with resume=")
    models = [load(run, seed=config["seed"] + offset) for offset in range(config["num_seeds"])]
    for model in models:
        if model.reader.graph is not None:
            model.reader = replace(model.reader, graph=str(run / GRAPH_FOLDER / Path(model.reader.graph).name))
    return models


def predict_files(
    models: Sequence[RecordingModel], files: Sequence[str], workers: int | None = None
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a row for each usable file, with the models' mean prediction, and a sentence for each other file."""
    rows = []
    problems = []
    results = for_each(partial(_mean_prediction, models=models), files, "Predicting", workers)
    for file, result in zip(files, results, strict=True):
        if isinstance(result, Failure):
            problems.append(describe_failure(file, file, result))
        else:
            rows.append({"file": file, **prediction_cells(result, models[0].classes)})
    return rows, problems


def _mean_prediction(file: str, models: Sequence[RecordingModel]) -> Tensor:
    recording = models[0].reader.read(file)
    prediction = torch.cat([model.predict([recording]) for model in models]).mean(dim=0)
    if not prediction.isfinite().all():
        raise ValueError("the prediction is not finite; are the file's units those of the training files?")
    return prediction
