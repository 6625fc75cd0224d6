"""How a benchmark script runs its sections, each of which makes one table."""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import median

import torch

OUT = Path(__file__).parents[1] / "outputs" / "benchmarks"
Row = tuple[str, ...]


def run_sections(sections: Mapping[str, Callable[[], Iterator[Row]]], linux_only: Collection[str] = ()) -> None:
    """Run those named on the command line, or all, on one thread. Each yields its header and then its rows."""
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"unknown section {min(unknown)!r}; choose from {', '.join(sections)}")
    torch.set_num_threads(1)
    OUT.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or sections:
        if name in linux_only and sys.platform != "linux":
            print(f"Skipping {name}: it measures memory through Linux's /proc.\n")
            continue
        header, *rows = sections[name]()
        table = "".join(f"| {' | '.join(row)} |\n" for row in (header, ("---",) * len(header), *rows))
        print(table, flush=True)
        (OUT / f"{name}.md").write_text(table, encoding="utf-8")


def spread(values: Sequence[float]) -> str:
    """The median and the range, for a cell of a table."""
    return f"{median(values):.2f} ({min(values):.2f}–{max(values):.2f})"
