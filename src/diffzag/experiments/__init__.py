"""The experiments, each in a folder of its own. What they share is in `diffzag.training`."""

from typing import Any

from diffzag._released import forward

__all__ = ["Job", "NoiseStream", "require", "step_batches"]  # version 0.1 had these here


def __getattr__(name: str) -> Any:
    return forward(__name__, name)
