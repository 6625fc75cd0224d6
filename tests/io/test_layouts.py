"""Each field's way of laying out positions gives the same points, in any column order, separator and letter case."""

import io

import numpy as np
import pandas as pd
import pytest

from diffzag.io import ReadError, read_trajectories

POINTS = np.random.default_rng(0).uniform(1, 9, (5, 3, 2)).round(2)
POINTS[1, 2] = np.nan
LONG = [(t, k, *POINTS[t, k]) for t in range(5) for k in range(3) if (t, k) != (1, 2)]
FLAT = POINTS.reshape(5, 6).tolist()
RATED = np.concatenate([np.nan_to_num(POINTS), np.isfinite(POINTS[..., :1]) * 0.9], axis=2).reshape(5, 9).tolist()


def text(rows, separator=","):
    return "".join(separator.join("" if cell != cell else str(cell) for cell in row) + "\n" for row in rows)


def read(rows, **options):
    return read_trajectories(io.StringIO(rows if isinstance(rows, str) else text(rows)), **options)


def timed(rows):
    return [[t, *row] for t, row in enumerate(rows)]


ANY_ORDER = {
    "TrackMate": [
        ["LABEL", "ID", "TRACK_ID", "POSITION_X", "POSITION_Y", "POSITION_T", "FRAME"],
        ["Label", "Spot ID", "Track ID", "X", "Y", "T", "Frame"],
        ["Label", "Spot ID", "Track ID", "X", "Y", "T", "Frame"],
        ["", "", "", "(micron)", "(micron)", "(sec)", ""],
        *([f"ID{n}", n, k, x, y, t, 2 * t] for n, (t, k, x, y) in enumerate(LONG)),
        ["ID99", 99, "", 5, 5, 3, 6],
    ],
    "old TrackMate": [
        ["ID", "TRACK_ID", "POSITION_X", "POSITION_Y", "FRAME"],
        *([n, k, x, y, t] for n, (t, k, x, y) in enumerate([*LONG, (1, "None", 5, 5)])),
    ],
    "numbered": [["time", "x1", "y1", "x2", "y2", "x10", "y10"], *timed(FLAT)],
    "numbered with units": [["t (s)", *(f"{axis}_{k} [cm]" for k in range(3) for axis in "xy")], *timed(FLAT)],
    "named": [
        ["frame", *(f"{name}.{axis}" for name in ("a", "b", "c") for axis in ("x", "y", "score"))],
        *timed(RATED),
    ],
    "with velocities": [
        ["frame", *(f"{name}_{axis}" for name in ("a", "b", "c", "a_vel") for axis in "xy")],
        *timed([*row, 0, 0] for row in FLAT),
    ],
    "with short velocities": [
        ["frame", *(f"{name}{axis}" for name in ("p1_", "p2_", "ball", "p1_v", "ballv") for axis in "xy")],
        *timed([*row, 0, 0, 0, 0] for row in FLAT),
    ],
    "DeepLabCut": [
        ["scorer", *["net"] * 9],
        ["individuals", *["a"] * 6, *["b"] * 3],
        ["bodyparts", *["nose"] * 3, *["tail"] * 3, *["nose"] * 3],
        ["coords", *["x", "y", "likelihood"] * 3],
        *timed(RATED),
    ],
}
FIXED_ORDER = {
    "PeTrack": [["# framerate: 25 fps"], ["# id frame x/cm y/cm"], *([k, t, x, y] for t, k, x, y in LONG)],
    "JuPedSim": [["#ID", "FR", "X", "Y"], *([k, t, x, y] for t, k, x, y in LONG)],
    "Metrica": [
        ["", "", "Home", "", "Home", "", "", ""],
        ["", "", 1, "", 2, "", "", ""],
        ["Period", "Frame", "Player1", "", "Player2", "", "Ball", ""],
        *([1, *row] for row in timed(FLAT)),
    ],
    "Metrica, trimmed": [["Frame", "A", "", "B", "", "Ball"], *timed(FLAT)],
    "merged cells": [["", "a", "", "b", "", "c", ""], ["time", *"xyxyxy"], *timed(FLAT)],
    "repeated": [["time", *"xyxyxy"], *timed(FLAT)],
    "repeated, by pandas": [["", "x", "y", "x.1", "y.1", "x.2", "y.2"], *timed(FLAT)],
    "no time": [["noseX", "noseY", "earX", "earY", "tailX", "tailY"], *FLAT],
}


def assert_same_points(tracks):
    order = np.argsort(tracks.points[0, :, 0].numpy())
    np.testing.assert_array_equal(tracks.points[:, order], POINTS[:, np.argsort(POINTS[0, :, 0])])
    assert tracks.times.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", [*ANY_ORDER, *FIXED_ORDER])
def test_layout(name):
    rows = (ANY_ORDER | FIXED_ORDER)[name]
    for separator in ",;\t|":
        for case in (str, str.upper, str.lower):
            assert_same_points(read(case(text(rows, separator))))
    rng = np.random.default_rng(0)
    for _ in range(4 * (name in ANY_ORDER)):
        keep = name == "DeepLabCut"  # whose first column holds the names of its header rows
        order = [0] * keep + rng.permutation(range(keep, len(rows[0]))).tolist()
        assert_same_points(read([[row[k] for k in order] for row in rows]))


@pytest.mark.parametrize(
    ("name", "options"),
    [("TrackMate", {}), ("DeepLabCut", {"header": [0, 1, 2, 3], "index_col": 0}), ("Metrica", {"skiprows": 2})],
)
def test_layout_in_a_data_frame_and_a_workbook(name, options, tmp_path):
    rows = (ANY_ORDER | FIXED_ORDER)[name]
    assert_same_points(read_trajectories(pd.read_csv(io.StringIO(text(rows)), **options)))
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    assert_same_points(read_trajectories(tmp_path / "a.xlsx"))


def test_names_of_wide_points():
    assert read(ANY_ORDER["DeepLabCut"]).labels == ("a nose", "a tail", "b nose")
    assert read(FIXED_ORDER["Metrica"]).labels == ("Player1", "Player2", "Ball")
    sleap = read(
        "track,frame_idx,head.x,head.y,tail.x,tail.y\nA,0,1,2,3,4\nB,0,5,6,7,8\nB,1,5,6,7,9\n", columns="id=track"
    )
    assert (sleap.labels, sleap.points[1, 3].tolist()) == (("A head", "A tail", "B head", "B tail"), [7, 9])


def test_sleap_needs_no_flag():
    rows = "track,frame_idx,instance.score,a.x,a.y,a.score,b.x,b.y,b.score\nA,0,1,1,2,1,3,4,1\nB,0,1,5,6,1,7,8,1\n"
    assert read(rows).labels == ("A a", "A b", "B a", "B b")


def test_doubtful_points_are_pointed_out_and_can_be_dropped():
    pose = "bodyparts,nose,nose,nose\ncoords,x,y,likelihood\n0,1,1,0.9\n1,5,5,0.1\n"
    assert "min_likelihood=0.5" in str(read(pose).summary)
    assert read(pose, min_likelihood=0.5).present.tolist() == [[True], [False]]


def test_branches_of_a_track_are_individuals():
    spots = [(0, 0), (1, 0.5), (2, 5), (2, 1), (3, 1.5), (3, 6)]
    tracks = read([["TRACK_ID", "FRAME", "POSITION_X", "POSITION_Y"], *([7, t, x, 0] for t, x in spots)])
    assert tracks.labels == ("7", "7.2")
    np.testing.assert_array_equal(tracks.points[..., 0].T, [[0, 0.5, 1, 1.5], [np.nan, np.nan, 5, 6]])


def test_empty_z():
    assert read("t,id,x,y,z\n0,a,1,2,0\n0,b,3,4,\n").points.tolist() == [[[1, 2], [3, 4]]]
    varying = "t,id,x,y,z\n0,a,1,2,0\n0,b,3,4,\n0,c,5,6,7\n"
    with pytest.raises(ReadError, match=r"line 3: 'z' is empty.*columns='z=_'"):
        read(varying)
    assert read(varying, columns="z=_").points.shape == (1, 3, 2)


def distance(header, first, second, **options):
    points = read([header.split(), [0, "a", *first], [0, "b", *second]], **options).points[0]
    return (points[0] - points[1]).norm().item()


@pytest.mark.parametrize("names", ["lon lat", "Longitude Latitude", "location-long location-lat", "LNG(deg) LAT(deg)"])
def test_degrees_are_metres_on_the_ground(names):
    # The lengths of a degree on WGS 84 at latitude 60 are 55,800 m along a parallel and 111,412 m along a meridian.
    assert distance(f"t id {names}", (179.995, 60), (-179.995, 60)) == pytest.approx(558.00, rel=1e-5)
    assert distance(f"t id {names}", (10, 59.995), (10, 60.005)) == pytest.approx(1114.12, rel=1e-5)


def test_degrees_by_role():
    assert distance("t id q p", (60, 10), (60, 10.01), columns="lon=p,lat=q") == pytest.approx(558, rel=1e-5)
    assert distance("t id q p", (60, 10), (60, 10.01), columns="t,id,lat,lon") == pytest.approx(558, rel=1e-5)
    assert distance("t id lon lat", (10, 60), (13, 64), columns="x=lon,y=lat") == 5
    wide = read("t,lat_a,lon_a,lat_b,lon_b\n0,60,10,60,10.01\n").points[0]
    assert (wide[0] - wide[1]).norm().item() == pytest.approx(558, rel=1e-5)


def test_movebank():
    tracks = read(
        "event-id,visible,timestamp,location-long,location-lat,tag-local-identifier,individual-local-identifier\n"
        "1,true,2024-01-01 00:00:00.000,10,60,5,Ada\n"
        "2,false,2024-01-01 00:00:00.000,99,10,5,Ada\n"
        "3,true,2024-01-01 01:00:00.000,,,5,Ada\n"
        "4,true,2024-01-01 01:00:00.000,10,60,5,\n"
        "5,true,2024-01-01 01:00:00.000,10,61,6,Bo\n"
    )
    assert (tracks.labels, tracks.present.tolist()) == (("Ada", "Bo"), [[True, False], [False, True]])
    assert +tracks.summary.ignored == {"marked as outliers": 1, "in no track": 1, "no position, so absent": 1}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            "t,id,x,y,altitude\n0,a,0,0,1\n0,b,0,0,2",
            "'altitude' is not used, so distances are in the plane; columns='z=altitude'",
        ),
        ("t,id,lon,lat,height\n0,a,1,1,1\n0,b,1,1,2", "'height' is not used, so distances are on the ground"),
        ("t,id,x,y,lon,lat\n0,a,0,0,1,1", "'lon' and 'lat' are not used"),
        ("trial,t,id,x,y\n1,0,a,0,0\n2,0,b,0,0", "'trial' is not used"),
        ("t,id,x,y,z\n0,a,0,0,1.8\n1,a,1,0,1.8\n0,b,0,0,1.6", "body height"),
        ("t,x1,y1,x2,y2,x3\n0,1,1,2,2,3", "no second coordinate for 'x3'"),
        ("Frame,A,,B,,Ball\n0,1,1,2,2,3", "no second coordinate for 'Ball'"),
        ("t,id,x,y\n0,a,0,0\n1,a,0,0\n900,a,0,0\n901,a,0,0", "there is no frame from 1 to 900"),
        ("t,id,x/m,y/m,z/cm\n0,a,0,0,170", "differ in their units"),
        ("t,id,lon,lat\n0,a,0,0", "exactly (0, 0)"),
        ("t,id,x,y\n0,1,0,0\n1,2,0,0\n2,3,0,0", "nobody is seen twice"),
    ],
)
def test_what_changes_the_meaning_is_said(table, words):
    assert words in str(read(table).summary)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("t,id,lon,lat\n0,a,10,100", "line 2: 'lat' is '100', which is no latitude"),
        ("event-id,t,x,y\n1,0,0,0", "cannot tell which column is the identifier"),
        ("t,id,x1,y1,x2,y2\n0,a,0,0,1,1\n0,b,2,2,3,3\n", "a box's corners"),
        ("t,id,Local_X,Local_Y,Global_X,Global_Y\n0,a,0,0,1,1\n0,b,2,2,3,3\n", "two systems"),
        ("t,who,pos_x,pos_y\n0,a,1,2\n1,b,1,2\n", "cannot tell which column is the identifier"),
        ("t,x1,y1,x2,y2\n0,1,2,3,\n", "line 2: 'y2' is empty"),
        ("t,x1,y1,x2,y2\n0,1,2,3,4\n1,1,2", "line 3: .* incomplete"),
        ("t,x1,y1,x2,y2\n0,1,2,3,4\n0,1,2,3,5\n", "line 3: '2' has two positions .* columns='id=NAME'"),
    ],
)
def test_refusal(table, words):
    with pytest.raises(ReadError, match=words):
        read(table)
