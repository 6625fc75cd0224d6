"""Keys Numba's cache on the source of the whole engine.

Numba checks only a kernel's own file, although the compiled code includes helpers and tuples from other files. It
names a kernel's cache files after the function's qualified name, so we put a digest of the engine into that name.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path

_MARK = ".engine_"


@cache
def name_suffix() -> str:
    """Return the suffix of every kernel's qualified name. It changes with any edit to the engine."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parent.rglob("*.py")):
        with suppress(OSError):  # An editor's lock file may be a broken link.
            digest.update(file.read_bytes())
    return _MARK + digest.hexdigest()[:12]


@cache
def remove_stale(folder: str) -> None:
    """Delete the cache files that other versions of the engine left in a folder."""
    for file in Path(folder).glob(f"*{_MARK}*.nb[ic]"):
        if name_suffix() not in file.name:
            with suppress(OSError):
                file.unlink()
