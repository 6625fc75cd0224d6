"""The barcode of any construction: read the input, pair its events, and attach gradients to the bars' ends."""

from functools import partial

import numpy as np

from diffzag._barcode import Barcode
from diffzag._layer import ends
from diffzag._layer.axis import Axis, time_axis
from diffzag._layer.batches import Batch, Inputs, read_batches
from diffzag._layer.description import Construction
from diffzag._layer.options import Options
from diffzag._layer.threads import Result, over_batch, over_items, threads_for_one
from diffzag.engine.bars import find_bars
from diffzag.engine.events.stays import Timeline
from diffzag.engine.jit import Longs


def barcode(construction: Construction, inputs: Inputs, options: Options) -> Barcode:
    """Return the differentiable barcode of a call's input."""
    batches = read_batches(construction, inputs, options)
    if len(batches) == 1:
        (batch,) = batches
        axis = _axis(batch)
        items = batch.frames.arrays["frames"].shape[0]
        if items == 1 and (threads := threads_for_one(batch.frames.item_size)) > 1:
            batch = batch._replace(rule=batch.rule._replace(threads=threads))
        return _with_gradients(batch, axis, over_batch(partial(_pair, batch), items, batch.frames.item_size))
    axes = [_axis(batch) for batch in batches]
    item_size = sum(batch.frames.item_size for batch in batches) // len(batches)
    results = over_items(lambda item: _pair(batches[item], 0, 1), len(batches), item_size)
    return Barcode.cat(map(_with_gradients, batches, axes, results))


def _axis(batch: Batch) -> Axis:
    frames = batch.frames.arrays["frames"].shape[1]
    return time_axis(batch.times, frames, batch.frames.tensors[0], batch.rule, batch.construction.copies)


def _pair(batch: Batch, start: int, stop: int) -> Result:
    """Return the bars of a range of items, with the values and the input entries at their ends."""
    timeline, explain = batch.construction.events(batch.frames, start, stop, batch.rule)
    if batch.vertex_numbers is not None:
        timeline = _renumbered(timeline, batch.vertex_numbers)
    bars, sites = find_bars(timeline, batch.rule, explain)
    value, entries = explain(sites)
    if (item_of_vertex := batch.construction.item_of_vertex) is None:
        return bars, value, entries
    item = item_of_vertex[timeline.stays.cells.vertices[:, 0].take(sites.row[0])]
    order = np.argsort(item, kind="stable")
    return bars._replace(item=item).take(order), value.take(order, -1), entries.take(order, -1)


def _renumbered(timeline: Timeline, numbers: Longs) -> Timeline:
    """Give the vertices new, increasing numbers."""
    events = timeline.events
    stays = timeline.stays
    vertices = np.append(numbers, -1).astype(np.int32)[stays.cells.vertices]
    return timeline._replace(
        events=events._replace(cells=events.cells._replace(vertices=vertices)),
        stays=stays._replace(cells=stays.cells._replace(vertices=vertices)),
    )


def _with_gradients(batch: Batch, axis: Axis, result: Result) -> Barcode:
    bars, value, entries = result
    items = batch.frames.arrays["frames"].shape[0]
    if (item_of_vertex := batch.construction.item_of_vertex) is not None:
        items = int(item_of_vertex.max(initial=-1)) + 1
    if batch.rule.snap:
        return ends.snapped(bars, axis, items, batch.rule)
    levels = batch.construction.levels(batch.frames, value, entries)
    return ends.interpolated(bars, levels, batch.level, axis, items, batch.rule)
