"""The options that change the barcode, on inputs whose bars are known by hand, and the values that are suggested."""

import csv
import io
import re

import numpy as np
import pytest

from diffzag.cli import _trajectories, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write the `files` and run `command`; return its rows, or its error line if it fails."""
    monkeypatch.chdir(tmp_path)

    def call(command, **files):
        for name, data in files.items():
            with open(name, "wb") as file:
                file.write(data.encode()) if isinstance(data, str) else np.save(file, data)
        status = main(command.split())
        out, err = capsys.readouterr()
        rows = list(csv.reader(io.StringIO(out)))[1:]
        return err.splitlines()[-1] if status else [(int(d), float(b), float(e), *rest) for d, b, e, *rest in rows]

    return call


def spans(rows):
    return [row[:3] for row in rows]


def test_a_ring_closes_through_the_faces_of_the_box(run):
    frame = '5\nLattice="5 0 0 1 9 0 0 0 9"\n' + "".join(f"C {x} 0 0\n" for x in range(5))
    assert run("trajectories a --radius 1.5 --dims 1", a=frame * 2) == []
    for box in ("file", "5,inf,inf", "5,0,0,-1,9,0,0,0,9"):
        assert spans(run(f"trajectories a --radius 1.5 --dims 1 --box {box}")) == [(1, 0, 1)]
    assert run("trajectories a --radius 1.5 --dims 1 --box 6") == []


def test_radius_is_along_the_ground_however_long(run):
    # A quarter of the equator is 10,019 km, and the straight line between its ends 9,020 km.
    table = "t,id,lon,lat\n" + "".join(f"{t},a,0,0\n{t},b,90,0\n" for t in (0, 1))
    assert len(run("trajectories a --radius 9.9e6", a=table)) == 2
    assert len(run("trajectories a --radius 10.1e6")) == 1


def test_between_and_snap(run):
    # The link a-b gives way to b-c, and a-c is there throughout.
    table = "t,i,j\n0,a,b\n0,a,c\n10,b,c\n10,a,c\n"
    assert spans(run("contacts a --window 10 --between union --dims 1", a=table)) == [(1, 2.5, 7.5)]
    assert spans(run("contacts a --window 10 --between union --snap --dims 1")) == [(1, 5, 10)]
    assert (0, 5, 10) in spans(run("contacts a --window 10 --between intersection --snap"))
    pair = "t,id,x,y\n0,a,0,0\n0,b,3,0\n10,a,0,0\n10,b,0,0\n"
    assert spans(run("trajectories a --radius 1 --snap", a=pair)) == [(0, 0, 10), (0, 0, 20)]
    assert spans(run("field a --threshold 1 --snap", a=np.array([[0, 0], [4, 0], [0, 0]]))) == [(0, 1, 2)]


@pytest.mark.parametrize("flags", ["--snap", "--between union --snap", "--between intersection"])
def test_sharing_columns_changes_no_bar_under_these_options(run, monkeypatch, flags):
    rng = np.random.default_rng(0)
    rows = [(first + t, k, *rng.random(2)) for k, first in enumerate(rng.integers(0, 30, 30)) for t in range(4)]
    table = "t,id,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    apart = run(f"trajectories a --radius 0.4 {flags}", a=table)
    monkeypatch.setattr(_trajectories, "_SHARE_COLUMNS_ABOVE", 0)
    shared = run(f"trajectories a --radius 0.4 {flags}")
    assert spans(shared) == spans(apart) != []
    for time, who in {(row[at], name) for row in shared for at, by in ((1, 4), (2, 6)) for name in row[by].split("|")}:
        assert not who or min(abs(t - time) for t, k, *_ in rows if k == int(who)) <= 2


def test_periodic_axes(run):
    band = np.zeros((2, 3, 4))
    band[:, 1] = 1
    assert run("field a --threshold 0.5 --dims 1", a=band) == run("field a --threshold 0.5 --dims 1 --periodic 0") == []
    for command in ("a --periodic 1", "--periodic a", "a --periodic", "a --periodic=no,yes", "--periodic 0,1 a"):
        assert spans(run(f"field {command} --threshold 0.5 --dims 1")) == [(1, 0, 1)]


def test_diagonals_name_corners(run):
    film = np.array([[[1, 0], [0, 0]], [[1, 0], [0, 1]], [[0, 0], [0, 1]], [[0, 0], [0, 0]]])
    assert len(run("field a --threshold 0.5", a=film * [[[1]], [[1]], [[2]], [[1]]])) == 2
    ((*span, _, _, event, who),) = run("field a --threshold 0.5 --diagonals")
    assert (span, event) == ([0, 0, 2.75], "leaves")
    assert who in ("(1 1)", "(1 2)", "(2 1)", "(2 2)")


def test_below_keeps_missing_values_out(run):
    sea = np.array([[9, np.nan, 9], [1, np.nan, 9], [9, np.nan, 9]])
    assert run("field a --threshold 3 --below", a=sea) == [(0, 0.75, 1.25, "enters", "(0)", "leaves", "(0)")]


def test_sensors_are_named_in_the_bars(run):
    rows = run("field a --graph b --threshold 40 --below", a="t,=x,y\n0,60,50\n10,20,50\n", b="from,to\n=x,y\n")
    assert rows == [(0, 5, 10, "enters", "'=x", "end", "")]
    assert "overwrite the input" in run("field a --graph b --threshold 40 -o b")
    assert "is for grids" in run("field a --graph b --threshold 40 --periodic")
    assert "is for grids" in run("field a --graph b --threshold 40 --diagonals")


def test_suggested_radii_give_the_stated_neighbours(run):
    points = np.random.default_rng(0).random((4, 200, 2)) * 1000
    distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=3)
    found = re.findall(r"--radius (\S+) \((\d)\)", run("trajectories a", a=points))
    neighbours = [np.median((distances < float(radius)).sum(axis=2) - 1) for radius, _ in found]
    assert neighbours == pytest.approx([1, 3, 6], rel=0.2)
    assert [count for _, count in found] == ["1", "3", "6"]


def test_clocks_come_before_the_radius(run):
    table = "t,id,x,y\n" + "".join(f"{10 * t + k},{k},{k * t},0\n" for t in range(9) for k in range(2))
    assert re.search(r"--radius is needed, but first: the clocks differ.*--every 10 ", run("trajectories a", a=table))
    assert "--radius 4.5 (50%)" in run("trajectories a --every 10")


def test_suggested_windows_give_the_stated_frames(run, capsys):
    table = "t,i,j\n" + "".join(f"{np.datetime64('2024-01-01') + np.timedelta64(7 * k, 'm')},a,b\n" for k in range(999))
    found = re.findall(r"--window (\S+) \(([\d,]+) frames\)", run("contacts a", a=table))
    assert [window for window, _ in found] == ["6h", "30min", "5min"]
    for window, frames in found:
        assert main(["contacts", "a", "--window", window]) == 0
        assert f"frames: {frames.replace(',', '')}," in capsys.readouterr().err


@pytest.mark.parametrize("side", ["", "--below"])
def test_suggested_thresholds_leave_the_stated_share(run, side):
    film = np.random.default_rng(0).normal(280, 2, (5, 20, 20))
    found = re.findall(r"--threshold (\S+) \((\S+)%\)", run(f"field a {side}", a=film))
    shares = [100 * np.mean(film < float(level) if side else film > float(level)) for level, _ in found]
    assert shares == pytest.approx([float(share) for _, share in found], abs=0.5)
    assert shares == pytest.approx([10, 25, 50], rel=0.06)
    assert "--threshold 0.5 " in run(f"field a {side}", a=film > 281)


def test_contacts_without_a_window_say_what_was_read(run, capsys):
    run("contacts a --window 5", a="t,i,j\n0,a,b\n10,b,c\n")
    assert main(["contacts", "a"]) == 1
    *summary, error = capsys.readouterr().err.splitlines()
    assert summary == ["a", "  rows: 2", "  columns: t = 't', i = 'i', j = 'j'", "  individuals: 3"]
    assert "--window is needed" in error
