"""The cut depths of any construction: read the input, find the cuts in blocks of frames, and attach gradients."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from diffzag._barcode import Barcode
from diffzag._barcode.cuts import Cuts
from diffzag._layer.batches import Batch, Inputs, read_batches
from diffzag._layer.constructions import construction_of, named_arguments
from diffzag._layer.ends import wide
from diffzag._layer.options import Options
from diffzag._layer.threads import over_items
from diffzag._torch import checks
from diffzag._torch.checks import Array
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array
from diffzag.engine.cuts import FoundCuts, find_cuts
from diffzag.engine.cuts.window import Reach
from diffzag.engine.jit import Flags, Floats, Longs

# The options of the zigzag that cuts have no use for, with their defaults.
_REFUSED = {
    "times": (None, "windows count frames"),
    "boundary": ("clip", "every window lies within the frames"),
    "between": (None, "a cell is carried from frame to frame at the higher of its two costs"),
    "snap": (False, "a depth is a value and not a time"),
    "coefficients": (2, "cuts are computed over Z/2"),
    "cycles": (False, "`Cuts.cell` says where each cut is"),
}
_BLOCK_VALUES = 1 << 16  # Input values whose cells are listed together, unless two windows hold more.


class Windows(NamedTuple):
    """The checked arguments that `cut_depths` adds to a construction's."""

    window: int
    stride: int
    offset: int
    limit: float | None
    chains: bool

    @classmethod
    def of(cls, window: int, stride: int, offset: int, limit: float | None, chains: bool) -> "Windows":
        return cls(
            checks.count(window, "window", 0),
            checks.count(stride, "stride", 1),
            checks.count(offset, "offset", 0),
            None if limit is None else checks.constant(limit, "limit", infinite=True),
            checks.flag(chains, "chains"),
        )


class _Found(NamedTuple):
    """The engine's cuts in one block of one item, with the costs and the input entries of the rows that have a cell."""

    cuts: FoundCuts
    item: int
    start: int  # The block's first frame.
    cost: Floats
    entries: Longs


@eager
def cut_depths(
    construction: Callable[..., Barcode],
    x: Array,
    /,
    *arguments: Any,
    window: int,
    stride: int = 1,
    offset: int = 0,
    limit: float | None = None,
    movable: Array | None = None,
    chains: bool = False,
    **options: Any,
) -> Cuts:
    """How far the values must rise to cut each bar that spans a window of frames. See docs/cuts.md.

    Args:
        construction: `zigzag`, `star_zigzag`, `rips_zigzag`, `distance_zigzag`, `knn_zigzag` or `graph_zigzag`.
        x, arguments, options: its own arguments, such as the radius, `dims` and `lengths`. `max_cells` bounds the cells
            of one window times its frames.
        window: a window holds the frames `first` to `first + window`. With 0, it is a single frame.
        stride, offset: `first` runs through `range(offset, frames - window, stride)`.
        limit: only cells less than this far from the threshold may come in. The default is half the radius for points
            and distances, 0.5 for nearest neighbours, and otherwise infinite.
        movable: `([batch,] points)`, boolean. A link between two unmarked points never comes in. It marks the vertices
            of a graph, the entries of a frame of `star_zigzag`, and the cells of `zigzag`.
        chains: also lists the other absent cells of the chain that makes each cut, for `cut_loss` to pull on.

    Example:
        >>> from diffzag import rips_zigzag
        >>> points = torch.tensor([[0.0, 2.0], [0.0, 1.25], [0.0, 3.0]])[..., None]  # Two points come near, and part.
        >>> cuts = cut_depths(rips_zigzag, points, 1.0, window=2, dims=0)
        >>> cuts.depth.tolist(), cuts.frame.tolist()  # One of the two components would end at frame 1.
        ([0.25, 0.5], [1, -1])
    """
    named = cut_arguments(construction, arguments, options)
    windows = Windows.of(window, stride, offset, limit, chains)
    description = construction_of(construction, named)
    others = {name: named[name] for name in description.per_frame}
    inputs = Inputs(x, named.get(str(description.level_name)), others, named["lengths"])
    is_union = description.item_of_vertex is not None
    batches = read_batches(description, inputs, Options(named["dims"], max_cells=named["max_cells"]), is_union)
    if not batches:
        raise ValueError("batch names no graph, so there are no cuts")

    items = [(batch, item) for batch in batches for item in range(batch.frames.arrays["frames"].shape[0])]
    marks = _marks(movable, [batch for batch, _ in items])
    item_size = batches[0].frames.item_size
    found: list[Any] = over_items(lambda n: tuple(_find(*items[n], n, windows, marks[n])), len(items), item_size)
    depths = []
    for batch in batches:
        own = [block for (owner, _), blocks in zip(items, found, strict=True) if owner is batch for block in blocks]
        depths.append(_depths(batch, own, _limit(batch, windows)))
    depth = depths[0] if len(depths) == 1 else torch.cat(depths)
    return _assemble(depth, [block for blocks in found for block in blocks], window, len(items), batches[0].rule.dims)


def cut_arguments(construction: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
    """Return a construction's arguments by name, and refuse those that make no sense for cuts."""
    named = named_arguments("cut_depths", construction, arguments, options)
    for name, (default, reason) in _REFUSED.items():
        value = named.pop(name)
        if value is not default and not (isinstance(value, str | int) and value == default):
            raise ValueError(f"cut_depths takes no {name}, since {reason}. Leave it out.")
    return named


def _limit(batch: Batch, windows: Windows) -> float:
    return batch.construction.default_limit(batch.rule.threshold) if windows.limit is None else windows.limit


def _marks(movable: Array | None, batches: list[Batch]) -> list[Flags | None]:
    """Return each item's checked, flat mask."""
    if movable is None:
        return [None] * len(batches)
    mask = np.asarray(as_array(movable) if isinstance(movable, Tensor) else movable)
    if mask.dtype != bool:
        raise TypeError(f"movable must be a boolean mask, and not numbers; got {mask.dtype}")
    marks: list[Flags | None] = []
    for number, batch in enumerate(batches):
        shape = batch.construction.movable_shape(batch.frames)
        if batch.vertex_numbers is not None:  # The mask is of the whole union's vertices.
            shape = (sum(one.construction.movable_shape(one.frames)[0] for one in batches),)
        if mask.shape not in (shape, (len(batches), *shape)):
            raise ValueError(f"movable must have the shape {shape}, or one such per item; got {mask.shape}")
        own = (mask if mask.shape == shape else mask[number]).flatten()
        marks.append(own if batch.vertex_numbers is None else own[batch.vertex_numbers])
    return marks


def _find(batch: Batch, item: int, number: int, windows: Windows, movable: Flags | None) -> Iterator[_Found]:
    """Yield the cuts of one item, a block of windows at a time, so that memory does not grow with its length."""
    frames = batch.frames.arrays["frames"].shape[1]
    rule = batch.rule
    reach = Reach(rule.threshold, _limit(batch, windows), rule.dims[-1] + 1, rule.max_cells)
    firsts = np.arange(windows.offset, max(frames - windows.window, windows.offset), windows.stride)
    block_frames = max(_BLOCK_VALUES * frames // max(batch.frames.item_size, 1), 2 * windows.window)
    per_block = (block_frames - windows.window) // windows.stride + 1
    for place in range(0, len(firsts), per_block):
        some = firsts[place : place + per_block]
        span = slice(int(some[0]), int(some[-1]) + windows.window + 1)
        values, entries_of = batch.construction.cell_values(batch.frames, item, span, reach, movable)
        cuts = find_cuts(values, reach, some - span.start, windows.window, rule.dims, windows.chains)
        if batch.vertex_numbers is not None:
            cuts = cuts._replace(vertices=np.append(batch.vertex_numbers, -1)[cuts.vertices])
        has_cell = cuts.frame >= 0
        source = cuts.source[has_cell].astype(np.int64)
        frame = cuts.frame[has_cell].astype(np.int64)
        cost = rule.threshold - values.table[source, frame]
        yield _Found(cuts, number, span.start, cost, entries_of(source, frame))


def _depths(batch: Batch, blocks: list[_Found], limit: float) -> Tensor:
    """Return the cost of every row of a batch's blocks. The engine gives the values, and torch their derivatives."""
    like = batch.frames.tensors[0]
    if not any(len(block.cost) for block in blocks):
        rows = sum(len(block.cuts.frame) for block in blocks)
        # Empty sums tie the result to the inputs, so that a loss without any cut still has a gradient, of zero.
        inputs = [tensor for tensor in (*batch.frames.tensors, batch.level) if isinstance(tensor, Tensor)]
        return like.new_full((rows,), limit) + sum(tensor.flatten()[:0].sum().to(like) for tensor in inputs)
    has_cell = np.concatenate([block.cuts.frame >= 0 for block in blocks])
    cost = np.full(len(has_cell), limit)
    cost[has_cell] = np.concatenate([block.cost for block in blocks])
    entries = np.concatenate([block.entries for block in blocks], axis=-1)

    level: float | Tensor = batch.rule.threshold
    if isinstance(batch.level, Tensor):
        level = level + wide(batch.level - batch.level.detach()).reshape(())
    levels = batch.construction.levels(batch.frames, np.empty(0), entries)
    live = level - levels.formula(level, *levels.inputs)
    places = torch.from_numpy(np.flatnonzero(has_cell))
    return torch.from_numpy(cost).index_add(0, places, live - live.detach()).to(like.device, like.dtype)


def _assemble(cost: Tensor, blocks: list[_Found], window: int, items: int, dims: tuple[int, ...]) -> Cuts:
    """Separate the cuts from the cells of their chains, and count frames and rows through all blocks."""
    width = max((block.cuts.vertices.shape[1] for block in blocks), default=dims[-1] + 2)
    table = np.full((len(cost), 5 + width), -1)
    done = 0
    for cuts, item, start, _, _ in blocks:
        rows = table[done : done + len(cuts.frame)]
        rows[:, 0] = item
        rows[:, 1] = cuts.first + start
        rows[:, 2] = cuts.dim
        rows[:, 3] = np.where(cuts.frame < 0, -1, cuts.frame + start)
        rows[:, 4] = np.where(cuts.owner < 0, -1, cuts.owner + done)
        rows[:, 5 : 5 + cuts.vertices.shape[1]] = cuts.vertices
        done += len(rows)

    tensor = partial(torch.as_tensor, device=cost.device)
    is_cut = table[:, 4] < 0
    depth, chain_depth = cost, cost[:0]
    chain_cut = (np.cumsum(is_cut) - 1)[table[~is_cut, 4]]
    if len(chain_cut):
        table = table[is_cut]
        depth, chain_depth = cost[tensor(is_cut)], cost[tensor(~is_cut)]
    is_deepest = np.ones(len(table), bool)
    is_deepest[:-1] = (table[1:, :3] != table[:-1, :3]).any(axis=1)
    place = np.arange(len(table))
    deeper = np.minimum.accumulate(np.where(is_deepest, place, len(table))[::-1])[::-1] - place
    batch, first, dim, frame = tensor(table[:, :4].T.copy())
    cell = tensor(table[:, 5:])
    return Cuts(
        depth, first, dim, batch, frame, cell, tensor(deeper), chain_depth, tensor(chain_cut), window, items, dims
    )
