"""The base of the modules whose ranges are given or fitted once."""

import math
from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._barcode.slots import endpoints
from diffzag._torch import checks
from diffzag._torch.checks import Range

_FORMAT = 1


class RangedModule(nn.Module):
    """A module with ranges that never follow the batch at hand.

    They are Python floats, saved in `state_dict` as extra state. Buffers would be rounded by `module.float()` or
    `module.half()`, and a range of Unix time stamps would not survive that.
    """

    def __init__(self, **ranges: Range | None) -> None:
        super().__init__()
        self._ranges = {name: None if span is None else checks.interval(span, name) for name, span in ranges.items()}

    def fit(self, bars: Barcode | Iterable[Barcode]) -> Self:
        """Set each range that is still unset to span `bars`, a barcode or an iterable of them; return the module.

        Ranges that were given, fitted or loaded stay as they are. A range of lifetimes starts at 0.
        """
        first = math.inf
        last_birth = -math.inf
        last = -math.inf
        longest = 0.0
        for part in [bars] if isinstance(bars, Barcode) else bars:
            birth, death = (ends.detach() for ends in endpoints(part))
            if len(birth):
                first = min(first, birth.min().item())
                last_birth = max(last_birth, birth.max().item())
                last = max(last, death.max().item())
                longest = max(longest, (death - birth).max().item())
        spans = {
            "time_range": (first, last),
            "birth_range": (first, last_birth if last_birth > first else last),
            "persistence_range": (0.0, longest),
        }
        for name in [name for name, span in self._ranges.items() if span is None]:
            if longest == 0:
                raise ValueError(f"bars holds no bar of positive length to fit {name} to; give {name} explicitly")
            self._ranges[name] = checks.interval(spans[name], name)
        return self

    def get_extra_state(self) -> Tensor:
        """The format version, then the ends of each range, NaN where unset."""
        ends = [end for span in self._ranges.values() for end in span or (math.nan, math.nan)]
        return torch.tensor([_FORMAT, *ends], dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Restore what `get_extra_state` returned."""
        version, *ends = state.tolist()
        if version != _FORMAT or len(ends) != 2 * len(self._ranges):
            raise ValueError(f"state_dict does not hold the {' and '.join(self._ranges)} of a {type(self).__name__}")
        for name, low, high in zip(list(self._ranges), ends[::2], ends[1::2], strict=True):
            self._ranges[name] = None if math.isnan(low) else (low, high)

    def extra_repr(self) -> str:
        return ", ".join(filter(None, [*(f"{name}={span}" for name, span in self._ranges.items()), settings(self)]))

    def _range(self, name: str) -> Range:
        span = self._ranges[name]
        if span is None:
            raise ValueError(
                f"{name} of this {type(self).__name__} is not set: pass {name}=(low, high), "
                "call .fit(bars) on training barcodes, or load a state_dict"
            )
        return span


class TimeRangedModule(RangedModule):
    """A module whose one range is `time_range`."""

    def __init__(self, time_range: Range | None) -> None:
        super().__init__(time_range=time_range)

    @property
    def time_range(self) -> Range | None:
        """The first and last time, or None until it is fitted."""
        return self._ranges["time_range"]


def settings(module: nn.Module) -> str:
    """A module's plain public attributes, for its `repr`."""
    plain = ((name, value) for name, value in vars(module).items() if name[0] != "_" and name != "training")
    return ", ".join(f"{name}={value!r}" for name, value in plain)
