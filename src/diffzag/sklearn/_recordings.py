"""Samples that are files or the readers' results."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch

from diffzag._barcode import Barcode
from diffzag.io import Contacts, Field, Trajectories, read_contacts, read_field, read_trajectories

Result = Trajectories | Contacts | Field

_READERS: dict[type, Callable[..., Any]] = {Trajectories: read_trajectories, Contacts: read_contacts, Field: read_field}
_PER_FRAME = {
    Trajectories: ("points", "present", "times"),
    Contacts: ("weights", "times"),
    Field: ("values", "inside", "times"),
}


def is_recording(sample: object) -> bool:
    """Tell whether a sample is a path or a reader's result."""
    return isinstance(sample, str | os.PathLike | Result)


@dataclass(eq=False, repr=False, kw_only=True)
class ReadsFiles:
    """A construction whose samples may be paths, or results of the class `_result`.

    Args:
        read_options: the keywords of that class's reader, such as `{"window": "1h"}`.
    """

    _result: ClassVar[type]
    read_options: Mapping[str, Any] | None = None

    def _read(self, sample: Any) -> Result:
        if isinstance(sample, str | os.PathLike):
            return _READERS[self._result](sample, **self.read_options or {})
        if not isinstance(sample, self._result):
            expected = f"paths or {self._result.__name__}"
            raise TypeError(f"{type(self).__name__} takes {expected}; got {type(sample).__name__}")
        return sample  # type: ignore[return-value]

    def _recording(self, recording: Any, **options: Any) -> Barcode:
        """The barcode of a reader's result."""
        raise NotImplementedError


def read_for(estimator: object, sample: Any) -> Result:
    """Read a path as `estimator` does, or refuse it if that takes no files."""
    if not isinstance(estimator, ReadsFiles):
        raise TypeError(
            f"{type(estimator).__name__} takes no paths or readers' results; "
            "RipsZigzag, KnnZigzag, CloudZigzag, GraphZigzag and StarZigzag do"
        )
    return estimator._read(sample)


def num_frames(recording: Any) -> int:
    return len(recording.times if isinstance(recording, Result) else recording)


def some_frames(recording: Result, start: int, stop: int) -> Result:
    """The same result, with the frames from `start` up to but not including `stop`."""
    names = _PER_FRAME[type(recording)]
    if isinstance(recording, Trajectories) and recording.box is not None and recording.box.ndim == 3:
        names += ("box",)
    frames = torch.arange(start, stop)
    return replace(recording, **{name: getattr(recording, name).index_select(0, frames) for name in names})
