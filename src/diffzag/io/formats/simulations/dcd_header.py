"""The times in the header of a DCD file. chemfiles passes them on in a unit that depends on its version."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from diffzag.io.formats.content import Particles, Snapshot
from diffzag.io.report import Summary

# The first record's length, 84, in 32 or 64 bits of either byte order.
MAGIC = re.compile(rb"(?:(T\0{3}|T\0{7})|\0{3}T|\0{7}T)CORD")
_PS_PER_AKMA = 0.04888821


class Header(NamedTuple):
    frames: int
    first_step: int
    steps_per_frame: int
    time_step: float
    unit: str

    def timed(self, frames: Iterator[Snapshot], summary: Summary) -> Particles:
        """Give each of `frames` its time."""
        start, stride, size = self.first_step, self.steps_per_frame, self.time_step
        timed = (frame._replace(time=(start + k * stride) * size) for k, frame in enumerate(frames))
        return Particles(timed, f"the header's time step, in {self.unit}", summary)


def parse(head: bytes) -> Header | None:
    """Read the header from a file's first bytes. Return None if it is no DCD file."""
    if not (found := MAGIC.match(head)):
        return None
    order = "<" if found[1] else ">"
    fields = struct.unpack_from(f"{order}20i", head, found.end())
    # CHARMM's version is in the last field. X-PLOR has none, and stores the time step in double precision.
    (step,) = struct.unpack_from(order + ("f" if fields[-1] else "d"), head, found.end() + 36)
    scale, unit = (1.0, "the simulation's units") if b"Written by LAMMPS" in head[:300] else (_PS_PER_AKMA, "ps")
    return Header(fields[0], fields[1], fields[2], float(f"{step * scale:.7g}"), unit)
