"""`Reader` turns a file, a reader's result or a tensor into a `Recording`, with the flags of a file command."""

import os
import warnings
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

import diffzag as dz
from diffzag.io import Contacts, Dialect, Field, Summary, Trajectories, levels, read_field, windows
from diffzag.io.contacts import ContactRows, read_contact_rows
from diffzag.io.tracks.box import for_layer, parse_box
from diffzag.io.tracks.tracks import Clouds, Sightings
from diffzag.io.trajectories import read_tracks

# A path, a `Trajectories`, `Contacts` or `Field`, or a tensor with the frames on its first axis.
Source = Any

# The flags that only some kinds have.
FLAGS_OF_KIND = {
    "trajectories": ("radius", "every", "max_gap", "box", "min_likelihood"),
    "contacts": ("window", "threshold", "cliques"),
    "field": ("threshold", "below", "graph", "periodic", "diagonals", "channel"),
}
_RESULT_OF_KIND = {"trajectories": Trajectories, "contacts": Contacts, "field": Field}
_FRAMES_PER_FILE = 50  # that a chosen window aims at


@dataclass(eq=False)
class Recording:
    """One input of a zigzag layer.

    Attributes:
        kind: `"trajectories"`, `"contacts"` or `"field"`.
        frames: the points, the edges' weights or the field's values, with the frames on the first axis.
        times: `(frames,)` float64, counted from the first frame.
        arguments: the construction's other inputs, such as `present` or `edge_index`.
        inside: where `frames` holds a value, for points and fields.
        is_negated: whether the values were negated, to follow the region below a threshold.
        on_globe: whether the points lie on the Earth, where a radius is measured along the ground.
    """

    kind: str
    frames: Tensor
    times: Tensor
    arguments: dict[str, Any] = field(default_factory=dict)
    inside: Tensor | None = None
    is_negated: bool = False
    on_globe: bool = False

    def __post_init__(self) -> None:
        if len(self.times) < 2:
            advice = "; use a shorter window" if self.kind == "contacts" else ""
            raise ValueError(f"there is a single frame, and bars need at least two{advice}")
        self.times = self.times.double() - self.times[0]

    def suitable_level(self) -> float | None:
        """The middle one of the radii or thresholds that the file's command would suggest, if there are any."""
        values = self.frames.numpy(force=True)
        if self.kind == "trajectories":
            summary = Summary("points")
            tracks = Clouds(points=values, times=self.times.numpy(), labels=(), summary=summary, on_globe=self.on_globe)
            choices = list(levels.suitable_radii(tracks)[0])
        else:
            assert self.inside is not None
            thresholds = levels.suitable_thresholds(values, self.inside.numpy(force=True))
            choices = [-threshold if self.is_negated else threshold for threshold in thresholds]
        return choices[len(choices) // 2] if choices else None


@dataclass(frozen=True)
class Reader:
    """The flags of `diffzag KIND` that say how a file is read. A model keeps them, to read new files in the same way.

    A tensor holds `(frames, points, coordinates)` with NaN for absence, `(frames, n, n)` weights of contacts, or
    `(frames, *shape)` values of a field.
    """

    kind: str = "trajectories"
    every: Any = None
    max_gap: Any = None
    box: Any = None
    min_likelihood: float | None = None
    window: Any = None
    below: bool = False
    graph: str | None = None
    periodic: Any = False
    diagonals: bool = False
    channel: int | str | None = None
    columns: Any = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    entry: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in FLAGS_OF_KIND:
            raise ValueError(f"kind must be one of {', '.join(FLAGS_OF_KIND)}; got {self.kind!r}")
        for name in ("window", "every", "max_gap"):
            if (length := getattr(self, name)) is not None:
                windows.parse_length(length, name)
        parse_box(self.box)
        self._dialect()

    def read(self, source: Source) -> Recording:
        if isinstance(source, Recording):
            return source
        if not isinstance(source, str | os.PathLike | Tensor | np.ndarray | _RESULT_OF_KIND[self.kind]):
            expected = f"a path, a tensor or a {_RESULT_OF_KIND[self.kind].__name__}"
            raise ValueError(f"a recording of the kind {self.kind} must be {expected}; got a {type(source).__name__}")
        if isinstance(source, np.ndarray):
            source = torch.tensor(source)
        if isinstance(source, Tensor) and not source.is_floating_point():
            source = source.double()
        read = {"trajectories": self._trajectories, "contacts": self._contacts, "field": self._field}[self.kind]
        return read(source)

    def suitable_window(self, source: Source) -> float | None:
        """A round window, in the file's units, that cuts a list of contacts into some tens of frames."""
        if not isinstance(source, str | os.PathLike):
            return None
        rows = self._contact_rows(source)
        (window,) = windows.suitable_windows(rows.times, rows.summary, [_FRAMES_PER_FILE]).values()
        return window

    def _dialect(self) -> Dialect:
        given = {option.name: getattr(self, option.name) for option in fields(Dialect)}
        return Dialect(**{name: None if value is None else str(value) for name, value in given.items()})

    def _trajectories(self, source: Source) -> Recording:
        on_globe = False
        box: Any
        if isinstance(source, Trajectories):
            points, times, box = source.points, source.times, source.box
        elif isinstance(source, Tensor):
            if source.ndim != 3:
                raise ValueError(f"expected the shape (frames, points, coordinates); got {tuple(source.shape)}")
            points, times, box = source, torch.arange(len(source)), parse_box(self.box)
        else:
            options = self.every, self.max_gap, self.box, self.min_likelihood, self.columns, self._dialect()
            ((tracks, trouble, _),) = read_tracks(source, None, *options)
            if trouble and trouble.needs_resampling:
                warnings.warn(f"{tracks.summary.name}: {trouble.message}", stacklevel=2)
            array = tracks.in_columns(tracks.shared_columns()) if isinstance(tracks, Sightings) else tracks.points
            points, times, box = torch.from_numpy(array), torch.from_numpy(tracks.times), for_layer(tracks)
            on_globe = tracks.on_globe
        present = ~points.isnan().any(dim=2)
        arguments = {"present": None if present.all() else present, "box": box}
        return Recording(self.kind, points, times, arguments, present[..., None], on_globe=on_globe)

    def _contact_rows(self, source: Source) -> ContactRows:
        return read_contact_rows(source, self.columns, self._dialect())

    def _contacts(self, source: Source) -> Recording:
        if isinstance(source, Tensor):
            if source.ndim != 3 or source.shape[1] != source.shape[2]:
                raise ValueError(f"expected the shape (frames, n, n); got {tuple(source.shape)}")
            pairs = torch.ones(source.shape[1:]).nonzero().T
            arguments = {"edge_index": pairs, "num_vertices": source.shape[1]}
            return Recording(self.kind, source.flatten(1), torch.arange(len(source)), arguments)
        graph = source if isinstance(source, Contacts) else self._contact_rows(source).in_windows(self.window)
        arguments = {"edge_index": graph.edge_index, "num_vertices": graph.num_vertices}
        return Recording(self.kind, graph.weights, graph.times, arguments)

    def _field(self, source: Source) -> Recording:
        data = source
        if not isinstance(source, Field):
            data = read_field(
                source.numpy(force=True) if isinstance(source, Tensor) else source,
                graph=self.graph,
                below=self.below,
                periodic=self.periodic,
                channel=self.channel,
                columns=self.columns,
                dialect=self._dialect(),
            )
        if isinstance(source, Tensor) and source.shape == data.values.shape:  # so that gradients reach the tensor
            live = (-source if self.below else source).cpu()
            data = replace(data, values=live.where(data.inside, data.values))
        cells: dz.Complex = data.complex(diagonals=self.diagonals)
        return Recording(self.kind, data.values, data.times, {"complex": cells}, data.inside, is_negated=self.below)
