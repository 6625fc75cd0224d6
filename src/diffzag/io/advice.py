"""How a message names an option: as a keyword argument, unless the caller has its own spelling, such as flags."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields

from diffzag.io.dialect import Dialect

Spelling = Callable[[str, str | None], str]
"""Writes an option for the user, given its keyword, and its value if one is suggested."""


def as_keyword(name: str, value: str | None) -> str:
    """Spell an option as an argument of a reader: `max_gap='6h'` or `dialect=Dialect(decimal=',')`."""
    if name in {field.name for field in fields(Dialect)}:
        return f"dialect=Dialect({name}={'...' if value is None else repr(value)})"
    return f"{name}={value or ''}" if value is None or re.fullmatch(r"\d[\d.e+-]*", value) else f"{name}={value!r}"


def as_flag(name: str, value: str | None) -> str:
    """Spell an option as a flag, quoted for the shell: `--max-gap 6h`."""
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None else f"{flag} {shlex.quote(value) if value.isprintable() else repr(value)}"


_spelling: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


@contextmanager
def spelled(spelling: Spelling) -> Iterator[None]:
    """Use `spelling` in the errors and notes that are written inside the block, in this thread."""
    token = _spelling.set(spelling)
    try:
        yield
    finally:
        _spelling.reset(token)


def option(name: str, value: str | float | None = None) -> str:
    """Name an option in a message, with the value that is suggested for it.

    >>> with spelled(as_flag):
    ...     option("max_gap", "6h")
    '--max-gap 6h'
    """
    return _spelling.get()(name, f"{value:.12g}" if isinstance(value, int | float) else value)
