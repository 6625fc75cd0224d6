"""Splits a batch into chunks for the engine, runs them on threads, and joins the results."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from diffzag.engine.bars import Bars
from diffzag.engine.limits import TooManyCells
from diffzag.engine.threads import side_by_side

# Bars, and arrays whose last axis is the bars.
Result = tuple[Any, ...]

# In input values. Small items share a chunk to spread the cost of a call, up to what stays in the cache.
CHUNK = 1 << 16
# Waking a thread, and passing the interpreter lock to and fro, pays only for this much work.
PER_THREAD = 1 << 14
# A single item wakes its threads several times.
PER_THREAD_OF_ONE = 1 << 15


def threads_for_one(item_size: int) -> int:
    """Return the number of threads for a call with a single item."""
    return max(1, min(torch.get_num_threads(), item_size // PER_THREAD_OF_ONE))


def is_one_chunk(items: int, item_size: int) -> bool:
    """Return whether a batch is so small that it would go through the engine whole, on one thread."""
    work = items * item_size
    return work < 2 * PER_THREAD or (work <= CHUNK and torch.get_num_threads() == 1)


def over_batch(run: Callable[[int, int], Result], items: int, item_size: int, singly: bool = False) -> Result:
    """Return the joined results of `run(start, stop)` on ranges of items, which have one item each if `singly`.

    How the batch is split changes no bit of them.
    """
    if items <= 1:
        return run(0, items)
    results = _run_chunks(run, items, item_size, singly)
    return results[0] if len(results) == 1 else _join(results)


def over_items(run: Callable[[int], Result], items: int, item_size: int) -> list[Result]:
    """Return the result of `run(item)` for each item."""
    return list(_run_chunks(lambda start, stop: run(start), items, item_size, True).values())


def _run_chunks(run: Callable[[int, int], Result], items: int, item_size: int, singly: bool) -> dict[int, Result]:
    """Return the results by their first item, in order."""
    threads = max(1, min(torch.get_num_threads(), items, items * item_size // PER_THREAD))
    rounds = -(-items * item_size // (CHUNK * threads))
    chunks = items if singly else min(items, max(1, rounds) * threads)
    waiting = iter([(items * chunk // chunks, items * (chunk + 1) // chunks) for chunk in range(chunks)])
    results: dict[int, Result] = {}
    side_by_side(*[partial(_work, run, waiting, results)] * threads)
    return dict(sorted(results.items()))


def _work(run: Callable[[int, int], Result], waiting: Iterator[tuple[int, int]], results: dict[int, Result]) -> None:
    try:
        for start, stop in waiting:
            try:
                results[start] = run(start, stop)
            except TooManyCells:
                if stop - start == 1:
                    raise
                for item in range(start, stop):  # The limit is on one item.
                    results[item] = run(item, item + 1)
    finally:
        list(waiting)  # After an error, this leaves the other threads nothing more to start.


def _join(results: dict[int, Result]) -> Result:
    parts = [result[0]._replace(item=result[0].item + start) for start, result in results.items()]
    axes = (0, 0, 0, 0, -1)
    fields: list[Any] = [np.concatenate([part[field] for part in parts], axis) for field, axis in enumerate(axes)]
    bars = Bars(*fields)
    origins = [
        part.origin + np.array([number, 0, 0, 0]) for number, part in enumerate(parts) if part.origin is not None
    ]
    if origins:  # Each part has one record.
        bars = bars._replace(records=tuple(part.records[0] for part in parts), origin=np.concatenate(origins))
    extras = zip(*(result[1:] for result in results.values()), strict=True)
    return bars, *(np.concatenate(extra, axis=-1) for extra in extras)
