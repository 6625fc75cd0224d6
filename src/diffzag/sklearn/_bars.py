"""Barcodes as the padded arrays that pass between the steps of a pipeline."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from diffzag._barcode import Barcode
from diffzag._barcode.slots import endpoints, rank_in_slot
from diffzag._torch import checks
from diffzag._torch.checks import Dims
from diffzag._torch.values import as_array


def to_array(bars: Barcode, rows: int = 0) -> NDArray[np.float64]:
    """A barcode as `(items, rows, 4)`: each bar's birth, death and degree, and 1 if it was cut at the last frame.

    Each item is padded, to at least `rows`, with bars of length zero. It gets at least one of each degree, so that
    the array records `bars.dims`.

    Example:
        >>> to_array(Barcode.from_diagrams([(1, 3)], dims=(0, 1))).tolist()
        [[[1.0, 3.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 0.0]]]
    """
    birth, death = endpoints(bars)
    item = as_array(bars.batch)
    counts = np.bincount(item, minlength=bars.batch_size)
    table = np.zeros((bars.batch_size, max(checks.count(rows, "rows", 0), counts.max(initial=0) + len(bars.dims)), 4))
    table[..., 2] = np.resize(bars.dims, table.shape[1])
    columns = [as_array(column) for column in (birth, death, bars.dim, bars.death_sign == 0)]
    table[item, rank_in_slot(item, np.argsort(item, kind="stable"), counts)] = np.column_stack(columns)
    return table


def from_array(table: ArrayLike, dims: Dims | None = None) -> Barcode:
    """The barcode in an array from `to_array`, without its cells and its bars of length zero.

    Args:
        table: `(items, rows, 4)`. The last column may be left out, or the last two if all bars have degree 0.
        dims: the degrees to keep; by default those in the array.
    """
    table = np.asarray(table, dtype=np.float64)
    if table.ndim != 3 or table.shape[2] not in (2, 3, 4):
        raise ValueError(
            f"bars must have the shape (samples, rows, 4), with the columns birth, death, degree and cut; got "
            f"{table.shape}. Put a construction such as RipsZigzag first, or convert a Barcode with to_array."
        )
    birth, death, degree, cut = np.pad(table, ((0, 0), (0, 0), (0, 4 - table.shape[2]))).transpose(2, 0, 1)
    with np.errstate(invalid="ignore"):
        valid = np.isfinite(table).all(axis=2) & (birth <= death) & (degree >= 0) & (degree % 1 == 0)
    for item, row in np.argwhere(~valid)[:1]:
        raise ValueError(
            f"bars must be finite, with birth <= death and a whole degree from 0 up, but row {row} of sample {item} "
            f"is {table[item, row].tolist()}"
        )
    degrees = checks.degrees(np.unique(degree).astype(int).tolist() or 0 if dims is None else dims)
    item, row = np.nonzero((birth < death) & np.isin(degree, degrees))
    order = np.lexsort((birth[item, row], degree[item, row], item))
    kept = item[order], row[order]
    sign = np.column_stack((np.ones(len(item)), cut[kept] == 0)).astype(np.int8)
    ends = (birth[kept], death[kept])
    ints = (degree[kept].astype(np.int64), kept[0].astype(np.int64))
    birth, death, dim, batch = map(torch.from_numpy, (*ends, *ints))
    return Barcode(birth, death, dim, batch, len(table), degrees, dim.new_empty((len(dim), 2, 0)), torch.tensor(sign))


def from_samples(samples: Sequence[Any], dims: Dims | None) -> Barcode:
    """One barcode from samples that are each a `Barcode` of one item, its CSV file, rows of `to_array` or diagrams."""
    parts = [_one_item(sample, number) for number, sample in enumerate(samples)]
    degrees = checks.degrees({dim for part in parts for dim in part.dims} if dims is None else dims)
    return Barcode.cat(from_array(to_array(part), degrees) for part in parts)


def _one_item(sample: Any, number: int) -> Barcode:
    if isinstance(sample, np.ndarray) and sample.ndim == 2:
        return from_array(sample[None])
    if isinstance(sample, str | os.PathLike):
        sample = Barcode.from_csv(sample)
    bars = sample if isinstance(sample, Barcode) else Barcode.from_diagrams(sample)
    if bars.batch_size != 1:
        raise ValueError(f"each sample must be one item, but X[{number}] is a batch of {bars.batch_size}")
    return bars
