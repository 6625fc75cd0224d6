"""`Barcode`, which every construction returns."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag._barcode import frameworks
from diffzag._barcode.csv import read_csv, write_csv
from diffzag._barcode.cycles import all_cycles, count_frames, one_component, one_cycle
from diffzag._barcode.diagrams import parse_diagrams
from diffzag._barcode.history import Origins
from diffzag._barcode.table import data_frame
from diffzag._torch.checks import Array, Dims
from diffzag._torch.eager import eager
from diffzag._torch.values import as_array

if TYPE_CHECKING:
    from pandas import DataFrame

_BARS_IN_REPR = 6


@dataclass(eq=False, repr=False)  # `frameworks` says why it is not frozen, and has no `__iter__`.
class Barcode:
    """The bars of a batch, as flat tensors with one entry per bar, sorted by (batch, dim, birth).

    `len(bars)` counts bars and `bars.batch_size` counts items. `bars[i]` is item `i`, iteration yields the items,
    and `bars[mask]` keeps the bars where a boolean mask is true.

    Attributes:
        birth: `(bars,)`, differentiable.
        death: `(bars,)`, differentiable.
        dim: `(bars,)` int64, the homological degree.
        batch: `(bars,)` int64, the batch item.
        batch_size: the number of items, counting those with no bars; 1 for an input with no batch axis.
        dims: the degrees that were computed, counting those with no bars.
        cell: `(bars, 2, width)` int64: the vertices of the cell responsible for the birth and for the death,
            increasing and padded with -1.
        sign: `(bars, 2)` int8: +1 where that cell entered, -1 where it left, and 0 where no cell is responsible
            because the bar was cut at the first or last frame (its `cell` is then all -1).

    Example:
        >>> bars = Barcode.from_diagrams({0: [(0.0, 9.0)], 1: [(2.0, 2.5), (1.0, 4.0)]})
        >>> bars[bars.lifetime > 1].diagram(1)
        tensor([[1., 4.]], dtype=torch.float64)
    """

    _item_axis: Tensor = field(default=frameworks.ITEM_AXIS, kw_only=True)
    birth: Tensor
    death: Tensor
    dim: Tensor
    batch: Tensor
    batch_size: int
    dims: tuple[int, ...]
    cell: Tensor
    sign: Tensor
    _origins: Origins | None = None

    @classmethod
    @eager
    def from_diagrams(cls, diagrams: Any, *, dims: Dims | None = None, max_death: float | None = None) -> "Barcode":
        """Make a barcode of one item from plain diagrams; `Barcode.cat` joins several into a batch.

        Tensors keep their dtype, device and gradients, and Python numbers become float64. The bars have no cells,
        and their signs are +1, as in an ordinary filtration.

        Args:
            diagrams: a mapping from degree to an `(n, 2)` diagram, a list of diagrams for degrees 0, 1, ... (as
                Ripser returns), GUDHI's list of `(degree, (birth, death))`, or one diagram, taken as degree 0.
            dims: the degrees of the result. Those that `diagrams` lacks are empty, and others are left out. A list
                with one diagram for each of `dims`, as `diagrams()` returns, is read as those degrees.
            max_death: where to cut bars that never die. Without it they are an error.
        """
        return cls(**parse_diagrams(diagrams, dims, max_death))

    @classmethod
    @eager
    def from_csv(cls, path: str | PathLike[str]) -> "Barcode":
        """Load what `to_csv` wrote, or any table with the columns `birth`, `death` and optionally `dim`, `batch`."""
        return cls(**read_csv(path))

    @classmethod
    def cat(cls, barcodes: Iterable["Barcode"]) -> "Barcode":
        """Concatenate along the batch axis, as a `DataLoader` does by default."""
        parts = [barcodes] if isinstance(barcodes, Barcode) else list(barcodes)
        if not parts:
            raise ValueError("barcodes is empty; give at least one Barcode")
        for part in parts:
            if not isinstance(part, Barcode):
                raise TypeError(f"barcodes must hold Barcode objects, got {type(part).__name__}")
            if part.dims != parts[0].dims:
                raise ValueError(
                    f"barcodes must have the same dims, got {parts[0].dims} and {part.dims}; use select_dims first"
                )
        width = max(part.cell.shape[2] for part in parts)
        origins = [part._origins for part in parts]
        offsets = list(accumulate([0] + [part.batch_size for part in parts]))
        return cls(
            torch.cat([part.birth for part in parts]),
            torch.cat([part.death for part in parts]),
            torch.cat([part.dim for part in parts]),
            torch.cat([part.batch + offset for part, offset in zip(parts, offsets, strict=False)]),
            offsets[-1],
            parts[0].dims,
            torch.cat([torch.nn.functional.pad(p.cell, (0, width - p.cell.shape[2]), value=-1) for p in parts]),
            torch.cat([part.sign for part in parts]),
            Origins.cat(origins, [len(part) for part in parts]) if any(origins) else None,
        )

    @property
    def lifetime(self) -> Tensor:
        """`(bars,)`: death minus birth."""
        return self.death - self.birth

    @property
    def birth_cell(self) -> Tensor:
        """`(bars, width)`: the vertices of the cell responsible for each birth, padded with -1."""
        return self.cell[:, 0]

    @property
    def death_cell(self) -> Tensor:
        """`(bars, width)`: the vertices of the cell responsible for each death, padded with -1."""
        return self.cell[:, 1]

    @property
    def birth_sign(self) -> Tensor:
        """`(bars,)`: +1 where the birth cell entered, -1 where it left, 0 where the bar was cut."""
        return self.sign[:, 0]

    @property
    def death_sign(self) -> Tensor:
        """`(bars,)`: +1 where the death cell entered, -1 where it left, 0 where the bar was cut."""
        return self.sign[:, 1]

    @property
    def dtype(self) -> torch.dtype:
        """The dtype of the endpoints."""
        return self.birth.dtype

    @property
    def device(self) -> torch.device:
        """The device of every tensor."""
        return self.birth.device

    @property
    def has_cycles(self) -> bool:
        """Whether the bars were computed with `cycles=True`."""
        return self._origins is not None

    @eager
    def cycle(self, i: int, t: float | Tensor, *, shorten: bool = True) -> Tensor:
        """Where bar `i` is at the time `t`: the `(cells, width)` vertices of a cycle's cells, padded with -1.

        At any time the cycles of the living bars are a basis of the homology, and each bar's class is carried from one
        time to the next. The barcode must have been computed with `cycles=True`.

        Args:
            i: the number of a bar, not of an item.
            t: from the bar's birth to its death. At its death, the cycle is the last that it had.
            shorten: whether to pull the cycle tight within its class.

        Example:
            >>> import diffzag
            >>> square = torch.tensor([[0.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, 0.0]]).expand(2, 4, 2)
            >>> sorted(diffzag.rips_zigzag(square, 1.2, dims=1, cycles=True).cycle(0, 0.5).tolist())
            [[0, 1, -1], [0, 3, -1], [1, 2, -1], [2, 3, -1]]
        """
        return one_cycle(self, i, t, shorten)[0]

    @eager
    def cycle_coefficients(self, i: int, t: float | Tensor, *, shorten: bool = True) -> Tensor:
        """`(cells,)`: the coefficient of each cell of `cycle(i, t)`, from 1 to `coefficients - 1`.

        A simplex is oriented by its increasing vertices, and a cube by its axes, from the last to the first.
        """
        return torch.from_numpy(one_cycle(self, i, t, shorten)[1]).to(self.device)

    @eager
    def cycles(self, t: float | Array, *, shorten: bool = True) -> dict[int, Tensor]:
        """The `cycle` of many bars at once, by bar number.

        Args:
            t: one time, for the bars that are alive then, as `betti_curve` counts them; or `(bars,)`, a time within
                each bar.
            shorten: as in `cycle`.
        """
        return all_cycles(self, t, shorten)

    @eager
    def members(self, i: int, t: float | Tensor) -> Tensor:
        """`(vertices,)`: all vertices of the component of the degree-0 bar `i` at the time `t`, increasing.

        The bars that are alive at one time have one component each, so their members partition the present vertices.
        When a component splits, the new bar gets the part that vanishes sooner, or else the smaller part. The barcode
        must have been computed with `cycles=True`.

        Example:
            >>> import diffzag
            >>> points = torch.tensor([[0.0, 1, 2, 3, 4], [0, 1, 2, 7, 8]])[..., None]  # The last two move away.
            >>> bars = diffzag.rips_zigzag(points, 1.5, dims=0, cycles=True)
            >>> bars.members(0, 1.0).tolist(), bars.members(1, 1.0).tolist()
            ([0, 1, 2], [3, 4])
        """
        return one_component(self, i, t)

    @eager
    def num_frames(self, times: Array) -> Tensor:
        """`(bars,)` int64: at how many of `times` each bar is alive, as `betti_curve` counts it.

        With the frames' times, a bar that has 0 exists only between two frames.

        Args:
            times: `(frames,)`, or one row per item. Rows may differ in length, or be padded with NaN.

        Example:
            >>> Barcode.from_diagrams([(0.2, 0.7), (0.5, 3.0)]).num_frames(range(5)).tolist()
            [0, 2]
        """
        return count_frames(self, times)

    def diagram(self, dim: int) -> Tensor:
        """The `(n, 2)` births and deaths in one degree, of all items together; `bars[i].diagram(dim)` is one item's."""
        self._require_dim(dim)
        return torch.stack((self.birth, self.death), dim=1)[self.dim == dim]

    @eager
    def diagrams(self) -> list[NDArray[np.float64]]:
        """One item's `(n, 2)` NumPy diagrams, one for each of `dims`, as GUDHI and persim take them."""
        if self.batch_size != 1:
            raise ValueError(f"diagrams() needs one item, got a batch of {self.batch_size}; use bars[i].diagrams()")
        return [as_array(self.diagram(dim).cpu().double()) for dim in self.dims]

    def select_dims(self, *degrees: int | Sequence[int]) -> "Barcode":
        """Keep the given degrees only, so that features and losses have no row for the others."""
        dims = [operator.index(dim) for given in degrees for dim in _listed(given)]
        if not dims:
            raise ValueError(f"dims is empty; name at least one of {self.dims}")
        for dim in dims:
            self._require_dim(dim)
        keep = torch.isin(self.dim, self.dim.new_tensor(dims))
        return replace(self._take(keep), dims=tuple(dim for dim in self.dims if dim in dims))

    @eager
    def merged(self) -> "Barcode":
        """The bars of all items as one item, such as those that the calls of a `Stream` returned.

        Example:
            >>> parts = [Barcode.from_diagrams({0: [(birth, 9.0)]}) for birth in (2.0, 1.0)]
            >>> Barcode.cat(parts).merged().diagrams()[0].tolist()
            [[1.0, 9.0], [2.0, 9.0]]
        """
        by_birth = self.birth.argsort(stable=True)
        rows = by_birth[self.dim[by_birth].argsort(stable=True)]
        return replace(self._take(rows), batch=torch.zeros_like(self.batch), batch_size=1)

    def to(self, *args: Any, **kwargs: Any) -> "Barcode":
        """Move or cast, with the arguments of `Tensor.to`. A dtype applies to the endpoints only."""
        birth = self.birth.to(*args, **kwargs)
        if not birth.is_floating_point():
            raise ValueError(f"dtype must be a floating-point type, got {birth.dtype}")
        dim, batch, cell, sign = (each.to(birth.device) for each in (self.dim, self.batch, self.cell, self.sign))
        death = self.death.to(*args, **kwargs)
        return Barcode(birth, death, dim, batch, self.batch_size, self.dims, cell, sign, self._origins)

    def cpu(self) -> "Barcode":
        """The same bars on the CPU."""
        return self.to("cpu")

    def detach(self) -> "Barcode":
        """The same bars, outside the autograd graph."""
        return replace(self, birth=self.birth.detach(), death=self.death.detach())

    @eager
    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write one row per bar. `Barcode.from_csv` restores every field exactly, but not the cycles."""
        write_csv(vars(self), path)

    @eager
    def to_dataframe(self, *, names: Sequence[Any] | None = None, dates: bool = False) -> "DataFrame":
        """A pandas table with one row per bar, indexed by the bar's number.

        Its columns are `batch`, `dim`, `birth`, `death` and `lifetime`. Then `birth_event` and `death_event` say
        whether a cell "enters" or "leaves", or that the bar was cut at the "start" or "end", and `birth_by` and
        `death_by` hold that cell's vertices as tuples.

        Args:
            names: one per vertex, such as a reader's `labels`. They replace the vertices' numbers.
            dates: reads the times as seconds since 1970 and gives UTC dates. A reader says so in `summary.dated`.
        """
        return data_frame(self, names, dates)

    __len__ = frameworks.length

    if TYPE_CHECKING:

        def __iter__(self) -> Iterator["Barcode"]: ...

    def __reversed__(self) -> Iterator["Barcode"]:
        return (self[item] for item in reversed(range(self.batch_size)))

    @eager
    def __getitem__(self, index: int | slice | Sequence[int] | Tensor | NDArray[Any]) -> "Barcode":
        """Select items by an integer, a slice or a list of integers, or bars by a boolean mask."""
        if isinstance(index, slice):
            return self._items(np.arange(self.batch_size)[index])
        given = as_array(index) if isinstance(index, Tensor) else np.asarray(index)
        if given.dtype == bool:
            if given.shape != (len(self),):
                raise ValueError(f"a mask needs one entry per bar, shape ({len(self)},), got shape {given.shape}")
            return self._take(torch.tensor(np.flatnonzero(given), device=self.device))
        if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
            raise TypeError(f"index must be an integer, a slice, a list of integers or a boolean mask, got {index!r}")
        items = given.astype(np.int64).reshape(-1)
        outside = items[(items < -self.batch_size) | (items >= self.batch_size)]
        if outside.size:
            raise IndexError(f"item {outside[0]} is outside a batch of {self.batch_size}; select bars with a mask")
        return self._items(np.where(items < 0, items + self.batch_size, items))

    @eager
    def __repr__(self) -> str:
        counts = "".join(f", H{dim}: {int((self.dim == dim).sum())}" for dim in self.dims)
        notes = ", requires_grad=True" if self.birth.requires_grad or self.death.requires_grad else ""
        notes += ", cycles=True" * self.has_cycles
        device = "" if self.device.type == "cpu" else f", device='{self.device}'"
        lines = [f"Barcode(bars: {len(self)}{counts}, batch_size={self.batch_size}, {self.dtype}{device}{notes})"]
        columns = (each[:_BARS_IN_REPR].tolist() for each in (self.batch, self.dim, self.birth, self.death))
        digits = 12 if self.dtype == torch.float64 else 6
        for item, dim, birth, death in zip(*columns, strict=True):
            prefix = f"item {item}  " if self.batch_size > 1 else ""
            lines.append(f"  {prefix}H{dim}  [{birth:.{digits}g}, {death:.{digits}g}]")
        if len(self) > _BARS_IN_REPR:
            lines.append(f"  ... and {len(self) - _BARS_IN_REPR} more")
        return "\n".join(lines)

    def _require_dim(self, dim: int) -> None:
        if operator.index(dim) not in self.dims:
            raise ValueError(f"dim={dim} was not computed: this barcode has dims={self.dims}; add it to the layer's")

    def _take(self, rows: Tensor) -> "Barcode":
        birth = self.birth[rows]
        death = self.death[rows]
        dim = self.dim[rows]
        batch = self.batch[rows]
        origins = None if self._origins is None else self._origins.take(rows)
        return Barcode(birth, death, dim, batch, self.batch_size, self.dims, self.cell[rows], self.sign[rows], origins)

    def _items(self, items: NDArray[np.int64]) -> "Barcode":
        """The batch made of `items`, which may repeat."""
        batch = as_array(self.batch)
        order = np.argsort(batch, kind="stable")
        start, stop = np.searchsorted(batch[order], (items, items + 1))
        counts = stop - start
        rows = order[np.arange(counts.sum()) + np.repeat(stop - counts.cumsum(), counts)]
        renumbered = torch.as_tensor(np.repeat(np.arange(len(items)), counts), device=self.device)
        return replace(self._take(torch.as_tensor(rows, device=self.device)), batch=renumbered, batch_size=len(items))


def _listed(given: Any) -> Iterable[Any]:
    return given if isinstance(given, Sequence) or getattr(given, "ndim", 0) > 0 else [given]


frameworks.register(Barcode)
