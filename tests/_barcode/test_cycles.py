"""Cycles go wherever their bars go."""

import copy
import dataclasses
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from barcodes import assert_same_barcode
from torch.utils import _pytree as pytree

import diffzag as dz

POINTS = torch.tensor(np.random.default_rng(0).uniform(0, 3, (3, 4, 20, 2)))


@pytest.fixture
def bars():
    return dz.rips_zigzag(POINTS, 1.0, cycles=True)


def listed(bars):
    """Each bar's cycle at its midpoint, without padding."""
    found = bars.cycles((bars.birth.double() + bars.death.double()) / 2)
    assert list(found) == list(range(len(bars)))
    return [[[v for v in cell if v >= 0] for cell in cycle.tolist()] for cycle in found.values()]


def saved(bars):
    torch.save(bars, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def test_the_bars_and_gradients_are_those_without_cycles():
    x = POINTS.clone().requires_grad_()
    plain, kept = dz.rips_zigzag(x, 1.0), dz.rips_zigzag(x, 1.0, cycles=True)
    assert_same_barcode(kept, plain)
    assert torch.equal(*(torch.autograd.grad(each.lifetime.square().sum(), x)[0] for each in (plain, kept)))
    assert kept.has_cycles
    assert not plain.has_cycles


@pytest.mark.parametrize(
    "copied",
    [
        saved,
        copy.deepcopy,
        lambda bars: pickle.loads(pickle.dumps(bars)),
        lambda bars: bars.detach().cpu().to(torch.float64),
        lambda bars: dz.Barcode.cat(bars),
        lambda bars: saved(dz.Barcode.cat([saved(item) for item in bars])),
        lambda bars: pytree.tree_map(torch.clone, bars),
        lambda bars: torch.utils.data.default_collate(list(bars)),
    ],
)
def test_copies_keep_them(bars, copied):
    expected = listed(bars)
    assert listed(copied(bars)) == expected


def test_selections_keep_them(bars):
    expected = np.array(listed(bars), dtype=object)
    assert listed(bars[bars.lifetime > 0.3]) == expected[(bars.lifetime > 0.3).numpy()].tolist()
    assert listed(bars.select_dims(1)) == expected[(bars.dim == 1).numpy()].tolist()
    assert listed(bars[[2, 0]]) == [*expected[(bars.batch == 2).numpy()], *expected[(bars.batch == 0).numpy()]]
    assert saved(bars[bars.lifetime > 9]).cycles(1.0) == {}


def test_cat_pads_to_one_width_and_tolerates_parts_without_cycles(bars):
    narrow = dz.graph_zigzag(torch.ones(2, 3), [[0, 1, 2], [1, 2, 0]], 0.5, cycles=True)
    joined = dz.Barcode.cat([dz.rips_zigzag(POINTS[0], 1.0), narrow, bars])
    assert sorted(joined[1].cycle(1, 0.5).tolist()) == [[0, 1, -1], [0, 2, -1], [1, 2, -1]]
    assert listed(joined[2:]) == listed(bars)
    with pytest.raises(ValueError, match="bar 0 comes from a barcode that was computed without cycles=True"):
        joined.cycle(0, 0.0)


def test_one_time_gives_the_bars_that_betti_curve_counts(bars):
    item = bars[0]
    for t, count in zip([0, 1.5, 3], dz.betti_curve(item, (0, 3), 3).sum(1)[0], strict=True):
        found = item.cycles(t)
        assert len(found) == count
        assert all(torch.equal(cycle, item.cycle(i, t)) for i, cycle in found.items())


def test_both_ends_of_a_bar_have_cycles_also_after_rounding(bars):
    for each in (bars, bars.to(torch.float32)):
        for ends in (each.birth, each.death):
            assert all(map(len, each.cycles(ends).values()))
    assert torch.equal(bars.cycle(-1, bars.death[-1]), bars.cycle(len(bars) - 1, bars.death[-1] - 1e-9))


def test_threads_may_share_a_barcode(bars):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(listed, [bars] * 8))
    assert found == [listed(saved(bars))] * 8


def test_errors(bars, tmp_path):
    for t in (-0.1, 3.1):
        with pytest.raises(ValueError, match=f"t must lie within bar 0, from 0.0 to .*; got {t}"):
            bars.cycle(0, t)
    with pytest.raises(ValueError, match="t must be finite"):
        bars.cycle(0, float("nan"))
    with pytest.raises(ValueError, match="t must lie within bar 0"):
        bars.cycles(bars.birth - 1)
    with pytest.raises(ValueError, match=r"t must be one time, or have the shape \(bars="):
        bars.cycles([0.0, 1.0])
    with pytest.raises(IndexError, match="outside a barcode of"):
        bars.cycle(len(bars), 0.0)
    with pytest.raises(TypeError, match="i must be the number of one bar"):
        bars.cycle(0.5, 0.0)
    with pytest.raises(TypeError, match="cycles must be True or False"):
        dz.rips_zigzag(POINTS, 1.0, cycles="yes")
    with pytest.raises(ValueError, match="changed without their cycles"):
        dataclasses.replace(bars, birth=bars.birth[:1]).cycle(0, 0.0)
    bars.to_csv(tmp_path / "bars.csv")
    with pytest.raises(ValueError, match="Compute them with cycles=True"):
        dz.Barcode.from_csv(tmp_path / "bars.csv").cycle(0, 0.0)
