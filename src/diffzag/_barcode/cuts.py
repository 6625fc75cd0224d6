"""`Cuts`: the cut depths of a batch, as flat tensors."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class Cuts:
    """One cut per window and bar that spans it, sorted by item, window, degree and depth.

    Attributes:
        depth: `(cuts,)`, how far the values must rise before the class dies in its window. It is differentiable in the
            input and the threshold. A class that nothing within the limit kills has the limit, and no gradient.
        first: `(cuts,)`, the first frame of the window.
        dim, batch: `(cuts,)`, the degree and the item.
        frame: `(cuts,)`, the frame at which the cut is made, or -1 if there is none.
        cell: `(cuts, width)`, the vertices of the cell that makes it, padded with -1.
        deeper: `(cuts,)`, how many cuts of the same window and degree come after it.
        chain_depth: with `chains=True`, how far each other absent cell of a cut's chain must rise. Otherwise empty.
        chain_cut: for each of those, the number of its cut.
        window: each window ends this many frames after its first.
        batch_size, dims: the items and the degrees that were computed.
    """

    depth: Tensor
    first: Tensor
    dim: Tensor
    batch: Tensor
    frame: Tensor
    cell: Tensor
    deeper: Tensor
    chain_depth: Tensor
    chain_cut: Tensor
    window: int
    batch_size: int
    dims: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.depth)

    def __repr__(self) -> str:
        return f"Cuts({len(self)} cuts, window={self.window}, batch_size={self.batch_size}, dims={self.dims})"
