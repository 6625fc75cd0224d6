"""The events of a weighted temporal graph."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffzag.engine.events.flags import Samples, flag_events
from diffzag.engine.events.stages import later_decides, staged, unstaged
from diffzag.engine.events.stays import Between, Rule, Sites, Timeline
from diffzag.engine.events.tracks import along_slots, flat_entries
from diffzag.engine.jit import Floats, Longs

# From places in `Samples.values` to places in the flattened or stored weights, or -1 for a constant.
_Entries = Callable[[Longs], Longs]


class Edges(NamedTuple):
    """The distinct edges of an `edge_index`, without self-loops."""

    ends: Longs  # (edges, 2), the lower vertex first.
    columns: Longs  # The columns of `edge_index`, grouped by edge.
    starts: Longs  # (edges + 1,): where each edge's group starts.
    vertices: int


class Sparse(NamedTuple):
    """The stored entries of (items, frames, columns) weights, each position at most once. The rest are 0."""

    indices: Longs  # (3, stored)
    values: NDArray[Any]  # (stored,)
    shape: tuple[int, ...]

    @staticmethod
    def of(weights: "NDArray[Any] | Sparse") -> "Sparse":
        """Return dense or sparse weights as sparse ones."""
        if isinstance(weights, Sparse):
            return weights
        return Sparse(np.argwhere(weights).T, weights[weights != 0], weights.shape)

    def narrow(self, axis: int, start: int, stop: int) -> "Sparse":
        """Return a range of items or of frames. The entries must be sorted along that axis."""
        first, last = np.searchsorted(self.indices[axis], [start, stop])
        indices = self.indices[:, first:last].copy()
        indices[axis] -= start
        return Sparse(indices, self.values[first:last], (*self.shape[:axis], stop - start, *self.shape[axis + 1 :]))

    def followed_by(self, later: "Sparse") -> "Sparse":
        """Return these frames and then the `later` ones."""
        items, frames, columns = self.shape
        indices = np.hstack([self.indices, later.indices + np.array([[0], [frames], [0]])])
        return Sparse(indices, np.append(self.values, later.values), (items, frames + later.shape[1], columns))


def distinct_edges(edge_index: Longs, vertices: int) -> Edges:
    """Merge the two directions and repeats of each edge."""
    low, high = np.minimum(*edge_index), np.maximum(*edge_index)
    columns = np.flatnonzero(low != high)
    key = low[columns] * vertices + high[columns]
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1, append=-1))
    first = columns[order[starts[:-1]]]
    return Edges(np.column_stack([low[first], high[first]]), columns[order], starts, vertices)


def graph_events(
    weights: NDArray[Any] | Sparse, vertex_values: NDArray[Any] | None, edges: Edges, cliques: bool, rule: Rule
) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs, Longs]]]:
    """Return the timeline of (items, frames, columns) weights and optional (items, frames, vertices) values.

    The function gives the value at each of `Sites.slot`, its place in the flattened (or stored) weights, and its place
    in the flattened vertex values. At least one of the two places is -1.
    """
    items = weights.shape[0]
    stages = rule.stages(weights.shape[1])
    cap = None if vertex_values is None else along_slots(staged(vertex_values, rule.between), rule.separator)
    if isinstance(weights, Sparse):
        samples, entries = _sparse_samples(weights, edges, cap, rule)
    else:
        samples, entries = _dense_samples(weights, edges, cap, rule)
    remedy = "use a higher threshold" + (", lower dims or no cliques" if cliques else " or fewer frames")
    on_vertices = np.inf if cap is None else cap
    timeline, deciding = flag_events(samples, on_vertices, (items, stages, edges.vertices), cliques, rule, remedy)

    def explain(sites: Sites) -> tuple[Floats, Longs, Longs]:
        value, place = deciding(sites)
        by_edge = place >= 0
        weight_entry, vertex_entry = np.full((2, *place.shape), -1, dtype=np.int64)
        if cap is not None and vertex_values is not None:
            ends = np.empty((*place.shape, 2), dtype=np.int64)
            ends[:] = timeline.stays.cells.vertices[sites.row, :1]
            ends[by_edge] = samples.locate(place[by_edge])[0]
            low, high = np.moveaxis(ends, -1, 0)
            vertex = np.where(cap[high, sites.slot] < cap[low, sites.slot], high, low)
            by_edge &= value < cap[vertex, sites.slot]
            vertex_entry = np.where(by_edge, -1, flat_entries(vertex, sites.slot, stages, edges.vertices))
            vertex_entry = unstaged(vertex_entry, vertex_values, rule.between)
        weight_entry[by_edge] = entries(place[by_edge])
        return value, weight_entry, vertex_entry

    return timeline, explain


def staged_sparse(weights: Sparse, between: Between) -> tuple[Sparse, Longs]:
    """Return the weights at every stage, sorted by item, and the given entry that each of theirs copies."""
    count = len(weights.values)
    items, frames, columns = weights.shape
    if not between or not count:
        return weights._replace(shape=(items, 2 * frames - 1 if between else frames, columns)), np.arange(count)
    order = np.lexsort(weights.indices[[1, 2, 0]])
    item, frame, column = weights.indices[:, order]
    values = weights.values[order]
    follows = (item[1:] == item[:-1]) & (column[1:] == column[:-1]) & (frame[1:] == frame[:-1] + 1)
    before, after = np.append(0, np.where(follows, values[:-1], 0)), np.append(np.where(follows, values[1:], 0), 0)
    backwards = (frame > 0) & later_decides(before, values, between)
    forwards = (frame < frames - 1) & ~later_decides(values, after, between)
    entry, shift = np.nonzero(np.column_stack([backwards, np.ones(count, dtype=bool), forwards]))
    indices = np.stack([item[entry], 2 * frame[entry] + shift - 1, column[entry]])
    return Sparse(indices, values[entry], (items, 2 * frames - 1, columns)), order[entry]


def _dense_samples(given: NDArray[Any], edges: Edges, cap: Floats | None, rule: Rule) -> tuple[Samples, _Entries]:
    weights = np.ascontiguousarray(staged(given, rule.between))
    spare = 1 if cap is None else len(cap)
    _, stages, columns = weights.shape
    copies = np.diff(edges.starts)
    first_columns = edges.columns[edges.starts[:-1]]
    table = along_slots(weights, rule.separator, first_columns, spare)
    rows = table[: len(copies)]
    slots = table.shape[1]
    for copy in range(1, copies.max(initial=1)):
        repeated = np.flatnonzero(copies > copy)
        other = along_slots(weights, rule.separator, edges.columns[edges.starts[repeated] + copy])
        rows[repeated] = np.maximum(rows[repeated], other, out=other)
    if cap is not None:
        for side in range(2):
            np.minimum(rows, cap[edges.ends[:, side]], out=rows)

    def locate(place: Longs) -> tuple[Longs, Longs]:
        edge = place // slots
        return edges.ends.take(edge, axis=0), place - edge * slots

    def entries(place: Longs) -> Longs:
        edge = place // slots
        slot = place - edge * slots
        best = flat_entries(first_columns.take(edge), slot, stages, columns)
        flat = weights.reshape(-1)
        open_ = np.flatnonzero(best >= 0)
        for copy in range(1, copies.max(initial=1)):
            open_ = open_[copies[edge[open_]] > copy]
            rival = flat_entries(edges.columns[edges.starts[edge[open_]] + copy], slot[open_], stages, columns)
            best[open_] = np.where(flat[rival] > flat[best[open_]], rival, best[open_])
        return unstaged(best, given, rule.between)

    return Samples(table.ravel(), locate, spare * slots), entries


def _sparse_samples(given: Sparse, edges: Edges, cap: Floats | None, rule: Rule) -> tuple[Samples, _Entries]:
    weights, origin = staged_sparse(given, rule.between)
    items, stages, columns = weights.shape
    slots = items * (stages + 1) + 1
    copies = np.diff(edges.starts)
    edge_of = np.full(columns, -1, dtype=np.int64)
    edge_of[edges.columns] = np.repeat(np.arange(len(copies)), copies)
    item, stage, column = weights.indices
    stored = np.flatnonzero(edge_of[column] >= 0)
    key = (edge_of[column] * slots + item * (stages + 1) + stage + 1)[stored]
    order = np.lexsort((-weights.values[stored], key))
    groups = np.flatnonzero(np.diff(key[order], prepend=-1, append=-1))
    key = key[order[groups[:-1]]]
    largest = stored[order[groups[:-1]]]
    # A negative weight loses to the 0 of a copy of the edge that has no entry there.
    wins = (weights.values[largest] >= 0) | (np.diff(groups) == copies[key // slots])
    key = key[wins]
    largest = largest[wins]

    around = np.sort((key[:, None] + [-1, 0, 1]).ravel(), kind="stable")
    around = around[np.diff(around, prepend=-1) > 0]
    values = np.zeros(len(around))
    entry = np.full(len(around), -1, dtype=np.int64)
    place = np.searchsorted(around, key)
    values[place] = weights.values[largest]
    entry[place] = origin[largest]
    edge, slot = np.divmod(around, slots)
    values[slot % (stages + 1) == 0] = rule.separator
    if cap is not None:
        for side in range(2):
            np.minimum(values, cap[edges.ends[edge, side], slot], out=values)
    return Samples(values, lambda place: (edges.ends[edge[place]], slot[place])), entry.take
