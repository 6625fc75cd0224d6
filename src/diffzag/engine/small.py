"""The bars of a few moving points in one compiled call.

On a small input, passing through Python from kernel to kernel costs more than the kernels do. `small_rips` calls the
same kernels in the same order as `rips_events` and `find_bars`, for the plain case alone: degrees 0 and 1 over Z/2,
with no mask, box or stages between the frames. Anything unusual that it meets, it leaves to those two.
"""

from typing import Any, NamedTuple

import numpy as np

from diffzag.engine.bars import Outputs, describe_ends
from diffzag.engine.events import rips
from diffzag.engine.events.cliques import ALWAYS, grow_tree, top_dimension, vertex_runs
from diffzag.engine.events.close_pairs.all_pairs import search_all_pairs
from diffzag.engine.events.crossings import BOTH_TOUCH, fill_keys
from diffzag.engine.events.order import blank_order, order_stretch
from diffzag.engine.events.stays import Rule, Sites, Stays
from diffzag.engine.interface import Cells, Order
from diffzag.engine.jit import Flags, Floats, Ints, Longs, kernel, part, signed
from diffzag.engine.pairing import ROOM, list_pairs
from diffzag.engine.pairing.graph.forest import PATIENCE, Graph, pair_graph
from diffzag.engine.pairing.mod2.basis import Columns
from diffzag.engine.pairing.mod2.fundamental import fundamental_cycles
from diffzag.engine.pairing.mod2.reduction import LONG, absorb_short, end_with_pivots, pair_cofaces

# Constants pass through this and `signed`, since Numba would compile a kernel again for a literal argument.
_flag: Any = np.bool_
_LARGEST = 1e30  # A coordinate up to this size is safe in every precision.


class Plan(NamedTuple):
    """All that follows from the shape of the points and the options."""

    vertices: Ints  # Their runs.
    frame_at: Longs
    always: Flags
    dims: Longs
    top: int
    max_cells: int
    longest_cycle: int
    radius: float
    cutoff: float
    separator: float
    single: bool
    clip: bool

    @classmethod
    def of(cls, shape: tuple[int, ...], single: bool, rule: Rule) -> "Plan":
        """Make the plan for points of the shape (items, frames, points, coordinates)."""
        items, frames, size, _ = shape
        return cls(
            vertices=vertex_runs(ALWAYS, items, frames, size),
            frame_at=rips.frames_at_slots(items, frames, frames),
            always=ALWAYS,
            dims=np.array(rule.dims, np.int64),
            top=top_dimension(rule, size),
            max_cells=rule.max_cells,
            longest_cycle=LONG,
            radius=rule.threshold,
            cutoff=rips.cutoff(rule.threshold, single),
            separator=rule.separator,
            single=single,
            clip=rule.clip,
        )


@kernel
def small_rips(points: Floats, plan: Plan) -> tuple[Any, ...] | None:
    """Return the first five fields of `Bars`, and the values and the pairs of points at their ends; or else None."""
    items, frames, size, axes = points.shape
    coordinates = points.reshape(-1)
    within = 0
    for place in range(len(coordinates)):
        within += abs(coordinates[place]) <= _LARGEST
    if within < len(coordinates):
        return None
    edges = np.empty((items * frames * size + 64, 4), np.int32)
    count = search_all_pairs(points, plan.always, plan.cutoff, edges)[0]
    if count > len(edges) or len(plan.vertices) + count > plan.max_cells:
        return None
    slots = plan.frame_at.shape[1]
    count, bounds, span, faces, corners, _ = grow_tree(plan.vertices, edges[:count], plan.top, slots, plan.max_cells)
    if count > plan.max_cells:
        return None
    row = np.empty(count, np.int32)
    for stay in range(count):
        row[stay] = stay
    stays = Stays(Cells(bounds, faces, row, corners, _flag(False)), span)

    cloud = rips.Cloud(points.reshape((-1, axes)), plan.frame_at, size, plan.radius, plan.separator, plan.single)
    levels = np.empty((2, count, 2), np.float64)
    keys = np.empty((count, 2), np.float64)
    rips.stay_levels(stays, cloud, None, None, signed(0), levels)
    if fill_keys(levels, plan.radius, keys, signed(0)) == BOTH_TOUCH:
        return None
    order = blank_order(count, items)
    order_stretch(bounds, span, keys, frames + 1, order, signed(0), items * (frames + 1))

    deaths = np.empty((len(plan.dims), 2 * count), np.int32)
    deaths.fill(-1)
    if not _pair(stays.cells, order, plan.dims, plan.longest_cycle, deaths):
        return None
    item, dim, event = list_pairs(order, plan.dims, deaths)
    bars = len(dim)
    cell = np.empty((bars, 2, plan.top + 1), np.int64)
    out = Outputs(item, cell, np.empty((bars, 2), np.int8), np.empty((2, 2, bars), np.int64))
    sites = Sites(event, np.empty((2, bars), np.int64), np.empty((2, 2, bars), np.int64))
    describe_ends(stays, frames, plan.clip, _flag(False), out, sites)
    value, pair = rips.explain_ends(corners, cloud, None, None, sites)
    return dim, item, cell, out.sign, out.stage, value, pair


@part
def _pair(cells: Cells, order: Order, dims: Longs, longest_cycle: int, deaths: Ints) -> bool:
    """Fill in a row of `deaths` for each degree, as `pair` does. Return False if a cycle is too long for this."""
    vertices, stop = cells.bounds[1], cells.bounds[2]
    graph = Graph(order.rank, cells.faces, order.by_entry[vertices:stop], order.by_exit[vertices:stop], vertices)
    evicts = pair_graph(graph, deaths[0] if dims[0] == 0 else deaths[0][:0], order.event, signed(PATIENCE))
    if dims[-1] == 0:
        return True
    unfilled, state, _ = pair_cofaces(cells, order, dims[-1], evicts, deaths[-1], _flag(False), signed(ROOM))
    cycles = Columns(*fundamental_cycles(graph, evicts, unfilled, signed(ROOM)))
    long_ends = absorb_short(order, vertices, unfilled, cycles, state, longest_cycle)[3]
    if long_ends[-1]:
        return False
    end_with_pivots(order.rank, state[2], state[1], deaths[-1])
    return True
