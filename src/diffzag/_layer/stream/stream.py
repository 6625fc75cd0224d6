"""`Stream`: checks each chunk, keeps the last two frames, and makes barcodes of what `windows` finds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._layer.axis import NUMPY, Axis, Times, stamps, warn_if_coarse
from diffzag._layer.constructions import CONSTRUCTIONS, construction_of, named_arguments
from diffzag._layer.description import Frames
from diffzag._layer.options import Options
from diffzag._layer.stream.kept import Arrays, check_alike, extended, last_two
from diffzag._layer.stream.stored import upgraded
from diffzag._layer.stream.windows import Ended, Ends, Open, Window, advance
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag._torch.eager import eager
from diffzag.engine.events.stays import Rule
from diffzag.engine.limits import TooManyCells

_FORMAT = 1  # Of a pickled stream.


@dataclass(frozen=True)
class _State:
    """The part of a stream that a push changes. It is replaced as a whole, once the push has succeeded."""

    frames: int = 0
    like: Tensor = field(default_factory=lambda: torch.empty(0, dtype=torch.float64))  # No frames of the input.
    kept: Arrays = field(default_factory=dict)  # The last two frames.
    times: NDArray[Any] = field(default_factory=lambda: np.empty(0))  # Theirs, in float64.
    timed: bool = False  # Whether they were given.
    precision: np.dtype[Any] = field(default_factory=lambda: np.dtype(np.float32))  # Of the times of the bars.
    open: dict[int, Open] = field(default_factory=dict)
    width: int = 1  # Of `Barcode.cell`.
    stride: int | None = None  # The most frames to try in one step, once a step has exceeded `max_cells`.


class Stream:
    """The zigzag barcode of a recording that comes a few frames at a time.

    The bars that `push` and `close` return are, together, those of one call on all the frames, however these were cut
    up. They have no gradient. Memory follows the living complex, the open bars and the chunk, not the frames seen. A
    stream can be pickled and continued, and a chunk that is refused leaves it as it was.

    Args:
        construction: `zigzag`, `star_zigzag`, `rips_zigzag`, `distance_zigzag`, `knn_zigzag` or `graph_zigzag`.
        *arguments, **options: the construction's, after the frames. Those that come with each frame go to `push`.
            `max_cells` bounds the memory: a chunk that would exceed it is taken in smaller parts.

    Example:
        >>> from diffzag import rips_zigzag
        >>> stream = Stream(rips_zigzag, radius=1.5, dims=0)
        >>> stream.push([[[0.0], [3.0]], [[0.0], [1.0]]]).diagram(0).tolist()  # The two points have met.
        [[0.0, 0.75]]
        >>> len(stream.push([[[0.0], [1.0]]])), stream.close().diagram(0).tolist()
        (0, [[0.0, 2.0]])
    """

    def __init__(self, construction: Callable[..., Barcode], /, *arguments: Any, **options: Any) -> None:
        given = named_arguments("Stream", construction, arguments, options)
        kind = CONSTRUCTIONS[construction]
        for name in ("times", *kind.per_frame):
            if given[name] is not None and name not in kind.may_be_fixed:
                raise ValueError(f"{name} come with the frames, so give them to push")
        for name in ("batch", "lengths"):
            if given.get(name) is not None:
                raise ValueError(f"a stream is one recording, so it takes no {name}=. Make a stream for each item.")
        if given["cycles"]:
            raise ValueError(
                "a stream has no cycles, because which cycle represents a bar depends on later frames. "
                f"Call {construction.__name__} with cycles=True on the stretch of frames that you want to see."
            )
        self._name = construction.__name__
        self._level = kind.threshold(given.get(str(kind.level_name)), torch.float64)
        self._rule = Options(*(given[name] for name in Options._fields)).rule(self._level)
        self._arguments = {name: _own_copy(value) for name, value in (given | {"dims": self._rule.dims}).items()}
        self._construction = construction_of(construction, self._arguments)
        self._state = _State()
        self._closed = False

    @property
    def frames(self) -> int:
        """The number of frames taken so far."""
        return self._state.frames

    @eager
    def push(
        self,
        frames: Array,
        times: Times = None,
        *,
        present: Array | None = None,
        box: Array | None = None,
        vertex_values: Array | None = None,
    ) -> Barcode:
        """Take the next frames, and return the bars that have ended and were not yet returned.

        Unless the stream is snapped, a bar that ends at the very time of the last frame waits for the next call.

        Args:
            frames: `(frames, ...)`, as the construction takes them without a batch axis; none are fine.
            times: `(frames,)`, increasing and after all earlier ones. Give them with every chunk or with none.
            present, box, vertex_values: as in the construction, for these frames. `box` overrides the stream's.
        """
        self._require_open()
        given = {"present": present, "box": box, "vertex_values": vertex_values}
        others = {name: value for name, value in given.items() if value is not None}
        if unknown := [name for name in others if name not in self._construction.per_frame]:
            raise TypeError(f"a stream of {self._name} takes no {unknown[0]}")
        x = checks.floats(frames, "frames").detach()
        if x.shape[:1] == (0,):
            return self._barcode([], self._state)
        self._check_shape(x)
        state = replace(self._state, like=torch.empty(0, *x.shape[1:], dtype=x.dtype, device=x.device))
        fixed = {name: self._arguments[name] for name in self._construction.may_be_fixed}
        chunk = self._construction.read(x, fixed | others, self._rule_for(state)).arrays
        check_alike(state.kept, chunk)
        clock, precision = self._clock(times, x)
        ended, state = self._take(replace(state, timed=times is not None, precision=precision), chunk, clock)
        bars = self._barcode(ended, state)
        self._state = state
        return bars

    @eager
    def alive(self) -> Barcode:
        """The bars that are still open, cut at the latest frame; if snapped, a step after it. The stream goes on."""
        self._require_open()
        state = self._state
        ended = self._remaining()
        if not self._rule.clip and ended:
            latest = state.precision.type(state.times[-1])
            for _, _, deaths in ended:
                later = deaths.time > latest
                deaths.time[later] = latest
                deaths.cell[later] = -1
                deaths.sign[later] = 0
        return self._barcode(ended, state)

    @eager
    def close(self) -> Barcode:
        """End the recording, and return all the bars that were not yet returned."""
        self._require_open()
        bars = self._barcode(self._remaining(), self._state)
        self._state = replace(self._state, kept={}, open={})
        self._closed = True
        return bars

    def __repr__(self) -> str:
        count = sum(len(bars.births.time) for bars in self._state.open.values())
        return f"Stream({self._name}, frames: {self.frames}, {'closed' if self._closed else f'open bars: {count}'})"

    def __getstate__(self) -> dict[str, Any]:
        call = {"function": self._name, "arguments": self._arguments}
        return {"format": _FORMAT, **call, "state": self._state, "closed": self._closed}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        saved = saved if "format" in saved else upgraded(saved)
        if saved["format"] != _FORMAT:
            raise ValueError(f"this stream was saved in format {saved['format']}, not {_FORMAT}. Upgrade diffzag.")
        (function,) = (known for known in CONSTRUCTIONS if known.__name__ == saved["function"])
        Stream.__init__(self, function, **saved["arguments"])
        self._state = saved["state"]
        self._closed = saved["closed"]

    def _require_open(self) -> None:
        if self._closed:
            raise ValueError("this stream is closed. Make a new one, or use alive() to look without closing.")

    def _rule_for(self, state: _State) -> Rule:
        return self._rule._replace(threshold=self._construction.threshold(self._level, state.like.dtype))

    def _check_shape(self, x: Tensor) -> None:
        like = self._state.like
        axes = len(self._construction.axes)
        if self.frames and x.shape[1:] != like.shape[1:]:
            expected = ", ".join(map(str, like.shape[1:]))
            raise ValueError(f"frames must have the shape (frames, {expected}) of earlier ones; got {tuple(x.shape)}")
        if x.ndim != axes + 1:
            raise ValueError(
                f"frames must have {axes + 1} axes, the first for the frames; got the shape {tuple(x.shape)}. "
                "A stream has no batch axis, and takes a single frame as frame[None]."
            )
        if self.frames and x.dtype != like.dtype:
            raise ValueError(f"frames must have the dtype {like.dtype} of earlier ones; got {x.dtype}")

    def _clock(self, times: Times, x: Tensor) -> tuple[NDArray[Any], np.dtype[Any]]:
        """Return the checked times of a chunk in float64, and the dtype that one call would give the bars so far."""
        state = self._state
        dtype = NUMPY[x.dtype]
        if state.frames and state.timed != (times is not None):
            had = "had" if state.timed else "had no"
            raise ValueError(f"times must come with every chunk or with none, and the earlier chunks {had} times")
        if times is None:
            clock = np.arange(state.frames, state.frames + len(x), dtype=np.float64)
            return clock, np.dtype(dtype if clock[-1] <= 2**24 else np.float64)
        clock, live = stamps(times, torch.float64)
        if clock.shape != (len(x),):
            raise ValueError(f"times must have the shape (frames={len(x)},); got {clock.shape}")
        if state.frames and not clock[0] > state.times[-1]:
            raise ValueError(f"times must come after the stream's latest, {state.times[-1]}; got {clock[0]}")
        needed = clock.dtype
        if live is None and not (isinstance(times, np.ndarray) and times.dtype.kind == "f"):
            needed = stamps(np.append(state.times, clock).tolist(), x.dtype)[0].dtype
        precision = np.result_type(dtype, needed, state.precision)
        warn_if_coarse(np.append(state.times, clock).astype(precision))
        return clock.astype(np.float64), precision

    def _take(self, state: _State, chunk: Arrays, clock: NDArray[Any]) -> tuple[list[Ended], _State]:
        """Take a chunk in steps that stay within `max_cells`. Return the bars that end, and the new state.

        After a refusal the steps start again from one frame and double, so that hopeless input is refused at once.
        """
        ended: list[Ended] = []
        stride = state.stride
        size = stride or len(clock)
        start = 0
        while start < len(clock):
            stop = min(start + size, len(clock))
            try:
                found, state = self._step(state, extended(state.kept, chunk, start, stop), clock[start:stop])
            except TooManyCells:
                if stop - start == 1:
                    raise
                stride = (stop - start + 1) // 2
                size = 1
            else:
                ended += found
                start = stop
                size = min(2 * size, stride or size)
        return ended, replace(state, stride=stride and min(stride + stride // 8 + 1, 2**30))

    def _step(self, state: _State, window: Arrays, clock: NDArray[Any]) -> tuple[list[Ended], _State]:
        times = np.append(state.times, clock)
        ended: list[Ended] = []
        if len(times) > 1:  # The padding before the first frame depends on the time of the second.
            seen = self._window(state, window, times)
            ended, after = advance(seen, state.open, self._rule_for(state), False)
            state = replace(state, open=after, width=seen.timeline.stays.cells.vertices.shape[1])
        return ended, replace(state, frames=state.frames + len(clock), kept=last_two(window), times=times[-2:].copy())

    def _remaining(self) -> list[Ended]:
        state = self._state
        if state.frames < (2 if self._rule.clip and not self._rule.snap else 1):
            return []
        return advance(self._window(state, state.kept, state.times), state.open, self._rule_for(state), True)[0]

    def _window(self, state: _State, arrays: Arrays, times: NDArray[Any]) -> Window:
        rule = self._rule_for(state)
        axis = Axis.of(times.astype(state.precision), None, state.like.device, rule, self._construction.copies)
        timeline, explain = self._construction.events(Frames(arrays, (state.like,)), 0, 1, rule)
        return Window(timeline, explain, axis, 2 * (state.frames > 1))

    def _barcode(self, ended: list[Ended], state: _State) -> Barcode:
        dtype = np.result_type(state.precision, NUMPY[state.like.dtype])
        none = Ends(np.empty(0, dtype), np.empty((0, state.width), np.int64), np.empty(0, np.int8))
        parts = ended or [Ended(0, none, none)]
        dim = np.concatenate([np.full(len(part.births.time), part.degree) for part in parts])
        births, deaths = (
            Ends(*map(np.concatenate, zip(*(part[side] for part in parts), strict=True))) for side in (1, 2)
        )
        rows = np.flatnonzero(deaths.time > births.time)
        rows = rows[np.lexsort((births.time[rows], dim[rows]))]
        births, deaths = births.take(rows), deaths.take(rows)
        cell = np.stack([births.cell, deaths.cell], 1)
        sign = np.stack([births.sign, deaths.sign], 1)
        arrays = (births.time.astype(dtype), deaths.time.astype(dtype), dim[rows], np.zeros_like(rows), cell, sign)
        birth, death, degree, batch, cells, signs = (torch.from_numpy(array).to(state.like.device) for array in arrays)
        return Barcode(birth, death, degree, batch, 1, self._rule.dims, cells, signs)


def _own_copy(argument: Any) -> Any:
    """Return an argument that later writes by the caller cannot change."""
    if isinstance(argument, Tensor):
        return argument.detach().clone()
    if isinstance(argument, list | tuple):
        return list(map(_own_copy, argument))
    return argument.copy() if isinstance(argument, np.ndarray) else argument
