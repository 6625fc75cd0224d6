"""netCDF files, classic or on HDF5, whose structure xarray reads, and whose values netCDF4 masks and unpacks."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays.data_array import read_labelled
from diffzag.io.formats.content import Content, FileFormat, Request, Stack
from diffzag.io.formats.source import File


def _read(file: File, request: Request) -> Content:
    import netCDF4
    import xarray

    path = file.on_disk()
    library = file.closing.enter_context(netCDF4.Dataset(path))

    def unpack(variable: Any, index: Mapping[str, slice]) -> NDArray[Any]:
        """netCDF4 masks and scales the values. xarray knows neither valid ranges nor entries never written."""
        with warnings.catch_warnings(action="ignore"):
            values = library[variable.name][tuple(index.get(axis, slice(None)) for axis in variable.dims)]
        return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else np.asarray(values)

    # xarray warns of what it then does right, such as masking several fill values or using cftime.
    with warnings.catch_warnings(action="ignore"):
        dataset = xarray.open_dataset(path, engine="netcdf4", cache=False, decode_times=False)
        file.closing.enter_context(dataset)
        if file.head.startswith(b"CDF"):
            _check_length(path, file.head[3], dataset)
        for name, variable in list(dataset.variables.items()):
            if " since " in str(variable.attrs.get("units")) and variable.ndim <= 2:
                with suppress(ValueError, OverflowError):  # "months since" have no fixed length, so they stay numbers
                    masked = variable.copy(data=unpack(dataset[name], {}))
                    dataset[name] = xarray.decode_cf(xarray.Dataset({"dates": masked}))["dates"].variable.load()
        return read_labelled(dataset, request, file.summary, unpack)


def _check_length(path: str, version: int, dataset: Any) -> None:
    """The netCDF library reads zeros beyond the end of a classic file, so a truncated one has to be caught here."""
    from scipy.io import netcdf_file

    stored = sum(v.size * v.encoding["dtype"].itemsize for v in dataset.variables.values() if v.dtype.kind in "iuf")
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
    lambda file: re.match(rb"CDF[\x01\x02\x05]|\x89HDF\r\n", file.head) and file.suffix != ".h5md",
    _read,
    (".nc", ".nc4"),
    ("xarray", "netCDF4"),
)
