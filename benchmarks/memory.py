"""How the benchmarks measure memory: in a new process, through Linux's /proc."""

import ctypes
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import torch
from clock import best_of

Call = Callable[[], object]


class Usage(NamedTuple):
    seconds: float
    added: float  # The megabytes by which the call raises the resident memory.
    peak: float  # The whole process's, during the call.


def in_new_process(prepare: Callable[[], Call], warm_up: Callable[[], Call]) -> Usage:
    """Measure the call that `prepare` returns, after a small one that loads the kernels."""
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # For the new process's NumPy.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, warm_up).result()


def _measure(prepare: Callable[[], Call], warm_up: Callable[[], Call]) -> Usage:
    torch.set_num_threads(1)
    warm_up()()
    call = prepare()
    ctypes.CDLL(None).malloc_trim(0)  # Otherwise the call would reuse what `prepare` has freed, unnoticed.
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's peak.
    before = _resident("VmRSS")
    seconds = best_of(call, 0, least=1)
    return Usage(seconds, _resident("VmHWM") - before, _resident("VmHWM"))


def _resident(key: str) -> float:
    status = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in status if line.startswith(key)) / 1024
