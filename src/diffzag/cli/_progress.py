"""Progress on standard error, for work that cannot report on itself."""

import contextvars
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

DELAY = 2.0
_LOG_INTERVAL = 15.0


def stage(name: str, work: Callable[[], T], detail: Callable[[], str] | None = None) -> T:
    """Run `work`, and once it has taken `DELAY` seconds, show `name` with the time so far and any `detail`.

    The work runs in a thread, so that Ctrl-C is heard even inside a compiled kernel.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    def title() -> str:
        return name if detail is None else f"{name}: {detail()}"

    worker = threading.Thread(target=contextvars.copy_context().run, args=[run], daemon=True)
    start = time.monotonic()
    worker.start()
    if sys.stderr.isatty():
        with tqdm(desc=name, bar_format="{desc} ... {elapsed}", delay=DELAY, leave=False, miniters=0) as clock:
            while worker.is_alive():
                worker.join(0.25)
                clock.set_description_str(title(), refresh=False)
                clock.update()
    else:
        worker.join(DELAY)
        while worker.is_alive():
            print(f"{title()} ... {time.monotonic() - start:.0f} s", file=sys.stderr, flush=True)
            worker.join(_LOG_INTERVAL)
    return outcome.result()
