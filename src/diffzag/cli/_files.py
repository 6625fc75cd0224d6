"""Standard output, and output files, which are replaced only once everything has been written."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def check_targets(targets: Mapping[str, str], sources: Iterable[str]) -> None:
    """Refuse, before the work starts, files (by flag) that cannot or must not be written."""
    taken = {_resolve(source): "the input" for source in sources if source != "-"}
    for flag, name in targets.items():
        path = _resolve(name)
        if _is_stream(name):
            continue
        if path in taken:
            raise ValueError(f"{flag} {name} would overwrite {taken[path]}; choose another name")
        if path.is_dir() or name.endswith(("/", os.sep)):
            raise ValueError(f"{flag} {name} is a folder; give the name of a file")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {name}: the folder {path.parent} does not exist")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise ValueError(f"{flag} {name}: no permission to write there")
        taken[path] = f"the file of {flag}"


@contextmanager
def staged(contents: Mapping[str, Iterable[bytes]]) -> Iterator[None]:
    """Write each file under a temporary name, and move them all into place if the block succeeds."""
    drafts: dict[Path, Path] = {}
    try:
        for name, chunks in contents.items():
            path = Path(name)
            if not _is_stream(name):
                final = _resolve(name)
                path = drafts[final] = final.with_name(f".diffzag-{uuid.uuid4().hex}.tmp")
            try:
                with path.open("ab") as file:
                    file.writelines(chunks)
            except OSError as error:
                raise OSError(error.errno, error.strerror, name) from None
        yield
        for final, draft in drafts.items():
            if final.exists():
                shutil.copymode(final, draft)
            draft.replace(final)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def print_bytes(chunks: Iterable[bytes]) -> None:
    """Write UTF-8 whatever the locale, and stop quietly if the reader has had enough."""
    binary = getattr(sys.stdout, "buffer", None)
    try:
        sys.stdout.flush()
        for chunk in chunks:
            if binary is None:
                sys.stdout.write(chunk.decode())
            else:
                binary.write(chunk)
        sys.stdout.flush()
    except OSError as error:
        # Python flushes standard output again on exit, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise OSError(error.errno, error.strerror, "standard output") from None


def _resolve(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))


def _is_stream(name: str) -> bool:
    """Whether `name` is a device or a pipe, which must be written to and not replaced."""
    path = Path(name)
    return name.startswith(("/dev/std", "/dev/fd/")) or path.is_char_device() or path.is_fifo()
