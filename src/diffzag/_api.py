"""The names that `import diffzag` offers."""

from diffzag import nn
from diffzag._barcode import Barcode
from diffzag._barcode.cuts import Cuts
from diffzag._diagnostics.gradient import GradientCheck, check_gradient
from diffzag._diagnostics.margins import (
    Margin,
    distance_margin,
    graph_margin,
    knn_margin,
    margin,
    rips_margin,
    star_margin,
)
from diffzag._distances.distances import bottleneck_distance, wasserstein_distance
from diffzag._features.betti import betti_curve
from diffzag._features.image import persistence_image
from diffzag._features.interlayer import birth_frequency, interlayer_persistence, persistence_profile
from diffzag._features.lifetimes import entropy, longest_lifetimes
from diffzag._features.pooling import perslay
from diffzag._features.survival import survival
from diffzag._features.tents import landscape, silhouette
from diffzag._layer.classical.clouds import cloud_zigzag
from diffzag._layer.classical.persistence import persistence, star_persistence
from diffzag._layer.classical.schedule import event_zigzag
from diffzag._layer.classical.snapshots import snapshot_zigzag
from diffzag._layer.constructions.cells import star_zigzag, zigzag
from diffzag._layer.constructions.distances import distance_zigzag
from diffzag._layer.constructions.graph import graph_zigzag
from diffzag._layer.constructions.knn import knn_zigzag
from diffzag._layer.constructions.rips import rips_zigzag
from diffzag._layer.cuts import cut_depths
from diffzag._layer.stream.stream import Stream
from diffzag._losses.betti import betti_loss
from diffzag._losses.cuts import cut_loss
from diffzag._losses.lifetimes import lifetime_loss, total_persistence
from diffzag._network.outputs import layer_outputs
from diffzag._version import __version__
from diffzag.engine.complex import Complex
from diffzag.engine.limits import TooManyCells

__all__ = [
    "Barcode",
    "Complex",
    "Cuts",
    "GradientCheck",
    "Margin",
    "Stream",
    "TooManyCells",
    "__version__",
    "betti_curve",
    "betti_loss",
    "birth_frequency",
    "bottleneck_distance",
    "check_gradient",
    "cloud_zigzag",
    "cut_depths",
    "cut_loss",
    "distance_margin",
    "distance_zigzag",
    "entropy",
    "event_zigzag",
    "graph_margin",
    "graph_zigzag",
    "interlayer_persistence",
    "knn_margin",
    "knn_zigzag",
    "landscape",
    "layer_outputs",
    "lifetime_loss",
    "longest_lifetimes",
    "margin",
    "nn",
    "persistence",
    "persistence_image",
    "persistence_profile",
    "perslay",
    "rips_margin",
    "rips_zigzag",
    "silhouette",
    "snapshot_zigzag",
    "star_margin",
    "star_persistence",
    "star_zigzag",
    "survival",
    "total_persistence",
    "wasserstein_distance",
    "zigzag",
]
