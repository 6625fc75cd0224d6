"""The `diffzag` command."""

import sys
from collections.abc import Sequence
from importlib import import_module

from diffzag.cli._parser import parse

__all__ = ["main"]

# The module of each command that parses its own arguments.
_OWN_PARSER = {
    "train": "training.runner",
    "predict": "cli._predict",
    "report": "training.report",
    "dashboard": "training.dashboards",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default the process's own.

    Returns:
        The exit status: 0 for success, 1 for a file or value that cannot be used, 2 for a mistake in the flags.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    # Each command is imported on demand, so that the file commands load neither Lightning nor wandb.
    if words and words[0] in _OWN_PARSER:
        return import_module(f"diffzag.{_OWN_PARSER[words[0]]}").main(words[1:])
    try:
        args = parse(words)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        import_module("diffzag.cli._run").run(args)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except MemoryError:
        message = "out of memory; use fewer frames, a smaller window or radius, or lower --dims"
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ValueError as error:
        message = str(error)
    else:
        return 0
    print(f"diffzag {args.command}: error: {message}", file=sys.stderr)
    return 1
