"""GROMACS's XTC and TRR, and the DCD of CHARMM, NAMD and OpenMM, through chemfiles.

chemfiles leaves out a last frame that is cut short without a word, so the frames' sizes are checked here.
"""

import io
import re
import struct
from collections.abc import Callable

from diffzag.io.formats.content import FileFormat, Particles, Request
from diffzag.io.formats.simulations.chemfiles_trajectory import calling_chemfiles, open_trajectory, snapshots
from diffzag.io.formats.source import File

_ANGSTROMS = {"nm": 10.0, "Å": 1.0}
_HEADER = 92


def _format(name: str, magic: bytes, unit: str, is_whole: Callable[[File, int], bool]) -> FileFormat:
    """`name` has its article, and `is_whole` gets the number of frames that chemfiles finds."""
    kind = name.split()[1]

    def read(file: File, request: Request) -> Particles:
        file.summary.facts["format"] = f"{kind}, with lengths in {unit}"
        trajectory = open_trajectory(file, file.on_disk(), kind)
        with calling_chemfiles():
            count = trajectory.nsteps
        if not is_whole(file, count):
            raise EOFError(f"it ends after {count} whole frames")
        return Particles(snapshots(trajectory, _ANGSTROMS[unit]), "the frames' headers", file.summary)

    suffixes = (f".{kind.lower()}",)
    return FileFormat(
        f"{name} trajectory", Particles, lambda file: re.match(magic, file.head), read, suffixes, ("chemfiles",)
    )


def _ends_with_a_frame(file: File, frame_size: Callable[[bytes], int]) -> bool:
    size, end = file.stream.seek(0, io.SEEK_END), 0
    while end < size:
        file.stream.seek(end)
        end += frame_size(file.stream.read(_HEADER).ljust(_HEADER, b"\0"))
    return end == size


def _xtc_size(header: bytes) -> int:
    """Up to nine positions are stored plainly. More are packed, and the header ends in their size."""
    atoms, packed = int.from_bytes(header[4:8]), int.from_bytes(header[88:92])
    return 56 + 12 * atoms if atoms <= 9 else 92 + (packed + 3) // 4 * 4


def _trr_size(header: bytes) -> int:
    """The header lists the sizes of ten blocks, and ends in two numbers of the precision that the blocks have."""
    *blocks, atoms = struct.unpack_from(">11I", header, 24)
    precision = blocks[2] // 9 or max(blocks[7:]) // max(3 * atoms, 1)
    return 76 + 2 * precision + sum(blocks)


def _dcd_is_whole(file: File, count: int) -> bool:
    return count >= int.from_bytes(file.head[8:12], "little" if file.head[0] else "big")


XTC = _format("an XTC", rb"\0\0\x07\xcb", "nm", lambda file, count: _ends_with_a_frame(file, _xtc_size))
TRR = _format("a TRR", rb"\0\0\x07\xc9", "nm", lambda file, count: _ends_with_a_frame(file, _trr_size))
DCD = _format("a DCD", rb"(T\0\0\0|\0\0\0T)CORD", "Å", _dcd_is_whole)
