"""A long recording in consecutive parts, each of which is read like a short file of its own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.content import Particles, Stack
from diffzag.io.report import Summary
from diffzag.io.tables.times import describe_frames

C = TypeVar("C", Stack, Particles)

_LATER_VALUES = 2**21  # The most in a part after the first.
_FEWEST_FRAMES = 4


class NeedsWhole(Exception):
    """The parts do not continue one another, so the file must be read at once. The argument says why."""


class Parts(Generic[C]):
    """Cuts `content` after about `most` values, and then into small parts; never, if `most` is None.

    Attributes:
        more: whether frames remain, once the current part has been read.
        done: the number of frames in the parts that `follow` has seen.
    """

    def __init__(self, content: C, most: int | None) -> None:
        self._content: C = content
        self._most, self._times = most, list[NDArray[np.float64]]()
        self._ahead: list[Any] = list(islice(content.frames, 1))
        self.more, self.done = True, 0

    def __iter__(self) -> Iterator[C]:
        """Only the first part has the file's summary. The others have one that says where they start."""
        content, most = self._content, self._most
        while self.more:
            part = replace(content, frames=self._frames(most))
            # The limit on a gathered array is on the part, whose length only reading it tells.
            yield replace(part, count=0) if isinstance(part, Stack) and most is not None else part
            later = Summary(f"{self._content.summary.name}, counting from frame {self.done}")
            content, most = replace(content, summary=later), min(most or _LATER_VALUES, _LATER_VALUES)

    def follow(self, times: NDArray[np.float64], summary: Summary) -> None:
        """Take note of the part just read, from its increasing times and its summary."""
        if self._times and times[0] <= self._times[-1][-1]:
            raise NeedsWhole("its frames are not in order of time")
        whole = self._content.summary
        if summary is not whole:
            whole.ignored += summary.ignored
        self._times.append(times)
        self.done += len(times)
        if not self.more or len(self._times) == 1:
            whole.facts["frames"] = describe_frames(np.concatenate(self._times), whole) + " so far" * self.more

    def _frames(self, most: int | None) -> Iterator[Any]:
        frames = values = 0
        while self._ahead and (most is None or frames < _FEWEST_FRAMES or values < most):
            yield (frame := self._ahead.pop())
            frames, values = frames + 1, values + frame[1].size
            self._ahead += islice(self._content.frames, 1)
        self.more = bool(self._ahead)
