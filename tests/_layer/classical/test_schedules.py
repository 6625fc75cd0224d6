"""Clouds, snapshots and schedules of events, against Dionysus."""

from itertools import combinations, pairwise, zip_longest

import dionysus
import inputs
import numpy as np
import oracle
import pytest
import torch
from barcodes import assert_same_barcode
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import diffzag as dz

TRIANGLE = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]


def assert_stages(found, stages, dims, times):
    """`stages` are sets of simplices, with all their faces."""
    tracks = {simplex: [simplex in stage for stage in stages] for simplex in set().union(*stages)}
    oracle.assert_same(oracle.listed(found), oracle.bars(tracks, 0.5, dims, times, between="union", snap=True))


@given(st.data(), st.lists(inputs.simplices() | st.just([]), min_size=1, max_size=5), st.booleans())
def test_snapshots(data, frames, union):
    options, closed = data.draw(inputs.options(len(frames))), [set(oracle.closure(frame)) for frame in frames]
    stages = [closed[0], *(stage for a, b in pairwise(closed) for stage in (a | b if union else a & b, b))]
    found = dz.snapshot_zigzag(frames, "union" if union else "intersection", options["times"], dims=options["dims"])
    assert_stages(found, stages, options["dims"], options["times"])


def test_a_large_simplex_costs_only_the_faces_that_matter():
    assert oracle.listed(dz.snapshot_zigzag([[range(40)], [range(30, 60)]], "intersection")) == [(0, 0, 1.5)]


@given(st.data(), inputs.rngs, st.lists(st.integers(0, 6), min_size=1, max_size=5), st.booleans())
def test_clouds(data, rng, sizes, lattice):
    clouds = [rng.integers(0, 3, (size, 2)) / 2 if lattice else rng.uniform(0, 1.8, (size, 2)) for size in sizes]
    radii, options = rng.choice([0.5, 0.8, 1.0], len(sizes)), data.draw(inputs.options(len(sizes)))
    points, starts, stages = np.concatenate(clouds), np.cumsum([0, *sizes]), []
    for stage in range(2 * len(sizes) - 1):
        a, b = stage // 2, (stage + 1) // 2
        members = range(starts[a], starts[b + 1])
        simplices = (s for size in range(1, max(options["dims"]) + 3) for s in combinations(members, size))
        stages.append({s for s in simplices if pdist(points[list(s)]).max(initial=0) < max(radii[a], radii[b])})
    found = dz.cloud_zigzag(clouds, radii, options["times"], dims=options["dims"])
    assert_stages(found, stages, options["dims"], options["times"])


def test_a_batch_of_clouds_equals_a_loop():
    clouds = torch.tensor(np.random.default_rng(0).uniform(0, 8, (3, 4, 70, 2)))
    assert_same_barcode(dz.cloud_zigzag(clouds, 1.0), dz.Barcode.cat(dz.cloud_zigzag(list(c), 1.0) for c in clouds))


@st.composite
def schedules(draw):
    """Shuffled simplices with shuffled vertices, and their times; with whole values, many of those coincide."""
    rng, simplices = draw(inputs.rngs), draw(inputs.simplices())
    x = draw(inputs.values((draw(st.integers(1, 7)), 16)))
    schedule = []
    for simplex, track in oracle.star_tracks(x, simplices).items():
        changes = np.flatnonzero(np.diff(track > inputs.THRESHOLD, prepend=False))
        schedule.append((rng.permutation(simplex).tolist(), (changes * 1.5 - 2).tolist()))
    return tuple(zip(*(schedule[i] for i in rng.permutation(len(schedule))), strict=True))


def padded(rows, filler):
    return np.array(list(zip_longest(*rows, fillvalue=filler))).reshape(-1, len(rows)).T


@given(schedules(), inputs.degrees, st.sampled_from([np.nan, np.inf]))
def test_events_as_lists_and_as_arrays(schedule, dims, filler):
    simplices, times = schedule
    diagrams = dionysus.zigzag_homology_persistence(dionysus.Filtration(list(simplices)), list(times))[1]
    expected = [(d, p.birth, min(p.death, 20)) for d, diagram in enumerate(diagrams) for p in diagram if d in dims]
    found = dz.event_zigzag(simplices, times, end=20, dims=dims)
    assert oracle.listed(found) == sorted(bar for bar in expected if bar[2] > bar[1])
    assert_same_barcode(dz.event_zigzag(padded(simplices, -1), padded(times, filler), end=20, dims=dims), found)
    given = {tuple(sorted(simplex)): each for simplex, each in zip(simplices, times, strict=True)}
    for time, cell, sign in zip(found.birth.tolist(), found.birth_cell.tolist(), found.birth_sign, strict=True):
        assert time in given[tuple(v for v in cell if v >= 0)][int(sign < 0) :: 2]


@pytest.mark.parametrize("form", ["array", "rows", "numbers"])
def test_gradients_reach_the_given_times_and_the_end(form):
    x, end = torch.tensor([2.0, 3.0, 5.0], requires_grad=True), torch.tensor(9.0, requires_grad=True)
    times = [[0], [0], [0], [1], [1], x[:1], x[1:]]
    if form == "numbers":
        times = [list(row) for row in times]
    elif form == "array":
        times = torch.nn.utils.rnn.pad_sequence([torch.as_tensor(row).float() for row in times], True, torch.nan)
    bars = dz.event_zigzag(TRIANGLE, times, end, dims=1)
    assert bars.diagram(1).tolist() == [[2, 3], [5, 9]]
    assert [g.tolist() for g in torch.autograd.grad(bars.lifetime.square().sum(), (x, end))] == [[-2, 2, -8], 8]


def test_a_batch_of_schedules_ends_at_each_items_latest_time():
    times = torch.tensor([[0, 0, 0, 1, 1, 2, 3], [0, 1, 2, 3, 4, 5, 7]])[..., None]
    bars = dz.event_zigzag(TRIANGLE, times)
    assert_same_barcode(bars, dz.Barcode.cat(dz.event_zigzag(TRIANGLE, item) for item in times))
    assert [item.diagram(0)[0].tolist() for item in bars] == [[0, 3], [0, 7]]


def test_whole_times_do_not_round_the_end():
    assert dz.event_zigzag([(0,)], np.array([[0]]), 1_700_000_001.5).death.tolist() == [1_700_000_001.5]


def test_schedules_with_no_events_have_no_bars():
    for simplices, times in [([], []), ([(0,), (0, 1)], [[], []]), ([(0,)], np.full((1, 2), np.nan))]:
        assert len(dz.event_zigzag(simplices, times)) == len(dz.event_zigzag(simplices, times, 3)) == 0
