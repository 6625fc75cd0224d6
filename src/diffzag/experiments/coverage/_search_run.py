"""The search for patrols that repeat, under the runner."""

import math
import sys
from collections.abc import Iterator
from functools import partial
from statistics import median
from typing import TYPE_CHECKING

import numpy as np
from hydra.utils import instantiate
from omegaconf import DictConfig, OmegaConf

from diffzag.experiments._seeds import median_seed
from diffzag.experiments.coverage._arena import Arena
from diffzag.experiments.coverage._figures import loops_figure
from diffzag.experiments.coverage._objectives import longest
from diffzag.experiments.coverage._plans import Plan
from diffzag.experiments.coverage._run import ROBOTS_MEET, Snapshot, describe_arena, make_module, write_results
from diffzag.experiments.coverage._search import PatrolSearch
from diffzag.experiments.coverage._settings import DescentSettings, Polish, StageSettings
from diffzag.training._folder import Row, write_csv
from diffzag.training._settings import checked

if TYPE_CHECKING:
    from diffzag.training import Job

_MOST_DESCENT = 0.4  # as a share of the steps


def search(cfg: DictConfig, job: "Job") -> float:
    """Search for each seed's best patrol. Returns the median over seeds of its objective, over all the frames."""
    polish = checked(cfg, StageSettings).polish
    descent = checked(cfg, DescentSettings).descent if "descent" in cfg else 0  # a user's own file may have none
    patrol = make_module(PatrolSearch, cfg, job)
    describe_arena(job, patrol.arena, ROBOTS_MEET)
    before = Snapshot.of(patrol)
    job.plan(cfg.steps, metrics=before.metrics[0])
    _fit(cfg, job, patrol, descent, polish)
    after = Snapshot.of(patrol)
    write_results(job, patrol, before, after)

    plans = patrol.best.plans()
    if job.is_main:
        seeded = zip(patrol.seeds, plans, strict=True)
        write_csv(job.folder / "patrol.csv", [row for seed, plan in seeded for row in _rows(seed, plan, patrol.arena)])
        for seed, entry in zip(patrol.seeds, after.metrics, strict=True):
            if entry["steady_wait"] == math.inf:
                print(f"Seed {seed} leaves a hole open. Try more robots or steps, or a greater reach.", file=sys.stderr)
    shown, title = median_seed(patrol.seeds, after.losses)
    job.draw("loops.png", lambda file: loops_figure(patrol.arena, plans[shown], title).savefig(file))
    return median(after.losses)


def _fit(cfg: DictConfig, job: "Job", patrol: PatrolSearch, descent: int, polish: Polish) -> None:
    """Descend on cut depths, explore with candidates that seldom replace one another, and let the best take over."""
    polishing = int(polish.share * cfg.steps)
    exploring = cfg.steps - polishing
    # The descent's long steps would undo the plans that `init` brings.
    descends = cfg.direction == "gradient" and cfg.reach > 1 and patrol.objective is not None and not cfg.get("init")
    if descends and (descending := min(descent, int(_MOST_DESCENT * cfg.steps), exploring)):
        with patrol.descending(descent):
            job.fit(patrol, steps=descending, labels={"stage": "descend"}, without=["selection"])
        exploring -= descending
    if (exploring or not polishing) and not job.stopped:
        job.fit(patrol, steps=exploring, labels={"stage": "explore"})
    if polishing and not job.stopped:
        objective = patrol.objective
        if isinstance(objective, partial) and objective.func is longest:
            objective = partial(objective, power=polish.power)
        patrol.judge_by(objective)
        configured = OmegaConf.select(cfg, "callbacks.selection")
        greedy = [instantiate(configured, share=polish.replaced, grace=0)] if configured else []
        job.fit(patrol, steps=polishing, labels={"stage": "polish"}, without=["selection"], callbacks=greedy)


def _rows(seed: int, plan: Plan, arena: Arena) -> Iterator[Row]:
    """Yield a row per robot and frame of the arena, and further until each robot is back where its first lap began."""
    laps = [len(plan.team(robot)) * plan.period for robot in range(len(plan.successor))]
    route = plan.unrolled(max(arena.frames - 1, plan.lead + 1 + max(laps)))
    for robot, lap_length in enumerate(laps):
        for frame, (x, y) in enumerate(arena.to_site(np.vstack([arena.start, route[:, robot]])).tolist()):
            lap = 0 if frame <= plan.lead else 1 + (frame - plan.lead - 1) // lap_length
            yield {"seed": seed, "robot": robot, "frame": frame, "x": x, "y": y, "lap": lap}
