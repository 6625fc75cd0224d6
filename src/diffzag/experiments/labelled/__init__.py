"""Learning classes or numbers from labelled recordings, and predicting them for new ones. See docs/labelled.md."""

from diffzag.experiments.labelled._data import LabelledRecordings
from diffzag.experiments.labelled._layer import RecordingZigzag
from diffzag.experiments.labelled._module import RecordingModel
from diffzag.experiments.labelled._networks import MLP, FrameBetti, LinearMap
from diffzag.experiments.labelled._reader import Reader
from diffzag.experiments.labelled._run import run

__all__ = ["MLP", "FrameBetti", "LabelledRecordings", "LinearMap", "Reader", "RecordingModel", "RecordingZigzag", "run"]
