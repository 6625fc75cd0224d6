"""Work on many files in several processes, with a progress bar, where one file's failure does not stop the others."""

import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch.utils.data import DataLoader, Dataset
from tqdm import tqdm

from diffzag.io import advice

_FILES_PER_WORKER = 32  # with fewer, starting a process costs more than it saves
_MOST_WORKERS = 16  # by default


@dataclass(frozen=True)
class Failure:
    """Why a file cannot be used."""

    reason: str


def as_key(name: str, value: str | None) -> str:
    """Spell a reader's option as a key of the experiment: `data.max_gap=6h`."""
    return f"data.{name}" if value is None else f"data.{name}={value if value.isalnum() else repr(value)}"


def for_each(work: Callable[[Any], Any], sources: Sequence[Any], title: str, workers: int | None) -> list[Any]:
    """Return `work(source)` for each source, or a `Failure`. A process holds one source's data at a time.

    Args:
        title: of the progress bar, which appears on standard error after two seconds.
        workers: the number of processes. By default there is one per core, if there are enough files.
    """
    if workers is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        workers = min(cores, _MOST_WORKERS, len(sources) // _FILES_PER_WORKER)
    results = _results(work, sources, workers if workers > 1 and len(sources) > 1 else 0)
    interval = 0.1 if sys.stderr.isatty() else 15
    return list(tqdm(results, title, len(sources), unit="file", delay=2, mininterval=interval, maxinterval=15))


def _results(work: Callable[[Any], Any], sources: Sequence[Any], workers: int) -> Iterator[Any]:
    attempts = _Attempts(work, sources)
    # The first file loads the compiled kernels here, and forked workers inherit them.
    yield from map(attempts.__getitem__, range(1 if workers else len(sources)))
    if workers:
        # Results travel as bytes, since torch would keep a file descriptor open for each tensor.
        loader = DataLoader(
            attempts,
            batch_size=None,
            sampler=range(1, len(sources)),
            num_workers=workers,
            collate_fn=pickle.dumps,
            worker_init_fn=_leave_interrupts_to_parent,
            generator=torch.Generator(),
        )
        yield from map(pickle.loads, loader)


def _leave_interrupts_to_parent(worker: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass
class _Attempts(Dataset[Any]):
    work: Callable[[Any], Any]
    sources: Sequence[Any]

    def __getitem__(self, index: int) -> Any:
        try:
            with advice.spelled(as_key), torch.no_grad():
                return self.work(self.sources[index])
        except OSError as error:
            return Failure(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except MemoryError:
            return Failure("out of memory")
        except ValueError as error:
            return Failure(str(error))
