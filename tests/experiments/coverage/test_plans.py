import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import diffzag as dz
from diffzag.experiments._descent import Windows
from diffzag.experiments.coverage import Arena, _mutations
from diffzag.experiments.coverage._closing import closing_loss
from diffzag.experiments.coverage._drawing import waiting_times
from diffzag.experiments.coverage._holes import filled
from diffzag.experiments.coverage._motion import positions_at, with_sensors
from diffzag.experiments.coverage._plans import Plan
from diffzag.experiments.coverage._population import Population
from diffzag.experiments.coverage._steady import longest_fine_bar, steady_wait

LATTICE = Arena.lattice()
TOUR = 0.5 + np.array([(1, 1), (1, 0), (0, 0), (0, 1), (0, 2), (1, 2), (2, 2), (2, 1), (2, 0), (2, 1)])
# On a straight pass at the stamps 0, 1/3 and 2/3 from a hole's centre, the triangles' diameters are interpolated.
NEAR, FAR = max(1, math.hypot(0.5 + 1 / 3, 0.5)), math.hypot(0.5 + 2 / 3, 0.5)
FILLED_FOR = 2 * (1 + (1.05 - NEAR) / (FAR - NEAR)) / 3
CORRIDOR = Arena([(x, y) for x in range(6) for y in range(3) if x in (0, 5) or y != 1], 1.05)


def on_the_tour(robots):
    period = len(TOUR) // robots
    return Plan(TOUR.reshape(robots, period, 2).swapaxes(0, 1).copy(), 0, period, np.roll(np.arange(robots), -1))


def test_robots_that_succeed_one_another_share_a_loop():
    route = on_the_tour(2).unrolled(25)
    assert np.array_equal(route, TOUR[(np.arange(25)[:, None] + [0, 5]) % 10])


@pytest.mark.parametrize("robots", [1, 2, 5])
def test_the_steady_wait_is_counted_across_the_end_of_a_lap(robots):
    assert steady_wait(on_the_tour(robots), LATTICE) == pytest.approx(10 / robots - FILLED_FOR)


def test_loops_that_miss_a_hole_wait_for_ever():
    assert steady_wait(Plan(TOUR[:2, None].copy(), 0, 2, np.array([0])), LATTICE) == math.inf


def test_finer_stamps_approach_the_exact_wait():
    exact = 5 - 2 * (math.sqrt(1.05**2 - 0.25) - 0.5)
    assert longest_fine_bar(on_the_tour(2).unrolled(30), LATTICE) == pytest.approx(exact, abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 5), st.integers(5, 14), st.sampled_from([0.3, 1.0, 1.8]))
def test_mutated_plans_stay_closed_in_the_box_and_at_speed(seed, robots, rows, speed):
    window = Arena.lattice(speed=speed).retimed(frames=rows + 1)
    population, generator = Population(window, robots, [seed], 12), np.random.default_rng(seed)
    for _ in range(8):
        population.mutate([generator], torch.arange(12)[None] < 3)
        assert population.exact.sum() >= 6
        for plan, is_exact in zip(population.plans(), population.exact[0], strict=True):
            assert sorted(plan.successor) == list(range(robots))
            assert plan.lead >= 0
            assert 2 <= plan.period <= (rows - 1 - plan.lead) / 2
            path = np.vstack([np.tile(window.start, (1, robots, 1)), plan.unrolled(40)])
            assert ((path >= 0) & (path <= 3)).all()
            assert not is_exact or np.linalg.norm(np.diff(path, axis=0), axis=2) == pytest.approx(speed, rel=1.01e-6)


def test_a_new_approach_leads_onto_the_same_loops():
    for seed in range(20):
        waypoints = np.vstack([on_the_tour(2).waypoints, np.zeros((11, 2, 2))])
        plan = _mutations.branched(on_the_tour(2)._replace(waypoints=waypoints), np.random.default_rng(seed), LATTICE)
        if np.array_equal(plan.loop % 1, np.full_like(plan.loop, 0.5)):  # not retimed
            assert np.linalg.norm(np.diff(plan.unrolled(30)[plan.lead :], axis=0), axis=2) == pytest.approx(1)


def lacking_reach(robots, arena, limit):
    points = torch.cat([torch.tensor(arena.sensors).expand(*robots.shape[:2], -1, -1), robots], dim=2)
    return closing_loss(points, arena, Windows(robots.shape[1] - 1), limit).sum() / arena.radius


def test_one_robot_needs_the_reach_of_each_holes_furthest_corner():
    robots = torch.tensor([[[[1.4, 1.3]], [[0.6, 0.45]]]], dtype=torch.float64, requires_grad=True)
    centres = np.array([hole.centroid.coords[0] for hole in LATTICE.holes])
    furthest = np.hypot(*(np.abs(centres[:, None] - robots[0, :, 0].detach().numpy()) + 0.5).T).min(axis=0)
    assert lacking_reach(robots, LATTICE, 1.0).item() == pytest.approx((furthest / 1.05 - 1).clip(0, 1).sum())
    assert torch.autograd.gradcheck(lambda x: lacking_reach(x, LATTICE, 1.0), robots)


def test_the_pull_brings_robots_together_to_close_a_hole_that_is_too_wide_for_one():
    arena = Arena([(x, y) for x in range(3) for y in range(3) if (x, y) != (1, 1)], 1.3)
    robots = torch.tensor(arena.from_site([[[[0.1, 0.6], [1.8, 1.3]]]]), requires_grad=True)
    assert not arena.fillable.any()
    assert not filled(arena.holes, arena.sensors, robots[0, 0].detach().numpy(), 1.05).any()
    for _ in range(200):
        reach = lacking_reach(robots, arena, 2.0)
        if reach == 0:
            break
        robots.data -= 0.03 * torch.autograd.grad(reach, robots)[0]
    assert filled(arena.holes, arena.sensors, robots[0, 0].detach().numpy(), 1.05).all()


def test_a_hole_that_one_robot_could_fill_may_be_swept_too():
    arena = Arena.from_file(Path(__file__).parents[3] / "examples/yard.csv", 21).retimed(frames=8)
    x = [[1.91, 2.77, 3.77, 2.91, 3.82, 2.91, 3.29, 2.91], [1.91, 1.0, 1.99, 2.11, 1.12, 0.98, 1.97, 2.11]]
    y = [[1.61, 1.1, 1.0, 0.49, 0.9, 0.49, 1.41, 0.49], [1.61, 1.22, 1.34, 2.34, 2.23, 1.24, 1.35, 2.34]]
    path = np.array([x, y]).T
    robots = positions_at(path, arena.times)
    assert arena.fillable.all()
    assert not np.any([filled(arena.holes, arena.sensors, now, arena.radius) for now in robots], axis=0).all()
    longest = dz.rips_zigzag(with_sensors(robots, arena), arena.radius, dims=1, times=arena.times).lifetime.max().item()
    assert longest - 1 / 3 <= waiting_times(arena, path).max() <= longest < 5


def test_a_swept_hole_is_drawn_with_the_age_of_its_bars():
    arena = CORRIDOR.retimed(frames=11)
    along = 5 - np.abs(np.arange(11) - 5.0)
    path = np.stack([np.column_stack([along, np.full(11, y)]) for y in (0.55, 1.45)], axis=1)
    waits = waiting_times(arena, path)
    stamps = np.stack([np.interp(arena.times, range(11), track) for track in path.reshape(11, 4).T], 1).reshape(
        -1, 2, 2
    )
    assert not any(filled(arena.holes, arena.sensors, now, 1.05).any() for now in stamps)
    points = np.concatenate([np.broadcast_to(arena.sensors, (len(stamps), 14, 2)), stamps], axis=1)
    longest = dz.rips_zigzag(points, 1.05, dims=1, times=arena.times).lifetime.max().item()
    assert longest - 1 / 3 <= waits.max() <= longest < 10
    assert waiting_times(arena, path[:, :1] * [1, 0.1])[:, 0] == pytest.approx(arena.times)
