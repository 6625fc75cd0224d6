"""Relays that learn routes among recorded tracks, so that no group stays cut off for long. See docs/cuts.md."""

from diffzag.experiments.relays._data import Tracks
from diffzag.experiments.relays._module import Relays
from diffzag.experiments.relays._run import run

__all__ = ["Relays", "Tracks", "run"]
