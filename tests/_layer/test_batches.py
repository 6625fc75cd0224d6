"""Items with lengths, levels and times of their own, for every construction on frames."""

from collections.abc import Callable
from typing import NamedTuple

import inputs
import numpy as np
import oracle
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given, settings
from hypothesis import strategies as st

import diffzag as dz

pytestmark = pytest.mark.filterwarnings("ignore:The PyTorch API of nested tensors")
LENGTHS, LEVELS = [5, 2, 4], [0.35, 0.45, 0.4]
GRID, VERTICES = dz.Complex.grid((3, 3)), dz.Complex.from_simplices([(0,), (1,), (2,)])
EDGES = torch.triu_indices(4, 4, 1)


class Case(NamedTuple):
    shape: tuple  # of a frame
    function: Callable
    margin: Callable
    module: Callable
    fixed: dict
    level: str | None = "threshold"
    others: tuple = ()  # the name, a frame's shape and a function of uniform values, for each
    sparse: bool = False


def rips(*others):
    return Case((5, 2), dz.rips_zigzag, dz.rips_margin, dz.nn.RipsZigzag, {}, "radius", others)


def graph(*others, sparse=False):
    fixed = {"edge_index": EDGES, "cliques": True}
    return Case((6,), dz.graph_zigzag, dz.graph_margin, dz.nn.GraphZigzag, fixed, "threshold", others, sparse)


CASES = {
    "cells": Case((3,), dz.zigzag, dz.margin, dz.nn.Zigzag, {"complex": VERTICES}),
    "star": Case((3, 3), dz.star_zigzag, dz.star_margin, dz.nn.StarZigzag, {"complex": GRID}),
    "rips": rips(),
    "present": rips(("present", (5,), lambda x: x > 0.2)),
    "sides": rips(("box", (2,), lambda x: 1 + x)),  # The item of two frames has a square array of sides.
    "lattice": rips(("box", (2, 2), lambda x: 1.2 * torch.eye(2) + x / 9)),
    "distances": Case((4, 4), dz.distance_zigzag, dz.distance_margin, dz.nn.DistanceZigzag, {}, "radius"),
    "knn": Case((7, 2), dz.knn_zigzag, dz.knn_margin, dz.nn.KnnZigzag, {"k": 1}, None),
    "graph": graph(("vertex_values", (4,), lambda x: x + 0.2)),
    "sparse": graph(sparse=True),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def uniform(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).random(shape))


def padded(x):
    """A copy with NaN, or with False, beyond each item's length."""
    x = x.clone()
    for item, length in enumerate(LENGTHS):
        x[item, length:] = torch.nan if x.is_floating_point() else False
    return x


def arguments(case):
    """The padded frames, and the other arguments that have a row per item."""
    others = {name: padded(make(uniform(3, 5, *shape, seed=1))) for name, shape, make in case.others}
    return padded(uniform(3, 5, *case.shape)), others | {"times": padded((0.5 + uniform(3, 5, seed=2)).cumsum(1))}


def call(case, function, x, level, **keywords):
    if case.sparse:
        x = [item.to_sparse() for item in x] if isinstance(x, list) else x.to_sparse()
    return function(x, **case.fixed, **({case.level: level} if case.level else {}), **keywords)


def each_alone(case, function, x, levels, others, **options):
    for item, length in enumerate(LENGTHS):
        own = {name: value[item, :length] for name, value in others.items()}
        own |= {"box": own["box"][None]} if "box" in own else {}
        yield call(case, function, x[item, :length], levels[item], **own, **options)


@settings(max_examples=40)
@given(st.data(), inputs.simplices(), st.lists(st.integers(2, 6), min_size=1, max_size=3))
def test_against_dionysus(data, simplices, lengths):
    K = dz.Complex.from_simplices(simplices)
    x = data.draw(inputs.values((len(lengths), 6, K.num_vertices)))
    options = data.draw(inputs.staged_options(6))
    thresholds = [data.draw(st.sampled_from([0.5, 1.0, 1.5])) for _ in lengths]
    bars = dz.star_zigzag(x, K, thresholds, lengths=lengths, **options)
    for item, values, length, threshold in zip(bars, x, lengths, thresholds, strict=True):
        own = options | {"times": None if options["times"] is None else options["times"][:length]}
        expected = oracle.bars(oracle.star_tracks(oracle.staged(values[:length], own), simplices), threshold, **own)
        oracle.assert_same(
            sorted(zip(item.dim.tolist(), item.birth.tolist(), item.death.tolist(), strict=True)), expected
        )


@pytest.mark.parametrize("options", [{}, {"boundary": "pad", "between": "union"}, {"snap": True}])
def test_padding_is_never_read_and_each_item_is_as_it_is_alone(case, options):
    x, others = arguments(case)
    x.requires_grad_()
    bars = call(case, case.function, x, LEVELS, lengths=LENGTHS, **others, **options)
    expected = dz.Barcode.cat(each_alone(case, case.function, x, LEVELS, others, **options))
    assert len(bars) >= 3
    assert_same_barcode(bars, expected)
    if "snap" not in options:
        found, wanted = (torch.autograd.grad(each.lifetime.square().sum(), x)[0] for each in (bars, expected))
        assert torch.equal(found, wanted)
        assert found.any()
        assert not found[x.isnan()].any()


def test_gradients_reach_the_input_the_levels_and_the_times(case):
    x, others = arguments(case)
    names = [name for name, value in others.items() if value.is_floating_point()]

    def loss(x, levels, *rest):
        bars = call(case, case.function, x, levels, lengths=LENGTHS, **others | dict(zip(names, rest, strict=True)))
        return (bars.death.square() - bars.birth.sin()).sum()

    leaves = [x, torch.tensor(LEVELS, dtype=torch.float64), *(others[name] for name in names)]
    leaves = [leaf.nan_to_num(1.0).requires_grad_() for leaf in leaves]
    assert torch.autograd.gradcheck(loss, leaves, fast_mode=True)
    gradients = torch.autograd.grad(loss(*leaves), leaves, materialize_grads=True)
    assert gradients[1].count_nonzero() >= (2 if case.level else 0)
    assert gradients[-1].any()


@pytest.mark.parametrize("layout", [None, torch.strided, torch.jagged])
def test_ragged_lists_and_nested_tensors(case, layout):
    def ragged(value):
        rows = [row[:length] for row, length in zip(value, LENGTHS, strict=True)]
        return rows if layout is None or case.sparse else torch.nested.as_nested_tensor(rows, layout=layout)

    x, others = arguments(case)
    expected = call(case, case.function, x.requires_grad_(), LEVELS, lengths=LENGTHS, **others)
    found = call(case, case.function, ragged(x), LEVELS, **{name: ragged(value) for name, value in others.items()})
    assert_same_barcode(found, expected)
    assert torch.equal(*(torch.autograd.grad(bars.lifetime.square().sum(), x)[0] for bars in (found, expected)))
    assert_same_barcode(call(case, case.function, ragged(x), LEVELS, **others), expected)


def test_the_items_of_a_list_may_have_different_points():
    clips = [uniform(4, 6, 2).numpy(), uniform(3, 9, 2).tolist()]
    assert_same_barcode(dz.rips_zigzag(clips, 0.4), dz.Barcode.cat(dz.rips_zigzag(clip, 0.4) for clip in clips))


def test_margins_follow(case):
    x, others = arguments(case)
    del others["times"]
    found = call(case, case.margin, x, LEVELS, lengths=LENGTHS, **others)
    expected = list(each_alone(case, case.margin, x, LEVELS, others))
    assert found.distance.tolist() == [each.distance.item() for each in expected]
    assert found.frame.tolist() == [each.frame.item() for each in expected]


def test_modules_follow(case):
    x, others = arguments(case)
    expected = call(case, case.function, x, LEVELS, lengths=LENGTHS, **others)
    x = x.to_sparse() if case.sparse else x
    own, other = ({case.level: level} if case.level else {} for level in (LEVELS, 0.1))
    assert_same_barcode(case.module(**case.fixed, **own)(x, lengths=LENGTHS, **others), expected)
    assert_same_barcode(case.module(**case.fixed, **other)(x, lengths=LENGTHS, **own, **others), expected)


def test_one_recording_at_several_learned_radii():
    points, layer = uniform(5, 8, 2), dz.nn.RipsZigzag([0.25, 0.375, 0.5], learnable=True)
    assert_same_barcode(layer(points), dz.Barcode.cat(dz.rips_zigzag(points, r) for r in (0.25, 0.375, 0.5)))
    assert_same_barcode(layer(points[None], lengths=[3], times=[range(5)]), layer(points[:3]))
    layer(points).lifetime.sum().backward()
    assert layer.radius.grad.all()
    assert "radius=[0.25, 0.375, 0.5], learnable=True" in repr(layer)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_graphs_of_a_disjoint_union_keep_their_vertex_numbers(sparse):
    graph_of = torch.arange(12) % 3  # Interleaved, so that no graph's vertices or edges are a range.
    edge_index = (3 * EDGES[:, :, None] + torch.arange(3)).flatten(1)
    weights, caps = uniform(3, 5, 6).requires_grad_(), uniform(3, 5, 4, seed=1) + 0.2
    union, union_caps = (padded(x).permute(1, 2, 0).flatten(1) for x in (weights, caps))
    given = (union.to_sparse() if sparse else union, edge_index, LEVELS, None, union_caps, True, graph_of)
    bars = dz.graph_zigzag(*given, lengths=LENGTHS, cycles=True)
    expected = dz.graph_zigzag(weights, EDGES, LEVELS, None, caps, True, lengths=LENGTHS, cycles=True)
    expected.cell = (3 * expected.cell + expected.batch[:, None, None]).where(expected.cell >= 0, -1)
    assert_same_barcode(bars, expected)
    assert torch.equal(*(torch.autograd.grad(each.lifetime.square().sum(), weights)[0] for each in (bars, expected)))
    assert bars[2].members(0, bars[2].birth[0]).tolist() == (3 * expected[2].members(0, bars[2].birth[0]) + 2).tolist()
    assert (dz.graph_margin(*given, lengths=LENGTHS).cell[:, 0] % 3).tolist() == [0, 1, 2]


def test_threads_change_nothing(monkeypatch):
    x = uniform(3, 5, 8, 2)
    expected = dz.rips_zigzag(x, LEVELS, lengths=LENGTHS)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    monkeypatch.setattr("diffzag._layer.threads.PER_THREAD", 1)
    assert_same_barcode(dz.rips_zigzag(x, LEVELS, lengths=torch.tensor(LENGTHS)), expected)


X = uniform(3, 5, 4, 2)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"lengths": [5, 2]}, ValueError, r"one entry per item, the shape \(3,\); got \(2,\)"),
        ({"lengths": [5, 6, 2]}, ValueError, r"lengths\[1\] must be from 1 to the item's 5 frames; got 6"),
        ({"lengths": [5, 0, 2]}, ValueError, r"lengths\[1\] must be from 1"),
        ({"lengths": [5.0, 2.5, 2.0]}, TypeError, "lengths must hold integers"),
        ({"radius": [0.2, 0.3]}, ValueError, r"radius must have one entry for each of the batch's 3 items.*\(2,\)"),
        ({"radius": [0.2, -1, 0.3]}, ValueError, "(?s)radius must be positive.*item 1 of the batch"),
        ({"times": np.ones((2, 5))}, ValueError, "times must have one entry for each of the batch's 3 items"),
        ({"times": range(3), "lengths": LENGTHS}, ValueError, r"times must have one entry per frame.* 5; got .*\(3,\)"),
        ({"points": padded(X), "lengths": [5, 3, 4]}, ValueError, r"(?s)points\[2, 0, 0\] is nan.*item 1 of the batch"),
        ({"points": X[0, 0], "lengths": [2]}, ValueError, r"\(\[batch,\] frames, points, coordinates\); got \(4, 2\)"),
        ({"points": [X[0], X[1, 0]]}, ValueError, r"points\[1\] must have the shape \(frames, points, coordinates\)"),
    ],
)
def test_bad_input_is_named(given, error, message):
    with pytest.raises(error, match=message):
        dz.rips_zigzag(**{"points": X, "radius": 0.4} | given)


def test_where_nested_tensors_are_not_taken_the_advice_works():
    nested = torch.nested.nested_tensor([uniform(2, 3), uniform(4, 3)], layout=torch.jagged)
    with pytest.raises(TypeError, match=r"each of x.unbind\(\) in a call of its own"):
        dz.star_persistence(nested, VERTICES, 0.0)
    assert [dz.star_persistence(x, VERTICES, 0.0).batch_size for x in nested.unbind()] == [2, 4]
