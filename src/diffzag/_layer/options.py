"""The options that all constructions share."""

from typing import NamedTuple

from diffzag._torch import checks
from diffzag._torch.checks import Between, Boundary, Dims
from diffzag.engine.events.stays import Rule
from diffzag.engine.limits import DEFAULT_MAX_CELLS


class Options(NamedTuple):
    """The keywords of `zigzag` that hold for a whole batch, as the user gave them."""

    dims: Dims
    boundary: Boundary = "clip"
    between: Between = None
    snap: bool = False
    coefficients: int = 2
    cycles: bool = False
    max_cells: int = DEFAULT_MAX_CELLS

    def rule(self, threshold: float = 0.0) -> Rule:
        """Check the options, and return them as the engine takes them. The threshold must already be checked."""
        if checks.choice(self.boundary, "boundary", ("clip", "pad")) == "pad" and threshold <= 0:
            raise ValueError(
                f"boundary='pad' adds frames of zeros, so the threshold must be positive; got {threshold}. "
                "Shift the values and the threshold, or use boundary='clip'."
            )
        if self.between is not None:
            checks.choice(self.between, "between", ("union", "intersection"))
        snap = checks.flag(self.snap, "snap")
        cycles = checks.flag(self.cycles, "cycles")
        clip = snap or self.boundary == "clip"
        max_cells = checks.cell_count(self.max_cells, "max_cells", 1)
        prime = checks.prime(self.coefficients)
        return Rule(threshold, checks.degrees(self.dims), clip, max_cells, self.between, snap, prime, cycles)
