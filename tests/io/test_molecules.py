"""Simulations, written by hand or by MDAnalysis, which shares no code with the readers."""

import gzip
import io
import tracemalloc
import warnings

import chemfiles
import MDAnalysis
import numpy as np
import pytest
from MDAnalysis.coordinates.memory import MemoryReader
from MDAnalysis.lib.formats.libmdaxdr import TRRFile
from MDAnalysis.lib.mdamath import triclinic_vectors

from diffzag.io import ReadError, read_field, read_trajectories

POINTS = np.random.default_rng(0).uniform(0, 9, (4, 12, 3)).round(2)
DIMENSIONS = [10, 11, 12, 80, 85, 70]
LATTICE = triclinic_vectors(DIMENSIONS)


def read(text, **options):
    return read_trajectories(io.StringIO(text), **options)


@pytest.fixture
def universe():
    universe = MDAnalysis.Universe.empty(12, 4, atom_resindex=np.arange(12) // 3)
    for name, values in {"names": ["O", "H1", "H2"] * 4, "resnames": ["SOL"] * 4, "resids": [1, 2, 3, 4]}.items():
        universe.add_TopologyAttr(name, values)
    return universe.load_new(POINTS.astype(np.float32), format=MemoryReader, dimensions=np.array(DIMENSIONS), dt=2.5)


def written(universe, path):
    with warnings.catch_warnings(action="ignore"):
        if path.suffix == ".gro":
            frames = []
            for _ in universe.trajectory:
                universe.atoms.write(path)
                frames.append(path.read_text())
            path.write_text("".join(frames))
        else:
            universe.atoms.write(path, frames="all")
    return path


@pytest.mark.parametrize(("suffix", "angstroms"), [("gro", 10), ("xtc", 10), ("trr", 10), ("pdb", 1), ("dcd", 1)])
def test_positions_and_box_in_the_units_of_the_file(universe, tmp_path, suffix, angstroms):
    path = written(universe, tmp_path / f"water.{suffix}")
    for source in (path, io.BytesIO(gzip.compress(path.read_bytes()))):
        tracks = read_trajectories(source, box="file")
        np.testing.assert_allclose(tracks.points * angstroms, POINTS, atol=1e-4)
        np.testing.assert_allclose(tracks.box * angstroms, LATTICE, atol=1e-3)
    plain = read_trajectories(path)
    assert plain.box is None
    assert "box='file'" in str(plain.summary)
    if suffix in ("xtc", "trr"):
        assert plain.times.tolist() == [0, 2.5, 5, 7.5]
    if suffix in ("gro", "pdb"):
        assert plain.labels[4].endswith("SOL2:H1")


@pytest.mark.parametrize("suffix", ["gro", "xtc", "trr", "pdb", "dcd", "xyz"])
def test_truncated_file_gets_one_line(universe, tmp_path, suffix, capfd):
    data = written(universe, tmp_path / f"water.{suffix}").read_bytes()
    for share in (0.3, 0.4, 0.6, 0.9):
        with pytest.raises(ReadError, match=r"^stream[^\n]*(incomplete|file ends)[^\n]*$"):
            read_trajectories(io.BytesIO(data[: int(share * len(data))]))
    assert capfd.readouterr().err == ""


def test_open_universe_selection_and_slice(universe):
    universe.trajectory[2]
    tracks = read_trajectories(universe, box="file")
    np.testing.assert_allclose(tracks.points, POINTS, atol=1e-6)
    np.testing.assert_allclose(tracks.box, LATTICE)
    assert (tracks.times.tolist(), universe.trajectory.frame) == ([0, 2.5, 5, 7.5], 2)
    assert read_trajectories(universe.select_atoms("name O")).labels == ("O1", "O4", "O7", "O10")
    assert read_trajectories(universe.trajectory[::2]).times.tolist() == [0, 5]
    moving = read_trajectories(universe.select_atoms("prop x < 4.505", updating=True))
    assert moving.present.sum(dim=1).tolist() == (POINTS[..., 0] < 4.505).sum(axis=1).tolist()
    with pytest.raises(ReadError, match="read it as trajectories"):
        read_field(universe)


def test_open_chemfiles_trajectory(universe, tmp_path):
    with chemfiles.Trajectory(str(written(universe, tmp_path / "water.trr"))) as trajectory:
        tracks = read_trajectories(trajectory)
    np.testing.assert_allclose(tracks.points, POINTS, atol=1e-5)
    assert tracks.times.tolist() == [0, 2.5, 5, 7.5]


def dump(step, rows, columns="id type x y z", box="pp pp pp\n0 10\n0 10\n0 10"):
    head = (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(rows)}\nITEM: BOX BOUNDS {box}\nITEM: ATOMS {columns}\n"
    )
    return head + "".join(f"{row}\n" for row in rows)


def test_lammps_atoms_are_matched_by_id_and_may_come_and_go():
    first = dump(100, ["1 2 3 Ar 70000000", "4 5 6 Ar 5"], "z y x element id")
    later = dump(300, ["9 1 0 0 0", "5 1 7 8 9"])
    tracks = read("ITEM: UNITS\nlj\nITEM: TIME\n0.5\n" + first + first + later + dump(400, []))
    assert (tracks.labels, tracks.times.tolist()) == (("5", "70000000", "9"), [100, 300, 400])
    assert tracks.points[:2, 0].tolist() == [[6, 5, 4], [7, 8, 9]]
    assert tracks.present.tolist() == [[True, True, False], [True, False, True], [False] * 3]


def test_lammps_scaled_coordinates_in_a_tilted_box(tmp_path):
    rows = [f"{k + 1} 1 {x} {y} {z}" for k, (x, y, z) in enumerate(POINTS[0] / 10)]
    (tmp_path / "a").write_text(dump(0, rows, "id type xs ys zs", "xy xz yz pp pp pp\n-3 14 2\n1 13 -1.5\n2 9 3"))
    with warnings.catch_warnings(action="ignore"):
        step = MDAnalysis.Universe(tmp_path / "a", format="LAMMPSDUMP").trajectory[0]
    tracks = read_trajectories(tmp_path / "a", box="file")
    np.testing.assert_allclose(tracks.box, step.triclinic_dimensions, atol=1e-5)
    np.testing.assert_allclose(tracks.points[0] - tracks.points[0, 0], step.positions - step.positions[0], atol=1e-5)


def test_axes_that_do_not_wrap():
    slab = dump(0, ["1 1 1 1 1"], box="pp pp fs\n0 4\n0 5\n0 6")
    assert read(slab, box="file").box.tolist() == [4, 5, np.inf]
    assert read(dump(0, ["1 1"], "x y"), box="file").box.tolist() == [10, 10]
    box = read('1\nLattice="4 0 0 1 5 0 1 1 2" pbc="T T F"\nC 0 0 30\n', box="file").box
    assert box[:2].tolist() == [[4, 0, 0], [1, 5, 0]]
    assert box[2, :2].tolist() == [0, 0]
    assert box[2, 2].abs() > 10


@pytest.mark.parametrize(
    ("box", "expected"),
    [("3,4,5", [3, 4, 5]), (3, [3, 3, 3]), ("3 inf 5", [3, np.inf, 5]), (LATTICE, LATTICE.tolist())],
)
def test_given_box(box, expected):
    assert read_trajectories(POINTS, box=box).box.tolist() == expected


@pytest.mark.parametrize(
    ("box", "words"),
    [
        ("3,3", "the positions have 3"),
        ("file", "gives no periodic box"),
        ("3,-3,3", "side lengths"),
        ("1,2,2,4", "indep"),
    ],
)
def test_bad_box(box, words):
    with pytest.raises(ValueError, match=words):
        read_trajectories(POINTS, box=box)


GRO = "Beads t= {}\n 1\n    1AR      AR    1 100.70012-200.55534   0.60156\n 1 {} 3\n"


def test_gro_with_more_decimals_times_and_a_changing_box():
    tracks = read(GRO.format(1.5, 2) + GRO.format(4, 2.5) + "\n\n", box="file")
    assert (tracks.points[0].tolist(), tracks.times.tolist()) == ([[100.70012, -200.55534, 0.60156]], [1.5, 4])
    assert tracks.box.diagonal(dim1=1, dim2=2).tolist() == [[1, 2, 3], [1, 2.5, 3]]
    assert len(read(GRO.format(0, 2).replace("Beads t= 0", "") * 2).times) == 2


def atom(x, place=" ", name="CA"):
    return f"ATOM      1  {name:<3}{place}GLY A   1    {x:8.3f}   0.000   0.000  1.00  0.00           C\n"


def test_pdb_keeps_one_location_of_an_atom_and_knows_the_box_that_is_none():
    cell = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1\n"
    models = [
        f"TITLE     t= {t}\nMODEL        1\n{atom(t, 'A')}{atom(9, 'B')}{atom(5, name='N')}ENDMDL\n" for t in (1, 3)
    ]
    tracks = read(cell + "".join(models) + "MASTER        0\nEND\n")
    assert (tracks.labels, tracks.points[..., 0].tolist()) == (("A:GLY1:CA", "A:GLY1:N"), [[1, 5], [3, 5]])
    assert tracks.times.tolist() == [1, 3]
    assert "box" not in str(tracks.summary)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_windows_text(encoding, end):
    for text in (dump(0, ["1 1 1 2 3"]), GRO.format(0, 2), atom(1) + "END\n"):
        found = read_trajectories(io.BytesIO(text.replace("\n", end).encode(encoding)))
        assert found.points.tolist() == read(text).points.tolist()


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (dump(0, ["1 1 0 0 0", "1 1 2 2 2"]), 11, "the atom 1 is in this frame twice"),
        (dump(0, ["1 1 0 nan 0", "2 1 2 2 2"]), 10, "expected the fields id type x y z"),
        (dump(0, ["1 1 0 0 0", "2 1 2 2 2"])[:-4], 11, "may be incomplete"),
        (dump(0, ["1 1 0 0 0"]) + "ITEM: TIMESTEP\n5\n", 12, "incomplete"),
        (dump(0, ["1 1 0"], "id type vx"), 9, "no coordinates"),
        (GRO.format(0, 2)[:-5], 4, "expected a box"),
        (f"MODEL        1\n{atom(1)}ENDMDL\nMODEL        2\n{atom(2)}", 4, "ends inside this model"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_fault_is_named_with_its_line(text, line, words):
    with pytest.raises(ReadError, match=words) as caught:
        read(text)
    assert caught.value.line == line


def test_a_trajectory_is_not_held_twice(tmp_path):
    universe = MDAnalysis.Universe.empty(500).load_new(np.ones((300, 500, 3), np.float32), format=MemoryReader)
    path = written(universe, tmp_path / "long.trr")
    tracemalloc.start()
    tracks = read_trajectories(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tracks.points.nbytes <= peak < 1.5 * tracks.points.nbytes


def test_frames_of_other_sizes_are_not_taken_for_cut_ones(universe, tmp_path):
    universe.atoms[:5].write(tmp_path / "few.xtc", frames="all")
    assert read_trajectories(tmp_path / "few.xtc").points.shape == (4, 5, 3)
    with TRRFile(str(tmp_path / "mixed.trr"), "w") as file:
        for step, points in enumerate(POINTS):
            file.write(None if step == 1 else points, points if step else None, None, LATTICE, step, step, 0, 12)
    tracks = read_trajectories(tmp_path / "mixed.trr")
    np.testing.assert_allclose(tracks.points, POINTS[[0, 2, 3]], atol=1e-5)
    assert tracks.times.tolist() == [0, 2, 3]
