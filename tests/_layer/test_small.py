"""The module's single compiled call against the function, bit for bit."""

from unittest import mock

import inputs
import numpy as np
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.autograd import forward_ad

import diffzag as dz

pytestmark = inputs.SINGLE_FRAMES
POINTS = torch.tensor(np.random.default_rng(0).uniform(0, 3, (6, 12, 2)))


def the_long_way():
    return mock.patch("diffzag.nn._layers.rips_zigzag", wraps=dz.rips_zigzag)


def gradient(bars, x):
    return torch.autograd.grad(bars.lifetime.square().sum(), x)[0]


@settings(max_examples=150)
@given(st.data(), st.integers(1, 9), st.sampled_from([torch.float32, torch.float64]), st.booleans())
def test_the_module_equals_the_function(data, frames, dtype, is_batch):
    points = data.draw(inputs.clouds(frames, most=20))[0]
    x = torch.tensor(np.stack([points, points[::-1]]) if is_batch else points, dtype=dtype, requires_grad=True)
    options = data.draw(inputs.options(frames)) | {"dims": data.draw(st.sampled_from([(0,), (1,), (0, 1), (1, 2)]))}
    if options["times"] is not None and data.draw(st.booleans()):
        options["times"] = torch.tensor(options["times"], dtype=data.draw(st.sampled_from([torch.float32, dtype])))
    found, expected = dz.nn.RipsZigzag(1.0, **options)(x), dz.rips_zigzag(x, 1.0, **options)
    assert_same_barcode(found, expected)
    assert torch.equal(gradient(found, x), gradient(expected, x))


def test_plain_calls_take_the_short_way_and_see_every_change():
    times = torch.arange(6.0)
    layer = dz.nn.RipsZigzag(1.0, times=times)
    with the_long_way() as function:
        layer(POINTS)
        times *= 2
        assert_same_barcode(layer(POINTS), dz.rips_zigzag(POINTS, 1.0, times=times))
        layer.radius, layer.dims = 1.2, (1,)
        assert_same_barcode(layer(POINTS), dz.rips_zigzag(POINTS, 1.2, times=times, dims=1))
    function.assert_not_called()


def test_a_cycle_too_long_for_the_short_way(monkeypatch):
    monkeypatch.setattr("diffzag.engine.small.LONG", 0)
    rng = np.random.default_rng(0)
    points = torch.tensor(rng.uniform(0, 6, (60, 2)) + rng.normal(0, 0.2, (11, 60, 2)))
    with the_long_way() as function:
        found = dz.nn.RipsZigzag(1.1)(points)
    function.assert_called_once()
    assert_same_barcode(found, dz.rips_zigzag(points, 1.1))


def test_times_that_want_a_gradient_get_it():
    times = torch.arange(6.0, requires_grad=True)
    assert gradient(dz.nn.RipsZigzag(1.0)(POINTS, times=times), times).any()
    with forward_ad.dual_level():
        bars = dz.nn.RipsZigzag(1.0)(POINTS, times=forward_ad.make_dual(times.detach(), torch.ones(6)))
        assert forward_ad.unpack_dual(bars.death).tangent.tolist() == pytest.approx([1] * len(bars))


def test_errors_are_those_of_the_function():
    with pytest.raises(ValueError, match=r"points\[0, 0, 0\] is nan"):
        dz.nn.RipsZigzag(1.0)(POINTS * torch.nan)
    with pytest.raises(ValueError, match="times must have the shape"):
        dz.nn.RipsZigzag(1.0, times=torch.arange(5.0))(POINTS)
    with pytest.raises(dz.TooManyCells):
        dz.nn.RipsZigzag(1.0, max_cells=20)(POINTS)
