"""The benchmark inputs, and the layer's whole call on each: tensor to barcode to the gradient of a loss."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

import diffzag as dz
from diffzag.engine import pairing


@dataclass
class Workload:
    """An input and how to turn it into a barcode. `structure` is the edge list or the complex, where there is one."""

    x: Tensor
    threshold: float
    layer: Callable[[Tensor], dz.Barcode]
    structure: np.ndarray | dz.Complex | None = None

    def step(self) -> dz.Barcode:
        """Forward, and backward from the sum of squared lengths."""
        self.x.grad = None
        bars = self.layer(self.x)
        (bars.death - bars.birth).square().sum().backward()
        return bars

    @property
    def call(self) -> tuple[Callable[..., dz.Barcode], tuple[Any, ...]]:
        """The construction, and its arguments after the frames."""
        if self.structure is None:
            return dz.rips_zigzag, (self.threshold,)
        if isinstance(self.structure, dz.Complex):
            return dz.star_zigzag, (self.structure, self.threshold)
        return dz.graph_zigzag, (torch.tensor(self.structure.T), self.threshold)

    def streamed(self) -> list[dz.Barcode]:
        """The bars of a stream that takes ten frames at a time."""
        construction, arguments = self.call
        stream = dz.Stream(construction, *arguments)
        return [*map(stream.push, self.x.split(10)), stream.close()]


def count_events(workload: Workload) -> int:
    """The number of entries and exits of cells."""
    with patch.object(pairing, "pair", wraps=pairing.pair) as pair:
        workload.layer(workload.x)
    return sum(len(call.args[0].order.event) for call in pair.call_args_list)


def _leaf(array: np.ndarray) -> Tensor:
    return torch.tensor(array, requires_grad=True)


def _noise(rng: np.random.Generator, shape: tuple[int, ...], widths: tuple[float, ...]) -> np.ndarray:
    """Periodic Gaussian noise of unit variance, smoothed along each axis."""
    smooth = gaussian_filter(rng.standard_normal(shape), widths, mode="wrap")
    return smooth / smooth.std()


def coverage(batch: int | None = None) -> Workload:
    """The first step of the coverage experiment: 16 sensors and three robots on random walks, at 88 time stamps."""
    stamps = np.arange(88) / 3
    points = np.empty((batch or 1, 88, 19, 2))
    points[:, :, :16] = list(product(range(4), repeat=2))
    for item, robot in product(range(len(points)), range(16, 19)):
        rng, walk = np.random.default_rng([item, robot]), [1.5 + 1.5j]
        while len(walk) < 30:
            ahead = walk[-1] + np.exp(2j * np.pi * rng.random())
            if 0 <= ahead.real <= 3 and 0 <= ahead.imag <= 3:
                walk.append(ahead)
        path = np.interp(stamps, np.arange(30), walk)
        points[item, :, robot] = np.column_stack([path.real, path.imag])
    times = torch.tensor(stamps)
    return Workload(_leaf(points if batch else points[0]), 1.05, lambda x: dz.rips_zigzag(x, 1.05, times=times))


def graph(vertices: int = 2000, frames: int = 100) -> Workload:
    """A random graph of mean degree ten, whose edge weights drift."""
    rng = np.random.default_rng(0)
    pairs = rng.integers(0, vertices, (5 * vertices, 2))
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    weights, edge_index = _noise(rng, (frames, len(pairs)), (2, 0)), torch.tensor(pairs.T)
    return Workload(_leaf(weights), 0.8, lambda x: dz.graph_zigzag(x, edge_index, 0.8, vertices), pairs)


def swarm(points: int = 1000, frames: int = 100, seed: int = 0) -> Workload:
    """Points at unit density in the plane, each wandering about its home."""
    rng = np.random.default_rng(seed)
    homes = rng.uniform(0, np.sqrt(points), (points, 2))
    positions = homes + 0.7 * _noise(rng, (frames, points, 2), (6, 0, 0))
    return Workload(_leaf(positions), 1.3, lambda x: dz.rips_zigzag(x, 1.3))


def field(side: int = 64, frames: int = 32, triangulated: bool = False, seed: int = 0) -> Workload:
    """A smooth random video, cut at its mean."""
    video = _noise(np.random.default_rng(seed), (frames, side, side), (2, 2, 2))
    if triangulated:
        corners = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
        K = dz.Complex.from_simplices((corners + np.array([[0, 1, side + 1], [0, side, side + 1]])).reshape(-1, 3))
        video = video.reshape(frames, -1)
    else:
        K = dz.Complex.grid((side, side))
    return Workload(_leaf(video), 0.0, lambda x: dz.star_zigzag(x, K, 0.0), K)


def masks(side: int = 256, frames: int = 50) -> np.ndarray:
    """A binary video of blobs that drift, merge and split, as a segmentation gives."""
    return _noise(np.random.default_rng(0), (frames, side, side), (3, 6, 6)) > 0.5


def layers(points: int = 10_000, frames: int = 33, axes: int = 512, k: int = 10) -> Workload:
    """Float32 features that change a little from layer to layer, with variances that fall off as 1 / rank."""
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(frames, points, axes, generator=generator)
    x *= torch.arange(1, axes + 1).rsqrt()
    for frame in range(1, frames):
        x[frame] = 0.95 * x[frame - 1] + (1 - 0.95**2) ** 0.5 * x[frame]
    return Workload(x.requires_grad_(), 1.0, lambda x: dz.knn_zigzag(x, k, dims=1, between="intersection"))
