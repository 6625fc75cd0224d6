"""The LightningDataModule of labelled recordings."""

import math
import os
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import torch

from diffzag._torch import checks
from diffzag.experiments.labelled._examples import Examples, Study, StudyError
from diffzag.experiments.labelled._folds import Design, Fold, quantile_strata
from diffzag.experiments.labelled._layer import RecordingZigzag
from diffzag.experiments.labelled._reader import FLAGS_OF_KIND, Reader, Source
from diffzag.io import Dialect, advice
from diffzag.io.labels import LabelTable, read_labels
from diffzag.io.tables.values import natural_order
from diffzag.training._descriptions import describe
from diffzag.training.splits import CrossValidation, Split

_READER_FLAGS = [flag.name for flag in fields(Reader)[1:]]
_LAYER_FLAGS = ["cliques", "dims", "between", "snap", "coefficients", "max_cells"]
_CONTACT_THRESHOLD = 0.5  # the command's default: one contact makes a link


class LabelledRecordings(CrossValidation):
    """Labelled recordings in folds. Each fold tests once, and a fifth of the other files validate.

    A radius, threshold or window that is not given is chosen for each split from its training files. After the folds
    comes one more split, which trains on all files: see `all_files`.

    Args:
        labels: the path of a label table, or with `recordings` a label for each.
        kind: `"trajectories"`, `"contacts"` or `"field"`.
        recordings: paths, readers' results or tensors, in place of a table's `file` column.
        groups: with `recordings`, the group of each. A group is never on both sides of a split.
        regression: whether the labels are numbers, and not classes.
        folds: their number, unless the table has a `split` column.
        split, seed: the present split, and the seed of its minibatches.
        workers: the processes that read files. By default there is one per core.
        table: the fields of a `Dialect` for the label table.
        flags: those of the command `diffzag KIND`, such as `radius=1.3` or `max_gap="6h"`.

    Attributes:
        classes: their names, or None for regression.
        num_folds: the number of splits that have test files.
        chosen: the name of the flag that was chosen from the files, or None.

    Raises:
        ValueError: with a list of all unusable rows, files and classes. If there is no other fault and nothing to
            choose, the files are first read when their barcodes are needed, and that raises the list.
    """

    def __init__(
        self,
        labels: str | os.PathLike[str] | Sequence[Any],
        kind: str = "trajectories",
        *,
        recordings: Sequence[Source] | None = None,
        groups: Sequence[Any] | None = None,
        regression: bool = False,
        folds: int = 5,
        batch_size: int = 32,
        split: int = 0,
        seed: int = 0,
        workers: int | None = None,
        table: Mapping[str, str] | None = None,
        **flags: Any,
    ) -> None:
        flags = _given_flags(kind, flags)
        reader = Reader(kind, **{name: flags[name] for name in _READER_FLAGS if name in flags})
        self.level_name = "radius" if kind == "trajectories" else "threshold"
        level = flags.get(self.level_name, _CONTACT_THRESHOLD if kind == "contacts" else None)
        self._layer_flags = {name: flags[name] for name in _LAYER_FLAGS if name in flags}
        _check_level(level, kind)
        self.chosen = self.level_name if level is None else None
        if kind == "contacts" and reader.window is None:
            self.chosen = "window"

        rows = _rows(labels, recordings, groups, regression, table)
        study = Study(rows.paths, rows.files, workers)
        self.classes = None if regression else sorted(set(map(str, rows.labels)) - {""}, key=natural_order)
        targets, design = _design(rows, self.classes, checks.count(folds, "folds", least=2))
        suggestions = _survey(study, reader, self.chosen, rows.problems + _problems(rows, design))

        everything = list(range(len(targets)))
        self.levels: list[float] = []
        splits = []
        for fold in [*design.make(), Fold(everything, everything, [])]:
            choice = _typical([suggestions[file] for file in fold.train], self.chosen)
            self.levels.append(choice if level is None else level)  # type: ignore[arg-type]
            its_reader = replace(reader, window=choice) if self.chosen == "window" else reader
            splits.append(Split(Examples(study, its_reader, everything, targets), *fold))
        self.num_folds = len(splits) - 1
        super().__init__(splits, checks.count(batch_size, "batch_size"), split, seed)
        if recordings is None:
            arguments = {"labels": os.fspath(labels), "kind": kind, "regression": regression, "folds": folds}  # type: ignore[arg-type]
            arguments |= {"batch_size": batch_size, "split": split, "seed": seed, "table": table}
            self.save_hyperparameters(describe(arguments | flags), logger=False)

    @property
    def study(self) -> Study:
        return self.current.examples.study

    @property
    def reader(self) -> Reader:
        """How the present split reads a file."""
        return self.current.examples.reader

    @property
    def layer_arguments(self) -> dict[str, Any]:
        """The arguments of `RecordingZigzag` that the flags give, with the present split's radius or threshold."""
        return {"level": self.levels[self.split], **self._layer_flags}

    def layer(self, learnable: bool = False) -> RecordingZigzag:
        """The layer that the flags describe, for the present split."""
        return RecordingZigzag(learnable=learnable, **self.layer_arguments)

    def all_files(self, seed: int = 0) -> Self:
        """The data module of the final model. It trains and validates on all files, and has none to test."""
        return self.select(self.num_folds, seed)


def _given_flags(kind: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags that are set, and refuse those that this kind's command lacks."""
    Reader(kind)
    special = {name for names in FLAGS_OF_KIND.values() for name in names}
    known = [*FLAGS_OF_KIND[kind], *(name for name in _READER_FLAGS + _LAYER_FLAGS if name not in special)]
    given = {name: value for name, value in flags.items() if value is not None and value is not False}
    for name in given.keys() - set(known):
        raise ValueError(f"{advice.option(name)} is not a flag of {kind}, which has {', '.join(known)}")
    if "graph" in given:
        given["graph"] = os.path.abspath(os.path.expanduser(given["graph"]))
    return given


def _check_level(level: Any, kind: str) -> None:
    name = advice.option("radius" if kind == "trajectories" else "threshold")
    if level is None:
        return
    if isinstance(level, bool) or not isinstance(level, int | float | np.number) or not math.isfinite(level):
        raise ValueError(f"{name} must be one finite number; got {level!r}")
    if (kind == "trajectories" and level <= 0) or (kind == "contacts" and level < 0):
        raise ValueError(f"{name} must be {'positive' if kind == 'trajectories' else 'at least 0'}; got {level}")


def _rows(labels: Any, recordings: Any, groups: Any, regression: bool, table: Mapping[str, str] | None) -> LabelTable:
    """Read the label table, or make one for `recordings`."""
    if isinstance(labels, str | os.PathLike):
        if recordings is not None or groups is not None:
            raise ValueError("a label table names the recordings and their groups itself")
        with advice.spelled(lambda name, value: f"+data.table.{name}={value or ''}"):
            return read_labels(labels, numeric=regression, dialect=Dialect(**table or {}))
    if recordings is None or any(len(column) != len(labels) for column in (recordings, groups) if column is not None):
        raise ValueError(f"give recordings=, and any groups=, with an entry for each of the {len(labels)} labels")
    names = [os.fspath(x) if isinstance(x, str | os.PathLike) else f"recording {k}" for k, x in enumerate(recordings)]
    values: Any = [float(label) if regression else str(label) for label in np.asarray(labels).tolist()]
    problems = [
        f"{name}: the label is {label}, not a finite number"
        for name, label in zip(names, values, strict=True)
        if regression and not math.isfinite(label)
    ]
    group_names = None if groups is None else [str(group) for group in np.asarray(groups).tolist()]
    return LabelTable(names, list(recordings), values, group_names, problems=problems)


def _design(rows: LabelTable, classes: list[str] | None, folds: int) -> tuple[torch.Tensor, Design]:
    """Return the targets, and the design of the folds."""
    labels: list[Any] = rows.labels
    if classes is None:
        targets = torch.tensor(labels, dtype=torch.float64)
        strata = quantile_strata(labels, folds)
    else:
        number_of = {name: number for number, name in enumerate(classes)}
        strata = np.array([number_of.get(label, len(classes)) for label in labels], dtype=np.int64)
        targets = torch.from_numpy(strata)
    return targets, Design(strata, classes, rows.groups, rows.splits, folds)


def _problems(rows: LabelTable, design: Design) -> list[str]:
    """Return what is wrong with the labels as a whole."""
    if not rows.files:
        return ["there are no recordings"]
    if design.classes is None and len(set(rows.labels)) == 1:
        return [f"every label is {rows.labels[0]}, so there is nothing to learn"]
    problems = design.problems()
    if problems and design.classes and len(design.classes) > max(len(rows.files) / 2, 5):
        problems.append(f"if the labels are numbers to predict, set {advice.option('regression', 'true')}")
    return problems


def _survey(study: Study, reader: Reader, chosen: str | None, problems: list[str]) -> list[float | None]:
    """Return each file's suggestion for the flag `chosen`. With `problems`, raise them beside the files' own."""
    suggestions: list[float | None] = [None] * len(study.sources)
    try:
        if chosen or problems:
            title = f"Choosing a {chosen}" if chosen else "Checking"
            suggestions = study.for_each(partial(_suggestion, reader=reader, name=chosen), title)
    except StudyError as error:
        problems = problems + error.problems
    if problems:
        raise StudyError(problems)
    return suggestions


def _suggestion(source: Source, reader: Reader, name: str | None) -> float | None:
    if name == "window":
        return reader.suitable_window(source)
    recording = reader.read(source)
    return recording.suitable_level() if name else None


def _typical(suggestions: Sequence[float | None], name: str | None) -> float | None:
    """Return the median of the training files' suggestions. Tensors have their frames, and suggest no window."""
    if found := [suggestion for suggestion in suggestions if suggestion is not None]:
        return statistics.median_low(found)
    if name in (None, "window"):
        return None
    raise ValueError(f"no training file suggests a {name}, since nothing in them varies; give {advice.option(name)}")
