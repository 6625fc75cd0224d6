"""The bound on the size of one zigzag."""

from math import comb

DEFAULT_MAX_CELLS = 20_000_000
# Each insertion makes two events, the dual graph adds the complex's own cells, and both are numbered in int32.
LARGEST_MAX_CELLS = 2**30 - 2


def num_faces(vertices: int, top: int) -> int:
    """Return the number of faces of a simplex up to dimension `top`. Dimensions beyond any limit are left out."""
    return sum(comb(vertices, size) for size in range(1, min(top, LARGEST_MAX_CELLS.bit_length()) + 2))


class TooManyCells(ValueError):
    """One batch item inserts more cells than `max_cells` allows.

    Attributes:
        count: the insertions it would take. Counting stops at the limit, so this is an estimate or a lower bound.
        limit: the value of `max_cells`.
    """

    def __init__(self, count: int, limit: int, remedy: str) -> None:
        super().__init__(count, limit, remedy)
        self.count = count
        self.limit = limit
        self.remedy = remedy

    def __str__(self) -> str:
        return (
            f"the zigzag would insert some {self.count:,} cells or more, and the limit is {self.limit:,}: "
            f"{self.remedy}, or raise max_cells (a million cells take about 200 MB)"
        )
