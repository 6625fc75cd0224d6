"""Time and memory to read large files, each case in a process of its own.

python benchmarks/files.py [CASE...]
"""

import resource
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np

ROWS = 3_000_000
VIDEO, ATOMS = (300, 360, 640), (1000, 2000, 3)
# The name of each file, what it holds, and the library that is loaded before the clock starts.
CASES = {
    "contacts.csv": ("three million contacts as CSV: Unix stamps, 10,000 people, 8,760 windows", None),
    "dates.csv": ("the same with ISO dates", None),
    "dates.parquet": ("the same as Parquet", "pyarrow.parquet"),
    "trajectories.csv": ("three million positions as CSV: 1,000 individuals in 3,000 frames", None),
    "trajectories.parquet": ("the same as Parquet", "pyarrow.parquet"),
    "collars.csv": ("three million GPS fixes in Movebank's columns: 100 animals, with dates and a study's name", None),
    "atoms.lammpstrj": ("a LAMMPS dump of 2,000 atoms in 1,000 frames", None),
    "film.mp4": ("an H.264 video in colour, 300 frames of 640 × 360", "av"),
}


def write_table(path: Path) -> None:
    import pandas as pd

    rng = np.random.default_rng(0)
    if path.stem == "trajectories":
        frame, particle = np.divmod(np.arange(ROWS), 1000)
        x, y = (100 * rng.random((2, ROWS))).round(4)
        table = pd.DataFrame({"frame": frame, "particle": particle, "x": x, "y": y})
    elif path.stem == "collars":
        step, animal = np.divmod(np.arange(ROWS), 100)
        table = pd.DataFrame({"event-id": 10**9 + np.arange(ROWS), "visible": "true"})
        table["timestamp"] = (1_700_000_000 + 600 * step).astype("datetime64[s]")
        table[["location-long", "location-lat"]] = rng.uniform(10, 11, (ROWS, 2)).round(7)
        table["individual-local-identifier"] = np.char.add("deer ", animal.astype(str))
        table["study-name"] = "Red deer of an invented valley in winter and summer"
    else:
        stamps = 1_700_000_000 + np.sort(rng.integers(0, 365 * 86400, ROWS))
        times = stamps.astype("datetime64[s]") if path.stem == "dates" else stamps
        source, target = rng.integers(0, 10_000, (2, ROWS))
        table = pd.DataFrame({"time": times, "source": source, "target": target})
    if path.suffix == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False)


def write_dump(path: Path) -> None:
    positions = np.random.default_rng(0).uniform(0, 30, ATOMS[1:])
    atoms = "".join(f"{k + 1} 1 {x:.4f} {y:.4f} {z:.4f}\n" for k, (x, y, z) in enumerate(positions))
    box = "ITEM: BOX BOUNDS pp pp pp\n" + "0 30\n" * 3
    with path.open("w") as file:
        for step in range(ATOMS[0]):
            file.write(f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{ATOMS[1]}\n{box}")
            file.write(f"ITEM: ATOMS id type x y z\n{atoms}")


def write_video(path: Path) -> None:
    import av

    rows, columns = np.indices(VIDEO[1:])
    picture = np.uint8(127 + 127 * np.sin(rows[..., None] / [20, 30, 50]) * np.cos(columns[..., None] / 40))
    with av.open(str(path), "w") as file:
        stream = file.add_stream("libx264", rate=25, options={"preset": "ultrafast"})
        stream.height, stream.width = VIDEO[1:]
        for step in range(VIDEO[0]):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.roll(picture, step, axis=1), format="rgb24")))
        file.mux(stream.encode())


def measure(path: Path) -> None:
    from diffzag.io import read_contacts, read_field, read_trajectories

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)

    what, library = CASES[path.name]
    if library:
        import_module(library)
    before, start = peak(), time.process_time()
    if path.stem == "film":
        field = read_field(path)
        tensors = [field.values, field.inside]
    elif path.stem in ("trajectories", "collars", "atoms"):
        tracks = read_trajectories(path)
        tensors = [tracks.points, tracks.present]
    else:
        contacts = read_contacts(path, "1h")
        tensors = [contacts.weights.values(), contacts.weights.indices(), contacts.edge_index]
    seconds, size = time.process_time() - start, sum(tensor.nbytes for tensor in tensors) / 2**20
    print(f"| {what} | {seconds:.2f} | {peak() - before:.0f} | {size:.0f} |")


def main(names: list[str]) -> None:
    print(
        "| file | CPU seconds to read | added peak memory (MB) | result (MB) |\n| --- | --- | --- | --- |", flush=True
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in names or CASES:
            # A child inherits the peak memory of its parent, so the parent must stay small.
            for step in ("write", "measure"):
                subprocess.run([sys.executable, __file__, step, f"{folder}/{name}"], check=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", name]:
            {".lammpstrj": write_dump, ".mp4": write_video}.get(Path(name).suffix, write_table)(Path(name))
        case ["measure", name]:
            measure(Path(name))
        case names:
            main(names)
