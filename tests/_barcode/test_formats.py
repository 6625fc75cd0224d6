from dataclasses import replace

import gudhi
import numpy as np
import pandas as pd
import pytest
import torch
from barcodes import assert_same_barcode, batch_of, random_batch

import diffzag as dz


@pytest.mark.parametrize(
    "diagrams",
    [
        [[(1, 2), (0, 5)], [], [(2, 4)]],
        (np.array([[1, 2], [0, 5]]), np.empty((0, 2)), torch.tensor([[2, 4]])),
        {2: [(2, 4)], 1: [], 0: [(1, 2), (0, 5)]},
        [(2, (2, 4)), (0, (1, 2)), (0, (0, 5))],
    ],
)
def test_every_form_of_diagrams(diagrams):
    bars = dz.Barcode.from_diagrams(diagrams)
    assert (bars.dims, bars.dtype) == ((0, 1, 2), torch.float64)
    assert [diagram.tolist() for diagram in bars.diagrams()] == [[[0, 5], [1, 2]], [], [[2, 4]]]


def test_a_tensor_keeps_its_dtype_and_graph():
    points = torch.tensor([[1.0, 2.0], [0.0, 5.0]], requires_grad=True)
    bars = dz.Barcode.from_diagrams([[], points])
    bars.death[0].backward()
    assert (bars.dtype, points.grad.tolist()) == (torch.float32, [[0, 0], [0, 1]])


def test_gudhis_endless_bars_are_cut_on_request():
    pairs = gudhi.RipsComplex(points=[[0], [1], [3]]).create_simplex_tree(max_dimension=1).persistence()
    with pytest.raises(ValueError, match="max_death"):
        dz.Barcode.from_diagrams(pairs)
    bars = dz.Barcode.from_diagrams(pairs, max_death=7)
    assert sorted(zip(bars.death.tolist(), bars.death_sign.tolist(), strict=True)) == [(1, 1), (2, 1), (7, 0)]


@pytest.mark.parametrize(
    "diagrams", [[(2, 1)], [(np.nan, 1)], np.zeros((2, 3)), np.zeros((2, 2, 2)), {-1: []}, {}, "bars", [1, 2], None]
)
def test_bad_diagrams(diagrams):
    with pytest.raises(ValueError, match="diagrams must"):
        dz.Barcode.from_diagrams(diagrams)


@pytest.fixture
def bars():
    plain = random_batch([[3, 0, 1], [0, 0, 0], [0, 0, 1], [0, 0, 0]])
    cell = torch.tensor([[[-1, -1, -1, -1], [0, 7, -1, -1]], [[3, -1, -1, -1], [2, 4, 9, -1]]]).repeat(3, 1, 1)[:5]
    return replace(plain, cell=cell, sign=torch.tensor([[0, 1], [1, -1]] * 3, dtype=torch.int8)[:5])


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
def test_csv_loses_nothing(bars, dtype, tmp_path):
    for original in (bars.to(dtype), bars.to(dtype)[bars.birth < 0], bars.to(dtype).select_dims(1, 2), bars[:0]):
        original.to_csv(tmp_path / "bars.csv")
        assert_same_barcode(dz.Barcode.from_csv(tmp_path / "bars.csv"), original)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
    ],
)
def test_csv_survives_being_sorted_and_saved_by_other_tools(bars, options, tmp_path):
    bars.to_csv(tmp_path / "bars.csv")
    table = pd.read_csv(tmp_path / "bars.csv", converters={"birth": float, "death": float})
    table.sort_values("death").to_csv(tmp_path / "saved.csv", index=False, **options)
    assert_same_barcode(dz.Barcode.from_csv(tmp_path / "saved.csv"), bars)


def test_a_plain_table(tmp_path):
    (tmp_path / "plain.csv").write_text("Death, Birth, dim\n4,2,1\n\n5,0,0\n")
    assert_same_barcode(dz.Barcode.from_csv(tmp_path / "plain.csv"), batch_of([([(0, 5)], [(2, 4)])]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs the columns"),
        ("birth,death\n0,1\n2,x\n", "line 3: death must be a finite number"),
        ("birth,death\n0\n", "line 2: death"),
        ("birth,death\n0,5,1,5\n", "line 2: expected 2 entries"),
        ("birth,death\n2,1\n", "line 2: birth 2.0 is after"),
        ("birth,death,dim\n0,1,0.5\n", "dim must be an integer"),
        ("birth,death,diffzag format=2\n", "format 2"),
        ("birth,death,diffzag format=1 dims=0\n", "damaged"),
        ("batch,birth,death,diffzag format=1 batch_size=1 dims=0 dtype=float32 width=0\n1,0,1,\n", "batch must be"),
    ],
)
def test_bad_csv(text, message, tmp_path):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        dz.Barcode.from_csv(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    ("diagrams", "dims", "expected"),
    [
        ([(0, 2)], (0, 1), {0: [(0, 2)], 1: []}),
        (np.array([[0, 2]]), 1, {1: [(0, 2)]}),
        ([], (1, 2), {1: [], 2: []}),
        ({}, 1, {1: []}),
        ([(0, (0, 2))], range(2), {0: [(0, 2)], 1: []}),
        ([(0, (0, np.inf)), (1, (1, 3))], 1, {1: [(1, 3)]}),
        ({1: [(1, 3)]}, np.arange(3), {0: [], 1: [(1, 3)], 2: []}),
        ([[(0, 2)], [(1, 3)]], (0, 1, 2), {0: [(0, 2)], 1: [(1, 3)], 2: []}),
        ([[(0, 2)], [(1, 3)]], 1, {1: [(1, 3)]}),
        ([[(0, 2)], [(1, 3)]], (1, 3), {1: [(0, 2)], 3: [(1, 3)]}),
    ],
)
def test_dims_are_the_degrees_of_the_result(diagrams, dims, expected):
    assert_same_barcode(dz.Barcode.from_diagrams(diagrams, dims=dims), dz.Barcode.from_diagrams(expected))


def test_one_diagram_is_not_dropped_for_want_of_a_degree():
    with pytest.raises(ValueError, match=r"could be any of dims=\[1, 2\]"):
        dz.Barcode.from_diagrams([(0, 2)], dims=(1, 2))


def test_gradients_reach_tensors_inside_lists_and_max_death():
    death, end = torch.tensor(3.0, requires_grad=True), torch.tensor(7.0, requires_grad=True)
    bars = dz.Barcode.from_diagrams([(1, death), (0, np.inf), (2, 2 * death)], max_death=end)
    assert bars.diagram(0).tolist() == [[0, 7], [1, 3], [2, 6]]
    assert torch.autograd.grad(bars.death.sum(), (death, end)) == (3, 1)
