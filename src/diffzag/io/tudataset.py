"""Temporal graphs in the TUDataset layout (Morris et al. 2020; times as in Oettershagen et al. 2020)."""

import math
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.encoding import decode
from diffzag.io.report import ReadError, Summary, failure

__all__ = ["TemporalGraph", "read_tudataset"]

_LARGEST_WHOLE_NUMBER = 2**53


@dataclass(frozen=True, eq=False)
class TemporalGraph:
    """One graph of a data set, with its vertices numbered from 0 in the order of the file.

    Attributes:
        num_vertices: how many vertices it has, counting those with no edge.
        edge_index: `(2, edges)`, as listed: an undirected edge usually appears in both directions.
        edge_times: `(edges,)`, the time at which each listed edge exists.
        label_vertices: `(assignments,)`, the vertex of each assignment of a label, sorted by vertex and then by time.
        label_times: `(assignments,)`, the time from which it holds; `-inf` for a label that never changes.
        labels: `(assignments,)`, the label assigned.
        target: the graph's class, as written in the file.
    """

    num_vertices: int
    edge_index: NDArray[np.int64]
    edge_times: NDArray[np.float64]
    label_vertices: NDArray[np.int64]
    label_times: NDArray[np.float64]
    labels: NDArray[np.int64]
    target: int


def read_tudataset(folder: str | os.PathLike[str]) -> list[TemporalGraph]:
    """Read the temporal graphs of a TUDataset folder.

    The folder holds five comma-separated files with a common prefix `DS`. Vertices and graphs count from 1.

    | file | one line for each | holding |
    | --- | --- | --- |
    | `DS_graph_labels.txt` | graph | its class |
    | `DS_graph_indicator.txt` | vertex | its graph |
    | `DS_node_labels.txt` | vertex | `time, label, time, label, ...`, or one label on every line |
    | `DS_A.txt` | edge | `vertex, vertex` |
    | `DS_edge_attributes.txt` | edge | its time |

    Raises:
        FileNotFoundError: the folder or one of the files is missing.
        ReadError: a file is malformed or contradicts another. The message names the file and the line.
    """
    stem = _find_stem(Path(folder).expanduser())
    classes, indicator, vertex_labels, adjacency, attributes = (
        _File(stem.with_name(f"{stem.name}_{part}.txt"))
        for part in ("graph_labels", "graph_indicator", "node_labels", "A", "edge_attributes")
    )
    targets = classes.whole_numbers(1, "one class")[:, 0]
    graph_of = indicator.references(1, "graph", classes)[:, 0]
    sizes = np.bincount(graph_of, minlength=len(targets))
    if not sizes.all():
        empty = int(sizes.argmin())
        raise classes.error(empty, f"graph {empty + 1} has no vertex in {indicator.path.name}")

    ends = adjacency.references(2, "vertex", indicator)
    crossing = np.flatnonzero(graph_of[ends[:, 0]] != graph_of[ends[:, 1]])
    if len(crossing):
        first, second = graph_of[ends[crossing[0]]] + 1
        raise adjacency.error(crossing[0], f"the edge joins graphs {first} and {second} of {indicator.path.name}")
    attributes.require_a_line_for_each(adjacency)
    edge_times = attributes.table(1, "one time")[:, 0]

    vertex_labels.require_a_line_for_each(indicator)
    label_vertices, label_times, labels = _assignments(vertex_labels)

    local = np.empty_like(graph_of)
    for vertices in _groups(graph_of, len(targets)):
        local[vertices] = np.arange(len(vertices))
    edge_groups = _groups(graph_of[ends[:, 0]], len(targets))
    label_groups = _groups(graph_of[label_vertices], len(targets))
    return [
        TemporalGraph(
            num_vertices=int(size),
            edge_index=local[ends[edges]].T,
            edge_times=edge_times[edges],
            label_vertices=local[label_vertices[assigned]],
            label_times=label_times[assigned],
            labels=labels[assigned],
            target=int(target),
        )
        for size, target, edges, assigned in zip(sizes, targets, edge_groups, label_groups, strict=True)
    ]


def _find_stem(folder: Path) -> Path:
    """`folder/DS`, from the names of the files in the folder."""
    if not folder.is_dir():
        problem = (
            "is a file: unpack it if it is an archive, and give the folder" if folder.exists() else "does not exist"
        )
        raise FileNotFoundError(f"The TUDataset folder {folder} {problem}.")
    names = sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    stems = {
        name.removesuffix(suffix)
        for name in names
        for suffix in ("_A.txt", "_graph_indicator.txt", "_graph_labels.txt")
        if name.endswith(suffix)
    }
    if len(stems) > 1:
        raise ReadError(f"{folder} holds several data sets ({', '.join(sorted(stems))}): give each its own folder.")
    if not stems:
        nested = next(folder.glob("*/*_A.txt"), None)
        hint = f" Did you mean {nested.parent}?" if nested else ""
        raise FileNotFoundError(f"{folder} has no file named like DS_A.txt, so it is not a TUDataset folder.{hint}")
    return folder / stems.pop()


class _File:
    """The lines of one file. A line's number is an identifier, so only the blank lines at the end are dropped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            static = path.name.endswith("_edge_attributes.txt")
            hint = " It holds the time of each edge; a data set without it is not temporal." if static else ""
            raise FileNotFoundError(f"{path} is missing.{hint}")
        self._summary = Summary(str(path))
        self.lines = decode(path.read_bytes(), None, self._summary).rstrip().split("\n")
        if self.lines == [""]:
            raise self.error(0, "the file is empty")

    def error(self, row: int, problem: str) -> ReadError:
        return failure(self._summary, problem, int(row) + 1)

    def unexpected(self, row: int, expected: str) -> ReadError:
        return self.error(row, f"expected {expected}, found {self.lines[row][:60]!r}")

    def numbers(self, row: int) -> list[float]:
        try:
            numbers = [float(field) for field in self.lines[row].split(",")]
        except ValueError:
            raise self.unexpected(row, "numbers separated by commas") from None
        if not all(map(math.isfinite, numbers)):
            raise self.unexpected(row, "finite numbers")
        return numbers

    def table(self, width: int, expected: str) -> NDArray[np.float64]:
        table = np.empty((len(self.lines), width))
        for row in range(len(table)):
            numbers = self.numbers(row)
            if len(numbers) != width:
                raise self.unexpected(row, expected)
            table[row] = numbers
        return table

    def whole_numbers(self, width: int, expected: str) -> NDArray[np.int64]:
        table = self.table(width, expected)
        wrong = np.flatnonzero(~_is_whole(table).all(axis=1))
        if len(wrong):
            raise self.unexpected(wrong[0], "whole numbers")
        return table.astype(np.int64)

    def references(self, width: int, noun: str, listing: "_File") -> NDArray[np.int64]:
        """Line numbers of `listing`, counted from 0."""
        table = self.whole_numbers(width, f"{width} {noun} number{'s' * (width > 1)}")
        outside = np.argwhere((table < 1) | (table > len(listing.lines)))
        if len(outside):
            row, column = outside[0]
            known = f"{listing.path.name} numbers them from 1 to {len(listing.lines)}"
            raise self.error(row, f"there is no {noun} {table[row, column]}; {known}")
        return table - 1

    def require_a_line_for_each(self, other: "_File") -> None:
        mine, theirs = len(self.lines), len(other.lines)
        if mine != theirs:
            problem = f"expected one line for each of the {theirs} lines of {other.path.name}, found {mine}"
            raise self.error(min(mine, theirs), problem)


def _is_whole(numbers: NDArray[np.float64]) -> NDArray[np.bool_]:
    return (numbers == np.round(numbers)) & (np.abs(numbers) <= _LARGEST_WHOLE_NUMBER)


def _assignments(file: _File) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64]]:
    """The vertex, time and label of every assignment in a file of vertex labels."""
    rows = [file.numbers(row) for row in range(len(file.lines))]
    if all(len(numbers) == 1 for numbers in rows):
        rows = [[-math.inf, *numbers] for numbers in rows]
    for row, numbers in enumerate(rows):
        if len(numbers) % 2:
            raise file.unexpected(row, "pairs of a time and a label")
        if numbers[::2] != sorted(numbers[::2]):
            raise file.unexpected(row, "times in increasing order")
    vertices = np.repeat(np.arange(len(rows)), [len(numbers) // 2 for numbers in rows])
    times, labels = np.concatenate(rows).reshape(-1, 2).T
    wrong = vertices[~_is_whole(labels)]
    if len(wrong):
        raise file.unexpected(wrong[0], "labels that are whole numbers")
    return vertices, times, labels.astype(np.int64)


def _groups(graph_of: NDArray[np.int64], num_graphs: int) -> list[NDArray[np.int64]]:
    """For each graph, the positions at which `graph_of` names it, increasing."""
    return np.split(np.argsort(graph_of, kind="stable"), np.bincount(graph_of, minlength=num_graphs).cumsum()[:-1])
