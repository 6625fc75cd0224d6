"""One progress bar for all the fits of a job."""

import sys
from functools import partial
from typing import Any

from tqdm import tqdm

from diffzag.training._text import number

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left{postfix}]"
_STYLE: dict[str, Any] = {"bar_format": _FORMAT, "miniters": 0, "smoothing": 0.05}


class _Lines(tqdm):
    """A bar that prints a new line each time, for log files and for jobs that share a terminal."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None:
            print(self, file=sys.stderr, flush=True)
        return False


_lines = partial(_Lines, mininterval=15, leave=False)


class Progress:
    """Shows the step, the loss and the time left.

    Args:
        title: the job's name.
        visible: false on the ranks that stay silent.

    Attributes:
        planned: the steps of all fits together, if the experiment has announced them.
        redraw: whether the job has a terminal to itself.
    """

    def __init__(self, title: str, *, visible: bool) -> None:
        self.planned = 0
        self.redraw = False
        self._title = title
        self._visible = visible
        self._bar: Any = None
        self._earlier_steps = 0
        self._steps = 0
        self._label = ""

    def begin_fit(self, steps: int, label: str) -> None:
        self._earlier_steps += self._steps
        self._steps = steps
        self._label = label

    def show(self, step: int, loss: float) -> None:
        """Draw the bar at `step` of the current fit, if it is due."""
        if not self._visible:
            return
        done = self._earlier_steps + step
        total = max(self.planned, self._earlier_steps + self._steps)
        postfix = ", ".join(filter(None, [self._label, f"loss {number(loss)}"]))
        if self._bar is None:
            kind = partial(tqdm, mininterval=0.2, dynamic_ncols=True) if self.redraw else _lines
            self._bar = kind(desc=self._title, total=total, initial=done, postfix=postfix, **_STYLE)
            return
        self._bar.total = total
        self._bar.set_postfix_str(postfix, refresh=False)
        if not self._bar.update(done - self._bar.n) and done == total:
            self._bar.refresh()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
