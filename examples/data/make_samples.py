"""Writes the small invented files that docs/files.md and docs/cuts.md use, into the folder that is given.

python examples/data/make_samples.py examples/data
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image


def ring(count: int, radius: float) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def collars() -> str:
    """Six deer spread into a ring around a clearing and gather again. Each collar reports hourly, a little late."""
    rows = ["timestamp,individual-local-identifier,location-long,location-lat"]
    for deer in range(6):
        for hour in range(13):
            east, north = ring(6, 60 + 340 * np.sin(np.pi * hour / 12))[deer]
            time = np.datetime64("2025-05-01T06:00:00") + 3600 * hour + (37 * deer + 11 * hour) % 120
            rows.append(f"{time},deer-{deer + 1},{11 + east / 77_460:.6f},{46 + north / 111_150:.6f}")
    return "\n".join(rows) + "\n"


def herds() -> str:
    """Four herds of three graze around their own pastures for 72 hours, mostly out of each other's reach."""
    rows = ["time,id,x,y"]
    for hour in range(72):
        for herd, pasture in enumerate(ring(4, 170) * (1.4, 0.8)):
            angle = herd + hour * (0.11 + 0.04 * herd) * (-1) ** herd
            centre = pasture + 60 * np.array([np.cos(angle), np.sin(1.3 * angle)])
            for animal, (x, y) in enumerate(centre + ring(3, 22 + 8 * np.sin(0.4 * hour + herd))):
                rows.append(f"{hour},{'abcd'[herd]}{animal + 1},{x:.0f},{y:.0f}")
    return "\n".join(rows) + "\n"


def chain() -> str:
    """A chain of six atoms stretches until it meets its own image through the faces of the box."""
    frames = []
    for step, spacing in enumerate([1.0, 1.3, 1.6, 1.95]):
        atoms = "".join(f"{k + 1} 1 {0.5 + k * spacing:.2f} 6 6\n" for k in range(6))
        box = "ITEM: BOX BOUNDS pp pp pp\n" + "0 12\n" * 3
        frames.append(
            f"ITEM: TIMESTEP\n{100 * step}\nITEM: NUMBER OF ATOMS\n6\n{box}ITEM: ATOMS id type x y z\n{atoms}"
        )
    return "".join(frames)


def ring_road() -> tuple[str, str]:
    """The speeds at five sensors on a ring road as a jam spreads all the way round, and the road's links."""
    names = ["north", "east", "south", "west", "bridge"]
    rows = ["time," + ",".join(names)]
    for step in range(10):
        speeds = [20 if k < step < 7 else 90 for k in range(5)]
        rows.append(f"{np.datetime64('2025-05-01T07:00') + 10 * step},{','.join(map(str, speeds))}")
    links = ["from,to", *(f"{name},{names[(k + 1) % 5]}" for k, name in enumerate(names))]
    return "\n".join(rows) + "\n", "\n".join(links) + "\n"


def ripple() -> list[Image.Image]:
    """A bright spot opens into a ring, which leaves the picture."""
    distance = np.hypot(*(np.indices((24, 24)) - 11.5))
    return [Image.fromarray(np.uint8(255 * np.exp(-(((distance - 2 * step) / 2.5) ** 2)))) for step in range(9)]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    speeds, roads = ring_road()
    for name, text in {
        "collars.csv": collars(),
        "herds.csv": herds(),
        "chain.lammpstrj": chain(),
        "speeds.csv": speeds,
        "roads.csv": roads,
    }.items():
        (folder / name).write_text(text)
    first, *rest = ripple()
    first.save(folder / "ripple.gif", save_all=True, append_images=rest, duration=100)
