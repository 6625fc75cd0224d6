"""What stops a job early. Ctrl-C and SIGTERM are held back until a step is complete."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Diverged(ArithmeticError):
    """The loss or the parameters left the range of meaningful numbers."""

    def __init__(self, step: int, symptom: str) -> None:
        super().__init__(
            f"diverged at step {step} ({symptom}): lower the step size (schedule.gamma0) or the perturbation (noise)"
        )


class OutOfTime(BaseException):
    """The time limit ended a fit, and the experiment has asked for another."""


class Interrupted(BaseException):
    """The job was asked to stop. Unlike `KeyboardInterrupt`, Lightning lets this through."""

    def __init__(self, signum: int) -> None:
        super().__init__(f"stopped by {signal.Signals(signum).name}")
        self.signum = signum


def _set_handlers(handlers: Mapping[Any, Any]) -> None:
    if threading.current_thread() is threading.main_thread():
        for signum, handler in handlers.items():
            signal.signal(signum, handler)


@contextmanager
def restoring_handlers() -> Iterator[None]:
    """Put the handlers of both signals back afterwards."""
    previous = {signum: handler for signum in _SIGNALS if (handler := signal.getsignal(signum)) is not None}
    try:
        yield
    finally:
        _set_handlers(previous)


class StopFile:
    """Carries a signal from a sweep's process to its pool of workers.

    A pool kills all its workers as soon as one of them exits, or its own process raises, which would leave them no time
    to save. So the workers ignore Ctrl-C and watch this file instead.
    """

    def __init__(self, sweep_folder: Path) -> None:
        self._path = sweep_folder / ".stop"

    def relay_signals(self) -> None:
        """In the sweep's process: write the first signal to the file, and give up waiting at the second."""
        self.clear()
        _set_handlers(dict.fromkeys(_SIGNALS, self._write))

    def _write(self, signum: int, frame: FrameType | None) -> None:
        if self.read():
            raise KeyboardInterrupt
        self._path.write_text(str(signum))

    def read(self) -> int:
        """Return the signal's number, or 0."""
        with suppress(OSError, ValueError):
            return int(self._path.read_text())
        return 0

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)


class Interrupts:
    """Makes both signals raise `Interrupted`, or only notes them in `received` while `deferred` is set.

    A second Ctrl-C is never deferred.

    Args:
        stop_file: takes the place of Ctrl-C in a pool's worker.
    """

    def __init__(self, stop_file: StopFile | None) -> None:
        self.deferred = False
        self.received = 0
        self.stop_file = stop_file

    def install(self) -> None:
        _set_handlers({signal.SIGINT: signal.SIG_IGN if self.stop_file else self._handle, signal.SIGTERM: self._handle})

    def poll(self) -> int:
        """Return `received`, having looked at the stop file."""
        if self.stop_file and not self.received:
            self.received = self.stop_file.read()
        return self.received

    @contextmanager
    def installed(self) -> Iterator[None]:
        if self.stop_file:
            _set_handlers({signal.SIGINT: signal.SIG_IGN})  # also between this job and the worker's next
        with restoring_handlers():
            self.install()
            yield

    def _handle(self, signum: int, frame: FrameType | None) -> None:
        insisting = self.received == signum == signal.SIGINT
        self.received = signum
        if insisting or not self.deferred:
            raise Interrupted(signum)
