import numpy as np
import pandas as pd
import pytest
import torch
from barcodes import batches
from hypothesis import given, settings

import diffzag as dz


@pytest.fixture
def contacts(tmp_path):
    rows = ["2024-03-01 09:00,Ann,=Bo", "2024-03-01 10:00,=Bo,Cy", "2024-03-01 11:00,=Bo,Cy"]
    (tmp_path / "contacts.csv").write_text("\n".join(["time,i,j", *rows]))
    return dz.io.read_contacts(tmp_path / "contacts.csv", "1h")


def test_a_file_keeps_its_names_and_dates(contacts):
    bars = dz.graph_zigzag(contacts.weights, contacts.edge_index, 0.5, times=contacts.times, dims=0)
    table = bars.to_dataframe(names=contacts.labels, dates=contacts.summary.dated)
    at = lambda clock: pd.Timestamp(f"2024-03-01 {clock}", tz="UTC")  # noqa: E731
    assert sorted(table.drop(columns=["batch", "dim"]).itertuples(index=False, name=None)) == [
        (at("09:00"), at("09:30"), pd.Timedelta("30min"), "start", (), "enters", ("=Bo", "Cy")),
        (at("09:00"), at("11:00"), pd.Timedelta("2h"), "start", (), "end", ()),
        (at("09:30"), at("11:00"), pd.Timedelta("90min"), "leaves", ("=Bo", "Ann"), "end", ()),
    ]


def test_the_columns_are_the_fields_and_are_copies():
    points = torch.rand(2, 4, 6, 2, generator=torch.Generator().manual_seed(0), requires_grad=True)
    bars = dz.rips_zigzag(points.double(), 0.4)
    table = bars.to_dataframe()
    for name in ("batch", "dim", "birth", "death", "lifetime"):
        assert table[name].tolist() == getattr(bars, name).tolist()
    assert table.death_by.tolist() == [tuple(cell[cell >= 0].tolist()) for cell in bars.death_cell]
    table.loc[0, ["birth", "dim"]] = 77
    assert 77 not in (bars.birth[0], bars.dim[0])
    assert list(bars[bars.dim > 5].to_dataframe(dates=True)) == list(table)


def test_wrong_names_and_dates_are_refused():
    bars = dz.rips_zigzag([[[0.0], [3.0]], [[0.0], [1.0]]], 1.5, times=[0, 1e18])
    with pytest.raises(ValueError, match="each of at least 2 vertices; got 1"):
        bars.to_dataframe(names=["Ann"])
    with pytest.raises(ValueError, match="needs times in seconds since 1970"):
        bars.to_dataframe(dates=True)


@settings(max_examples=30)
@given(batches)
def test_the_frames_in_a_bar_are_those_that_the_betti_curve_counts(bars):
    bars.sign[::2, 1] = 0  # Cut at the last frame, and so alive at its death.
    times = np.arange(14.0)
    counts = bars.num_frames(times[::-1])
    ends = zip(bars.birth.tolist(), bars.death.tolist(), bars.death_sign.tolist(), strict=True)
    assert counts.tolist() == [sum(b <= t < d or (t == d and not sign) for t in times) for b, d, sign in ends]
    assert counts.sum() == dz.betti_curve(bars, (0, 13), 14).sum()


def test_frames_per_item_and_in_float32():
    video = torch.ones(2, 4, 1)
    times = [[0.1, 0.2, 0.3, 0.7], [0.1, 0.3]]
    bars = dz.star_zigzag(video, dz.Complex.grid((1,)), 0.5, times=times, lengths=[4, 2])
    assert bars.num_frames(times).tolist() == [4, 2]
    assert bars.num_frames(np.array([times[0], [0.1, 0.3, np.nan, np.nan]])).tolist() == [4, 2]
    with pytest.raises(ValueError, match=r"times must have the shape \(\[batch,\] frames\); got \(\)"):
        bars.num_frames(4)
