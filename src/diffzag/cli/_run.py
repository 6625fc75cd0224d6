"""One file command from start to end: check the targets, compute, and write."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable

from diffzag._torch import checks
from diffzag.cli import _contacts, _cycles, _field, _files, _render, _trajectories
from diffzag.cli._compute import level_name, wants_cycles
from diffzag.cli._progress import stage
from diffzag.cli._steps import Levels, Result
from diffzag.io import advice
from diffzag.io.frames.parts import NeedsWhole

COMMANDS = {"contacts": _contacts.run, "trajectories": _trajectories.run, "field": _field.run}


def run(args: Namespace) -> None:
    output = None if args.output == "-" else args.output
    given = {"--output": output, "--plot": args.plot, "--cycles": args.cycles, "--animate": args.animate}
    targets = {flag: name for flag, name in given.items() if name is not None}
    sources = [name for name in (args.file, getattr(args, "graph", None)) if name is not None]
    _files.check_targets(targets, sources)
    image_format = None if args.plot is None else _render.plot_format(args.plot)
    movie_format = None if args.animate is None else _cycles.animation_format(args.animate)
    if args.cycles == "-":
        raise ValueError("--cycles needs the name of a file; for standard output, give /dev/stdout and --output FILE")
    levels = Levels(level_name(args), getattr(args, level_name(args)) or [])
    if levels.are_several and args.animate is not None:
        raise ValueError(f"--animate shows one --{levels.name}, but {len(levels.values)} were given; choose one")
    checks.prime(args.coefficients)
    if sources.count("-") > 1:
        raise ValueError("only one of FILE and --graph can be standard input")
    if "-" in sources and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("- reads standard input, but nothing is piped in")

    with advice.spelled(advice.as_flag):
        result = _computed(args, sources)
    for item, level in enumerate(levels.values):
        degrees = result.bars.dim[result.bars.batch == item]
        counts = ", ".join(f"{int((degrees == dim).sum())} in degree {dim}" for dim in result.bars.dims)
        which = f" at --{levels.name} {level:.12g}" if levels.are_several else ""
        print(f"  bars{which}: {counts}", file=sys.stderr, flush=True)
    contents: dict[str, Iterable[bytes]] = {}
    if image_format is not None:
        contents[args.plot] = [stage("drawing", lambda: _render.figure(result, levels, image_format))]
    if args.cycles is not None:
        contents[args.cycles] = stage("finding the cycles", lambda: list(_cycles.csv_chunks(result, levels)))
    if movie_format is not None:
        contents[args.animate] = [stage("animating", lambda: _cycles.animation(result, movie_format))]
    if output is not None:
        contents[output] = stage("writing", lambda: list(_render.csv_chunks(result, levels)))
    with _files.staged(contents):
        if output is None:
            _files.print_bytes(_render.csv_chunks(result, levels))


def _computed(args: Namespace, sources: list[str]) -> Result:
    """A file with more values than `--max-cells` is read in parts, unless its cycles are wanted."""
    try:
        return COMMANDS[args.command](args, None if wants_cycles(args) else args.max_cells)
    except NeedsWhole as reason:
        if not all(os.path.isfile(os.path.expanduser(source)) for source in sources):
            raise ValueError(
                f"the input cannot be taken frame by frame, as {reason}, and a pipe cannot be read again; "
                "give it as a file, or raise --max-cells"
            ) from None
        print(f"{args.file}: reading all of it at once, as {reason}", file=sys.stderr, flush=True)
    return COMMANDS[args.command](args, None)
