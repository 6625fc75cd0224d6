"""GROMACS's XTC and TRR, and the DCD of CHARMM, NAMD and OpenMM, through chemfiles.

chemfiles leaves out a last frame that is cut short without a word, so the frames' sizes are checked here.
"""

import io
import re
import struct
from collections.abc import Callable, Iterator

from diffzag.io.formats.content import FileFormat, Particles, Request, Snapshot
from diffzag.io.formats.simulations import chemfiles_trajectory, dcd_header
from diffzag.io.formats.source import File

_HEADER = 92


def _read_gromacs(file: File, kind: str, frame_size: Callable[[bytes], int]) -> Particles:
    size = file.stream.seek(0, io.SEEK_END)
    end = 0
    while end < size:
        file.stream.seek(end)
        end += frame_size(file.stream.read(_HEADER).ljust(_HEADER, b"\0"))
    if end != size:
        raise EOFError("it does not end with a whole frame")
    file.summary.facts |= {"format": kind, "lengths": "in nm"}
    frames = chemfiles_trajectory.read_file(file, file.on_disk(), kind, angstroms=10.0)
    return Particles(_checked(frames, 0), "the frames' headers, in ps", file.summary)


def _read_dcd(file: File, request: Request) -> Particles:
    header = dcd_header.parse(file.head)
    assert header is not None
    file.summary.facts |= {"format": "DCD", "lengths": "in Å" if header.unit == "ps" else f"in {header.unit}"}
    frames = chemfiles_trajectory.read_file(file, file.on_disk(), "DCD")
    return header.timed(_checked(frames, header.frames), file.summary)


def _checked(frames: Iterator[Snapshot], promised: int) -> Iterator[Snapshot]:
    """These formats have the same atoms in every frame, and a DCD file promises a number of frames."""
    sizes = []
    for frame in frames:
        sizes.append(len(frame.labels))
        if sizes[-1] != sizes[0]:
            raise ValueError(f"frame {len(sizes)} has {sizes[-1]} atoms, and the first has {sizes[0]}")
        yield frame
    if len(sizes) < promised:
        raise EOFError(f"it ends after {len(sizes)} of {promised} frames")


def _xtc_size(header: bytes) -> int:
    """Up to nine positions are stored plainly. More are packed, and the header ends in their size."""
    atoms, packed = int.from_bytes(header[4:8]), int.from_bytes(header[88:92])
    return 56 + 12 * atoms if atoms <= 9 else 92 + (packed + 3) // 4 * 4


def _trr_size(header: bytes) -> int:
    """The header lists the sizes of ten blocks, and ends in two numbers of the precision that the blocks have."""
    *blocks, atoms = struct.unpack_from(">11I", header, 24)
    precision = blocks[2] // 9 or max(blocks[7:]) // max(3 * atoms, 1)
    return 76 + 2 * precision + sum(blocks)


def _format(name: str, magic: bytes | re.Pattern[bytes], read: Callable[[File, Request], Particles]) -> FileFormat:
    suffix = f".{name.split()[1].lower()}"
    return FileFormat(name, Particles, lambda file: re.match(magic, file.head), read, (suffix,), ("chemfiles",))


XTC = _format("an XTC trajectory", rb"\0\0\x07\xcb", lambda file, request: _read_gromacs(file, "XTC", _xtc_size))
TRR = _format("a TRR trajectory", rb"\0\0\x07\xc9", lambda file, request: _read_gromacs(file, "TRR", _trr_size))
DCD = _format("a DCD trajectory", dcd_header.MAGIC, _read_dcd)
