"""Cut depths against their definition, against the zigzag itself, and by finite differences."""

import math
import pickle
from collections import Counter
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import rngs

import diffzag as dz
from diffzag._layer import cuts as layer
from diffzag.engine import cuts as engine

FRAMES = 6
KINDS = ["grid", "pixels", "volume", "cells", "rips", "box", "distances", "knn", "graph", "cliques"]


def basis(vectors):
    """Reduced vectors over Z/2, as integers, by their highest bit."""
    found = {}
    for vector in vectors:
        while vector and vector.bit_length() in found:
            vector ^= found[vector.bit_length()]
        if vector:
            found[vector.bit_length()] = vector
    return found


def oracle(cost, faces, dims, degree, limit):
    """The depths in one window of (frames, cells) costs: where the rank of the spanning classes falls."""
    frames, cells = cost.shape
    width = frames * cells

    def chain(frame, members):
        return sum(1 << (frame * cells + cell) for cell in members)

    def cycles(frame):
        present = [cell for cell in range(cells) if dims[cell] == degree and cost[frame, cell] < 0]
        reduced = basis(chain(frame, faces[cell]) << width | chain(frame, [cell]) for cell in present)
        return [vector for top, vector in reduced.items() if top <= width]

    relations = [
        (cost[frame, cell], chain(frame, faces[cell]))
        if dims[cell] > degree
        else (cost[frame : frame + 2, cell].max(), chain(frame, [cell]) ^ chain(frame + 1, [cell]))
        for cell in range(cells)
        for frame in range({degree: frames - 1, degree + 1: frames}.get(dims[cell], 0))
    ]
    free = [vector for price, vector in relations if price < 0]
    # Zassenhaus's algorithm intersects two spans.
    doubled = [vector << width | vector for vector in cycles(0)] + [v << width for v in free + cycles(frames - 1)]
    spanning = [vector for top, vector in basis(doubled).items() if top <= width]

    def alive(level):
        admitted = basis(vector for price, vector in relations if price <= level).values()
        return len(basis([*admitted, *spanning])) - len(admitted)

    depths, left = [], alive(-1e-300)
    for price in sorted({price for price, _ in relations if 0 <= price < limit}):
        if left:
            depths += [price] * (left - (left := alive(price)))
    return depths + [limit] * left


class Case(NamedTuple):
    construction: object
    x: torch.Tensor
    arguments: tuple
    options: dict
    cells: list  # as tuples of vertices
    cost: np.ndarray  # (frames, cells)
    marked: np.ndarray  # a mask for `movable`
    masked_cost: np.ndarray  # the cost under that mask

    def cuts(self, x=None, **options):
        return dz.cut_depths(self.construction, self.x if x is None else x, *self.arguments, **self.options | options)


def on_complex(kind, rng, rounded):
    shape = (3, 3, 3) if kind == "volume" else (3, 4)
    if kind == "cells":
        cells = dz.Complex.from_simplices(combinations(range(5), 4))
        x = rounded(2 - 0.9 * np.asarray(cells.cell_dims) + rng.normal(0, 0.5, (FRAMES, len(cells))))
        marked = rng.random(len(cells)) < 0.9
        below = [[f for f, face in enumerate(cells.cells) if set(face) <= set(cell)] for cell in cells.cells]
        x = np.stack([x[:, some].min(axis=1) for some in below], axis=1)
        allowed = np.stack([(marked | (x > 0))[:, some].all(axis=1) for some in below], axis=1)
        masked = np.where(allowed, -x, np.inf)
        return Case(dz.zigzag, torch.tensor(x), (cells, 0.0), {"dims": (0, 1, 2)}, cells.cells, -x, marked, masked)
    grid = dz.Complex.grid(shape, periodic=kind == "grid" and rng.random() < 0.3, diagonals=kind == "pixels")
    x = rounded(0.7 + 0.6 * rng.normal(size=shape) + 0.4 * rng.normal(size=(FRAMES, *shape)))
    x[(slice(None), *[1] * len(shape))] -= 2
    marked, flat = rng.random(shape) < 0.8, x.reshape(FRAMES, -1)
    sources, combine = (grid.pixels, np.max) if kind == "pixels" else (grid.vertices, np.min)

    def costs(values):
        return -np.stack([combine(values[:, some[some >= 0]], axis=1) for some in sources], axis=1)

    masked = costs(np.where(marked.ravel() | (flat > 0), flat, -np.inf))
    options = {"dims": tuple(range(len(shape)))}
    return Case(dz.star_zigzag, torch.tensor(x), (grid, 0.0), options, grid.cells, costs(flat), marked, masked)


def on_graph(kind, rng, rounded):
    size, top = 7, 1 if kind == "graph" else 3
    angle = 2 * np.pi * np.arange(size) / 5
    x = (
        np.c_[np.cos(angle), np.sin(angle)]
        + rng.normal(size=(FRAMES, size, 2)) * np.repeat([0.07, 0.6], [5, 2])[:, None]
    )
    gaps = x[:, :, None] - x[:, None]
    apart = np.linalg.norm(gaps - 3 * np.round(gaps / 3) if kind == "box" else gaps, axis=-1)
    vertex, options = np.full((FRAMES, size), -1.0), {"dims": (0, 1, 2)}
    if kind in ("rips", "box"):
        present = rng.random((FRAMES, size)) > 0.05
        options |= {"present": torch.tensor(present), "box": 3.0 if kind == "box" else None}
        call, edge, vertex = (dz.rips_zigzag, x, (1.375,)), apart - 1.375, np.where(present, -1, np.inf)
    elif kind == "distances":
        call, edge = (dz.distance_zigzag, rounded(apart) + np.triu(np.ones(size)), (1.5,)), rounded(apart) - 1.5
    elif kind == "knn":
        reach = np.sort(apart, axis=2)[..., 2:4].mean(axis=2)
        call, edge = (dz.knn_zigzag, x, (2,)), apart / np.maximum(reach[:, :, None], reach[:, None]) - 1
    else:
        ends = rng.integers(0, size, (2, 30))
        weights = rounded(
            0.5 * rng.normal(size=30)
            + 0.3 * rng.normal(size=(FRAMES, 30))
            + (kind == "graph") * rng.choice([-0.5, 0.5])
        )
        vertex = rounded(rng.normal(-1, 0.6, (FRAMES, size)))
        edge = np.full((FRAMES, size, size), np.inf)
        for column, (u, v) in enumerate(ends.T):
            edge[:, u, v] = edge[:, v, u] = np.minimum(edge[:, u, v], -weights[:, column])
        options |= {"vertex_values": torch.tensor(-vertex), "cliques": kind == "cliques"}
        call = dz.graph_zigzag, weights, (torch.tensor(ends), 0.0)
    cells = [cell for count in range(1, top + 2) for cell in combinations(range(size), count)]
    marked = rng.random(size) < 0.5

    def costs(vertex, edge):
        rows = [[*vertex[:, cell].T, *(edge[:, u, v] for u, v in combinations(cell, 2))] for cell in cells]
        return np.stack([np.max(row, axis=0) for row in rows], axis=1)

    masked = costs(
        np.where(marked | (vertex < 0), vertex, np.inf), np.where(marked | marked[:, None] | (edge < 0), edge, np.inf)
    )
    return Case(call[0], torch.tensor(call[1]), call[2], options, cells, costs(vertex, edge), marked, masked)


def make_case(kind, rng, ties=False):
    rounded = (lambda x: np.round(4 * x) / 4) if ties else (lambda x: x)
    return (on_complex if kind in KINDS[:4] else on_graph)(kind, rng, rounded)


def structure(case):
    is_cubical = case.construction is dz.star_zigzag
    dims = [int(math.log2(len(cell))) if is_cubical else len(cell) - 1 for cell in case.cells]
    sets = list(map(set, case.cells))
    return [
        [f for f, face in enumerate(sets) if dims[f] == dim - 1 and face < cell]
        for cell, dim in zip(sets, dims, strict=True)
    ], dims


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=12)
@given(rngs, st.booleans(), st.booleans(), st.sampled_from([0.4, 1.0, math.inf]))
def test_the_depths_are_those_of_the_definition(kind, rng, ties, masked, limit):
    case = make_case(kind, rng, ties)
    window, stride, offset = (int(number) for number in rng.integers([0, 1, 0], [5, 3, 2]))
    cuts = case.cuts(window=window, stride=stride, offset=offset, limit=limit, movable=case.marked if masked else None)
    cost, (faces, dims) = case.masked_cost if masked else case.cost, structure(case)
    expected = [
        (first, degree, depth)
        for first in range(offset, FRAMES - window, stride)
        for degree in case.options["dims"]
        for depth in oracle(cost[first : first + window + 1], faces, dims, degree, limit)
    ]
    assert list(zip(cuts.first.tolist(), cuts.dim.tolist(), strict=True)) == [row[:2] for row in expected]
    assert cuts.depth.tolist() == pytest.approx([row[2] for row in expected], abs=1e-12)
    for depth, first, frame, cell in zip(cuts.depth, cuts.first, cuts.frame, cuts.cell.tolist(), strict=True):
        if frame >= 0:
            assert first <= frame <= first + window
            assert cost[frame, case.cells.index(tuple(vertex for vertex in cell if vertex >= 0))] == pytest.approx(
                depth
            )


@pytest.mark.parametrize("kind", ["grid", "pixels", "volume", "cells", "distances", "graph", "cliques"])
@settings(max_examples=15)
@given(rngs, st.integers(0, 4))
def test_a_window_has_one_depth_per_bar_that_spans_it(kind, rng, window):
    case = make_case(kind, rng)
    cuts = case.cuts(window=window)
    bars = case.construction(case.x, *case.arguments, **case.options)
    spanning = Counter(
        (first, dim)
        for first in range(FRAMES - window)
        for dim, birth, death in zip(bars.dim.tolist(), bars.birth.tolist(), bars.death.tolist(), strict=True)
        if birth <= first and death >= first + window
    )
    assert Counter(zip(cuts.first.tolist(), cuts.dim.tolist(), strict=True)) == spanning


@settings(max_examples=40)
@given(rngs, st.integers(0, 4))
def test_a_rise_below_the_kth_deepest_depth_leaves_k_bars(rng, window):
    case = make_case("grid", rng)
    cuts, rise = case.cuts(window=window), rng.uniform(0, 1.5)
    raised = case.cuts(case.x + rise * torch.tensor(rng.random(case.x.shape)), window=window)
    deep = cuts.depth > rise
    needed = Counter(zip(cuts.first[deep].tolist(), cuts.dim[deep].tolist(), strict=True))
    assert needed <= Counter(zip(raised.first.tolist(), raised.dim.tolist(), strict=True))


@pytest.mark.parametrize("chains", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("cells", "volume")])
def test_the_gradient_matches_finite_differences(kind, chains):
    cases = (make_case(kind, np.random.default_rng(seed)) for seed in range(50))
    case = next(case for case in cases if (case.cuts(window=1, limit=1.5).frame >= 0).any())
    has_level = kind != "knn"
    level = torch.tensor(case.arguments[-1] if has_level else 0.0, dtype=torch.float64, requires_grad=True)
    caps = case.options.get("vertex_values", torch.zeros(1, dtype=torch.float64)).clone().requires_grad_()

    def loss(x, level, caps):
        arguments = (*case.arguments[:-1], level) if has_level else case.arguments
        options = {"vertex_values": caps} if "vertex_values" in case.options else {}
        cuts = case._replace(arguments=arguments).cuts(x, window=1, limit=1.5, chains=chains, **options)
        return dz.cut_loss(cuts, power=2, margin=0.1)

    inputs = case.x.requires_grad_(), level, caps
    assert torch.autograd.grad(loss(*inputs).sum(), case.x)[0].any()
    assert torch.autograd.gradcheck(loss, inputs, fast_mode=True)


@settings(max_examples=25)
@given(rngs, st.integers(0, 3))
def test_raising_a_cuts_chain_ends_a_class(rng, window):
    grid = dz.Complex.grid((6, 6))
    x = torch.tensor(rng.normal(0.5, 0.7, (window + 1, 6, 6)))
    x[:, [0, -1]] = x[:, :, [0, -1]] = 1
    x[:, 2:4, 2:4] = -x[:, 2:4, 2:4].abs()
    # Each cell has an entry of its own, so the gradient names the chain's cells.
    values = torch.stack([x.flatten(1)[:, list(cell)].amin(dim=1) - 1e-3 * len(cell) for cell in grid.cells], dim=1)
    values += 1e-5 * torch.tensor(rng.random(values.shape))
    cuts = dz.cut_depths(dz.zigzag, values.requires_grad_(), grid, 0.0, window=window, dims=1, chains=True)
    assert len(cuts) > 0
    assert (cuts.chain_depth <= cuts.depth[cuts.chain_cut]).all()
    (pulled,) = torch.autograd.grad(cuts.depth[0] + cuts.chain_depth[cuts.chain_cut == 0].sum(), values)
    sets = list(map(set, grid.cells))
    cost = -values.detach().numpy()
    for frame, cell in pulled.nonzero().tolist():
        cost[frame, [face <= sets[cell] for face in sets]] = -1
    faces, dims = structure(Case(dz.star_zigzag, *[None] * 3, grid.cells, *[None] * 3))
    # With nothing but that chain free to come in, it alone makes a cut.
    allowed = np.where(cost < 0, -values.detach().numpy(), np.inf)
    for _ in range(2):  # a carry also needs its cell at the frame on either side
        near = np.pad(allowed, ((1, 1), (0, 0)), constant_values=np.inf)
        is_carried = (np.minimum(near[2:], near[:-2]) < np.inf) & (np.array(dims) < 2)
        allowed = np.where(is_carried, -values.detach().numpy(), allowed)
    assert oracle(allowed, faces, dims, 1, math.inf)[0] == pytest.approx(cuts.depth[0].item())


@pytest.mark.parametrize("kind", ["grid", "rips", "distances", "knn", "cliques"])
def test_a_batch_with_lengths_equals_its_items_however_the_work_is_split(monkeypatch, kind):
    cases = [make_case(kind, np.random.default_rng(seed)) for seed in (1, 1, 1)]
    x = torch.stack([case.x.roll(shift, 0) for shift, case in enumerate(cases)]).requires_grad_()
    case = cases[0]._replace(options={key: v for key, v in cases[0].options.items() if not torch.is_tensor(v)})
    options = {"window": 1, "chains": True, "limit": 1.5}
    for lengths in (None, [6, 3, 1]):
        alone = [case.cuts(x[item, :length], **options) for item, length in enumerate(lengths or [FRAMES] * 3)]
        expected = torch.cat([dz.cut_loss(cuts) for cuts in alone])
        with monkeypatch.context() as patch:
            patch.setattr(layer, "_BLOCK_VALUES", 1)
            patch.setattr(engine, "_FIRST_ROOM", 1)
            together = case.cuts(x, lengths=lengths, **options)
        for field in ("depth", "first", "dim", "frame", "cell", "deeper"):
            assert getattr(together, field).tolist() == [row for cuts in alone for row in getattr(cuts, field).tolist()]
        torch.testing.assert_close(dz.cut_loss(together), expected)
        torch.testing.assert_close(*(torch.autograd.grad(loss.sum(), x) for loss in (dz.cut_loss(together), expected)))


def test_sparse_weights_and_a_union_of_graphs_give_the_cuts_of_dense_ones():
    rng = np.random.default_rng(0)
    edges = torch.combinations(torch.arange(5)).T
    weights = torch.tensor(rng.random((2, 4, 10)) * (rng.random((2, 4, 10)) < 0.6), requires_grad=True)
    marked = torch.tensor(rng.random((2, 5)) < 0.7)
    options = {"window": 1, "cliques": True}
    dense = dz.cut_depths(dz.graph_zigzag, weights, edges, 0.7, movable=marked, **options)
    sparse = dz.cut_depths(dz.graph_zigzag, weights.to_sparse(), edges, 0.7, movable=marked, **options)
    both, batch = torch.cat([edges, edges + 5], dim=1), torch.arange(10) // 5
    union = dz.cut_depths(
        dz.graph_zigzag, torch.cat([*weights], 1), both, 0.7, batch=batch, movable=marked.ravel(), **options
    )
    (expected,) = torch.autograd.grad(dz.cut_loss(dense).sum(), weights)
    for cuts in (sparse, union):
        assert torch.equal(cuts.depth, dense.depth)
        (gradient,) = torch.autograd.grad(dz.cut_loss(cuts).sum(), weights)
        assert torch.equal(gradient[weights > 0], expected[weights > 0])
    assert torch.equal(union.cell, dense.cell + 5 * dense.batch[:, None] * (dense.cell >= 0))


def test_the_loss_spares_the_deepest_and_skips_infinite_depths():
    points = torch.tensor([0.0, 1.25, 3.0, 6.0])[None, :, None]
    cuts = dz.cut_depths(dz.rips_zigzag, points, 1.0, window=0, limit=math.inf)
    assert cuts.depth.tolist() == [0.25, 0.75, 2, math.inf]
    assert cuts.depth.dtype == torch.float32
    assert dz.cut_loss(cuts).tolist() == dz.cut_loss(cuts, keep=1).tolist() == [[3, 0]]
    assert dz.cut_loss(cuts, keep=[2, 0], power=2, margin=0.25).tolist() == [[1.25, 0]]


def test_a_loss_without_cuts_has_a_gradient_of_zero():
    points = torch.zeros(3, 1, 2, requires_grad=True)
    radius = torch.tensor(1.0, requires_grad=True)
    for window in (1, 5):
        loss = dz.cut_loss(dz.cut_depths(dz.rips_zigzag, points, radius, window=window, dims=1))
        assert loss.tolist() == [[0]]
        assert not any(gradient.any() for gradient in torch.autograd.grad(loss.sum(), (points, radius)))


def test_the_module_learns_its_radius_and_pickles():
    case = make_case("rips", np.random.default_rng(3))
    module = dz.nn.CutLoss(dz.rips_zigzag, torch.nn.Parameter(torch.tensor(1.0)), window=2, keep=[1, 0], margin=0.1)
    expected = dz.cut_loss(dz.cut_depths(dz.rips_zigzag, case.x[:4], 1.0, window=2), keep=[1, 0], margin=0.1)
    assert torch.equal(pickle.loads(pickle.dumps(module))(case.x, lengths=[4]), expected)
    module(case.x).sum().backward()
    assert [parameter.grad < 0 for parameter in module.parameters()] == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snap": True}, "takes no snap"),
        ({"between": "union"}, "takes no between"),
        ({"boundary": "pad"}, "takes no boundary"),
        ({"times": torch.arange(3)}, "takes no times, since windows count frames"),
        ({"coefficients": 3}, "over Z/2"),
        ({"cycles": True}, "takes no cycles"),
        ({"window": -1}, "window"),
        ({"stride": 0}, "stride"),
        ({"limit": -1}, "limit"),
        ({"movable": [0, 1]}, "boolean mask"),
        ({"movable": [True]}, r"shape \(40,\)"),
        ({"threshold": 1}, "arguments of rips_zigzag"),
        ({"limit": math.inf, "dims": 3, "max_cells": 100_000}, "use a smaller limit"),
        ({"limit": math.inf, "max_cells": 100}, "use a smaller limit"),
    ],
)
def test_what_makes_no_sense_is_named(options, message):
    points = torch.tensor(np.random.default_rng(0).random((3, 40, 2)))
    with pytest.raises((ValueError, TypeError), match=message):
        dz.cut_depths(dz.rips_zigzag, points, 0.1, **{"window": 1} | options)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_window_equals_a_short_one_without_the_repeated_frames(seed):
    """Frames that lie 64 apart share a bit of the masks by which cliques are ruled out."""
    case = on_graph("rips", np.random.default_rng(seed), lambda x: x)
    slow = case.x.repeat_interleave(32, dim=0)
    present = case.options["present"].repeat_interleave(32, dim=0)
    found = case.cuts(slow, present=present, window=len(slow) - 1, limit=0.5)
    assert found.depth.tolist() == case.cuts(window=FRAMES - 1, limit=0.5).depth.tolist() != []
