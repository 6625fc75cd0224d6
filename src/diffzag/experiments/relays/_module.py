"""`Relays`: the LightningModule of the relay experiment."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

import diffzag as dz
from diffzag.engine.jit import Floats
from diffzag.experiments._descent import CutDescent, Windows, equalise
from diffzag.experiments._projection import limit_speed
from diffzag.experiments._seeds import rows_for
from diffzag.experiments.relays._data import Tracks
from diffzag.io.tracks import globe
from diffzag.training._descriptions import Description, build
from diffzag.training._errors import SettingError
from diffzag.training._module import ExperimentModule, MakeOptimizer, copy_weights
from diffzag.training.data import step_batches
from diffzag.training.schedules import Linear, Schedule

_FINER = 10
_LONGEST_UNIT = 2  # in radii: faster relays take no larger steps
_TIE_BREAK = 1e-3  # weighs the other splits against the longest


class Relays(CutDescent):
    """Relays that learn routes among recorded individuals, so that no group stays cut off for longer than a tolerance.

    Whoever is closer than the radius is linked, relays included. A *split* is a bar of degree 0 other than the longest.
    It trains as `CutDescent` describes, best with the callback `ParameterNoise(0.3)`, except that all the places that a
    cut pulls move equally far. What it measures and returns are the best routes that each seed has had.

    Args:
        tracks: the individuals.
        radius, speed, tolerance: in the tracks' units of length and time. On the globe, lengths are metres.
        relays: how many there are.
        seeds: each gives other places to start from, and a stream of noise.
        optimizer, schedule: the defaults are SGD, with steps that fall linearly from 2.5 moves.
        margin, power: those of `cut_loss`. The margin is in radii.
    """

    DEFAULT_OPTIMIZER = partial(torch.optim.SGD)
    DEFAULT_SCHEDULE = Linear(gamma0=2.5)
    # Where the tolerance is out of reach, every short window fails, and only the longer ones find the worst splits.
    LONGEST_WINDOW = 1.5

    radius: float
    speed: float
    tolerance: float
    cut_margin: float
    power: float
    unit: float

    def __init__(
        self,
        tracks: Tracks | Description,
        radius: float,
        speed: float,
        tolerance: float,
        relays: int = 3,
        seeds: Sequence[int] = (10,),
        *,
        optimizer: MakeOptimizer | Description | None = None,
        schedule: Schedule | Description | None = None,
        margin: float = 0.1,
        power: float = 2.0,
    ) -> None:
        super().__init__(seeds, optimizer, schedule)
        for name, value in {"radius": radius, "speed": speed, "tolerance": tolerance}.items():
            if not 0 < value < math.inf:
                raise SettingError(f"{name}={value}: expected a finite number above 0, in the tracks' units")
        if not isinstance(relays, Integral) or relays < 1:
            raise SettingError(f"relays={relays}: expected an integer of at least 1")
        self.tracks: Tracks = build(tracks, "tracks")
        self.radius = globe.chord(radius) if self.tracks.on_globe else radius
        self.speed = speed
        self.tolerance = tolerance
        self.cut_margin = margin
        self.power = power
        self.unit = min(speed * self.tracks.interval, _LONGEST_UNIT * radius)
        self.save_arguments(
            tracks=self.tracks,
            radius=radius,
            speed=speed,
            tolerance=tolerance,
            relays=relays,
            seeds=self.seeds,
            margin=margin,
            power=power,
        )
        self.register_places(np.stack([self._first_routes(relays, seed) for seed in self.seeds]) / self.unit)

    def _first_routes(self, relays: int, seed: int) -> Floats:
        """`(frames, relays, axes)`: each relay stands still, halfway between two recorded positions."""
        frames, _, axes = self.tracks.points.shape
        recorded = self.tracks.points[self.tracks.present].numpy(force=True)
        if not len(recorded):
            return np.zeros((frames, relays, axes))
        places = np.random.default_rng(seed).choice(recorded, (2, relays)).mean(axis=0)
        return np.tile(globe.onto_ground(places) if self.tracks.on_globe else places, (frames, 1, 1))

    def routes(self) -> Tensor:
        """`(seeds, frames, relays, axes)`: the best routes, in the coordinates of `tracks.points`."""
        return self.best_places * self.unit

    def points(self, routes: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The layer's points and `present`, with a batch item per seed, and the relays after the individuals."""
        routes = self.routes() if routes is None else routes
        points = torch.cat([self.tracks.points.expand(len(routes), -1, -1, -1), routes], dim=2)
        relays = self.tracks.present.new_ones(routes.shape[:3])
        return points, torch.cat([self.tracks.present.expand(len(routes), -1, -1), relays], dim=2)

    def barcode(self, routes: Tensor | None = None) -> dz.Barcode:
        """The components' lifetimes with these routes, by default the best."""
        points, present = self.points(routes)
        return dz.rips_zigzag(points, self.radius, present, box=self.tracks.box, dims=0, times=self.tracks.times)

    def barcode_without_relays(self) -> dz.Barcode:
        return self.barcode(self.routes()[:1, :, :0])

    @property
    def target_window(self) -> float:
        return min(self.tolerance / self.tracks.interval, len(self.tracks.times) - 1)

    def cut_losses(self, windows: Windows) -> Tensor:
        points, present = self.points(self.places * self.unit)
        cuts = dz.cut_depths(
            dz.rips_zigzag,
            points,
            self.radius,
            present,
            box=self.tracks.box,
            dims=0,
            limit=math.inf,
            movable=np.arange(points.shape[2]) >= self.tracks.points.shape[1],
            **windows._asdict(),
        )
        loss = dz.cut_loss(cuts, keep=1, power=self.power, margin=self.cut_margin * self.radius)
        return loss.view(-1) / self.radius**self.power

    def on_before_optimizer_step(self, optimizer: Optimizer) -> None:
        """Depths differ widely, so under one scale for all places only the deepest cuts would move a relay."""
        if self.places.grad is not None:
            equalise(self.places.grad, 1.0)

    def scores(self, places: Tensor) -> Tensor:
        splits = dz.longest_lifetimes(self.barcode(places * self.unit), k=8)[:, 0, 1:] / self.tracks.interval
        return splits[:, 0] + _TIE_BREAK * splits.sum(dim=1)

    def project(self, places: Floats) -> None:
        longest = self.speed * self.tracks.times.diff().numpy(force=True) / self.unit
        if self.tracks.on_globe:
            self._lift(places)
            limit_speed(places, 0.999 * longest)  # lifting them again lengthens a move a little
            self._lift(places)
        else:
            limit_speed(places, longest)

    def _lift(self, places: Floats) -> None:
        places[:] = globe.onto_ground(places.reshape(-1, 3) * self.unit).reshape(places.shape) / self.unit

    def train_dataloader(self) -> Iterable[int]:
        """The tracks are part of the module, so each batch is its own number."""
        return step_batches(self.trainer, int, epochs=True)

    def val_dataloader(self) -> Iterable[int]:
        return range(1)

    def validation_step(self, *_: Any) -> None:
        for name, values in self.measure().items():
            self.log_mean(name, values.mean().item())

    @torch.no_grad()
    def measure(self) -> dict[str, Tensor]:
        """The longest split, and the time by which all splits together outlast the tolerance, each `(seeds,)`."""
        bars = self.barcode()
        longest, second = dz.longest_lifetimes(bars, k=2)[:, 0].unbind(dim=1)
        excess = dz.lifetime_loss(bars, self.tolerance, power=1)[:, 0] - (longest - self.tolerance).relu()
        return {"longest_split": second, "time_over_tolerance": excess.relu()}

    @torch.no_grad()
    def evaluate(self) -> list[dict[str, float]]:
        """Each seed's entry of `metrics.json`."""
        moves = self.routes().diff(dim=1).norm(dim=3)
        metrics = self.measure() | {
            "longest_split_fine": dz.longest_lifetimes(self._fine_barcode(), k=2)[:, 0, 1],
            "top_speed": (moves / self.tracks.times.diff()[:, None]).amax(dim=(1, 2)),
        }
        return [{name: values[seed].item() for name, values in metrics.items()} for seed in range(len(self.seeds))]

    def _fine_barcode(self) -> dz.Barcode:
        """The barcode at ten times as many time stamps. An individual who comes or goes does so halfway, standing."""
        points, present = self.points()
        stamp = torch.arange(_FINER * (points.shape[1] - 1) + 1, device=points.device)
        earlier = (stamp // _FINER).clamp(max=points.shape[1] - 2)
        share = (stamp - _FINER * earlier).double() / _FINER
        nearest = earlier + (share > 0.5)
        moving = torch.lerp(points[:, earlier], points[:, earlier + 1], share[:, None, None])
        is_moving = present[:, earlier] & present[:, earlier + 1]
        box = self.tracks.box
        if box is not None:  # wrapped positions jump, so only the relays can be interpolated
            is_moving[..., : self.tracks.points.shape[1]] = False
            box = box[nearest] if box.ndim == 3 else box
        times = torch.lerp(self.tracks.times[earlier], self.tracks.times[earlier + 1], share)
        fine = moving.where(is_moving[..., None], points[:, nearest])
        return dz.rips_zigzag(fine, self.radius, present[:, nearest], box=box, dims=0, times=times)

    def start_from(self, other: ExperimentModule) -> None:
        """Take the best routes of other relays. `blank` tracks take the other's too."""
        if not isinstance(other, Relays):
            raise SettingError(f"a {type(other).__name__} has no routes for Relays to start from")
        if not self.tracks.present.any():
            copy_weights(other.tracks.state_dict(), self.tracks)
        places = rows_for(self.seeds, other.best_places, other.seeds) * (other.unit / self.unit)
        copy_weights(self.state_dict() | {"places": places, "best_places": places}, self)
        self.best_scores.fill_(math.inf)
