"""`--cycles`, `--animate`, `--coefficients`, and recordings beyond `--max-cells`."""

import csv
import io
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import oracle
import pytest
from homology import PROJECTIVE_PLANE
from PIL import Image

from diffzag.cli import _cycles, _progress, _trajectories, main
from diffzag.io.frames import pile

RING = ["=Ann", "Bob", "Cy|d", "$Di^$", "Ed"]
RNG = np.random.default_rng(0)
SWARM = RNG.uniform(0, 4, (20, 2)) + RNG.normal(0, 0.3, (40, 20, 2))
VIDEO = RNG.normal(size=(40, 6, 7)).astype(np.float32)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs a command in a folder of its own, and gives its status, its bars and what it told the user."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status, (out, err) = main(command.split()), capsys.readouterr()
        return status, [(row["dim"], row["birth"], row["death"]) for row in csv.DictReader(io.StringIO(out))], err

    return run


def write(name, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def read(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_dump(name, frames, steps):
    with open(name, "w") as file:
        for step, frame in zip(steps, frames, strict=True):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(frame)}\nITEM: BOX BOUNDS pp ff pp\n")
            file.write(f"0 {4 + step / 1000}\n0 4\n0 4\nITEM: ATOMS id x y z\n")
            file.writelines(f"{atom + 1} {x} {y} 0\n" for atom, (x, y) in enumerate(frame))


def test_a_ring_of_contacts_is_named_in_order_and_as_text(run):
    pairs = [(RING[i], RING[(i + 1) % 5]) for i in (0, 2, 4, 1, 3)]
    write("met.csv", [("t", "i", "j"), *((t, *pair) for t in range(3) for pair in pairs)])
    status, bars, _ = run("contacts met.csv --window 1 --cliques --cycles rings.csv --animate rings.gif")
    rows = read("rings.csv")
    assert status == 0
    assert [(row["dim"], row["birth"], row["death"]) for row in rows] == bars
    members = rows[1]["members"].removeprefix("'").replace("\\|", "/").split("|")
    assert {frozenset(pair) for pair in zip(members, [*members[1:], members[0]], strict=True)} == {
        frozenset(name.replace("|", "/") for name in pair) for pair in pairs
    }
    assert (rows[1]["time"], rows[1]["size"]) == ("1.0", "5")
    assert not any(row["members"].startswith("=") for row in rows)
    with Image.open("rings.gif") as gif:
        assert gif.n_frames == 3


@pytest.mark.parametrize("shared", [False, True])
def test_individuals_who_follow_one_another_keep_their_names(run, monkeypatch, shared):
    monkeypatch.setattr(_trajectories, "_SHARE_COLUMNS_ABOVE", 0 if shared else 10**6)
    square = [(0, 0), (0, 1), (1, 1), (1, 0)]
    groups = {0: "abcd", 1: "abcd", 4: "wxyz", 5: "wxyz"}
    rows = [(t, name, *place) for t, names in groups.items() for name, place in zip(names, square, strict=True)]
    write("tracks.csv", [("t", "id", "x", "y"), *rows, *((t, "far", 9, 9) for t in range(6))])
    assert run("trajectories tracks.csv --radius 1.2 --dims 1 --cycles rings.csv")[0] == 0
    assert [row["members"] for row in read("rings.csv")] == ["a|b|c|d", "w|x|y|z"]


def test_a_hole_in_a_video_is_named_by_its_rim(run):
    video = np.ones((2, 3, 4))
    video[:, 1, 2] = 0
    np.save("video.npy", video)
    assert run("field video.npy --threshold 0.5 --dims 1 --cycles rings.csv --animate rings.html")[0] == 0
    assert read("rings.csv")[0]["members"] == "(0 1)|(0 2)|(0 3)|(1 3)|(2 3)|(2 2)|(2 1)|(1 1)"
    with open("rings.html") as page:
        text = page.read()
    assert text.count("data:image/png") == 2
    assert "://" not in text


def test_a_group_is_named_by_all_its_members(run):
    everyone = [(t, *pair) for t in (0, 2) for pair in pairwise(RING)]
    write("met.csv", [("t", "i", "j"), *everyone, (1, RING[0], RING[1]), (1, RING[2], RING[3]), (1, RING[3], RING[4])])
    assert run("contacts met.csv --window 1 --dims 0 --cycles groups.csv")[0] == 0
    assert [(row["birth"], row["ring"], row["size"], row["members"]) for row in read("groups.csv")] == [
        ("0.0", "1", "3", r"$Di^$|Cy\|d|Ed"),
        ("0.5", "1", "2", "'=Ann|Bob"),
    ]


@pytest.mark.parametrize(
    ("command", "name", "levels"),
    [
        ("trajectories swarm.npy", "radius", ["1.0", "0.5", "0.75"]),
        ("field video.npy --below", "threshold", ["-0.5", "0.25"]),
        ("contacts met.csv --window 4 --cliques", "threshold", ["0.5", "1.5"]),
    ],
)
def test_several_levels_give_the_rows_of_each_alone(run, command, name, levels):
    np.save("swarm.npy", SWARM[:12])
    np.save("video.npy", VIDEO[:12])
    write("met.csv", [("t", "i", "j"), *np.random.default_rng(0).integers(0, [40, 9, 9], (400, 3)).tolist()])
    expected = {"bars.csv": [], "cycles.csv": []}
    for item, level in enumerate(levels):
        assert run(f"{command} --{name} {level} -o bars.csv --cycles cycles.csv")[0] == 0
        for file, rows in expected.items():
            rows += [[(name, level), ("batch", str(item)), *row.items()] for row in read(file)]
    several = f"{command} --{name} {','.join(levels)}"
    status, _, err = run(f"{several} -o bars.csv --cycles cycles.csv --plot levels.svg")
    assert (status, err.count(f"bars at --{name} ")) == (0, len(levels))
    assert {file: [list(row.items()) for row in read(file)] for file in expected} == expected
    assert all(text in Path("levels.svg").read_text() for text in (name, "components (H0)", "loops (H1)"))
    assert run(f"{several} --max-cells {200 if 'met' in command else 400}")[:2] == run(several)[:2]


def test_each_piece_of_a_cycle_is_a_ring():
    assert _cycles.rings([[5, 7], [1, 3], [7, 6], [0, 3], [5, 6], [1, 2], [0, 2]]) == [[0, 2, 1, 3], [5, 6, 7]]


def test_coefficients(run):
    # The barycentric subdivision of the projective plane is the complex of its own graph's cliques.
    cells = {"v" + "".join(map(str, cell)): set(cell) for cell in oracle.closure(PROJECTIVE_PLANE)}
    write(
        "plane.csv",
        [("t", "i", "j"), *((t, a, b) for t in (0, 1) for a in cells for b in cells if cells[a] < cells[b])],
    )
    loops = [run(f"contacts plane.csv --window 1 --cliques --dims 1 --coefficients {prime}")[1] for prime in (2, 3)]
    assert loops == [[("1", "0.0", "1.0")], []]


@pytest.mark.parametrize(
    ("command", "small", "smaller"),
    [
        ("trajectories swarm.npy --radius 1", 1600, 300),
        ("trajectories swarm.npy --radius 1 --between union --snap --box 5,inf", 1700, 500),
        ("trajectories swarm.lammpstrj --radius 1 --box file", None, 350),
        ("field video.npy --threshold 0.2 --below --diagonals", 1700, 500),
        ("contacts met.csv --window 1 --cliques", 200, 100),
    ],
)
def test_a_recording_beyond_max_cells_has_the_same_bars_and_summary(run, monkeypatch, command, small, smaller):
    np.save("swarm.npy", np.where((SWARM[..., :1] > 4) | (np.arange(40) < 9)[:, None, None], np.nan, SWARM))
    np.save("video.npy", np.where(VIDEO > 2, np.nan, VIDEO))
    write_dump("swarm.lammpstrj", SWARM, range(0, 400, 10))
    write("met.csv", [("t", "i", "j"), *np.random.default_rng(0).integers(0, [40, 9, 9], (400, 3)).tolist()])
    _, expected, summary = run(command)
    assert len(expected) > 20
    monkeypatch.setattr(_progress, "DELAY", 0)
    for limit in filter(None, (small, smaller)):
        if limit == smaller:  # The file is never held whole.
            monkeypatch.setattr(pile, "MAX_VALUES", 2 * limit)
        status, bars, err = run(f"{command} --max-cells {limit}")
        assert (status, bars) == (0, expected)
        assert set(summary.splitlines()) - set(err.splitlines()) <= {
            line for line in summary.splitlines() if " ... " in line
        }
    assert "frame by frame: " in err


@pytest.mark.parametrize(
    ("name", "reason"),
    [("back.npz", "not in order of time"), ("lost.lammpstrj", "come and go"), ("again.lammpstrj", "not in order")],
)
def test_what_cannot_be_taken_in_parts_is_read_again_whole(run, monkeypatch, name, reason):
    np.savez("back.npz", points=SWARM, times=-np.arange(40))
    write_dump("lost.lammpstrj", [*SWARM[:30], *SWARM[30:, :-1]], range(40))
    write_dump("again.lammpstrj", SWARM, [*range(30), *range(10)])
    status, bars, err = run(f"trajectories {name} --radius 1 --max-cells 350")
    assert (status, bars) == run(f"trajectories {name} --radius 1")[:2]
    assert reason in err
    with open(name, "rb") as file:
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(file))
        assert "a pipe cannot be read again" in run("trajectories - --radius 1 --max-cells 350")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cycles out.csv --max-cells 350", "Without --cycles and --animate"),
        ("--max-cells 40", "smaller --radius"),
        ("--animate out.mp4", "must end in .gif"),
        ("--cycles swarm.npy", "would overwrite the input"),
        ("--radius 1,2 --animate out.gif", "--animate shows one --radius, but 2 were given"),
        ("--cycles -", "needs the name of a file"),
        ("--coefficients 6", "must be a prime"),
    ],
)
def test_refusals_write_nothing(run, tmp_path, flags, message):
    np.save("swarm.npy", SWARM)
    status, bars, err = run(f"trajectories swarm.npy --radius 1 {flags}")
    assert (status, bars, [path.name for path in tmp_path.iterdir()]) == (1, [], ["swarm.npy"])
    assert message in err
