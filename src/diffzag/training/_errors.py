"""The error for a bad setting, and a guard for work whose failure must not end a run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SettingError(ValueError):
    """A setting cannot be used. Raised before the first step, even from a hook, the runner reports it in one line."""


@contextmanager
def tolerating_failure(what: str, but: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Turn an error of a logger or a figure into a warning that names `what`, unless it is of the type `but`."""
    try:
        yield
    except but:
        raise
    except Exception as error:
        warnings.warn(f"{what} failed, and the run goes on without it. {type(error).__name__}: {error}", stacklevel=3)
