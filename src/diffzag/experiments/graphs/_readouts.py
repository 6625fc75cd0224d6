"""Read-outs, which turn a field into the reader's images: `(graphs, frames, channels, size, size)`."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

import diffzag as dz
from diffzag.experiments.graphs._drawing import can_draw, draw_frames
from diffzag.experiments.graphs._graphs import FixedGraphs, Graphs


class Readout(Protocol):
    def __call__(self, graphs: Graphs, field: Tensor) -> Tensor: ...


@dataclass(frozen=True)
class ZigzagImages:
    """Four images of each graph's zigzag barcode.

    Attributes:
        threshold: a vertex is present while the field is above it.
        resolution: pixels along each axis.
        bandwidth: the Gaussians' standard deviation, as a fraction of an axis.
    """

    threshold: float = 0.5
    resolution: int = 20
    bandwidth: float = 0.1

    @property
    def image_shape(self) -> tuple[int, int]:
        return 4, self.resolution

    def __call__(self, graphs: Graphs, field: Tensor) -> Tensor:
        return self.images(graphs.zigzag(field, self.threshold), graphs.num_frames)

    def images(self, bars: dz.Barcode, frames: int) -> Tensor:
        return _four_images(bars, -1, frames + 1, 1, self.resolution, self.bandwidth)[:, None]


@dataclass(frozen=True)
class FrameImages:
    """Four images of each frame's ordinary barcode. The axes are field values; the cap is the same share of them."""

    resolution: int = 20
    bandwidth: float = 0.1

    @property
    def image_shape(self) -> tuple[int, int]:
        return 4, self.resolution

    def __call__(self, graphs: Graphs, field: Tensor) -> Tensor:
        bars = dz.Barcode.cat(graphs.frame_barcodes(field))
        cap = 1 / (graphs.num_frames + 1)
        return _four_images(bars, 0, 1, cap, self.resolution, self.bandwidth).unflatten(0, (-1, graphs.num_frames))

    def distinct(self, graphs: FixedGraphs, field: Tensor) -> tuple[Tensor, Tensor]:
        """`images, index` such that `images[index]` is the read-out, with a repeated frame drawn only once.

        The field must be the same function of its parameters on all the frames of a graph that have the same inputs.
        """
        first, index = graphs.distinct_frames()
        (bars,) = graphs.frame_barcodes(field.flatten(0, 1).index_select(0, first))
        options = 1 / (graphs.num_frames + 1), self.resolution, self.bandwidth
        return draw_frames(bars, *options) if can_draw(field) else _four_images(bars, 0, 1, *options), index


class MeanPooling:
    """No topology: each frame's image is one pixel, the mean of the field over the vertices."""

    image_shape = 1, 1

    def __call__(self, graphs: Graphs, field: Tensor) -> Tensor:
        return graphs.mean(field)[:, :, None, None, None]


mean_pooling = MeanPooling()  # the name under which saved classifiers of version 0.1 hold it


def _four_images(bars: dz.Barcode, start: float, span: float, cap: float, resolution: int, bandwidth: float) -> Tensor:
    """Degrees 0 and 1, each weighted by persistence and by capped persistence."""
    weights = ["persistence", "capped"]
    ranges = (start, start + span), (0, span)
    return dz.persistence_image(bars, *ranges, resolution, sigma=bandwidth * span, weight=weights, cap=cap).flatten(
        1, 2
    )
