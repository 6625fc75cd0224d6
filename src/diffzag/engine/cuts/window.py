"""The cells of one window that are present or may come in, with their cost at each of its frames.

A cell's *cost* is `threshold - value`, and at least that of its faces. It is `FREE` while the cell is present, and
infinite while it may not come in.
"""

from typing import NamedTuple

import numpy as np

from diffzag.engine.jit import Flags, Floats, Ints, Longs, borrowed, part, signed, step, unsigned

FREE = -1.0


class CellValues(NamedTuple):
    """A complex with values on some frames. The cells that have no row in `table` only follow their faces."""

    bounds: Longs  # The cells of dimension d are bounds[d]:bounds[d + 1].
    faces: Ints  # (cells, 2 or more), padded with -1.
    vertices: Ints  # (cells, width), padded with -1.
    table: Floats  # (the first cells, frames)
    movable: Flags  # (the first cells,): whether each may come in.
    cliques: bool  # Whether this is a graph whose cliques are filled. Its edges must then be sorted by their ends.


class Reach(NamedTuple):
    """Which cells a call looks at."""

    threshold: float
    limit: float  # On the cost.
    top: int  # The highest dimension.
    max_cells: int  # On a window's cells times its frames.


class Window(NamedTuple):
    """The cells whose cost is finite at some frame of the window."""

    bounds: Longs  # (top + 3,)
    faces: Ints
    cost: Floats  # (cells, frames), without the cliques of the top dimension. See `cost_rows`.
    within_reach: Longs  # For each row of `cost`, the bit `frame % 64` is set if the cost at that frame is finite.
    origin: Ints  # Each cell's number among the `CellValues`, or -1 for a clique.
    last: Ints  # The last vertex of an edge or a clique, if cliques are filled.
    top_cliques: bool  # Whether the cells of the top dimension are cliques of three or more vertices.


def graph_values(table: Floats, low: Longs, high: Longs, movable: Flags | None, cliques: bool) -> CellValues:
    """Return a graph's `CellValues`, whose table has the vertices' rows and then the edges'.

    With `movable` vertices, an edge may come in if either of its ends is marked.
    """
    size = len(table) - len(low)
    ends = np.full((len(table), 2), -1, np.int32)
    ends[size:, 0] = low
    ends[size:, 1] = high
    faces = ends[:, ::-1].copy()  # Column i is the face without vertex i.
    ends[:size, 0] = np.arange(size)
    marks = np.ones(len(ends), bool) if movable is None else np.concatenate([movable, movable[low] | movable[high]])
    return CellValues(np.array([0, size, len(ends)]), faces, ends, table, marks, cliques)


@part
def list_cells(values: CellValues, reach: Reach, first: int, frames: int) -> tuple[Window, int]:
    """Return a window's cells, and their number times its frames. If that is beyond `max_cells`, some are missing."""
    given = values.bounds[min(reach.top + 1, len(values.bounds) - 1)]
    top_cliques = values.cliques and reach.top > 1
    capacity = max(min(8 * given, reach.max_cells // frames), given) if top_cliques else given
    while True:
        costed = capacity if reach.top > 2 else given
        window = Window(
            np.zeros(reach.top + 3, np.int64),
            np.empty((capacity + 1, max(values.faces.shape[1], reach.top + 1)), np.int32),
            np.empty((costed + 1, frames), np.float64),
            np.empty(costed + 1, np.int64),
            np.empty(capacity + 1, np.int32),
            np.empty(capacity + 1, np.int32),
            top_cliques,
        )
        count = _copy_given(window, values, reach, first)
        for dim in range(2, reach.top + 1 if values.cliques else 0):
            if count <= capacity:
                count = _add_cliques(window, values.bounds[1], dim, capacity)
        if count <= capacity or count * frames > reach.max_cells:
            return window, count * frames
        capacity = min(4 * capacity, reach.max_cells // frames)


@step
def _three_faces(window: Window, clique: int, dim: int) -> tuple[int, int, int]:
    """Any three faces of a clique hold all its edges, and so decide its cost."""
    faces, row = window.faces, unsigned(clique)
    return unsigned(faces[row, 0]), unsigned(faces[row, dim - 1]), unsigned(faces[row, dim])


@step
def cost_rows(window: Window, cell: int) -> tuple[int, int, int]:
    """Return the rows of `cost` of which a cell has the highest: its own, unless it has none."""
    top = len(window.bounds) - 3
    if window.top_cliques and cell >= window.bounds[top]:
        return _three_faces(window, cell, top)
    return unsigned(cell), unsigned(cell), unsigned(cell)


@step
def highest_cost(window: Window, rows: tuple[int, int, int], frame: int) -> float:
    """Return the highest of three rows' costs at one frame."""
    cost, column = window.cost, unsigned(frame)
    return _higher(_higher(cost[rows[0], column], cost[rows[1], column]), cost[rows[2], column])


@step
def _own_cost(values: CellValues, reach: Reach, cell: int, frame: int) -> float:
    cost = reach.threshold - values.table[unsigned(cell), unsigned(frame)]
    limit = reach.limit if values.movable[unsigned(cell)] else 0.0
    allowed = cost if cost < limit else np.inf
    return FREE if cost < 0 else allowed


@step
def _higher(one: float, other: float) -> float:
    """As `max`, without its slow care for NaN."""
    return one if one > other else other


@step
def _follow_face(window: Window, cell: int, face: int) -> None:
    for frame in range(window.cost.shape[1]):
        own, other = window.cost[unsigned(cell), frame], window.cost[unsigned(face), frame]
        window.cost[unsigned(cell), frame] = _higher(own, other)


@step
def _mark_reach(window: Window, cell: int) -> bool:
    """Fill in `within_reach` for one cell, and return whether its cost is ever finite."""
    bits = 0
    for frame in range(window.cost.shape[1]):
        bits |= signed(window.cost[unsigned(cell), frame] < np.inf) << (frame & 63)
    window.within_reach[unsigned(cell)] = bits
    return bits != 0


@part
def _copy_given(window: Window, values: CellValues, reach: Reach, first: int) -> int:
    """List the given cells that are within reach, and return their number."""
    window, values = borrowed((window, values))
    renumbered = np.empty(len(values.faces), np.int32)
    count = 0
    for dim in range(min(reach.top + 1, len(values.bounds) - 1)):
        for cell in range(values.bounds[dim], values.bounds[dim + 1]):
            for frame in range(window.cost.shape[1]):
                own = _own_cost(values, reach, cell, first + frame) if cell < len(values.table) else FREE
                window.cost[unsigned(count), frame] = own
            has_faces = True
            for side in range(window.faces.shape[1]):
                face = values.faces[cell, side] if side < values.faces.shape[1] else -1
                if face >= 0:
                    face = renumbered[face]
                    has_faces &= face >= 0
                    if face >= 0:
                        _follow_face(window, count, face)
                window.faces[count, side] = face
            renumbered[cell] = -1
            if has_faces and _mark_reach(window, count):
                renumbered[cell] = count
                window.origin[count] = cell
                window.last[count] = values.vertices[cell, values.vertices.shape[1] - 1]
                count += 1
        for later in range(dim + 1, len(window.bounds)):
            window.bounds[later] = count
    return count


@step
def _child(window: Window, children: Longs, prefix: int, vertex: int) -> int:
    """Return the simplex that adds a last vertex to `prefix`, or -1."""
    low, high = children[prefix], children[prefix + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if window.last[middle] < vertex else (low, middle)
    return low if low < children[prefix + 1] and window.last[low] == vertex else -1


@part
def _add_cliques(window: Window, vertices: int, dim: int, capacity: int) -> int:
    """Append the cliques of one dimension, and return the number of cells, or `capacity + 1` if they do not fit.

    The simplices form a tree (Boissonnat and Maria), in which a simplex is the child of its face without the last
    vertex. A simplex has a child for each last vertex that all its faces have one for.
    """
    window = borrowed(window)
    start, count = window.bounds[dim - 1], window.bounds[dim]
    children = np.empty(start + 1, np.int64)
    child = start
    for prefix in range(window.bounds[dim - 2], start + 1):
        while child < count and window.faces[child, dim - 1] < prefix:
            child += 1
        children[prefix] = child
    sibling_at = np.zeros(vertices, np.int32)  # For each last vertex, the latest simplex to have it.
    marked = start
    for simplex in range(start, window.bounds[dim]):
        while marked < children[window.faces[simplex, dim - 1] + 1]:
            sibling_at[unsigned(window.last[marked])] = marked
            marked += 1
        rest = window.faces[simplex, 0]
        for other in range(children[rest], children[rest + 1]):
            sibling = max(sibling_at[unsigned(window.last[unsigned(other)])], simplex)
            count += _join(window, children, simplex, sibling, other, dim, count)
            if count > capacity:
                return count
    for later in range(dim + 1, len(window.bounds)):
        window.bounds[later] = count
    return count


@step
def _join(window: Window, children: Longs, simplex: int, sibling: int, other: int, dim: int, clique: int) -> bool:
    """Write the clique that has these three faces, and return whether there is one within reach.

    Triangles, the usual case, are decided without a branch.
    """
    reach = window.within_reach
    together = reach[unsigned(simplex)] & reach[unsigned(sibling)] & reach[unsigned(other)]
    is_clique = (sibling != simplex) & (together != 0)
    row = unsigned(clique)
    window.faces[row, 0], window.faces[row, dim - 1], window.faces[row, dim] = other, sibling, simplex
    window.origin[row] = -1
    window.last[row] = window.last[unsigned(other)]
    top = len(window.bounds) - 3
    if top == 2 or not is_clique:
        return is_clique
    for side in range(1, dim - 1):
        window.faces[row, side] = _child(window, children, window.faces[simplex, side], window.last[sibling])
    for side in range(dim + 1, top + 1):
        window.faces[row, side] = -1
    if dim == top:
        return _is_ever_finite(window, clique, dim)
    for frame in range(window.cost.shape[1]):
        window.cost[row, frame] = highest_cost(window, _three_faces(window, clique, dim), frame)
    return _mark_reach(window, clique)


@step
def _is_ever_finite(window: Window, clique: int, dim: int) -> bool:
    """Settle what the bits leave open in a long window: a clique that is never within reach may lack faces."""
    finite = 0
    for frame in range(window.cost.shape[1]):
        finite += highest_cost(window, _three_faces(window, clique, dim), frame) < np.inf
    return finite > 0


@part
def deciding_cell(window: Window, values: CellValues, reach: Reach, cell: int, first: int, frame: int) -> int:
    """Return the row of the table that gives a cell its cost: its own, or that of one of its faces."""
    cost = highest_cost(window, cost_rows(window, cell), frame)
    while True:
        origin = window.origin[cell]
        if 0 <= origin < len(values.table) and _own_cost(values, reach, origin, first + frame) == cost:
            return origin
        side = 0
        while window.cost[window.faces[cell, side], frame] != cost:
            side += 1
        cell = window.faces[cell, side]


@part
def write_vertices(window: Window, values: CellValues, cell: int, out: Ints) -> None:
    """Write a cell's vertices, padded with -1. The cell -1 has none."""
    for place in range(len(out)):
        out[place] = -1
    if cell < 0:
        return
    dim = 0
    while cell >= window.bounds[dim + 1]:
        dim += 1
    while window.origin[cell] < 0:
        out[dim] = window.last[cell]
        cell = window.faces[cell, dim]
        dim -= 1
    for place in range(values.vertices.shape[1]):
        out[place] = max(out[place], values.vertices[window.origin[cell], place])
