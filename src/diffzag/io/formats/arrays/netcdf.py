"""netCDF files, classic or on HDF5, whose structure xarray reads, and whose values netCDF4 masks and unpacks."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diffzag.io.formats.arrays import cf
from diffzag.io.formats.arrays.data_array import read_labelled
from diffzag.io.formats.content import Content, FileFormat, Request, Stack
from diffzag.io.formats.source import File


def _recognises(file: File) -> object:
    return re.match(rb"CDF[\x01\x02\x05]|\x89HDF\r\n", file.head) and file.suffix != ".h5md"  # which MDAnalysis reads


def _read(file: File, request: Request) -> Content:
    import netCDF4
    import xarray

    path = file.on_disk()
    if file.head.startswith(b"CDF"):
        _check_length(path, version=file.head[3])
    library = file.closing.enter_context(netCDF4.Dataset(path))

    def unpack(variable: Any, index: Mapping[str, slice]) -> NDArray[Any]:
        """Let netCDF4 mask and scale the values, since xarray ignores valid ranges and entries never written."""
        # netCDF4 would apply such a range to the packed values, and its older versions mask every byte of 255.
        if cf.has_unpacked_range(variable) or library[variable.name].dtype == np.uint8:
            return cf.unpack_opened(variable, index)
        with warnings.catch_warnings(action="ignore"):
            values = library[variable.name][tuple(index.get(axis, slice(None)) for axis in variable.dims)]
        return np.where(values.mask, np.nan, values.data) if np.ma.is_masked(values) else np.asarray(values)

    # xarray warns of what it then does right, such as masking several fill values or using cftime.
    with warnings.catch_warnings(action="ignore"):
        dataset = xarray.open_dataset(path, engine="netcdf4", cache=False, decode_times=False)
        file.closing.enter_context(dataset)
        for name, variable in list(dataset.variables.items()):
            if " since " in str(variable.attrs.get("units")) and variable.ndim <= 2:
                with suppress(ValueError, OverflowError):  # "months since" have no fixed length, so they stay numbers
                    masked = variable.copy(data=unpack(dataset[name], {}))
                    dataset[name] = xarray.decode_cf(xarray.Dataset({"dates": masked}))["dates"].variable.load()
        return read_labelled(dataset, request, file.summary, unpack)


def _check_length(path: str, version: int) -> None:
    """Refuse a classic file that is cut short, since the netCDF library reads zeros beyond its end."""
    import netCDF4
    from scipy.io import netcdf_file

    if version < 5:
        try:
            netcdf_file(path, mmap=True).close()  # maps every variable to its place, and reads none
        except (ValueError, TypeError):
            raise EOFError("it ends before its last values") from None
    with netCDF4.Dataset(path) as dataset:
        stored = sum(variable.size * variable.dtype.itemsize for variable in dataset.variables.values())
    if (size := os.path.getsize(path)) < stored:
        raise EOFError(f"it has {size:,} bytes, and its variables take {stored:,}")


NETCDF = FileFormat("a netCDF or HDF5 file", Stack, _recognises, _read, (".nc", ".nc4"), ("xarray", "netCDF4"))
