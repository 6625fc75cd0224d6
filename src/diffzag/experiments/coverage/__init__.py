"""Robots that learn to patrol the holes of a sensor network. See docs/coverage.md."""

from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._cuts import CutPatrol
from diffzag.experiments.coverage._module import Patrol
from diffzag.experiments.coverage._objectives import count, lifetime, longest, steep_lifetime
from diffzag.experiments.coverage._run import run, run_cuts
from diffzag.experiments.coverage._search import PatrolSearch
from diffzag.experiments.coverage._search_run import search

__all__ = [
    "Arena",
    "CutPatrol",
    "Patrol",
    "PatrolSearch",
    "count",
    "lifetime",
    "longest",
    "run",
    "run_cuts",
    "search",
    "steep_lifetime",
]
