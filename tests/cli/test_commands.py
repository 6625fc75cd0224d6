import csv
import io
import re
import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import diffzag as dz
from diffzag.cli import _trajectories, main
from diffzag.io import read_contacts, read_field

DATA = Path(__file__).parents[2] / "examples" / "data"
HEADER = ["dim", "birth", "death", "birth_event", "birth_by", "death_event", "death_by"]
# A triangle closes between the first two windows, and opens elsewhere between the last two.
TRIANGLE = "t,i,j\n0,a,b\n0,b,c\n10,a,b\n10,b,c\n10,c,a\n11,a,c\n20,b,c\n20,a,c\n"


@pytest.fixture
def run(tmp_path, capsys):
    """Run `command` on a file holding `data`; return the status, the rows under the header, and standard error."""

    def call(command, data):
        path = tmp_path / "input"
        if isinstance(data, str):
            path.write_text(data, encoding="utf-8")
        else:
            with path.open("wb") as file:
                np.save(file, data)
        name, *flags = command.split()
        status = main([name, *flags, str(path)])
        out, err = capsys.readouterr()
        rows = list(csv.reader(io.StringIO(out)))
        assert rows[:1] == ([HEADER] if status == 0 else [])
        return status, rows[1:], err

    return call


def test_contacts_name_who_closed_and_opened_a_loop(run):
    status, rows, err = run("contacts --window 10", TRIANGLE)
    assert status == 0
    assert rows == [
        ["0", "0.0", "20.0", "start", "", "end", ""],
        ["1", "2.5", "15.0", "enters", "a|c", "leaves", "a|b"],
    ]
    for fact in ("rows: 8", "t = 't'", "frames: 3", "individuals: 3", "1 in degree 1"):
        assert fact in err


def test_cliques_fill_the_loop_once_the_weakest_edge_allows(run):
    assert run("contacts --window 10 --cliques --dims 1", TRIANGLE)[1] == [
        ["1", "2.5", "5.0", "enters", "a|c", "enters", "a|b|c"]
    ]


def test_threshold_on_contacts(run):
    rows = run("contacts --window 10 --threshold 1.5 --dims 0", TRIANGLE)[1]
    assert {row[2] for row in rows if row[6] == "a|c"} == {"7.5"}
    assert "lower --threshold" in run("contacts --window 10 --threshold 2", TRIANGLE)[2]


@pytest.mark.parametrize("dims", ["--dims 0,1", "--dims 1 0", "--dims=0,1"])
def test_dims_spellings(run, dims):
    assert [row[0] for row in run(f"contacts --window 10 {dims}", TRIANGLE)[1]] == ["0", "1"]


def test_trajectories_name_who_came_and_whom_they_met(run):
    table = "t,id,x,y\n0,Zoë,0,0\n10,Zoë,0,0\n10,007,3,0\n40,Zoë,0,0\n40,007,0,1\n"
    assert run("trajectories --radius 2", table)[1] == [
        ["0", "0.0", "40.0", "start", "", "end", ""],
        ["0", "5.0", "25.0", "enters", "007", "enters", "007|Zoë"],
    ]


def test_sharing_columns_changes_no_bar_and_no_name(run, monkeypatch):
    rng = np.random.default_rng(0)
    points, frames = rng.random((60, 40, 2)), np.arange(60)[:, None]
    first = rng.integers(0, 55, 40)
    points[(frames < first) | (frames > first + rng.integers(0, 20, 40)) | (rng.random((60, 40)) < 0.1)] = np.nan
    apart = run("trajectories --radius 0.4", points)[1]
    monkeypatch.setattr(_trajectories, "_SHARE_COLUMNS_ABOVE", 0)
    shared = run("trajectories --radius 0.4", points)[1]
    assert len(apart) > 100
    assert sorted(row[:3] for row in shared) == sorted(row[:3] for row in apart)
    # Where several cells cross at once, as when individuals arrive together, any of them may be named.
    named = [{(row[at], row[by]) for row in rows for at, by in ((1, 4), (2, 6))} for rows in (apart, shared)]
    untied = {(time, who) for time, who in named[0] if float(time) % 0.5}
    assert len(untied) > 100
    assert untied == {(time, who) for time, who in named[1] if float(time) % 0.5}
    for time, who in named[1] - {("0.0", ""), ("59.0", "")}:
        around = points[[int(np.floor(float(time))), int(np.ceil(float(time)))]][:, [int(k) for k in who.split("|")]]
        assert np.isfinite(around).all(axis=(1, 2)).any()


def test_field_names_pixels_and_keeps_land_out(run):
    sea = np.zeros((3, 2, 3))
    sea[:, :, 1], sea[1, 1, 2] = np.nan, 4
    assert run("field --threshold 1", sea)[1] == [["0", "0.25", "1.75", "enters", "(1 2)", "leaves", "(1 2)"]]
    assert run("field --threshold -1e3", sea)[1] == [["0", "0.0", "2.0", "start", "", "end", ""]] * 2
    status, rows, err = run("field --threshold 4", sea)
    assert (status, rows) == (0, [])
    assert "no value is above" in err


def test_csv_loads_as_the_barcode_at_full_precision(tmp_path):
    assert main(["contacts", str(DATA / "office.csv"), "--window", "0.7h", "-o", str(tmp_path / "bars.csv")]) == 0
    office = read_contacts(DATA / "office.csv", "0.7h")
    direct = dz.graph_zigzag(office.weights, office.edge_index, 0.5, office.num_vertices, times=office.times)
    loaded = dz.Barcode.from_csv(tmp_path / "bars.csv")
    for dim in (0, 1):
        assert sorted(loaded.diagram(dim).tolist()) == sorted(direct.diagram(dim).tolist()) != []


@pytest.mark.parametrize(
    ("label", "written"),
    [
        ("=SUM(A1)", "'=SUM(A1)"),
        ("@home", "'@home"),
        ("-2+3", "'-2+3"),
        ("a=b", "a=b"),
        ('a,"b"', 'a,"b"'),
        ("a|b", r"a\|b"),
        ("a\x1b[2J\nb", r"a\x1b[2J\nb"),
    ],
)
def test_labels_stay_text_in_the_csv(run, label, written):
    quoted = label.replace('"', '""')
    assert run("trajectories --radius 1", f't,id,x,y\n0,z,0,0\n1,"{quoted}",5,5\n')[1][1][4] == written


def test_labels_stay_text_in_the_plot(run, tmp_path):
    table = "t,id,x,y\n2024-01-01,z,0,0\n2024-01-09,$\\nosuch{$,5,5\n"
    assert run(f"trajectories --radius 1 --plot {tmp_path}/bars.svg", table)[0] == 0
    drawing = (tmp_path / "bars.svg").read_text()
    assert "$\\nosuch{$" in drawing
    assert "2024-01-01 to 2024-01-09 (UTC)" in drawing


def test_a_radius_that_links_nobody_is_pointed_out(run):
    table = "t,id,x,y\n0,a,0,0\n0,b,3,0\n1,a,0,0\n1,b,3,0\n"
    assert (
        "no two individuals are ever within --radius 1; for this file try --radius 3.1"
        in run("trajectories --radius 1", table)[2]
    )
    assert "no two" not in run("trajectories --radius 4", table)[2]


def test_absurd_radius_is_refused_with_one_that_works(run):
    points = np.random.default_rng(0).random((3, 80, 2))
    status, _, err = run("trajectories --radius 1e9 --max-cells 3000", points)
    radius = re.search(r"--radius (\S+) would work", err)[1]
    assert (status, run(f"trajectories --radius {radius} --max-cells 3000", points)[0]) == (1, 0)
    assert float(radius) >= 0.05


def test_absurd_cliques_are_refused_with_a_window_that_works(run):
    pairs = list(combinations(range(30), 2))
    table = "t,i,j\n" + "".join(f"{k},{i},{j}\n" for k, (i, j) in enumerate([*pairs, (0, 1)]))
    status, _, err = run("contacts --window 435 --cliques --max-cells 1000", table)
    window = re.search(r"--window (\S+) would work", err)[1]
    assert (status, run(f"contacts --window {window} --cliques --max-cells 1000", table)[0]) == (1, 0)


@pytest.mark.parametrize(
    ("command", "data", "status", "words"),
    [
        ("contacts --window 10", TRIANGLE + "x,a,b\n", 1, "line 10"),
        ("contacts --window 1e-9", TRIANGLE, 1, "would work"),
        ("contacts --window 100", TRIANGLE, 1, "--window 0.5 would work"),
        ("contacts --window -1", TRIANGLE, 1, "positive"),
        ("contacts --window 10 --threshold -1", TRIANGLE, 1, "negative"),
        ("contacts --window 10 --columns t,i", TRIANGLE, 1, "j is missing"),
        ("contacts --window 10 --plot bars.csv", TRIANGLE, 1, "image format"),
        ("contacts --window 10 --dims one", TRIANGLE, 2, "degrees"),
        ("contacts", TRIANGLE, 1, "--window"),
        ("contacts --window 10", np.zeros((2, 2)), 1, "not a table"),
        ("trajectories --radius 0", TRIANGLE, 2, "positive"),
        ("trajectories --radius 1", "t,id,x,y\n0,a,0,0\n", 1, "single frame"),
        ("field --threshold nan", np.zeros((2, 2)), 2, "finite"),
        ("field --threshold 0 --max-cells 50", np.ones((2, 9, 9)), 1, "coarser grid"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_mistake_gets_a_message_and_a_status(run, command, data, status, words):
    found, _, err = run(command, data)
    assert found == status
    assert words in err.splitlines()[-1]


def test_sample_is_what_its_script_prints_and_holds_the_ring(run, capsys):
    runpy.run_path(str(DATA / "make_office.py"), run_name="__main__")
    sample = capsys.readouterr().out
    assert sample == (DATA / "office.csv").read_text()
    loops = run("contacts --window 1h --cliques --dims 1", sample)[1]
    ring = max(loops, key=lambda row: float(row[2]) - float(row[1]))
    assert ring[3:] == ["enters", "design-2|support-2", "leaves", "sales-2|support-1"]


def test_other_samples_are_what_their_script_writes(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["make_samples.py", str(tmp_path)])
    runpy.run_path(str(DATA / "make_samples.py"), run_name="__main__")
    for name in ("collars.csv", "herds.csv", "chain.lammpstrj", "speeds.csv", "roads.csv"):
        assert (tmp_path / name).read_text() == (DATA / name).read_text()
    assert read_field(tmp_path / "ripple.gif").values.equal(read_field(DATA / "ripple.gif").values)
