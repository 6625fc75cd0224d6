"""The arguments of `diffzag report`, and what it prints."""

import argparse
import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from diffzag.training import _folder, _text
from diffzag.training.report._runs import runs_in
from diffzag.training.report._tables import Report, Table

_MAX_PRINTED_COMPARISONS = 12


def main(argv: Sequence[str] | None = None) -> int:
    """Report on a folder. Return 0, even if runs in it failed, or 2 if there is nothing to report on."""
    parser = argparse.ArgumentParser(
        prog="diffzag report",
        description="Rank the runs in a folder, and write report.html and report.csv into it.",
    )
    parser.add_argument("folder", type=Path, help="a run, a sweep, or any folder with runs below it")
    add_ranking_flags(parser)
    try:
        arguments = parser.parse_args(argv)
        _report(arguments.folder.expanduser().resolve(), arguments)
    except SystemExit as stop:
        return int(stop.code or 0)
    except BrokenPipeError:  # the files are written; Python would complain when it flushes again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        _text.print_error(error)
        return 2
    return 0


def add_ranking_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `report` and `dashboard` share."""
    parser.add_argument(
        "--by",
        metavar="METRIC",
        help="the metric that ranks the rows (default: one that means the same in all, such as longest_bar)",
    )
    order = parser.add_mutually_exclusive_group()
    order.add_argument(
        "--highest", dest="highest_first", action="store_true", default=None, help="the default for an accuracy"
    )
    order.add_argument(
        "--lowest", dest="highest_first", action="store_false", default=None, help="the default for other metrics"
    )
    parser.add_argument(
        "--baseline",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a setting of the row that the others are compared with; repeatable (default: the first job's)",
    )


def _report(folder: Path, flags: argparse.Namespace) -> None:
    shown = _text.short_path(folder)
    report = Report(runs_in(folder), flags.baseline, flags.by, flags.highest_first)
    from diffzag.training.report._page import render  # Matplotlib is slow to import

    page = render(report, title=folder.name)
    _folder.write_text(folder / "report.html", page)
    _folder.write_csv(folder / "report.csv", report.median_rows(), first=[] if report.conditions else ["runs"])
    differences = folder / "report_differences.csv"
    if report.comparisons:
        _folder.write_csv(differences, report.difference_rows())
    else:
        differences.unlink(missing_ok=True)  # one from an earlier report would contradict the page
    _print(report)
    print(f"Wrote {Path(shown, 'report.html')}, report.csv{f', {differences.name}' if report.comparisons else ''}")
    sys.stdout.flush()


def _print(report: Report) -> None:
    print(f"{len(report.finished)} of {len(report.runs)} jobs finished.", *report.verdict(), "", sep="\n")
    if report.finished:
        print(f"Final values: median (range). {report.unlike_metrics()}".strip())
        _print_wrapped(report.medians("final"), repeated=len(report.leading_columns) + 1)
    if report.effects:
        print("The effect of each setting: the median over its rows, and the median change with all else equal")
        print(_text.table(report.effect_table()), end="\n\n")
    if len(report.comparisons) > _MAX_PRINTED_COMPARISONS:
        print(f"The {len(report.comparisons)} paired comparisons are in the files.\n")
    elif report.comparisons:
        print(f"Paired differences: median{' [95% bootstrap interval]' * report.has_intervals} lower/pairs")
        _print_wrapped(report.differences(), repeated=len(report.keys) + 1)
    if problems := report.problems()[1:]:
        print("Needs attention")
        for place, name, status, note in problems:
            detail = note if note.startswith(status) else ", ".join(filter(None, [status, note]))
            print(f"  {place}{f' ({name})' if name else ''}: {detail}")
        print()


def _print_wrapped(table: Table, repeated: int) -> None:
    """Print as many columns as fit the terminal, then the next ones, with the first `repeated` in front each time."""
    available = shutil.get_terminal_size((160, 24)).columns
    widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
    start = repeated
    while start < len(widths):
        stop = start + 1
        while stop < len(widths) and sum(widths[:repeated] + widths[start : stop + 1]) <= available:
            stop += 1
        print(_text.table([row[:repeated] + row[start:stop] for row in table]), end="\n\n")
        start = stop
