"""The first call with an empty cache, which compiles its kernels, beside importing torch and Numba."""

import os
import subprocess
import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from sections import Row, run_sections

SCRIPT = """
import time
start = time.perf_counter()
import numba, torch
imported = time.perf_counter() - start
import diffzag as dz
few, many = (torch.rand(20, count, 2, dtype=torch.float64) for count in (19, 200))
start = time.perf_counter()
{call}
print(imported, time.perf_counter() - start)
"""
CALLS = {
    "`rips_zigzag` on 19 points": "dz.rips_zigzag(few, 0.3)",
    "… on 200 points": "dz.rips_zigzag(many, 0.1)",
    "… on 19, with cycles": "b = dz.rips_zigzag(few, 0.3, cycles=True); b.cycles(b.birth + b.lifetime / 2)",
    "`nn.RipsZigzag` on 19 points": "dz.nn.RipsZigzag(0.3)(few)",
    "`star_zigzag` on a grid": "dz.star_zigzag(few, dz.Complex.grid((19, 2)), 0.5)",
}


def seconds(call: str, cache: str) -> list[float]:
    command = [sys.executable, "-c", SCRIPT.format(call=call)]
    done = subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
    return list(map(float, done.stdout.split()))


def first_call() -> Iterator[Row]:
    yield "call", "empty cache (s)", "times as long as the imports", "in later processes (s)"
    for name, call in CALLS.items():
        with TemporaryDirectory() as cache:
            (imports, cold), (imports_again, warm) = seconds(call, cache), seconds(call, cache)
        yield name, f"{cold:.1f}", f"{2 * cold / (imports + imports_again):.1f}", f"{warm:.2f}"


if __name__ == "__main__":
    run_sections({"first_call": first_call})
