"""Tries only the pairs of points that lie in touching cells of a grid, frame by frame."""

from typing import NamedTuple

import numpy as np

from diffzag.engine.events.metric import Box, squared_in_box
from diffzag.engine.jit import Flags, Floats, Ints, Longs, borrowed, kernel, step, unsigned


class _Grid(NamedTuple):
    """Cells no narrower than the radius, along up to three axes. It wraps around, so outliers cost nothing."""

    axis: Longs  # (3,): a coordinate, or the number of a lattice vector if `periodic`.
    periodic: Flags  # (3,)
    cells: Longs  # (3,): along each axis, 1 or at least 3.
    origin: Floats  # (3,)
    scale: Floats  # (3,): cells per unit.


class _Bins(NamedTuple):
    """The present points of one frame, sorted by cell."""

    where: Ints  # (points, 4): the cell of each point along the three axes, and that cell's number.
    starts: Ints  # Those of cell c are members[starts[c]:starts[c + 1]].
    members: Ints


class _Frame(NamedTuple):
    rows: Floats  # The points of all frames.
    number: int  # Counted through all items.
    first: int  # Its first row.
    cutoff: float


@kernel
def _ranges(rows: Floats) -> tuple[Floats, Floats]:
    """Return the least and the greatest value of each column."""
    low, high = np.empty(rows.shape[1], np.float64), np.empty(rows.shape[1], np.float64)
    for axis in range(rows.shape[1]):
        low[axis] = np.inf
        high[axis] = -np.inf
    for row in range(len(rows)):
        for axis in range(rows.shape[1]):
            if rows[row, axis] < low[axis]:
                low[axis] = rows[row, axis]
            if rows[row, axis] > high[axis]:
                high[axis] = rows[row, axis]
    return low, high


def fit_grid(points: Floats, box: Box | None, cutoff: float) -> _Grid:
    """Return a grid of at most eight cells per point, along the axes that have room for the most."""
    size, axes = points.shape[2:]
    low, high = _ranges(points.reshape(-1, axes)) if points.size else np.zeros((2, axes))
    heights = np.full(axes, np.inf) if box is None else box.heights[:, :axes].min(axis=0, initial=np.inf)
    periodic = heights < np.inf
    reach = (high - low).max() if box is None else max(-low.min(), high.max())
    width = max(np.sqrt(cutoff) * (1 + 1e-5), reach * 1e-10)  # The margin outweighs the rounding of a cell's number.
    room = np.where(periodic, heights, high - low + 2 * width) // width
    axis = np.resize(np.argsort(-room, kind="stable"), 3)
    cells = np.where(np.arange(3) < axes, room[axis], 1)
    while cells.prod() > max(8 * size, 64):
        cells[cells.argmax()] //= 2
    cells[cells < np.where(periodic[axis], 3, 4)] = 1
    scale = np.where(periodic[axis], cells, 1 / width) * (cells > 1)
    return _Grid(axis, periodic[axis], cells.astype(np.int64), np.where(periodic, 0, low)[axis], scale)


@step
def _bin(grid: _Grid, frame: _Frame, box: Box | None, here: Flags, bins: _Bins) -> None:
    where, starts, members = bins
    for k in range(3):
        cells = grid.cells[k]
        axis = grid.axis[k]
        origin = grid.origin[k]
        scale = grid.scale[k]
        for u in range(len(here)):
            x = frame.rows[unsigned(frame.first + u), unsigned(axis)] - origin
            if box is not None:  # noqa: SIM102  # Numba drops this branch only if it stands alone.
                if grid.periodic[k]:
                    x = 0.0
                    for other in range(frame.rows.shape[1]):
                        x += frame.rows[frame.first + u, other] * box.inverse[frame.number, other, axis]
            cell = int(np.floor(x * scale))
            where[u, k] = cell if unsigned(cell) < unsigned(cells) else cell % cells
    for cell in range(len(starts)):
        starts[cell] = 0
    for u in range(len(here)):
        where[u, 3] = (where[u, 2] * grid.cells[1] + where[u, 1]) * grid.cells[0] + where[u, 0]
        starts[unsigned(where[u, 3] + 2)] += here[u]
    total = 0
    for cell in range(len(starts)):
        total += starts[cell]
        starts[cell] = total
    for u in range(len(here)):
        if here[u]:
            following = unsigned(where[u, 3] + 1)
            members[unsigned(starts[following])] = u
            starts[following] += 1


@step
def _is_close(frame: _Frame, box: Box | None, u: int, v: int) -> bool:
    return squared_in_box(frame.rows, box, frame.number, frame.first + u, frame.first + v) < frame.cutoff


@step
def _add_range(ranges: Ints, count: int, u: int, start: int, stop: int) -> int:
    ranges[unsigned(count), 0] = u
    ranges[unsigned(count), 1] = start
    ranges[unsigned(count), 2] = stop
    return count + (start < stop)


@step
def _list_ranges(grid: _Grid, bins: _Bins, ranges: Ints) -> int:
    """Rows (point, start, stop) of the `members` to try it against, so that each pair in touching cells comes once."""
    nx = grid.cells[0]
    ny = grid.cells[1]
    nz = grid.cells[2]
    starts = borrowed(bins.starts)
    count = 0
    for place in range(starts[len(starts) - 1]):
        u = unsigned(bins.members[place])
        x = bins.where[u, 0]
        y = bins.where[u, 1]
        z = bins.where[u, 2]
        cell = bins.where[u, 3]
        left, right = max(x - 1, 0), min(x + 2, nx)
        count = _add_range(ranges, count, u, place + 1, starts[unsigned(cell - x + right)])
        if nx > 1 and x == nx - 1:
            count = _add_range(ranges, count, u, starts[cell - x], starts[cell - x + 1])
        for ahead in range(1 if ny == 1 else 0, 1 if nz == 1 else 4):  # (y + 1, z), then (y - 1, y, y + 1) at z + 1.
            dy, dz = ahead - 2 if ahead else 1, int(ahead > 0)
            if ny == 1 and dy:
                continue
            other_y, other_z = y + dy, z + dz
            other_y += ny * ((other_y < 0) - (other_y == ny))
            row = ((0 if other_z == nz else other_z) * ny + other_y) * nx
            count = _add_range(ranges, count, u, starts[unsigned(row + left)], starts[unsigned(row + right)])
            if nx > 1 and (x == 0 or x == nx - 1):
                count = _add_range(ranges, count, u, starts[row + nx - 1 - x], starts[row + nx - x])
    return count


@step
def _list_close(frame: _Frame, box: Box | None, members: Ints, ranges: Ints, close: Ints) -> int:
    """Fill in `close` with rows (u, v) and return their number, or stop when it may overflow."""
    count = 0
    room = len(close) - len(members)
    for row in range(len(ranges)):
        for place in range(unsigned(ranges[row, 1]), unsigned(ranges[row, 2])):
            u, v = min(ranges[row, 0], members[place]), max(ranges[row, 0], members[place])
            close[unsigned(count), 0], close[unsigned(count), 1] = u, v
            count += _is_close(frame, box, u, v)
        if count > room:
            break
    return count


@step
def _extend(frame: _Frame, box: Box | None, here: Flags, slot: int, open_runs: Ints, runs: Ints) -> int:
    """Extend the open runs whose points are still close, move those to the front, and return their number."""
    kept = 0
    for place in range(len(open_runs)):
        run = unsigned(open_runs[place])
        u, v = runs[run, 0], runs[run, 1]
        lasts = _is_close(frame, box, u, v) & here[unsigned(u)] & here[unsigned(v)]
        runs[run, 3] = slot - 1 + lasts
        open_runs[unsigned(kept)] = run
        kept += lasts
    return kept


@step
def _keep_new(before: _Frame, box: Box | None, here: Flags, close: Ints) -> int:
    """Move to the front the pairs that were not close in the frame before, and return their number."""
    kept = 0
    for row in range(len(close)):
        u, v = close[row, 0], close[row, 1]
        close[unsigned(kept), 0], close[unsigned(kept), 1] = u, v
        kept += not (_is_close(before, box, u, v) & here[unsigned(u)] & here[unsigned(v)])
    return kept


@kernel
def search_cell_list(
    points: Floats, present: Flags, box: Box | None, cutoff: float, grid: _Grid, runs: Ints
) -> tuple[int, int, int]:
    """As `all_pairs.search_all_pairs`, frame by frame."""
    items, frames, size, axes = points.shape
    rows = borrowed(points).reshape((items * frames * size, axes))
    cells = grid.cells[0] * grid.cells[1] * grid.cells[2]
    bins = _Bins(np.empty((size, 4), np.int32), np.empty(cells + 2, np.int32), np.empty(size, np.int32))
    ranges = np.empty((10 * size + 1, 3), np.int32)
    everyone = np.empty(size, np.bool_)
    close = np.empty((len(runs) + size, 2), np.int32)
    open_runs = np.empty(len(runs), np.int32)
    for u in range(size):
        everyone[u] = True
    count = 0
    for item in range(items):
        opened = 0
        for index in range(frames):
            number = item * frames + index
            here = present[item, index] if present.size else everyone
            frame = _Frame(rows, number, number * size, cutoff)
            slot = number + item + 1
            _bin(grid, frame, box, here, bins)
            found = _list_close(frame, box, bins.members, ranges[: _list_ranges(grid, bins, ranges)], close)
            if found > len(runs):
                return found, item, index
            if index:
                opened = _extend(frame, box, here, slot, open_runs[:opened], runs)
                before = _Frame(rows, number - 1, (number - 1) * size, cutoff)
                found = _keep_new(before, box, present[item, index - 1] if present.size else everyone, close[:found])
            if count + found > len(runs):
                return count + found, item, index
            for row in range(found):
                run = open_runs[opened + row] = count + row
                runs[run, 0] = close[row, 0]
                runs[run, 1] = close[row, 1]
                runs[run, 2] = slot
                runs[run, 3] = slot
            count += found
            opened += found
    return count, 0, 0
