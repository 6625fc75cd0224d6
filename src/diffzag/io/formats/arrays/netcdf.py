"""netCDF files, classic or on HDF5, through xarray and netCDF4."""

import os
import re
import warnings
from typing import Any

from diffzag.io.formats.arrays.data_array import read_labelled
from diffzag.io.formats.content import FileFormat, Request, Stack
from diffzag.io.formats.source import File


def _read(file: File, request: Request) -> Stack:
    import xarray

    path = file.on_disk()
    # xarray warns of what it then does right, such as masking several fill values or using cftime.
    with warnings.catch_warnings(action="ignore"):
        try:
            dataset = xarray.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False)
        except (ValueError, OverflowError):  # "months since" and the like have no fixed length, so they stay numbers
            dataset = xarray.open_dataset(path, engine="netcdf4", cache=False, decode_times=False)
        file.closing.enter_context(dataset)
        if file.head.startswith(b"CDF"):
            _check_length(path, file.head[3], dataset)
        return read_labelled(dataset, request, file.summary)


def _check_length(path: str, version: int, dataset: Any) -> None:
    """The netCDF library reads zeros beyond the end of a classic file, so a truncated one has to be caught here."""
    from scipy.io import netcdf_file

    stored = sum(v.size * v.encoding["dtype"].itemsize for v in dataset.variables.values() if v.dtype.kind in "iufM")
    if (size := os.path.getsize(path)) < stored:
        raise EOFError(f"it has {size:,} bytes, and its variables take {stored:,}")
    if version < 5:
        try:
            netcdf_file(path, mmap=True).close()  # maps every variable to its place, and reads none
        except (ValueError, TypeError):
            raise EOFError("it ends before its last values") from None


NETCDF = FileFormat(
    "a netCDF or HDF5 file",
    Stack,
    lambda file: re.match(rb"CDF[\x01\x02\x05]|\x89HDF\r\n", file.head),
    _read,
    (".nc", ".nc4"),
    ("xarray", "netCDF4"),
)
