from functools import partial

import numpy as np
import pytest
import torch

from diffzag.experiments.coverage import Arena, Patrol, count, lifetime

ARENA = Arena.lattice()


def patrol(robots=3, seeds=(0,), objective=lifetime, arena=ARENA, **options):
    return Patrol(arena, robots, seeds, objective=objective, optimizer=partial(torch.optim.SGD, lr=0.01), **options)


@pytest.mark.parametrize(("robots", "published"), [(2, 250.8), (3, 244.8), (4, 239.2), (5, 232.4)])
def test_random_walks_have_the_papers_count_loss(robots, published):
    losses = patrol(robots, seeds=range(10, 20)).measure()["count_loss"]
    assert np.median(losses.detach()) == pytest.approx(published, abs=2)


def test_robots_that_stay_at_the_centre_leave_eight_holes_open_throughout():
    module = patrol()
    module.waypoints.data.fill_(1.5)
    assert module.barcode().diagram(1).tolist() == [[0, 29]] * 8
    (figures,) = module.evaluate()
    reach = ARENA.sensing_radius
    lens = 2 * reach**2 * np.arccos(0.5 / reach) - np.sqrt(reach**2 - 0.25)
    blind_in_a_cell = 1 - np.pi * reach**2 + 2 * lens
    assert figures.pop("area_over_tolerance") == pytest.approx(8 / 9 * blind_in_a_cell, rel=0.1)
    assert figures == {
        "lifetime_loss": 8 * 23**2,
        "count_loss": 8 * 29,
        "penalty": 40 * 87,
        "longest_bar": 29,
        "longest_gap": 29,
        "speed_error": 1,
    }


def test_a_robot_for_each_row_meets_the_tolerance():
    module = patrol()
    columns = torch.tensor([1.5, 2.5, 1.5, 0.5]).repeat(8)[:29]
    module.waypoints.data[0, ..., 0] = columns[:, None]
    module.waypoints.data[0, :, 1, 0] = columns.roll(-1)
    module.waypoints.data[0, -1, 1, 0] = 2.5
    module.waypoints.data[0, ..., 1] = torch.tensor([0.5, 1.5, 2.5])
    (figures,) = module.evaluate()
    assert figures["lifetime_loss"] == figures["penalty"] == figures["area_over_tolerance"] == 0
    assert figures["longest_gap"] < figures["longest_bar"] == pytest.approx(3.6, abs=0.05)


@pytest.mark.parametrize("objective", [lifetime, count, None])
def test_the_gradient_matches_finite_differences(objective):
    module = patrol(2, objective=objective, arena=Arena.lattice(frames=8), tolerance=2)
    torch.manual_seed(0)
    module.waypoints.data += 0.05 * torch.randn_like(module.waypoints)
    # gradcheck moves its input in place, so the module sees it.
    assert torch.autograd.gradcheck(lambda _: module.training_step(), module.waypoints)


def test_the_tolerance_scale_changes_the_training_loss_and_not_the_measured_one():
    scaled, tight, plain = (patrol(**given).measure() for given in ({"tolerance_scale": 0.5}, {"tolerance": 3}, {}))
    assert scaled["loss"] == tight["loss"] > plain["loss"]
    assert scaled["lifetime_loss"] == plain["lifetime_loss"]


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda bars, _: bars.lifetime.sum(), r"one value per batch item, \(2,\), got shape \(\)"),
        (lambda bars, _: 1.0, "got float"),
        (lambda bars, tolerance: lifetime(bars.detach(), tolerance), "objective has no gradient"),
    ],
)
def test_a_faulty_objective_is_named(objective, message):
    with pytest.raises(ValueError, match=message):
        patrol(seeds=(0, 1), objective=objective).training_step()


def test_weights_trained_on_other_sensors_are_refused():
    moved = ARENA.sensors.copy()
    moved[0] += 0.01
    with pytest.raises(ValueError, match="other sensors"):
        patrol(arena=Arena(moved, 1.05)).load_state_dict(patrol().state_dict())
