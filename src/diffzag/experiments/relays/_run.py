"""The relay experiment under the runner: read the tracks, train, and write the routes and their figures."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

import diffzag as dz
from diffzag.experiments._seeds import median_seed
from diffzag.experiments.relays import _figures
from diffzag.experiments.relays._data import Tracks
from diffzag.experiments.relays._module import Relays
from diffzag.io.tracks import globe
from diffzag.io.windows import parse_length
from diffzag.training._errors import SettingError
from diffzag.training._folder import Row, write_csv
from diffzag.training._settings import bounded, checked, given_path, require

if TYPE_CHECKING:
    from diffzag.training import Job


@dataclass
class Settings:
    """conf/experiment/relays.yaml describes these."""

    relays: int = bounded(at_least=1)
    margin: float = bounded(at_least=0)
    power: float = bounded(above=0)


def run(cfg: DictConfig, job: "Job") -> float:
    """Train every seed as one batch. Returns the median over seeds of the longest split."""
    settings = checked(cfg, Settings)
    options: Any = OmegaConf.to_container(cfg.tracks, resolve=True)
    if options["path"] is None:
        raise SettingError("give a file of tracks, as in tracks.path=examples/data/herds.csv")
    tracks = Tracks.from_file(**options | {"path": given_path(options["path"])})
    relays = Relays(
        tracks,
        require(cfg, "radius", float, above=0),
        _speed(cfg, tracks),
        _duration(cfg.tolerance, "tolerance", tracks),
        settings.relays,
        job.seeds,
        optimizer=cfg.optimizer,
        schedule=cfg.schedule,
        margin=settings.margin,
        power=settings.power,
    )
    job.initialize(relays)
    initial = relays.evaluate()
    job.plan(cfg.steps, metrics=initial[0])
    job.fit(relays, steps=cfg.steps)
    final = relays.evaluate()
    for seed, before, after in zip(relays.seeds, initial, final, strict=True):
        job.record(seed=seed, initial=before, final=after)
    alone = relays.barcode_without_relays()
    job.summarize({"longest_split_without_relays": dz.longest_lifetimes(alone, k=2)[0, 0, 1]})

    splits = [entry["longest_split"] for entry in final]
    bars = relays.barcode()
    if job.is_main:
        write_csv(job.folder / "relays.csv", list(_rows(relays)))
        bars.to_csv(job.folder / "barcodes.csv")
        if min(splits) > relays.tolerance:
            print("A split outlasts the tolerance. Try more relays or steps, or faster relays.", file=sys.stderr)
    shown, title = median_seed(relays.seeds, splits)
    scene = _figures.Scene.of(relays, shown)
    job.draw("routes.png", lambda file: _figures.routes_figure(scene, title).savefig(file))
    job.draw("barcode.png", lambda file: _figures.barcode_figure(alone, bars[shown], relays, title).savefig(file))
    job.draw("relays.gif", lambda file: _figures.save_animation(scene, title, file))
    return median(splits)


def _duration(given: Any, name: str, tracks: Tracks) -> float:
    """Return a number in the file's units of time, or the seconds of a duration such as `12h`."""
    if given is None:
        raise SettingError(f"{name}=null: give a time in the file's units, or like 12h if the file has dates")
    length, is_in_seconds = parse_length(given, name)
    if is_in_seconds and not tracks.dated:
        raise SettingError(f"{name}={given}: the file's times are numbers without a unit, so give a number")
    return length


def _speed(cfg: DictConfig, tracks: Tracks) -> float:
    """Return a number in the file's units, or a length per duration such as `2000/1h`."""
    length, slash, duration = str(cfg.speed).partition("/")
    if not slash:
        return require(cfg, "speed", float, above=0)
    try:
        return float(length) / _duration(duration if duration[:1].isdigit() else f"1{duration}", "speed", tracks)
    except ValueError as error:
        raise SettingError(f"speed={cfg.speed}: expected a number, or like 2000/1h if the file has dates") from error


def _rows(relays: Relays) -> Iterator[Row]:
    tracks = relays.tracks
    routes = relays.routes().numpy(force=True)
    names = ("lon", "lat") if tracks.on_globe else ("x", "y", "z")
    times = tracks.times.tolist()
    if tracks.dated:
        times = [f"{np.datetime64(round(1e6 * time), 'us')}Z".replace(".000000", "") for time in times]
    for seed, own in zip(relays.seeds, globe.to_degrees(routes) if tracks.on_globe else routes, strict=True):
        for relay, route in enumerate(own.swapaxes(0, 1).tolist()):
            for time, place in zip(times, route, strict=True):
                yield {"seed": seed, "relay": relay, "time": time, **dict(zip(names, place, strict=False))}
