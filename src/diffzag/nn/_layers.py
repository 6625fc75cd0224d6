"""The zigzag functions as modules."""

from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times, stamps
from diffzag._layer.batches import Lengths, Level, is_per_item
from diffzag._layer.classical.clouds import cloud_zigzag, frame_radii
from diffzag._layer.classical.persistence import persistence, star_persistence
from diffzag._layer.classical.schedule import Simplices, event_zigzag, simplex_array
from diffzag._layer.constructions import (
    Cells,
    Distances,
    Graph,
    NearestNeighbours,
    Rips,
    distance_zigzag,
    graph_zigzag,
    knn_zigzag,
    rips_zigzag,
    star_zigzag,
    zigzag,
)
from diffzag._layer.description import Construction
from diffzag._layer.options import Options
from diffzag._layer.small import small_barcode
from diffzag._torch import checks, ragged
from diffzag._torch.checks import Array, Between, Boundary, Dims
from diffzag.engine.complex import Complex
from diffzag.engine.limits import DEFAULT_MAX_CELLS

_options_of = attrgetter(*Options._fields)


def _held(given: Any, numbers: float | list[float], name: str, learnable: bool = False) -> Any:
    """Return what a module stores for an argument: the user's own parameter, a new one, or the checked `numbers`."""
    if isinstance(given, nn.Parameter):
        return given
    if isinstance(given, Tensor) and given.requires_grad:
        raise TypeError(
            f"{name} requires a gradient, which a module would lose. Give an nn.Parameter, or call the function."
        )
    return nn.Parameter(torch.tensor(numbers)) if learnable else numbers


class _Layer(nn.Module):
    """Holds the options of a function as attributes, and passes them on.

    A fixed threshold stays a Python number and the times stay out of the buffers, so that casting the module to a lower
    precision rounds neither.
    """

    _option_names: ClassVar[tuple[str, ...]] = ("dims", "coefficients", "cycles", "max_cells")
    dims: tuple[int, ...]
    # Modules that were pickled without these options find them here.
    coefficients = 2
    cycles = False

    def __init__(self, options: Options, threshold: float = 0.0) -> None:
        super().__init__()
        rule = options.rule(threshold)
        checked = Options(rule.dims, options.boundary, rule.between, rule.snap, rule.prime, rule.cycles, rule.max_cells)
        for name in self._option_names:
            setattr(self, name, getattr(checked, name))

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._option_names}

    def _describe_options(self) -> str:
        """Return the options for a `repr`, without those that have their default."""
        usual = {name: value for name, value in Options._field_defaults.items() if name != "boundary"}
        shown = {name: value for name, value in self._options().items() if usual.get(name, ...) != value}
        return ", ".join(f"{name}={value!r}" for name, value in shown.items() if name != "max_cells")


class _OnFrames(_Layer):
    """The module of a construction on frames. Its `times` and its level can be replaced in each call."""

    _construction: ClassVar[type[Construction]]
    _option_names = Options._fields
    between: Between = None
    snap = False

    def __init__(self, level: Level | None, learnable: bool, times: Times, options: Options) -> None:
        levels = ragged.unbind(level) if is_per_item(level) else [level]
        numbers = [self._construction.threshold(each, torch.float64) for each in levels]
        super().__init__(options, min(numbers))
        if name := self._construction.level_name:
            setattr(self, name, _held(level, numbers if is_per_item(level) else numbers[0], name, learnable))
        if times is not None:
            stamps(times, torch.float64)
        self.times = times

    def _keywords(self, times: Times, lengths: Lengths, level: Level | None = None) -> dict[str, Any]:
        """Return the function's keywords for one call."""
        keywords = self._options() | {"times": self.times if times is None else times, "lengths": lengths}
        if name := self._construction.level_name:
            keywords[name] = getattr(self, name) if level is None else level
        return keywords

    def extra_repr(self) -> str:
        name = self._construction.level_name or "k"
        level = getattr(self, name)
        numbers = [f"{number:g}" for number in torch.as_tensor(level, dtype=torch.float64).reshape(-1).tolist()]
        value = numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
        return f"{name}={value}{', learnable=True' * isinstance(level, Tensor)}, {self._describe_options()}"


class _OnComplex(_OnFrames):
    _construction = Cells
    threshold: float | nn.Parameter

    def __init__(
        self,
        complex: Complex,
        threshold: Level,
        learnable: bool = False,
        *,
        dims: Dims = (0, 1),
        times: Times = None,
        boundary: Boundary = "clip",
        between: Between = None,
        snap: bool = False,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(
            threshold, learnable, times, Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
        )
        self.complex = checks.cell_complex(complex)


class Zigzag(_OnComplex):
    """`diffzag.zigzag`. With `learnable`, the threshold is a parameter."""

    def forward(
        self, values: Array, *, threshold: Level | None = None, times: Times = None, lengths: Lengths = None
    ) -> Barcode:
        """Take `([batch,] frames, cells)`. `threshold` and `times` replace the module's own."""
        return zigzag(values, self.complex, **self._keywords(times, lengths, threshold))


class StarZigzag(_OnComplex):
    """`diffzag.star_zigzag`. With `learnable`, the threshold is a parameter."""

    def forward(
        self, x: Array, *, threshold: Level | None = None, times: Times = None, lengths: Lengths = None
    ) -> Barcode:
        """Take `([batch,] frames, vertices or *shape)`. `threshold` and `times` replace the module's own."""
        return star_zigzag(x, self.complex, **self._keywords(times, lengths, threshold))


class RipsZigzag(_OnFrames):
    """`diffzag.rips_zigzag`. With `learnable`, the radius is a parameter, which training must keep positive."""

    _construction = Rips
    radius: float | nn.Parameter

    def __init__(
        self,
        radius: Level,
        learnable: bool = False,
        *,
        box: Array | float | None = None,
        dims: Dims = (0, 1),
        times: Times = None,
        boundary: Boundary = "clip",
        between: Between = None,
        snap: bool = False,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(
            radius, learnable, times, Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
        )
        if box is not None:
            checks.floats(box, "box")  # type: ignore[arg-type]
        self.box = box

    def forward(
        self,
        points: Array,
        present: Array | None = None,
        *,
        radius: Level | None = None,
        box: Array | float | None = None,
        times: Times = None,
        lengths: Lengths = None,
    ) -> Barcode:
        """Take `([batch,] frames, points, coordinates)`. `radius`, `box` and `times` replace the module's own."""
        # A default on the class, for modules pickled without a box, would stop a box from being a parameter.
        box = getattr(self, "box", None) if box is None else box
        if present is None and box is None and lengths is None:
            level = self.radius if radius is None else radius
            bars = small_barcode(points, level, self.times if times is None else times, _options_of(self))
            if bars is not None:
                return bars
        return rips_zigzag(points, present=present, box=box, **self._keywords(times, lengths, radius))


class DistanceZigzag(_OnFrames):
    """`diffzag.distance_zigzag`. With `learnable`, the radius is a parameter, which training must keep positive."""

    _construction = Distances
    radius: float | nn.Parameter

    def __init__(
        self,
        radius: Level,
        learnable: bool = False,
        *,
        dims: Dims = (0, 1),
        times: Times = None,
        boundary: Boundary = "clip",
        between: Between = None,
        snap: bool = False,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(
            radius, learnable, times, Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
        )

    def forward(
        self, distances: Array, *, radius: Level | None = None, times: Times = None, lengths: Lengths = None
    ) -> Barcode:
        """Take `([batch,] frames, n, n)`. `radius` and `times` replace the module's own."""
        return distance_zigzag(distances, **self._keywords(times, lengths, radius))


class KnnZigzag(_OnFrames):
    """`diffzag.knn_zigzag`."""

    _construction = NearestNeighbours

    def __init__(
        self,
        k: int,
        *,
        dims: Dims = (0, 1),
        times: Times = None,
        boundary: Boundary = "clip",
        between: Between = None,
        snap: bool = False,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(None, False, times, Options(dims, boundary, between, snap, coefficients, cycles, max_cells))
        self.k = NearestNeighbours(k).k

    def forward(self, points: Array, *, times: Times = None, lengths: Lengths = None) -> Barcode:
        """Take `([batch,] frames, points, coordinates)`. `times` replace the module's own."""
        return knn_zigzag(points, self.k, **self._keywords(times, lengths))


class GraphZigzag(_OnFrames):
    """`diffzag.graph_zigzag`, on one fixed graph or on the graphs given to each call.

    With `learnable`, the threshold is a parameter.
    """

    _construction = Graph
    threshold: float | nn.Parameter
    edge_index: Tensor | None

    def __init__(
        self,
        threshold: Level,
        edge_index: Array | None = None,
        learnable: bool = False,
        *,
        num_vertices: int | None = None,
        cliques: bool = False,
        dims: Dims = (0, 1),
        times: Times = None,
        boundary: Boundary = "clip",
        between: Between = None,
        snap: bool = False,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(
            threshold, learnable, times, Options(dims, boundary, between, snap, coefficients, cycles, max_cells)
        )
        ends = None if edge_index is None else torch.tensor(checks.indices(edge_index, "edge_index").copy())
        self.register_buffer("edge_index", ends, persistent=False)
        self.num_vertices = num_vertices
        self.cliques = cliques

    def forward(
        self,
        weights: Array,
        edge_index: Array | None = None,
        *,
        threshold: Level | None = None,
        num_vertices: int | None = None,
        vertex_values: Array | None = None,
        batch: Array | None = None,
        times: Times = None,
        lengths: Lengths = None,
    ) -> Barcode:
        """Take `([batch,] frames, edges)`. The other arguments, if given, replace the module's own."""
        edge_index = self.edge_index if edge_index is None else edge_index
        if edge_index is None:
            raise ValueError("edge_index is missing: give it to GraphZigzag or to the call")
        keywords = self._keywords(times, lengths, threshold)
        keywords["num_vertices"] = self.num_vertices if num_vertices is None else num_vertices
        return graph_zigzag(
            weights, edge_index, vertex_values=vertex_values, cliques=self.cliques, batch=batch, **keywords
        )


class CloudZigzag(_Layer):
    """`diffzag.cloud_zigzag`."""

    def __init__(
        self,
        radius: float | Array,
        *,
        dims: Dims = (0, 1),
        times: Times = None,
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(Options(dims, coefficients=coefficients, cycles=cycles, max_cells=max_cells))
        frame_radii(radius, None, torch.float64)
        if times is not None:
            stamps(times, torch.float64)
        self.radius = radius
        self.times = times

    def forward(self, clouds: Iterable[Array] | Tensor, *, times: Times = None) -> Barcode:
        """Take a cloud per frame, or `([batch,] frames, points, coordinates)`. `times` replace the module's own."""
        return cloud_zigzag(clouds, self.radius, self.times if times is None else times, **self._options())

    def extra_repr(self) -> str:
        return f"radius={self.radius}, {self._describe_options()}"


class EventZigzag(_Layer):
    """`diffzag.event_zigzag`, on fixed simplices."""

    def __init__(
        self,
        simplices: Simplices,
        end: float | nn.Parameter | None = None,
        *,
        dims: Dims = (0, 1),
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(Options(dims, coefficients=coefficients, cycles=cycles, max_cells=max_cells))
        self.simplices = simplex_array(simplices).copy()
        self.end = None if end is None else _held(end, checks.number(end, "end"), "end")

    def forward(self, times: Sequence[Array] | Array) -> Barcode:
        """Take `([batch,] simplices, width)`, or a list of times for each simplex."""
        return event_zigzag(self.simplices, times, self.end, **self._options())

    def extra_repr(self) -> str:
        end = None if self.end is None else checks.number(self.end, "end")
        return f"{len(self.simplices)} simplices, end={end}, {self._describe_options()}"


class _PerFrame(_Layer):
    def __init__(
        self,
        complex: Complex,
        floor: float | nn.Parameter,
        *,
        dims: Dims = (0, 1),
        coefficients: int = 2,
        cycles: bool = False,
        max_cells: int = DEFAULT_MAX_CELLS,
    ) -> None:
        super().__init__(Options(dims, coefficients=coefficients, cycles=cycles, max_cells=max_cells))
        self.complex = checks.cell_complex(complex)
        self.floor = _held(floor, checks.number(floor, "floor"), "floor")

    def extra_repr(self) -> str:
        return f"floor={checks.number(self.floor, 'floor'):g}, {self._describe_options()}"


class Persistence(_PerFrame):
    """`diffzag.persistence`."""

    def forward(self, values: Array) -> Barcode:
        """Take `([batch,] frames, cells)`, and return a barcode with one item per frame."""
        return persistence(values, self.complex, self.floor, **self._options())


class StarPersistence(_PerFrame):
    """`diffzag.star_persistence`."""

    def forward(self, x: Array) -> Barcode:
        """Take `([batch,] frames, vertices or *shape)`, and return a barcode with one item per frame."""
        return star_persistence(x, self.complex, self.floor, **self._options())
