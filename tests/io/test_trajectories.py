import io

import numpy as np
import pytest

from diffzag.io import ReadError, read_trajectories

NAN = np.nan
POINTS = np.array([[[0, 1], [NAN, NAN]], [[2, 3], [4, 5.5]], [[NAN, NAN], [6, 7]]])
XYZ = "2\nfirst\nO 0 0 0\nH 1 0 0 0.4\n2\n\nO 0 0 1\nH 1 0 1e0\n\n"


def read(text, **options):
    return read_trajectories(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "t,id,x,y\n0,a,0,1\n5,a,2,3\n5,b,4,5.5\n20,b,6,7",
        "20 b 6 7\n5 b 4 5.5\n5 a 2 3\n0 a 0 1",
        "a 0 0 1\na 5 2 3\nb 5 4 5.5\nb 20 6 7",
        "frame,y,x,mass,frame,particle\n0,1,0,9,0,a\n5,3,2,9,5,a\n5,5.5,4,9,5,b\n20,7,6,9,20,b",
        "Time,Track ID,Position X [m],Position Y [m],z\n0,a,0,1,\n5,a,2,3,\n5,b,4,5.5,\n20,b,6,7,",
        "t,id,x,y\n0,a,0,1\n0,b,NA,NA\n5,a,2,3\n5.0,a,2,3\n5,b,4,5.5\n20,a,,\n20,b,6,7",
    ],
)
def test_individuals_come_and_go(text):
    tracks = read(text)
    np.testing.assert_array_equal(tracks.points, POINTS)
    assert tracks.present.tolist() == [[True, False], [True, True], [False, True]]
    assert (tracks.times.tolist(), tracks.labels) == ([0, 5, 20], ("a", "b"))


def test_third_coordinate():
    assert read("t,id,z,y,x\n0,a,3,2,1").points.tolist() == read("0 a 1 2 3").points.tolist() == [[[1, 2, 3]]]
    assert read("0 a 1 2 3", columns="t,id,x,y").points.tolist() == [[[1, 2]]]


def test_numbered_individuals_before_the_time_are_noticed():
    rows = [(k, t, 10 * k + 0.1 * t, 0) for k in range(6) for t in range(8)]
    text = "\n".join(" ".join(map(str, row)) for row in rows)
    with pytest.raises(ReadError, match="columns='id,t,x,y'"):
        read(text)
    assert read(text, columns="id,t,x,y").points.shape == (8, 6, 2)


def test_array_with_nan(tmp_path):
    np.save(tmp_path / "a.npy", POINTS.astype(">f4"))
    tracks = read_trajectories(tmp_path / "a.npy")
    np.testing.assert_array_equal(tracks.points, POINTS)
    assert (tracks.times.tolist(), tracks.labels, tracks.present.sum()) == ([0, 1, 2], ("0", "1"), 4)
    np.save(tmp_path / "a.npy", np.zeros((3, 2, 5)))
    with pytest.raises(ReadError, match=r"\(3, 2, 5\)"):
        read_trajectories(tmp_path / "a.npy")


@pytest.mark.parametrize("data", [XYZ.encode(), XYZ.replace("\n", "\r\n").encode("utf-16")], ids=["plain", "windows"])
def test_xyz(data):
    tracks = read_trajectories(io.BytesIO(data))
    assert tracks.points.tolist() == [[[0, 0, 0], [1, 0, 0]], [[0, 0, 1], [1, 0, 1]]]
    assert (tracks.times.tolist(), tracks.labels) == ([0, 1], ("O1", "H2"))


def test_extended_xyz():
    comment = 'Lattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:q:R:1:pos:R:3 Time='
    tracks = read(f"1\n{comment}0.5\nC 9 1 2 3\n2\n{comment}2.5\nC 9 1 2 4\nN 9 0 0 0\n")
    assert tracks.points[:, 0].tolist() == [[1, 2, 3], [1, 2, 4]]
    assert (tracks.times.tolist(), tracks.present[:, 1].tolist()) == ([0.5, 2.5], [False, True])
    assert "do not wrap" in str(tracks.summary)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("t,id,x,y\n0,a,0,0\n0,b,0,0\n\n0.0,a,0,1", 5, "'a' has two positions .* line 2"),
        ("t,id,x,y\n0,a,0,0\n1,a,2\n", 3, "'y' is empty"),
        ("t,id,x,y\n0,a,0,0\n1,a,2,north", 3, "'north'"),
        ("t,id,x,y\n0,a,0,0\n1,a,2,-inf", 3, "finite"),
        ("t,id,x,y\n0,a,,", None, "no position"),
        ("frame,time,id,x,y\n0,0.5,a,0,0", None, "columns='t=frame' or columns='t=time'"),
        ("0 a 1 2 3 4", None, "which columns are coordinates"),
        (XYZ + "2\n\nO 0 0 0\n", 10, "ends after 1"),
        (XYZ.replace("O 0 0 1", "O 0 zero 1"), 7, "three finite coordinates"),
        (XYZ.replace("\n2\n", "\nH 0 0 0\n2\n"), 5, "number of atoms"),
    ],
)
def test_fault_is_named_with_its_line(text, line, words):
    with pytest.raises(ReadError, match=words) as caught:
        read(text)
    assert caught.value.line == line


def test_too_many_positions_are_refused():
    with pytest.raises(ReadError, match="at most 9,090 distinct"):
        read("t id x y\n" + "\n".join(f"{k} {k} 0 0" for k in range(11_000)))
