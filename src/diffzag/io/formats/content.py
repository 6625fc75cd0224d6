"""What a format is asked for, and what it gives: a `Table`, a `Stack` of arrays, or `Particles`."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from diffzag.io.dialect import Dialect
from diffzag.io.formats.source import File
from diffzag.io.report import Summary
from diffzag.io.tables.header import Heading
from diffzag.io.tables.table import Table

# `Any` stands for the objects of optional libraries, such as a `DataArray`.
Source: TypeAlias = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame | NDArray[Any] | Any


@dataclass(frozen=True)
class Request:
    """What a reader tells a format.

    Attributes:
        heading: how to recognise the header of a table.
        channel: which channel of an image to read. Colour becomes brightness if it is None.
        wants_positions: whether to look for moving points, in a format that may also hold fields.
    """

    dialect: Dialect
    heading: Heading
    channel: int | str | None = None
    wants_positions: bool = False


class Frame(NamedTuple):
    time: float
    values: NDArray[Any]


@dataclass(frozen=True)
class Stack:
    """Arrays of one shape, read one at a time. NaN is a missing value.

    Attributes:
        frames: in the file's order, which need not be that of time.
        shape: of one frame.
        count: the number of frames, or 0 if it is known only at the end.
        dtype: float32 or float64, whichever holds the values.
        axes: the names of a frame's axes, if the file has any.
        ticks: the coordinates along those of the named axes that have them.
        in_seconds: whether the times are known to count seconds.
    """

    frames: Iterator[Frame]
    shape: tuple[int, ...]
    count: int
    dtype: DTypeLike
    summary: Summary
    axes: tuple[str, ...] = ()
    ticks: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    in_seconds: bool = False


class Snapshot(NamedTuple):
    """One frame of a simulation.

    Attributes:
        time: None if the file states none.
        positions: `(atoms, coordinates)`.
        labels: a distinct name for each atom. It is the same object as in the frame before while the atoms stay.
        box: the lattice vectors as rows, with a row of NaN for one along which nothing wraps; or None.
    """

    time: float | None
    positions: NDArray[Any]
    labels: tuple[str, ...]
    box: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Particles:
    """The frames of a simulation, read one at a time.

    Attributes:
        clock: for the summary, where the frames' times come from, and their unit.
    """

    frames: Iterator[Snapshot]
    clock: str
    summary: Summary


Content: TypeAlias = Table | Stack | Particles


@dataclass(frozen=True)
class FileFormat:
    """A kind of file.

    Attributes:
        name: for messages, with its article.
        gives: the kind of content.
        recognises: looks at the file's first bytes. It must not import the format's library.
        suffixes: those that promise this format, so that a file which breaks the promise can be called mislabelled.
        needs: the libraries that `read` imports, under the names by which pip installs them too.
    """

    name: str
    gives: type[Content]
    recognises: Callable[[File], object]
    read: Callable[[File, Request], Content]
    suffixes: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


@dataclass(frozen=True)
class ObjectFormat:
    """A kind of object that is already open.

    Attributes:
        classes: its classes, each as `package.Class`, so that no library is imported to test for them.
    """

    name: str
    gives: type[Content]
    classes: tuple[str, ...]
    read: Callable[[Any, Request, Summary], Content]
