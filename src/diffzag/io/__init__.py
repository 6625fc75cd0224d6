"""Readers that turn users' files into the layer's inputs, with the original names and times."""

from diffzag.io.contacts import Contacts, read_contacts
from diffzag.io.dialect import Dialect
from diffzag.io.fields.reader import Field, read_field
from diffzag.io.points import Points, read_points
from diffzag.io.report import ReadError, Summary
from diffzag.io.trajectories import Trajectories, read_trajectories
from diffzag.io.tudataset import TemporalGraph, read_tudataset

__all__ = [
    "Contacts",
    "Dialect",
    "Field",
    "Points",
    "ReadError",
    "Summary",
    "TemporalGraph",
    "Trajectories",
    "read_contacts",
    "read_field",
    "read_points",
    "read_trajectories",
    "read_tudataset",
]
