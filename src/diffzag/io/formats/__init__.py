"""The formats behind the readers, one file each. To add one, write its file and list it here."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any, cast

from diffzag.io.formats.arrays import array, data_array, gif, netcdf, nifti, numpy_file, tiff, video
from diffzag.io.formats.content import Content, FileFormat, Particles, Request, Source, Stack
from diffzag.io.formats.simulations import binary_trajectory, chemfiles_trajectory, gro, lammps, mdanalysis, pdb, xyz
from diffzag.io.formats.source import File, open_file
from diffzag.io.formats.tables import data_frame, delimited, parquet, workbook
from diffzag.io.report import ReadError, Summary, damaged, failure
from diffzag.io.tables.table import Table

# The first that recognises a file reads it. What none recognises is delimited text.
FILES = (
    workbook.XLSX,
    parquet.PARQUET,
    numpy_file.NUMPY,
    netcdf.NETCDF,
    tiff.TIFF,
    gif.ANIMATION,
    video.VIDEO,
    nifti.NIFTI,
    binary_trajectory.XTC,
    binary_trajectory.TRR,
    binary_trajectory.DCD,
    lammps.DUMP,
    xyz.XYZ,
    gro.GRO,
    pdb.PDB,
)
OBJECTS = (
    data_frame.DATA_FRAME,
    array.ARRAY,
    data_array.DATA_ARRAY,
    chemfiles_trajectory.TRAJECTORY,
    mdanalysis.UNIVERSE,
)

_REFUSED = {
    rb"\Z": "the file is empty",
    rb"\xd0\xcf\x11\xe0": "this is an .xls or password-protected workbook; save it as plain .xlsx or CSV",
    rb"MATLAB \d": "this is a MATLAB file; save the array with numpy.save, or the table as CSV",
    rb"%PDF-": "this is a PDF document; save the data as CSV",
    rb"\xff\xd8\xff": "this is a single JPEG image; put the frames in one TIFF stack or video",
    rb"\x80[\x02-\x05]": "this is a pickle, which could run code and is never loaded; save it as CSV or .npy",
    rb"(?s).{257}ustar": "this is a tar archive; unpack it and give one of its files",
    rb"\x28\xb5\x2f\xfd": "this is compressed with Zstandard; unpack it, as with zstd -d",
    rb"ARROW1": "this is an Arrow or Feather file; save it as Parquet or CSV",
    rb"SQLite format": "this is an SQLite database; save the table as Parquet or CSV",
    rb"version https://git-lfs": "this is a Git LFS pointer and not the file itself; fetch it with git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "this is a web page, perhaps saved in place of the file; download it again",
}


@contextmanager
def load(source: Source, request: Request, unwanted: Mapping[type[Content], str]) -> Iterator[Content]:
    """The content of `source`, whose frames can be read until the block ends.

    `unwanted` has each kind of content that the reader cannot use, with the words that follow "this is a video".
    """
    classes = {f"{base.__module__.partition('.')[0]}.{base.__name__}" for base in type(source).__mro__}
    for known in OBJECTS:
        if classes.intersection(known.classes):
            summary = Summary(known.name.partition(" ")[2])
            if known.gives in unwanted:
                raise failure(summary, f"this is {known.name}, {unwanted[known.gives]}")
            yield known.read(source, request, summary)
            return
    with ExitStack() as closing:
        file = open_file(source, request.dialect.entry, lambda zipped: _format_of(zipped) is not None, closing)
        yield _read(file, request, unwanted)


def load_table(source: Source, request: Request, expected: str) -> Table:
    """The content of a `source` that must be a table, namely the `expected` one."""
    with load(source, request, dict.fromkeys((Stack, Particles), f"not {expected}")) as content:
        return cast(Table, content)


def _format_of(file: File) -> FileFormat | None:
    return next((known for known in FILES if known.recognises(file)), None)


def _read(file: File, request: Request, unwanted: Mapping[type[Content], str]) -> Content:
    found = _format_of(file)
    promised = next((known for known in FILES if file.suffix in known.suffixes and known is not found), None)
    if found is None:
        for magic, problem in _REFUSED.items():
            if re.match(magic, file.head):
                raise failure(file.summary, problem)
        if request.wants_positions and not promised and mdanalysis.OTHER.recognises(file):
            try:
                return _read_as(mdanalysis.OTHER, file, request)
            except ReadError:
                # A table may have a suffix, such as .data or .in, that is also a simulation's.
                if file.suffix in mdanalysis.SUFFIXES or not delimited.is_table(file, request):
                    raise
        if promised and (Table in unwanted or not delimited.is_table(file, request)):
            raise failure(file.summary, f"the name ends in {file.suffix}, but it does not begin like {promised.name}")
        if Table in unwanted:
            delimited.check_start(file)
        found = delimited.TEXT
    what = f"{found.name} despite its name" if promised else found.name
    if found.gives in unwanted:
        raise failure(file.summary, f"this is {what}, {unwanted[found.gives]}")
    if promised:
        file.summary.notes.append(f"this is {what}")
    return found.read(file, request) if found is delimited.TEXT else _read_as(found, file, request)


def _read_as(found: FileFormat, file: File, request: Request) -> Content:
    """Read a file through a library, so that any fault in it, also in a later frame, becomes a `ReadError`."""
    _require(found, file.summary)
    with _blaming(found, file.summary):
        content = found.read(file, request)
    if isinstance(content, Table):
        return content
    lazy: Any = content  # a Stack or Particles
    return replace(lazy, frames=_guarded(lazy.frames, found, file.summary))


def _require(found: FileFormat, summary: Summary) -> None:
    try:
        for library in found.needs:
            import_module(library)
    except ImportError as error:
        command = f"pip install {' '.join(found.needs)}"
        raise failure(summary, f"this is {found.name}, which needs {library}; install it with: {command}") from error


@contextmanager
def _blaming(found: FileFormat, summary: Summary) -> Iterator[None]:
    """Libraries answer a damaged file with any exception that their parsers happen to raise."""
    try:
        yield
    except (ReadError, MemoryError):
        raise
    except Exception as error:
        raise damaged(summary, f"the {found.name.partition(' ')[2]}", error) from error


def _guarded(frames: Iterator[Any], found: FileFormat, summary: Summary) -> Iterator[Any]:
    with _blaming(found, summary):
        yield from frames
