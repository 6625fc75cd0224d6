"""`Construction`: the one description from which a construction's barcode, stream, margin, cuts and module follow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from diffzag._layer.ends import Levels
from diffzag._layer.entries import copied
from diffzag._layer.gaps import Gaps
from diffzag._torch import checks, ragged
from diffzag._torch.checks import Array
from diffzag.engine.bars import Explain
from diffzag.engine.cuts.window import CellValues, Reach
from diffzag.engine.events.stays import Rule, Timeline
from diffzag.engine.jit import Flags, Floats, Longs

# The arguments that come with the frames, such as `present`, by name. One that was not given is None or missing.
Others = dict[str, Any]
# From rows and columns of `CellValues.table` to the input's entries behind them, as `Construction.levels` takes those.
EntriesOf = Callable[[Longs, Longs], Longs]


class Frames(NamedTuple):
    """A checked input."""

    arrays: dict[str, Any]  # Each has the axes (items, frames, ...). The construction's first argument is "frames".
    tensors: tuple[Tensor, ...]  # Those that get a gradient. The first sets the dtype and the device.
    item_size: int = 0  # The work for one item, in input values. It decides how a batch is spread over threads.


class Clip(NamedTuple):
    """One item of a batch, or a whole batch whose items need nothing of their own. It is not yet checked."""

    construction: "Construction"
    x: Tensor
    others: Others
    vertex_numbers: Longs | None = None  # Those in the batch, if the item numbers its vertices afresh.


class Construction(ABC):
    """A way to give cells a value at each frame.

    An instance holds the arguments that stay the same from frame to frame. Its `__init__` takes them under the names
    that they have in the public function. The *level* is the user's threshold or radius.
    """

    input_name: ClassVar[str]
    level_name: ClassVar[str | None] = "threshold"
    per_frame: ClassVar[tuple[str, ...]] = ()  # The names of the `Others`.
    may_be_fixed: ClassVar[tuple[str, ...]] = ()  # Those that may also be given once for all frames.
    copies: ClassVar[bool] = True  # Whether each cell's value is an entry of the input, and so has its precision.
    axes: tuple[str, ...]  # The names of one frame's axes.
    item_of_vertex: Longs | None = None  # Set if the items are the parts of one disjoint union.

    @staticmethod
    def threshold(level: Any, dtype: torch.dtype) -> float:
        """Check one level, and return the threshold rounded to `dtype`."""
        return checks.number(level, "threshold", dtype)

    def tensor(self, x: Array, others: Others) -> Tensor:
        """Return the first argument as a tensor in the dtype to compute in."""
        return checks.floats(x, self.input_name)

    @abstractmethod
    def read(self, x: Tensor, others: Others, rule: Rule) -> Frames:
        """Check an input, with or without a batch axis."""

    @abstractmethod
    def events(self, frames: Frames, start: int, stop: int, rule: Rule) -> tuple[Timeline, Explain]:
        """Return the timeline of a range of items, and a function that gives the values and `entries` of bars' ends."""

    def levels(self, frames: Frames, value: Floats, entries: Longs) -> Levels:
        """Return how values follow from the input. By default they are its `entries`, in its flattened tensors."""
        return copied(value, frames.tensors, entries)

    @abstractmethod
    def gaps(self, frames: Frames, rule: Rule) -> Gaps:
        """Return how far each cell of a single item is from the threshold, whether or not it is ever present."""

    @abstractmethod
    def cell_values(
        self, frames: Frames, item: int, span: slice, reach: Reach, movable: Flags | None
    ) -> tuple[CellValues, EntriesOf]:
        """For cuts, return the values in a span of one item's frames, of at least the cells that come within reach."""

    def movable_shape(self, frames: Frames) -> tuple[int, ...]:
        """Return the shape of one item's `movable` mask. By default it marks the first axis of a frame."""
        return (frames.arrays["frames"].shape[2],)

    @staticmethod
    def default_limit(threshold: float) -> float:
        """Return the `limit` of cuts, which must be finite where all possible cells would be too many."""
        return math.inf

    def split(self, x: Tensor | list[Tensor], others: Others) -> list[Clip]:
        """Return the items of a batch, or of a list of recordings."""
        if isinstance(x, Tensor) and x.ndim == len(self.axes) + 1:
            return [Clip(self, x, others)]
        items = ragged.unbind(x)
        rows = {name: checks.per_item(value, name, len(items)) for name, value in others.items() if value is not None}
        clips = []
        for number, item in enumerate(items):
            own = {name: row[number] for name, row in rows.items()}
            clips.append(Clip(self, self.tensor(item, own), own))
        return clips
