from dataclasses import replace

import pytest
import torch

import diffzag as dz

VERTEX = dz.Complex.from_simplices([(0,)])


def swarm(seed, dtype):
    points = torch.rand(6, 9, 2, generator=torch.Generator().manual_seed(seed), dtype=dtype)
    return (2.5 * points).requires_grad_()


def rips_loss(points, spoil=lambda bars: bars):
    def closure():
        bars = spoil(dz.rips_zigzag(points, 1.0))
        return dz.total_persistence(bars, 2).sum(), bars

    return closure


def track_loss(*track):
    values = torch.tensor(track, dtype=torch.float64).unsqueeze(1).requires_grad_()

    def closure():
        bars = dz.zigzag(values, VERTEX, 0.5, dims=(0,))
        return dz.total_persistence(bars, 2).sum(), bars

    return closure, values


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_right_gradient_is_ok_and_a_wrong_one_is_wrong(dtype, seed):
    points = swarm(seed, dtype)
    right = dz.check_gradient(rips_loss(points), points)
    assert right.verdict == "ok"
    assert right.analytic != 0
    spoiled = rips_loss(points, lambda bars: replace(bars, birth=bars.birth.detach()))
    assert dz.check_gradient(spoiled, points).verdict == "wrong"


def test_a_step_across_a_split_is_not_a_wrong_gradient():
    closure, values = track_loss(0, 1, 0.5 + 5e-7, 1, 0)
    across = dz.check_gradient(closure, values, step=1e-3)
    assert (across.verdict, across.pairing_changed) == ("pairing_changed", True)
    assert across.error > 0.9
    shrunk = dz.check_gradient(closure, values)
    assert (shrunk.verdict, shrunk.step, shrunk.pairing_changed) == ("ok", 1e-7, False)
    assert dz.check_gradient(*track_loss(0, 1, 0.5, 1, 0)).verdict == "pairing_changed"


def test_a_kink_in_the_loss_is_not_a_wrong_gradient():
    closure, values = track_loss(0, 1, 0)
    bars = closure()[1]
    assert dz.check_gradient(lambda: ((values[1] - 1).relu(), bars), values).verdict == "inconclusive"


def test_a_step_lost_in_rounding_proves_nothing():
    closure, values = track_loss(0.1, 1, 0.1)
    assert dz.check_gradient(closure, values, step=1e-30).verdict == "inconclusive"


def test_a_gradient_that_is_not_finite_is_wrong():
    closure, values = track_loss(0, 1, 0)
    assert dz.check_gradient(lambda: (values.abs().sqrt().sum(), closure()[1]), values).verdict == "wrong"


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_a_model_with_dropout_is_checked_and_left_as_it_was(mode):
    torch.manual_seed(0)
    points = swarm(0, torch.float64).detach()
    model = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.Dropout(0.1), dz.nn.RipsZigzag(0.5, learnable=True))
    model.double()

    def closure():
        bars = model(points)
        return dz.entropy(bars).sum(), [bars]

    pending = closure()[0]
    before, generator = [parameter.clone() for parameter in model.parameters()], torch.get_rng_state()
    with mode():
        assert dz.check_gradient(closure, model.parameters()).verdict == "ok"
    assert all(torch.equal(p, q) and p.grad is None for p, q in zip(model.parameters(), before, strict=True))
    assert torch.equal(torch.get_rng_state(), generator)
    pending.backward()


def test_parameters_are_restored_when_the_closure_fails():
    closure, values = track_loss(0, 1, 0)
    results = iter([closure()])
    with pytest.raises(StopIteration):
        dz.check_gradient(lambda: next(results), values)
    assert values.flatten().tolist() == [0, 1, 0]


def test_bad_arguments_are_named():
    closure, values = track_loss(0, 1, 0)
    bars = closure()[1]
    for options, message in [
        ({"closure": lambda: values.sum()}, r"closure must return \(loss, bars\)"),
        ({"closure": lambda: (values, bars)}, "closure must return a scalar"),
        ({"closure": lambda: (values.sum().detach(), bars)}, "does not require grad"),
        ({"parameters": values.detach()}, "parameters must"),
        ({"step": 0}, "step must"),
        ({"directions": 0}, "directions must"),
    ]:
        with pytest.raises(ValueError, match=message):
            dz.check_gradient(**{"closure": closure, "parameters": values} | options)
