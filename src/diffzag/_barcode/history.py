"""The zigzags that a `Barcode` keeps with `cycles=True`, and each bar's place in them.

Cycles are worked out when they are first asked for. That work is cached, and is neither saved nor pickled.
"""

import threading
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.cycles.ground import Ground, ground_of
from diffzag.engine.cycles.members import members_at
from diffzag.engine.cycles.representatives import Representatives
from diffzag.engine.cycles.shortening import shortened
from diffzag.engine.cycles.states import states_at
from diffzag.engine.interface import Cells, Events, Order
from diffzag.engine.jit import Floats, Ints, Longs

_FORMAT = 1


class Cycles(NamedTuple):
    """The cycles of some bars. That of `bar[i]` has the cells `ends[i]:ends[i + 1]`."""

    bar: Longs
    ends: Longs
    vertices: Longs  # (cells, width)
    coefficient: Longs


class History:
    """One zigzag over Z/`prime`, with the time of the event of each rank, and of each frame if it has any."""

    def __init__(self, events: Events, time: Floats, prime: int, frames: Floats | None = None) -> None:
        self.events = events._replace(dual=None)
        self.time = time
        self.prime = prime
        self.frames = frames
        self._lock = threading.Lock()
        self._representatives: dict[int, Representatives] = {}
        self._ground: Ground | None = None

    def cycles(self, bars: Longs, place: Longs, times: Floats, shorten: bool) -> Cycles:
        """Return the cycles of `bars` of one degree, which have the given rows of `Origins.place`, each at its time."""
        cells = self.events.cells
        degree = int(place[0, 1])
        birth, death = place[:, 2].copy(), place[:, 3].copy()
        states = states_at(self.time, self.events.order.moment, birth, death, times)
        with self._lock:
            if degree not in self._representatives:
                self._representatives[degree] = Representatives(self.events, degree, self.prime)
            found = self._representatives[degree].at(birth, death, states)
            if shorten and cells.bounds[degree + 1] < cells.bounds[-1]:
                self._ground = self._ground or ground_of(self.events, self.prime)
                found = shortened(self._ground, found, degree, states)
        vertices = cells.vertices.take(cells.row.take(found.cell), axis=0).astype(np.int64)
        return Cycles(bars, found.ends, vertices, found.coefficient)

    def members(self, place: Longs, times: Floats) -> list[Longs]:
        """Return the increasing vertices of the components of degree-0 bars, given as for `cycles`."""
        cells = self.events.cells
        birth, death = place[:, 2].copy(), place[:, 3].copy()
        states = states_at(self.time, self.events.order.moment, birth, death, times)
        found = members_at(self.events, birth, states)
        return [np.sort(cells.vertices[cells.row[members], 0]).astype(np.int64) for members in found]

    def cells_during(self, rank: int, start: float, stop: float) -> list[Ints]:
        """By dimension, the vertices of the cells that are present at some time from `start` to `stop`.

        `rank` is that of any event of the batch item that is meant. At the item's end, its last cells still count.
        """
        cells, order, _ = self.events
        item = int(np.searchsorted(order.starts, rank, side="right")) - 1
        first, last = order.starts[item : item + 2]
        times = self.time[first:last]
        low = first + np.searchsorted(times, start, side="left" if start == times[-1] else "right")
        high = first + np.searchsorted(times, stop, side="right")
        found = np.flatnonzero((order.rank[:, 0] < high) & (order.rank[:, 1] >= low))
        return [cells.vertices[cells.row[part]] for part in np.split(found, np.searchsorted(found, cells.bounds[1:-1]))]

    def __getstate__(self) -> dict[str, Any]:
        arrays = {**self.events.cells._asdict(), **self.events.order._asdict(), "time": self.time}
        arrays |= {} if self.frames is None else {"frames": self.frames}
        plain = {"format": _FORMAT, "prime": self.prime, "cubical": arrays.pop("cubical")}
        return plain | {name: torch.tensor(values) for name, values in arrays.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != _FORMAT:
            raise ValueError(f"these cycles were saved in format {state['format']}, not {_FORMAT}. Upgrade diffzag.")
        fields: dict[str, Any] = {
            name: _array(value) if isinstance(value, Tensor) else value for name, value in state.items()
        }
        cells = Cells(*(fields[name] for name in Cells._fields))
        order = Order(*(fields[name] for name in Order._fields))
        History.__init__(self, Events(cells, order, None), fields["time"], state["prime"], fields.get("frames"))


class Origins:
    """The histories behind a barcode.

    `place` has a row per bar: its history or -1 for none, its degree, and the ranks of its birth and its death.
    """

    def __init__(self, histories: Sequence[History], place: Longs) -> None:
        self.histories = tuple(histories)
        self.place = place

    @eager
    def take(self, rows: Tensor) -> "Origins":
        """Return the origins of some bars, given by a mask or by number. Unused histories are let go."""
        place = self.place[as_array(rows)]
        if len(self.histories) == 1:
            return Origins(self.histories, place)
        used = np.unique(place[place[:, 0] >= 0, 0])
        place[:, 0] = np.where(place[:, 0] < 0, -1, np.searchsorted(used, place[:, 0]))
        return Origins([self.histories[number] for number in used], place)

    @staticmethod
    def cat(parts: Sequence["Origins | None"], sizes: Sequence[int]) -> "Origins":
        """Join the origins of several barcodes of the given sizes, of which some may have no cycles."""
        histories: list[History] = []
        places = []
        for part, size in zip(parts, sizes, strict=True):
            places.append(np.full((size, 4), -1) if part is None else part.place.copy())
            places[-1][places[-1][:, 0] >= 0, 0] += len(histories)
            histories += () if part is None else part.histories
        return Origins(histories, np.concatenate(places))

    def cycles(self, bars: Longs, times: Floats, shorten: bool) -> list[Cycles]:
        """Return the cycles of `bars` at `times`, in groups."""
        groups = self._groups(bars)
        return [history.cycles(bars[part], place, times[part], shorten) for history, part, place in groups]

    def members(self, bars: Longs, times: Floats) -> list[Longs]:
        """Return the vertices of the component of each of `bars`, which have degree 0, at its time."""
        return [found for history, part, place in self._groups(bars) for found in history.members(place, times[part])]

    def _groups(self, bars: Longs) -> Iterator[tuple[History, slice, Longs]]:
        """Yield each run of `bars` with one history and one degree: that history, the run, and its rows of `place`."""
        place = self.place.take(bars, axis=0)
        starts = [0, 1]
        if len(bars) != 1:
            starts = np.flatnonzero(np.diff(place[:, :2], axis=0, prepend=-2, append=-2).any(axis=1)).tolist()
        for start, stop in pairwise(starts):
            if (number := place[start, 0]) < 0:
                raise ValueError(f"bar {bars[start]} comes from a barcode that was computed without cycles=True")
            yield self.histories[number], slice(start, stop), place[start:stop]

    def frames(self) -> Floats | None:
        """Return the times of the frames behind the first bar or, without bars, behind the first history."""
        number = self.place[0, 0] if len(self.place) else 0
        return self.histories[number].frames if 0 <= number < len(self.histories) else None

    def cells_during(self, start: float, stop: float) -> list[Ints]:
        """`History.cells_during` for the first bar's item or, without bars, for the only item; otherwise nothing."""
        if len(self.place) and self.place[0, 0] >= 0:
            return self.histories[self.place[0, 0]].cells_during(self.place[0, 2], start, stop)
        if [len(history.events.order.starts) for history in self.histories] == [2] and len(self.histories[0].time):
            return self.histories[0].cells_during(0, start, stop)
        return []

    def __getstate__(self) -> dict[str, Any]:
        return {"histories": self.histories, "place": torch.tensor(self.place)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.histories = state["histories"]
        self.place = _array(state["place"])


def _array(tensor: Tensor) -> NDArray[Any]:
    """Return a loaded tensor as an array of our own. It may lie on any device, or in memory shared with a worker."""
    return tensor.numpy(force=True).copy()
