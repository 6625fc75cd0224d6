"""Positions for the vertices of a graph that has none of its own."""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist

from diffzag.engine.jit import Floats, Ints

MOST_VERTICES = 800
_ROUNDS = 60


def layout(edges: Ints, vertices: Ints, wanted: Ints) -> Floats:
    """Rows (x, y) up to the highest of `vertices`, so that distances follow those in the graph; NaN if left out.

    Of a large graph, only the vertices nearest to those `wanted` are placed. The method is classical scaling, refined
    by stress majorisation.
    """
    size = int(vertices.max(initial=0)) + 1
    graph = csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(size, size))
    kept = np.unique(vertices)
    if len(kept) > MOST_VERTICES:
        reach = csgraph.dijkstra(
            graph, False, np.append(wanted, kept[: 0 if len(wanted) else 1]), False, True, min_only=True
        )
        kept = np.sort(kept[np.argsort(reach[kept], kind="stable")[:MOST_VERTICES]])
    places = np.full((size, 2), np.nan)
    places[kept] = 0
    if len(kept) > 1:
        places[kept] = _embedded(csgraph.shortest_path(graph[kept][:, kept], directed=False, unweighted=True))
    return places


def _embedded(distance: Floats) -> Floats:
    linked = np.isfinite(distance)
    distance = np.where(linked, distance, max(3.0, 0.8 * distance[linked].max()))
    squared = distance**2 - (distance**2).mean(axis=0)
    values, vectors = np.linalg.eigh(squared.mean(axis=1, keepdims=True) - squared)
    places = vectors[:, -2:] * np.sqrt(values[-2:].clip(min=0) / 2)
    places += np.random.default_rng(0).normal(0, 0.05, places.shape)  # Parts vertices with the same neighbours.
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    solve = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / len(weight))
    for _ in range(_ROUNDS):
        pull = weight * distance / cdist(places, places).clip(min=1e-9)
        places = solve @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places
