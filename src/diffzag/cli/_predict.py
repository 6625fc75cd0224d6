"""`diffzag predict`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from diffzag.cli import _files

_DESCRIPTION = """\
Predict the labels of new recordings with a finished run of experiment=labelled. The files are read as
the training files were. The output is CSV with the columns file and prediction, and for classes a
column p_CLASS with each one's probability.

A file that cannot be used is reported on standard error and gets no row. The others still get theirs,
and the exit status is then 1. A run names the code that builds its model, so use only runs that you trust."""


def main(argv: Sequence[str]) -> int:
    """Return 0 if every file got its row, 1 if some did not, and 2 if the run or a flag cannot be used."""
    try:
        return _predict(_parser().parse_intermixed_args(argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except (ValueError, OSError) as error:
        _complain(error)
        return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="diffzag predict",
        description=_DESCRIPTION,
        epilog="example:\n  diffzag predict outputs/flocks new/*.csv > predictions.csv",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("run", metavar="RUN", help="the run's folder")
    parser.add_argument("files", metavar="FILE", nargs="+", help="a recording of the kind that the run trained on")
    parser.add_argument("-o", "--output", metavar="FILE", help="write the CSV here and not to standard output")
    parser.add_argument("--workers", type=int, metavar="N", help="processes that read files (default: one per core)")
    return parser


def _predict(args: argparse.Namespace) -> int:
    output = None if args.output == "-" else args.output
    if output is not None:
        _files.check_targets({"--output": output}, args.files)
    # Imported here, so that --help does not wait for torch.
    from diffzag.experiments.labelled._predict import final_models, predict_files
    from diffzag.training._folder import csv_text

    rows, problems = predict_files(final_models(Path(args.run).expanduser()), args.files, args.workers)
    for problem in problems:
        _complain(problem)
    table = [csv_text(rows, first=["file", "prediction"]).encode(errors="backslashreplace")]
    with _files.staged({output: table} if output is not None and rows else {}):
        if output is None:
            _files.print_bytes(table)
    return 1 if problems else 0


def _complain(problem: object) -> None:
    print(f"diffzag predict: error: {problem}", file=sys.stderr)
