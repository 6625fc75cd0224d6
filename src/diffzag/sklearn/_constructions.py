"""Constructions as transformers from samples to bars. Their parameters are the arguments of the functions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_non_negative

from diffzag._barcode import Barcode
from diffzag._layer.axis import Times
from diffzag._layer.classical.clouds import cloud_zigzag
from diffzag._layer.classical.persistence import persistence, star_persistence
from diffzag._layer.classical.schedule import event_zigzag
from diffzag._layer.classical.snapshots import snapshot_zigzag
from diffzag._layer.constructions.cells import star_zigzag, zigzag
from diffzag._layer.constructions.distances import distance_zigzag
from diffzag._layer.constructions.graph import graph_zigzag
from diffzag._layer.constructions.knn import knn_zigzag
from diffzag._layer.constructions.rips import rips_zigzag
from diffzag._torch import checks
from diffzag._torch.checks import Between, Boundary, Dims
from diffzag.engine.complex import Complex
from diffzag.engine.limits import DEFAULT_MAX_CELLS
from diffzag.io import Contacts, Field, Trajectories
from diffzag.sklearn._base import Construction, as_frames, with_axes
from diffzag.sklearn._recordings import ReadsFiles


@dataclass(eq=False, repr=False, kw_only=True)
class _Limited(Construction):
    dims: Dims = (0, 1)
    coefficients: int = 2
    max_cells: int = DEFAULT_MAX_CELLS


@dataclass(eq=False, repr=False, kw_only=True)
class _Framed(_Limited):
    """A table's row holds flattened frames of `frame_shape`, by default those of the complex or one number each."""

    times: Times = None
    frame_shape: Sequence[int] | None = None

    def _unflatten(self, table: NDArray[Any]) -> NDArray[Any]:
        return as_frames(table, self._default_frame() if self.frame_shape is None else self.frame_shape)

    def _default_frame(self) -> Sequence[int]:
        warnings.warn(
            f"{type(self).__name__} got a table and no frame_shape, so each frame holds a single point",
            UserWarning,
            stacklevel=2,
        )
        return 1, 1


@dataclass(eq=False, repr=False, kw_only=True)
class _Interpolated(_Framed):
    boundary: Boundary = "clip"
    between: Between = None
    snap: bool = False


@dataclass(eq=False, repr=False)
class Zigzag(_Interpolated):
    """`diffzag.zigzag` of samples `(frames, cells)`. Without a complex, each column is a vertex on its own."""

    complex: Complex | None = None
    threshold: float = 0.0

    def _default_frame(self) -> Sequence[int]:
        return (1 if self.complex is None else len(self.complex),)

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        return zigzag(with_axes(x, "frames", "cells"), **_with_vertices(options, x.shape[-1]))


@dataclass(eq=False, repr=False)
class StarZigzag(ReadsFiles, _Interpolated):
    """`diffzag.star_zigzag` of samples `(frames, vertices)` or `(frames, *shape)`; by default on a frame's grid."""

    _result = Field
    complex: Complex | None = None
    threshold: float = 0.0

    def _default_frame(self) -> Sequence[int]:
        return (1,) if self.complex is None else _vertex_shape(self.complex)

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        complex = options.pop("complex")
        complex = Complex.grid(x.shape[2:] or (1,)) if complex is None else complex
        return star_zigzag(with_axes(x, "frames", *map(str, _vertex_shape(complex))), complex, **options)

    def _recording(self, recording: Field, **options: Any) -> Barcode:
        if self.complex is None:
            options["complex"] = recording.complex()
        return star_zigzag(recording.values, **options)


@dataclass(eq=False, repr=False)
class GraphZigzag(ReadsFiles, _Interpolated):
    """`diffzag.graph_zigzag` of samples `(frames, edges)`; without `edge_index`, of matrices `(frames, n, n)`."""

    _result = Contacts
    edge_index: ArrayLike | None = None
    threshold: float = 0.0
    num_vertices: int | None = None
    cliques: bool = False

    def _default_frame(self) -> Sequence[int]:
        return super()._default_frame() if self.edge_index is None else np.shape(self.edge_index)[-1:]

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        if self.edge_index is not None:
            return graph_zigzag(with_axes(x, "frames", "edges"), **options)
        if x.ndim != 4 or x.shape[2] != x.shape[3]:
            raise ValueError(
                f"without edge_index, each sample of X must have the shape (frames, n, n); got {x.shape[1:]}"
            )
        options |= {"edge_index": np.indices(x.shape[2:]).reshape(2, -1)}
        return graph_zigzag(x.reshape(*x.shape[:2], -1), **options)

    def _recording(self, recording: Contacts, **options: Any) -> Barcode:
        if self.edge_index is not None:
            raise ValueError("contacts bring their own edges, so edge_index must be None")
        options |= {"edge_index": recording.edge_index, "num_vertices": self.num_vertices or recording.num_vertices}
        return graph_zigzag(recording.weights, **options)


@dataclass(eq=False, repr=False)
class RipsZigzag(ReadsFiles, _Interpolated):
    """`diffzag.rips_zigzag` of samples `(frames, points, coordinates)`. A point is absent where it has a NaN."""

    _result = Trajectories
    radius: float = 1.0
    box: ArrayLike | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        present = ~np.isnan(with_axes(x, "frames", "points", "coordinates")).any(axis=3)
        return rips_zigzag(x, present=None if present.all() else present, **options)

    def _recording(self, recording: Trajectories, **options: Any) -> Barcode:
        if self.box is None:
            options["box"] = recording.box
        return rips_zigzag(recording.points, present=recording.present, **options)


@dataclass(eq=False, repr=False)
class DistanceZigzag(_Interpolated):
    """`diffzag.distance_zigzag` of samples `(frames, n, n)`."""

    radius: float = 1.0

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        return distance_zigzag(with_axes(x, "frames", "n", "n"), **options)


@dataclass(eq=False, repr=False)
class KnnZigzag(ReadsFiles, _Interpolated):
    """`diffzag.knn_zigzag` of samples `(frames, points, coordinates)`."""

    _result = Trajectories
    k: int = 5

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        if with_axes(x, "frames", "points", "coordinates").shape[2] == 1:  # A lone point has no neighbours to rank.
            del options["k"]
            return rips_zigzag(x, 1.0, **options)
        return knn_zigzag(x, **options)

    def _recording(self, recording: Trajectories, **options: Any) -> Barcode:
        if recording.box is not None or not recording.present.all():
            raise ValueError("KnnZigzag needs every individual in every frame, and no periodic box; use RipsZigzag")
        return self._sample(recording.points, **options)


@dataclass(eq=False, repr=False)
class CloudZigzag(ReadsFiles, _Framed):
    """`diffzag.cloud_zigzag` of samples that are lists of clouds, or `(frames, points, coordinates)`."""

    _result = Trajectories
    radius: float | Sequence[float] = 1.0

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        return cloud_zigzag(with_axes(x, "frames", "points", "coordinates"), **options)

    def _sample(self, sample: Any, **options: Any) -> Barcode:
        return cloud_zigzag(list(sample), **options)

    def _recording(self, recording: Trajectories, **options: Any) -> Barcode:
        if recording.box is not None:
            raise ValueError("CloudZigzag has no periodic box; use RipsZigzag")
        clouds = [points[present] for points, present in zip(recording.points, recording.present, strict=True)]
        return cloud_zigzag(clouds, **options)


@dataclass(eq=False, repr=False)
class SnapshotZigzag(_Framed):
    """`diffzag.snapshot_zigzag` of lists of complexes, or of samples `(frames, simplices, width)` padded with -1."""

    between: Between = "union"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.positive_only = True
        return tags

    def _unflatten(self, table: NDArray[Any]) -> NDArray[Any]:
        if self.frame_shape is None:
            check_non_negative(table, type(self).__name__)
        return super()._unflatten(table)

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        if not np.isfinite(with_axes(x, "frames", "simplices", "width")).all() or (x % 1).any() or (x < -1).any():
            raise ValueError("X must hold vertices, which are whole numbers from 0 up, and -1 as padding")
        samples = ([[row[row >= 0] for row in frame if row.max() >= 0] for frame in each] for each in x.astype(int))
        return Barcode.cat(snapshot_zigzag(frames, **options) for frames in samples)

    def _sample(self, sample: Any, **options: Any) -> Barcode:
        if isinstance(sample, np.ndarray):
            return self._batch(sample[None], **options)
        return snapshot_zigzag(sample, **options)


@dataclass(eq=False, repr=False)
class EventZigzag(_Limited):
    """`diffzag.event_zigzag` of samples that are the `times` of the same simplices; by default of lone vertices.

    A table has the one time at which each simplex enters. Without `end`, each sample ends at its own latest time.
    """

    simplices: Any = None
    end: float | None = None

    def _unflatten(self, table: NDArray[Any]) -> NDArray[Any]:
        return table[..., None]

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        return Barcode.cat(self._sample(times, **options) for times in with_axes(x, "simplices", "times"))

    def _sample(self, sample: Any, **options: Any) -> Barcode:
        if self.simplices is None:
            options |= {"simplices": np.arange(len(sample))[:, None]}
        return event_zigzag(times=sample, **options)


@dataclass(eq=False, repr=False)
class Persistence(_Limited):
    """`diffzag.persistence` of samples `(cells,)`, each one frame. Without a complex, each column is a lone vertex."""

    complex: Complex | None = None
    floor: float = 0.0

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        return persistence(with_axes(x, "cells"), **_with_vertices(options, x.shape[-1]))


@dataclass(eq=False, repr=False)
class StarPersistence(_Limited):
    """`diffzag.star_persistence` of samples that are each one frame, such as an image; by default on its grid."""

    complex: Complex | None = None
    floor: float = 0.0

    def _unflatten(self, table: NDArray[Any]) -> NDArray[Any]:
        shape = table.shape[1:] if self.complex is None else _vertex_shape(self.complex)
        return table.reshape(-1, *shape) if table.shape[1] == np.prod(shape) else table

    def _batch(self, x: NDArray[Any], **options: Any) -> Barcode:
        complex = options.pop("complex")
        complex = Complex.grid(x.shape[1:]) if complex is None else complex
        return star_persistence(with_axes(x, *map(str, _vertex_shape(complex))), complex, **options)


def _vertex_shape(complex: Complex) -> tuple[int, ...]:
    return checks.cell_complex(complex).shape or (complex.num_vertices,)


def _with_vertices(options: dict[str, Any], count: int) -> dict[str, Any]:
    """The options, with `count` lone vertices in place of a missing complex."""
    if options["complex"] is not None:
        return options
    return options | {"complex": Complex.from_simplices([(vertex,) for vertex in range(count)])}
