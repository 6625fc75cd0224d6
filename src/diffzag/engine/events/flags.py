"""The events of a graph whose edge values are stored, with or without its cliques (its flag complex)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from diffzag.engine.events.cliques import ALWAYS, clique_stays, top_dimension, vertex_runs
from diffzag.engine.events.stays import Rule, Sites, Timeline, interpolated
from diffzag.engine.events.tracks import Tracks, along_slots, deciding_tracks, runs_above, track_levels
from diffzag.engine.interface import Cells
from diffzag.engine.jit import Floats, Ints, Longs


class Samples(NamedTuple):
    """Edge values in a flat array, by edge and then by slot, with a slot below the threshold around each run."""

    values: Floats
    locate: Callable[[Longs], tuple[Longs, Longs]]  # From places in `values` to their (n, 2) edges and their slots.
    spare: int = 0  # Unused places at the end of `values`. Room there for the vertices' values saves a copy.


def flag_events(
    samples: Samples, on_vertices: Floats | float, shape: tuple[int, int, int], cliques: bool, rule: Rule, remedy: str
) -> tuple[Timeline, Callable[[Sites], tuple[Floats, Longs]]]:
    """Return the timeline of a graph of the given (items, stages, vertices).

    `on_vertices` is (vertices, slots), or one value for all, and no edge is above its ends. The function gives the
    value at each of `Sites.slot`, and its place in `samples.values`, or -1 if the cell is a vertex.
    """
    items, stages, vertices = shape
    slots = items * (stages + 1) + 1
    if isinstance(on_vertices, float):
        vertex_rows = along_slots(np.full((items, stages, 1), on_vertices), rule.separator)
        present = ALWAYS
    else:
        vertex_rows = on_vertices
        above = on_vertices[:, :-1] > rule.threshold
        present = np.ascontiguousarray(above.T.reshape(items, stages + 1, vertices)[:, 1:])

    stored = len(samples.values) - samples.spare
    places = runs_above(samples.values[:stored], rule.threshold)
    ends, first = samples.locate(places[:, 0])
    edge_runs = np.empty((len(places), 4), dtype=np.int32)
    edge_runs[:, :2] = ends
    edge_runs[:, 2] = first
    edge_runs[:, 3] = first + places[:, 1] - places[:, 0]
    top = top_dimension(rule, vertices) if cliques else 1
    runs = vertex_runs(present, items, stages, vertices)
    stays, run = clique_stays(runs, edge_runs, top, slots, rule.max_cells, remedy)

    # Each vertex stay and each edge stay is a track; the vertices' values follow the edges'.
    vertex_offset = stored + runs[:, 0].astype(np.int64) * (0 if isinstance(on_vertices, float) else slots)
    offset = np.concatenate([vertex_offset, (places[:, 0] - first)[run]])
    values = samples.values
    if samples.spare < vertex_rows.size:
        values = np.concatenate([values[:stored], vertex_rows.ravel()])
    values[stored : stored + vertex_rows.size] = vertex_rows.ravel()
    tracks = Tracks(values, offset, _edge_sources(stays.cells))

    def explain(sites: Sites) -> tuple[Floats, Longs]:
        value, track = deciding_tracks(tracks, sites)
        return value, np.where(track >= len(runs), offset[track] + sites.slot, -1)

    return interpolated(stays, partial(track_levels, stays, tracks), rule, items, stages), explain


def _edge_sources(cells: Cells) -> Ints:
    """`Tracks.sources`: a vertex or an edge is its own source, and a clique has the stays of its edges."""
    top = max(1, int(np.count_nonzero(np.diff(cells.bounds))) - 1)
    sources = np.full((len(cells.row), top * (top + 1) // 2), -1, dtype=np.int32)
    sources[: cells.bounds[2], 0] = cells.row[: cells.bounds[2]]
    for dim in range(2, top + 1):
        cliques = slice(cells.bounds[dim], cells.bounds[dim + 1])
        found = cells.faces[cliques, :3]
        if dim > 2:  # Any three faces hold every edge between them.
            found = np.sort(sources[found, : dim * (dim - 1) // 2].reshape(-1, 3 * dim * (dim - 1) // 2))
            found = found[np.diff(found, prepend=-1) > 0].reshape(-1, dim * (dim + 1) // 2)
        sources[cliques, : found.shape[1]] = found
    return sources
