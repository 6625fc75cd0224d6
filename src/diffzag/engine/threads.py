"""Runs kernels side by side. They release the interpreter lock, so threads suffice."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from typing import TypeVar

T = TypeVar("T")


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="diffzag")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A forked child has none of the pool's threads.


def _offer(call: Callable[[], T]) -> Future[T]:
    try:
        return _pool().submit(call)
    except RuntimeError:  # The main thread has ended, or no thread can be started. Nobody will take up this call.
        return Future()


def side_by_side(first: Callable[[], T], *others: Callable[[], T]) -> list[T]:
    """Return the results of the calls. This thread makes the first, and any that no other thread has taken up."""
    futures = [_offer(call) for call in others]
    try:
        results = [first()]
        for call, future in zip(others, futures, strict=True):
            results.append(call() if future.cancel() else future.result())
    except BaseException:
        wait([future for future in futures if not future.cancel()])
        raise
    return results


def over_ranges(run: Callable[[int, int], T], count: int, threads: int) -> list[T]:
    """Return the results of `run(start, stop)` on equal parts of `range(count)`, one part per thread."""
    parts = min(threads, count)
    if parts <= 1:
        return [run(0, count)]
    return side_by_side(*(partial(run, count * part // parts, count * (part + 1) // parts) for part in range(parts)))
