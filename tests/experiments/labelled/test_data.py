import os
import weakref
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.sparse.csgraph import connected_components
from studies import ring, write_recording, write_study, write_table

import diffzag as dz
from diffzag.cli import main
from diffzag.experiments.labelled import LabelledRecordings, Reader, RecordingModel, RecordingZigzag
from diffzag.experiments.labelled._layer import frame_betti
from diffzag.experiments.labelled._parallel import for_each
from diffzag.io.labels import read_labels

POINTS = torch.zeros(2, 2, 2)


def in_memory(labels, **options):
    return LabelledRecordings(labels, recordings=[POINTS] * len(labels), radius=1, **options)


def problems_of(*arguments, **options):
    with pytest.raises(ValueError, match="problem") as caught:
        LabelledRecordings(*arguments, **options)
    return caught.value.problems


def test_folds_are_stratified_and_test_each_file_once():
    labels = np.array(["a"] * 33 + ["b"] * 12 + ["c"] * 5)
    *folds, final = in_memory(labels).splits
    assert sorted(file for fold in folds for file in fold.test) == final.train == list(range(50))
    for fold in folds:
        assert sorted(fold.train + fold.val + fold.test) == list(range(50))
        assert len(fold.test) == 10
        assert all(abs(Counter(labels[fold.test])[name] - count / 5) < 1 for name, count in Counter(labels).items())


@pytest.mark.parametrize("seed", range(5))
def test_a_group_stays_on_one_side(seed):
    rng = np.random.default_rng(seed)
    groups = rng.integers(18, size=120)
    data = in_memory(groups % 3 if seed % 2 else rng.integers(3, size=120), groups=groups, folds=4)
    for examples, *parts in data.splits[:-1]:
        assert sum(len(set(groups[part])) for part in parts) == len(set(groups))
        assert [len(examples.targets[part].unique()) for part in parts[::2]] == [3, 3]


def test_folds_of_numbers_span_their_range():
    labels = np.random.default_rng(0).permutation(50)
    for fold in in_memory(labels, regression=True).splits[:-1]:
        assert sorted(labels[fold.test] // 5) == list(range(10))


def test_a_split_column_is_followed(tmp_path):
    words = ["train"] * 4 + ["Validation"] * 2 + ["TEST"] * 2
    data = LabelledRecordings(write_study(tmp_path, files=8, split=words), radius=1)
    assert (data.num_folds, *data.current[1:]) == (1, [0, 1, 2, 3], [4, 5], [6, 7])
    data = LabelledRecordings(write_study(tmp_path, files=8, split=[10, 10, 2, 2, 2, 2, 10, 10]), radius=1)
    assert [split.test for split in data.splits] == [[2, 3, 4, 5], [0, 1, 6, 7], []]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"split": ["train", "train", "test", "tset"]}, "must hold train, test"),
        ({"split": ["train", "test", "train", "test"]}, "'broken' has no training file"),
        ({"split": ["train", "train", "test", "test"], "group": "abac"}, "group 'a' is in the splits"),
        ({"label": "aaaa"}, "two classes or more"),
        ({"group": "aaaa"}, "1 group(s), fewer than the 2 folds"),
    ],
)
def test_folds_that_cannot_be_made_are_explained(tmp_path, columns, expected):
    assert expected in problems_of(write_study(tmp_path, files=4, **columns), folds=2)[0]


@pytest.mark.parametrize("radius", [None, 1.0])
def test_all_problems_are_listed_at_once(tmp_path, radius):
    write_study(tmp_path, files=7)
    (tmp_path / "1.csv").write_text("t,id,x,y\n0,a,0,0\n1,a,north,0\n")
    (tmp_path / "2.csv").write_text("t,id,x,y\n0,a,0,0\n")
    files = [*(f"{k}.csv" for k in range(7)), "gone.csv", "./0.csv"]
    table = write_table(tmp_path / "labels.csv", file=files, label=["a", "a", "a", "b", "b", "rare", "", "a", "a"])
    expected = ["line 8: the label is empty", "line 9: the file 'gone.csv'", "'./0.csv' repeats the file of line 2"]
    expected += ["'rare' has 1 file", "1.csv, line 3", "2.csv: there is a single frame"]
    for words, problem in zip(expected, problems_of(table, folds=2, radius=radius), strict=True):
        assert words in problem


def test_every_label_that_is_no_number_is_listed(tmp_path):
    table = write_study(tmp_path, files=5, label=[1, "much", 2, "nan", 3])
    first, second = problems_of(table, regression=True, folds=2)
    assert "line 3" in first
    assert "line 5" in second


@pytest.mark.parametrize(
    "save",
    [
        lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
        lambda table, path: table.to_csv(path, sep="\t", encoding="utf-16", lineterminator="\r\n"),
        lambda table, path: table.to_excel(path, engine="openpyxl", index=False, startrow=2),
        lambda table, path: table.to_parquet(path),
    ],
    ids=["semicolons", "utf-16", "excel", "parquet"],
)
def test_the_label_table_is_read_however_it_was_saved(tmp_path, save):
    files = ["süß 1.csv", "2", "a,b.csv"]
    write_study(tmp_path, names=files)
    with (tmp_path / "table").open("wb") as file:
        save(pd.DataFrame({"Label": [1.5, -2.25, 3.5], "notes": "", "File": files, "Group": ["NA", "x", "x"]}), file)
    table = read_labels(tmp_path / "table", numeric=True)
    assert (table.files, table.labels, table.groups, table.problems) == (files, [1.5, -2.25, 3.5], ["NA", "x", "x"], [])


def test_labels_are_text(tmp_path):
    labels = ["1", "01", "1.0", "NA", "none", "#1"]
    names = ["s", "m", "=2.csv", "3#.csv", "4 4.csv", "5.csv"]
    table = read_labels(write_study(tmp_path, names=names, label=labels))
    assert (table.files, table.labels) == (names, labels)


def test_a_row_that_looks_like_a_comment_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="start with # or % were taken as comments"):
        read_labels(write_study(tmp_path, names=["0.csv", "#1.csv", "2.csv"]))


def test_a_table_without_the_columns_is_refused(tmp_path):
    with pytest.raises(ValueError, match="file and label, but its columns are 'name', 'class'"):
        LabelledRecordings(write_table(tmp_path / "labels.csv", **{"name": "ab", "class": "cd"}))


@pytest.mark.parametrize("flags", [{"window": 3}, {"radius": -1}, {"radius": [1, 2]}, {"raduis": 1}, {"every": "x"}])
def test_a_bad_flag_is_named(flags):
    with pytest.raises(ValueError, match=next(iter(flags))):
        LabelledRecordings("unread.csv", **flags)


def test_a_radius_is_chosen_from_the_training_files_alone():
    rng = np.random.default_rng(0)
    recordings = [ring(0, rng) for _ in range(8)]
    data = LabelledRecordings([0, 1] * 4, recordings=recordings, folds=2)
    scaled = [points if file in data.current.train else 100 * points for file, points in enumerate(recordings)]
    other = LabelledRecordings([0, 1] * 4, recordings=scaled, folds=2)
    assert data.chosen == "radius"
    assert other.levels[0] == data.levels[0] < 2 < other.levels[1]


@pytest.mark.parametrize(
    ("kind", "flags", "reader", "layer"),
    [
        ("trajectories", "--radius 0.9 --every 0.5 --box 3,3", {"every": 0.5, "box": [3, 3]}, {"level": 0.9}),
        ("trajectories", "--radius 1e5 --columns t,id,lon,lat", {"columns": "t,id,lon,lat"}, {"level": 1e5}),
        ("contacts", "--window 20 --cliques --snap", {"window": 20}, {"level": 0.5, "cliques": True, "snap": True}),
        ("field", "--threshold 0.4 --below --periodic", {"below": True, "periodic": True}, {"level": 0.4}),
    ],
)
def test_a_files_barcode_is_that_of_its_command(tmp_path, kind, flags, reader, layer):
    write_recording(file := tmp_path / "recording", kind, ring(1, np.random.default_rng(0)), start=1000)
    assert main([kind, str(file), *flags.split(), "-o", str(tmp_path / "bars.csv")]) == 0
    expected = pd.read_csv(tmp_path / "bars.csv")[["dim", "birth", "death"]] - np.array([0, 1, 1]) * 1000 * (
        kind != "field"
    )
    bars = RecordingZigzag(**layer)(Reader(kind, **reader).read(file)).to_dataframe()[list(expected)]
    assert len(bars) > 1
    np.testing.assert_allclose(sorted(bars.to_numpy().tolist()), sorted(expected.to_numpy().tolist()), atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"snap": True}, {"between": "union"}, {"between": "intersection"}], ids=str)
def test_the_baseline_has_each_frames_own_betti_numbers(options):
    generator = torch.Generator().manual_seed(0)
    links = (torch.rand(12, 9, 9, generator=generator) < 0.2).triu(1)
    times = torch.rand(12, generator=generator, dtype=torch.float64).cumsum(0)
    bars = dz.graph_zigzag(links.flatten(1).double(), np.indices((9, 9)).reshape(2, -1), 0.5, times=times, **options)
    components = np.array([connected_components(frame.numpy(), directed=False)[0] for frame in links])
    loops = links.sum(dim=(1, 2)).numpy() - 9 + components
    assert frame_betti(bars, times).tolist() == [components.tolist(), loops.tolist()]


def test_fixed_barcodes_are_computed_once_and_keep_no_recording(tmp_path, monkeypatch):
    data = LabelledRecordings(write_study(tmp_path), radius=0.9, folds=2)
    read, frames = Reader.read, []

    def watched(reader, source):
        assert not any(reference() is not None for reference in frames)
        recording = read(reader, source)
        frames.append(weakref.ref(recording.frames))
        return recording

    monkeypatch.setattr(Reader, "read", watched)
    for split in map(data.select, range(2)):
        model = RecordingModel(split.classes, split.layer())
        model.calibrate(*split.current.batches("train"))
        model.evaluate(split)
    assert len(frames) == 12


def process_of(number):
    if number == 2:
        raise ValueError("unreadable")
    return torch.tensor([number, os.getpid()])


def test_workers_keep_the_order_and_survive_a_bad_file():
    results = for_each(process_of, range(6), "", workers=2)
    assert results.pop(2).reason == "unreadable"
    numbers, processes = torch.stack(results).T.tolist()
    assert numbers == [0, 1, 3, 4, 5]
    assert len(set(processes)) == 3
