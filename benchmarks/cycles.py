"""Cycles, other fields and streams: against Dionysus, and against the single call. Needs an idle machine.

    make bench    # or, with Dionysus 2.2.3 on the path: python benchmarks/cycles.py [SECTION ...]

The sections are cycles, fields, streams and long. Each table is printed and written to outputs/benchmarks/.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dionysus
import numpy as np
import torch
from clock import side_by_side
from memory import Call, in_new_process
from peer import Peer
from sections import Row, run_sections
from workloads import Workload, field, graph, swarm

import diffzag as dz

PATIENCE = 40
triangulated = partial(field, triangulated=True)
SIMPLICIAL = {"graph": graph, "swarm": swarm, "field, triangulated": triangulated}


def barcode(workload: Workload, **options: Any) -> dz.Barcode:
    construction, arguments = workload.call
    return construction(workload.x.detach(), *arguments, **options)


def at_midpoints(workload: Workload, shorten: bool, singly: bool = False) -> list[torch.Tensor]:
    bars = barcode(workload, cycles=True)
    middle = (bars.birth + bars.death) / 2
    if singly:
        return [bars.cycle(i, t, shorten=shorten) for i, t in enumerate(middle.tolist())]
    return list(bars.cycles(middle, shorten=shorten).values())


def peer_bars(peer: Peer, prime: int) -> Any:
    cone = dionysus.fast_zigzag(peer.simplices, peer.ranks)
    return dionysus.init_zigzag_diagrams(dionysus.homology_persistence(cone, prime), cone)


def peer_cycles(peer: Peer) -> tuple[float, int, int]:
    """A cycle at the midpoint of each bar of degree 0 or 1 that has a length in time, so of the same bars as ours.

    Returns the seconds taken, the number of cycles, and that of bars. It stops after `PATIENCE` seconds.
    """
    start = time.perf_counter()
    cone = dionysus.fast_zigzag(peer.simplices, peer.ranks)
    reduced, chains = dionysus.homology_persistence(cone, method="matrix_v")
    diagrams, times = dionysus.init_zigzag_diagrams(reduced, cone), peer.times.tolist()
    bars = (bar for degree in diagrams[:2] for kind in degree.values() for bar in kind)
    lasting, found = [bar for bar in bars if times[int(bar.death)] > times[int(bar.birth)]], []
    for bar in lasting:
        apex = dionysus.apex(bar, reduced, chains, cone)
        found.append(dionysus.point_representative(apex, (bar.birth + bar.death) / 2))
        if time.perf_counter() - start > PATIENCE:
            break
    return time.perf_counter() - start, len(found), len(lasting)


def cycles() -> Iterator[Row]:
    ways = {"`cycles`": (False,), "… shortened": (True,), "… shortened, `cycle` on each": (True, True)}
    yield "input", "bars", "Dionysus (s)", *(f"{way} (s), times as fast" for way in ways), "the process's memory (MB)"
    for name, make in SIMPLICIAL.items():
        workload = make()
        peer = Peer(workload)
        calls = [partial(at_midpoints, workload, *options) for options in ways.values()]
        count, before = len(calls[1]()), side_by_side(*calls, seconds=0.1, rounds=1)
        seconds, done, bars = peer_cycles(peer)
        if bars != count:
            raise SystemExit(f"{name}: {count} bars against Dionysus's {bars}")
        ours, over = np.minimum(before, side_by_side(*calls, seconds=0.1, rounds=1)), "over " * (done < bars)
        cells = (f"{each:.3g}, {over}{seconds / each:.1f}" for each in ours)
        theirs = f"{seconds:.3g}" + f", stopped after {done:,} cycles" * (done < bars)
        used = in_new_process(partial(_with_cycles, make), partial(_with_cycles, make, 20))
        yield name, f"{count:,}", theirs, *cells, f"{used.peak:.0f}"


def _with_cycles(make: Callable[..., Workload], *sizes: int) -> Call:
    return partial(at_midpoints, make(*sizes), True)


def fields() -> Iterator[Row]:
    yield "input", "Z/2 (ms)", "Z/3 (ms)", "Dionysus over Z/3 (ms)", "times as fast"
    for name, make in SIMPLICIAL.items():
        workload = make()
        peer = Peer(workload)
        peer.check(peer_bars(peer, 3), barcode(workload, coefficients=3), 1)
        calls = [*(partial(barcode, workload, coefficients=prime) for prime in (2, 3)), partial(peer_bars, peer, 3)]
        two, three, theirs = side_by_side(*calls, seconds=1, rounds=1 if make is graph else 5)
        yield name, f"{1e3 * two:.3g}", f"{1e3 * three:.3g}", f"{1e3 * theirs:,.0f}", f"{theirs / three:.1f}"


def streams() -> Iterator[Row]:
    yield "input", "one call (ms)", "chunks of ten frames (ms)", "times as long"
    for name, make in {**SIMPLICIAL, "field": field}.items():
        workload = make()
        found, expected = (
            sorted(zip(bars.dim.tolist(), bars.birth.tolist(), bars.death.tolist(), strict=True))
            for bars in (dz.Barcode.cat(workload.streamed()), barcode(workload))
        )
        if found != expected:
            raise SystemExit(f"{name}: the stream's bars are not those of one call")
        single, chunks = side_by_side(partial(barcode, workload), workload.streamed, seconds=2, rounds=10)
        yield name, f"{1e3 * single:.3g}", f"{1e3 * chunks:.3g}", f"{chunks / single:.1f}"


def long() -> Iterator[Row]:
    yield "frames of 200 points, in chunks of 100", "time (s)", "the process's peak memory (MB)"
    for frames in (10_000, 100_000):
        used = in_new_process(partial(_long_stream, frames), partial(_long_stream, 100))
        yield f"{frames:,}", f"{used.seconds:.2f}", f"{used.peak:.0f}"


def _long_stream(frames: int) -> Call:
    """Stream a swarm whose motion repeats every 1,000 frames, so that the input takes no more room."""
    chunks = swarm(200, 1000).x.split(100)

    def run() -> None:
        stream = dz.Stream(dz.rips_zigzag, 1.3)
        for number in range(frames // 100):
            stream.push(chunks[number % len(chunks)])
        stream.close()

    return run


if __name__ == "__main__":
    run_sections({"cycles": cycles, "fields": fields, "streams": streams, "long": long}, linux_only=("cycles", "long"))
