"""Classifying temporal graphs through the barcode of a learned field. See docs/classification.md."""

from diffzag.experiments.graphs._data import FieldImages, FigureEights, TemporalGraphs
from diffzag.experiments.graphs._module import GraphClassifier
from diffzag.experiments.graphs._networks import ActivityField, LearnedField, SignalField
from diffzag.experiments.graphs._readouts import FrameImages, MeanPooling, ZigzagImages
from diffzag.experiments.graphs._run import run_figure_eights, run_temporal_graphs

__all__ = [
    "ActivityField",
    "FieldImages",
    "FigureEights",
    "FrameImages",
    "GraphClassifier",
    "LearnedField",
    "MeanPooling",
    "SignalField",
    "TemporalGraphs",
    "ZigzagImages",
    "run_figure_eights",
    "run_temporal_graphs",
]
