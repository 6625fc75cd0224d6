"""Dividing labelled recordings into training, validation and test files."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.io.report import listing, quote
from diffzag.io.tables.values import natural_order
from diffzag.training.splits import VALIDATION_SHARE

Indices = NDArray[np.int64]

_PART_OF_WORD = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}


class Fold(NamedTuple):
    train: list[int]
    val: list[int]
    test: list[int]


@dataclass(frozen=True)
class Design:
    """What the folds must respect. The folds depend on nothing else, so all seeds and models share them.

    Attributes:
        strata: each file's class, or for numbers its quantile.
        classes: their names, or None for numbers.
        groups, splits: the table's columns, if it has them.
    """

    strata: Indices
    classes: Sequence[str] | None
    groups: Sequence[str] | None
    splits: Sequence[str] | None
    folds: int

    def problems(self) -> list[str]:
        """Return a sentence for each reason why the folds cannot be made."""
        if self.classes is not None and len(self.classes) < 2:
            return [f"there must be two classes or more, but the labels are {listing(self.classes) or 'missing'}"]
        return self._too_small() if self.splits is None else self._faults_of_splits(self.splits)

    def make(self) -> list[Fold]:
        files = np.arange(len(self.strata))
        if self.splits is None:
            fold_of = self._deal(files, self.folds)
            return [self._with_validation(files[fold_of != k], files[fold_of == k]) for k in range(self.folds)]
        parts = np.array([_PART_OF_WORD.get(word.lower(), "") for word in self.splits])
        if not parts.astype(bool).any():
            words = np.array(self.splits)
            names = sorted(set(self.splits), key=natural_order)
            return [self._with_validation(files[words != name], files[words == name]) for name in names]
        train, val, test = (files[parts == part] for part in Fold._fields)
        return [Fold(train.tolist(), val.tolist(), test.tolist()) if len(val) else self._with_validation(train, test)]

    @property
    def _group_of(self) -> Indices:
        return np.arange(len(self.strata)) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]

    def _too_small(self) -> list[str]:
        unit = "file(s)" if self.groups is None else "group(s)"
        group_of = self._group_of
        counts = {"the table": len(set(group_of))}
        if self.classes is not None:
            counts = {f"the class {quote(c)}": len(set(group_of[self.strata == k])) for k, c in enumerate(self.classes)}
        small = {name: count for name, count in counts.items() if count < self.folds}
        return [f"{name} has {count} {unit}, fewer than the {self.folds} folds" for name, count in small.items()]

    def _faults_of_splits(self, splits: Sequence[str]) -> list[str]:
        words = sorted(set(splits) - {""}, key=natural_order)
        parts = {_PART_OF_WORD.get(word.lower()) for word in words}
        if not (len(words) > 1 if parts == {None} else {"train", "test"} <= parts and None not in parts):
            expected = "train, test and perhaps val, or else the names of two folds or more"
            return [f"the split column must hold {expected}; it holds {listing(words)}"]
        sides: dict[str, set[str]] = {}
        for group, word in zip(self.groups or (), splits, strict=False):
            sides.setdefault(group, set()).add(_PART_OF_WORD.get(word.lower(), word))
        divided = {group: sorted(found) for group, found in sides.items() if len(found) > 1}
        problems = [f"the group {quote(group)} is in the splits {listing(found)}" for group, found in divided.items()]
        for number, fold in enumerate(self.make()):
            unseen = [name for k, name in enumerate(self.classes or ()) if k not in self.strata[fold.train]]
            problems += [f"the class {quote(name)} has no training file in split {number}" for name in unseen]
        return problems

    def _with_validation(self, pool: Indices, test: Indices) -> Fold:
        """Set a fifth of `pool` aside, but never a class's last group. If none can be spared, all files validate."""
        group_of = self._group_of[pool]
        strata = self.strata[pool] if self.classes is not None else np.zeros(len(pool), dtype=np.int64)
        is_val = np.zeros(len(pool), dtype=bool)
        for group in np.unique(group_of[self._deal(pool, round(1 / VALIDATION_SHARE)) == 0]):
            wider = is_val | (group_of == group)
            if len(np.unique(strata[~wider])) == len(np.unique(strata)):
                is_val = wider
        return Fold(pool[~is_val].tolist(), (pool[is_val] if is_val.any() else pool).tolist(), test.tolist())

    def _deal(self, files: Indices, folds: int) -> Indices:
        """Return each file's fold. The largest group goes first, each to the fold that has least of its strata."""
        group_of = np.unique(self._group_of[files], return_inverse=True)[1]
        counts = np.zeros((group_of.max() + 1, self.strata.max() + 1), dtype=np.int64)
        np.add.at(counts, (group_of, self.strata[files]), 1)
        weights = 1 / counts.sum(axis=0).clip(min=1) ** 2  # so that a rare class counts as much as a common one
        shuffled = np.random.default_rng([len(files), folds]).permutation(len(counts))
        held = np.zeros((folds, counts.shape[1]), dtype=np.int64)
        fold_of = np.empty(len(counts), dtype=np.int64)
        for group in shuffled[np.argsort(-counts.sum(axis=1)[shuffled], kind="stable")]:
            overlap = (held * counts[group]) @ weights
            fold_of[group] = np.lexsort((held.sum(axis=1), overlap))[0]
            held[fold_of[group]] += counts[group]
        return fold_of[group_of]


def quantile_strata(numbers: Sequence[float], folds: int) -> Indices:
    """Rank the numbers into at most ten strata of equal size, so that every fold spans their range."""
    count = min(max(len(numbers) // folds, 1), 10)
    return np.argsort(np.argsort(numbers, kind="stable")) * count // max(len(numbers), 1)
