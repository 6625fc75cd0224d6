"""Gathers and scatters *entries*: places in the input's flattened tensors, laid end to end. Below 0 is none."""

from itertools import accumulate
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._layer.axis import NUMPY
from diffzag._layer.ends import Levels, wide
from diffzag.engine.bars import Explain
from diffzag.engine.events.stays import Sites
from diffzag.engine.jit import Floats, Longs, kernel


def copied(value: Floats, inputs: tuple[Tensor, ...], entries: Longs) -> Levels:
    """Return the `Levels` whose values are those entries themselves."""
    return Levels(
        value, inputs, lambda threshold, *live: take(live, entries), lambda slopes: scatter(slopes, inputs, entries)
    )


def take(inputs: tuple[Tensor, ...], entries: Longs) -> Tensor:
    """Return the entries, and 0 for none."""
    table = inputs[0].reshape(-1)
    if len(inputs) > 1 or not len(table):
        table = torch.cat([*(x.reshape(-1) for x in inputs), table.new_zeros(1)])
    index = torch.from_numpy(entries)
    found = table.index_select(0, index.clamp(min=0).view(-1).to(table.device))
    return wide(found).view(index.shape).where(index >= 0, 0)


def scatter(slopes: Floats, inputs: tuple[Tensor, ...], entries: Longs) -> list[NDArray[Any]]:
    """Return the gradient of `(slopes * take(inputs, entries)).sum()` in each input."""
    stops = list(accumulate(x.numel() for x in inputs))
    table = np.zeros(stops[-1], NUMPY[inputs[0].dtype])
    _add_at(table, entries.reshape(-1), slopes.reshape(-1))
    return [table[start:stop] for start, stop in zip([0, *stops], stops, strict=False)]


@kernel
def _add_at(table: NDArray[Any], entries: Longs, slopes: Floats) -> None:
    for place in range(len(entries)):
        if entries[place] >= 0:
            table[entries[place]] += slopes[place]


def shifted(entries: Longs, by: int) -> Longs:
    """Convert places within a chunk of items to places within the batch."""
    return np.where(entries < 0, entries, entries + by) if by else entries


def counted_from(first: int, explain: Explain) -> Explain:
    """Return the `Explain` of a chunk of items with its entries `shifted`."""

    def explain_in_batch(sites: Sites) -> tuple[Floats, Longs]:
        value, entries = explain(sites)
        return value, shifted(entries, first)

    return explain_in_batch if first else explain
