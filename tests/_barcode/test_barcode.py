import copy
import pickle

import gudhi
import numpy as np
import persim
import pytest
import torch
from barcodes import assert_same_barcode, batch_of, random_batch, trainable

import diffzag as dz


@pytest.fixture
def bars():
    return batch_of([([(0, 5), (1, 2)], [(2, 4)]), ([], []), ([(3, 9)], [])])


def test_len_counts_bars_and_iteration_yields_items(bars):
    assert (len(bars), bars.batch_size) == (4, 3)
    assert [len(item) for item in bars] == [3, 0, 1]
    assert [len(item) for item in reversed(bars)] == [1, 0, 3]


@pytest.mark.parametrize("index", [2, -1, np.int64(2), torch.tensor(2)])
def test_an_integer_selects_an_item(bars, index):
    assert_same_barcode(bars[index], batch_of([([(3, 9)], [])]))


@pytest.mark.parametrize(
    ("index", "items"),
    [(slice(1, None), [1, 2]), (slice(None, None, -1), [2, 1, 0]), ([2, 0, 0], [2, 0, 0]), (torch.tensor([1]), [1])],
)
def test_several_items_are_renumbered(bars, index, items):
    assert_same_barcode(bars[index], dz.Barcode.cat(bars[i] for i in items))


def test_a_mask_selects_bars_and_keeps_items_and_degrees(bars):
    expected = batch_of([([(0, 5)], []), ([], []), ([(3, 9)], [])])
    assert_same_barcode(bars[bars.lifetime > 2], expected)
    assert_same_barcode(bars[(bars.lifetime > 2).numpy()], expected)


def test_select_dims(bars):
    assert_same_barcode(bars.select_dims(1), batch_of([([(2, 4)],), ([],), ([],)], dims=(1,)))
    assert_same_barcode(bars.select_dims([1]), bars.select_dims(1))


def test_torch_load_opens_a_saved_barcode(bars, tmp_path):
    torch.save(bars.detach(), tmp_path / "bars.pt")
    assert_same_barcode(torch.load(tmp_path / "bars.pt", weights_only=True), bars)


def test_cells_and_signs_follow_their_bars_and_cat_pads_them(bars):
    ends, zeros = torch.tensor([0.0, 1.0], dtype=torch.float64), torch.zeros(2, dtype=torch.int64)
    cell = torch.tensor([[[-1, -1], [0, 1]], [[4, -1], [2, 4]]])
    sign = torch.tensor([[0, 1], [1, -1]], dtype=torch.int8)
    joined = dz.Barcode.cat([bars, dz.Barcode(ends, ends + 2, zeros, zeros, 1, (0, 1), cell, sign)])
    last = joined[joined.birth == 1][3]
    assert (last.birth_cell.tolist(), last.death_cell.tolist()) == ([[4, -1]], [[2, 4]])
    assert (last.birth_sign.tolist(), last.death_sign.tolist()) == ([1], [-1])
    assert joined[2].cell.tolist() == [[[-1, -1], [-1, -1]]]


def test_gradients_pass_through_selection_concatenation_and_casts(bars):
    bars = trainable(bars)
    dz.Barcode.cat([bars[0], bars[bars.dim == 0]]).to(torch.float32).diagram(0)[:, 1].sum().backward()
    assert bars.death.grad.tolist() == [2, 2, 0, 1]
    assert not bars.detach().birth.requires_grad


def test_to_casts_endpoints_and_moves_everything(bars):
    moved = bars.to("meta", torch.float32)
    assert (moved.dtype, moved.death.dtype, moved.dim.dtype) == (torch.float32, torch.float32, torch.int64)
    assert {field.device.type for field in (moved.birth, moved.death, moved.batch, moved.cell, moved.sign)} == {"meta"}


def test_copies(bars):
    assert_same_barcode(pickle.loads(pickle.dumps(bars)), bars)
    assert_same_barcode(copy.deepcopy(bars), bars)


def test_repr_is_short_and_readable(bars):
    assert repr(bars).splitlines()[:2] == [
        "Barcode(bars: 4, H0: 3, H1: 1, batch_size=3, torch.float64)",
        "  item 0  H0  [0, 5]",
    ]
    assert repr(random_batch([[1000]])).splitlines()[7:] == ["  ... and 994 more"]


@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
def test_diagrams_go_into_gudhi_and_persim():
    a, b = dz.Barcode.from_diagrams([(0, 8), (3, 4)]), trainable(dz.Barcode.from_diagrams([(1, 8)]))
    for distance in (gudhi.bottleneck_distance, persim.bottleneck):
        assert distance(a.diagrams()[0], b.diagrams()[0]) == pytest.approx(1)
        assert distance(a.diagram(0), b.detach().diagram(0)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda bars: bars[3], IndexError, "item 3 .* batch of 3"),
        (lambda bars: bars[-4], IndexError, "item -4"),
        (lambda bars: bars[1.5], TypeError, "index"),
        (lambda bars: bars[torch.ones(3, dtype=torch.bool)], ValueError, "one entry per bar"),
        (lambda bars: bars.diagram(2), ValueError, "dim=2 was not computed"),
        (lambda bars: bars.diagrams(), ValueError, "one item"),
        (lambda bars: bars.select_dims(), ValueError, "dims is empty"),
        (lambda bars: bars.to(torch.int64), ValueError, "dtype"),
        (lambda bars: dz.Barcode.cat([]), ValueError, "barcodes is empty"),
        (lambda bars: dz.Barcode.cat([bars, bars.select_dims(0)]), ValueError, "same dims"),
    ],
)
def test_bad_arguments(bars, call, error, message):
    with pytest.raises(error, match=message):
        call(bars)
