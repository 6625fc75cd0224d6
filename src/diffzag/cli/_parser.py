"""The flags and help texts of the commands."""

import argparse
import math
import os
import re
from collections.abc import Callable

from diffzag._version import __version__
from diffzag.engine.limits import DEFAULT_MAX_CELLS, LARGEST_MAX_CELLS

_NUMERIC = ("--dims", "--threshold", "--radius", "--window", "--every", "--max-gap", "--box")
_SEVERAL = "; give several, with commas, to compare them"
_OUTPUT = """\
The barcode is CSV with the columns dim, birth, death, birth_event, birth_by, death_event and
death_by. An event is "enters" or "leaves", and *_by names who did, joined by "|"; a bar cut at
the first or last frame has "start" or "end". With several radii or thresholds, two columns
before these give the value and its number. A summary of what was read goes to standard error."""


def parse(words: list[str]) -> argparse.Namespace:
    """The arguments of a command. Prints the help, the version or a mistake and raises `SystemExit` otherwise."""
    joined: list[str] = []
    for word in words:
        last = joined[-1] if joined else ""
        # argparse would take FILE for a degree if --dims took several words, and -1e-3 for a flag.
        if last in _NUMERIC and re.match(r"-?\.?\d", word):
            joined[-1] += f"={word}"
        elif last.startswith("--dims=") and re.fullmatch(r"\d,?", word):
            joined[-1] += f",{word}"
        # It would also take FILE for the axes, which --periodic can do without.
        elif last == "--periodic=all" and re.fullmatch(r"\w+(,\w+)*", word) and not os.path.isfile(word):
            joined[-1] = f"--periodic={word}"
        else:
            joined.append("--periodic=all" if word == "--periodic" else word)
    return _parser().parse_args(joined)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="diffzag",
        description="Zigzag barcodes of your own files, and the training framework.",
        epilog="example:\n  diffzag contacts meetings.csv --window 1h --cliques --plot bars.png > bars.csv",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"diffzag {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, what: str, file: str, *examples: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=what,
            description=f"Print {what}.\n\n{_OUTPUT}",
            epilog="\n  ".join(["examples:", *(f"diffzag {name} {example}" for example in examples)]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        sub.add_argument("file", metavar="FILE", help=f"{file}; may be compressed; - for standard input")
        return sub

    _add_contacts(
        command(
            "contacts",
            "the barcode of a list of time-stamped contacts",
            "a table (text, Excel or Parquet) of a time, two identifiers, and perhaps a weight, a duration or an end",
            "meetings.csv --window 1h --cliques --plot bars.png",
            "messages.txt.gz --window 604800 --columns i,j,_,t --output bars.csv",
        )
    )
    _add_trajectories(
        command(
            "trajectories",
            "the barcode of moving individuals",
            "a long or wide table of positions, also in longitude and latitude; a NumPy or netCDF array of frames x "
            "individuals x coordinates; CF trajectories such as drifters; or a LAMMPS dump, GRO, PDB, XYZ, XTC, TRR, "
            "DCD or AMBER file, or another that MDAnalysis reads",
            "tracks.csv --radius 2.5 --plot bars.png",
            "collars.csv --every 1h --max-gap 6h --radius 100,200,500 --plot radii.png",
            "water.lammpstrj --radius 3.2 --box file",
        )
    )
    _add_field(
        command(
            "field",
            "the barcode of the region where a field is above a threshold",
            "frames of a grid as NumPy, netCDF, TIFF, GIF, video or NIfTI; or a table with a column per sensor",
            "film.mp4 --threshold 128 --plot bars.png",
            "ocean.nc --entry temperature --threshold 28 --periodic lon",
            "speeds.csv --graph roads.csv --threshold 40 --below",
        )
    )
    commands.add_parser("train", help="run an experiment; see diffzag train --help")
    commands.add_parser("predict", help="label new recordings with a trained run; see diffzag predict --help")
    commands.add_parser("report", help="summarise finished runs; see diffzag report --help")
    commands.add_parser("dashboard", help="save a W&B workspace for a run or sweep; see diffzag dashboard --help")
    return parser


def _add_contacts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--window",
        metavar="W",
        help="the length of a frame: in the file's units, or like 1h for dates; leave it out to be told some that suit",
    )
    parser.add_argument("--cliques", action="store_true", help="fill each group whose members are all in contact")
    parser.add_argument(
        "--threshold",
        type=_several(_finite),
        default=[0.5],
        metavar="T[,T]",
        help="a pair is linked while its contacts in a window, or their weights, add up to more than T (default: 0.5)"
        + _SEVERAL,
    )
    _add_common(parser)
    _add_table(parser, "t, i, j, w, duration, end", "i,j,_,t", "t=Start,i=Caller,j=Callee")


def _add_trajectories(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radius",
        type=_several(_positive),
        metavar="R[,R]",
        help="individuals closer than R are linked, in the file's units or in metres for longitude and latitude; "
        f"leave it out to be told some that suit{_SEVERAL}",
    )
    parser.add_argument(
        "--every",
        metavar="STEP",
        help="interpolate tracks whose clocks differ to frames this far apart: in the file's units, or like 2h",
    )
    parser.add_argument("--max-gap", metavar="GAP", help="with --every, an individual is absent across longer gaps")
    parser.add_argument(
        "--box",
        metavar="BOX",
        help="wrap around a periodic box: 'file' for the file's own, side lengths like 3,3,3 (inf for an axis that "
        "does not wrap), or the lattice vectors one after the other",
    )
    parser.add_argument(
        "--min-likelihood", type=_finite, metavar="P", help="a pose tracker's points with a lower likelihood are absent"
    )
    _add_common(parser)
    _add_table(parser, "t, id, x, y, z, lon, lat", "id,t,_,x,y", "t=frame,id=track")


def _add_field(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threshold",
        type=_several(_finite),
        metavar="T[,T]",
        help=f"the region is where the values are above T; leave it out to be told some that suit{_SEVERAL}",
    )
    parser.add_argument("--below", action="store_true", help="follow the region where the values are below T")
    parser.add_argument("--graph", metavar="LINKS", help="an edge list or a matrix that links the sensors in FILE")
    parser.add_argument(
        "--periodic",
        nargs="?",
        type=lambda text: True if text == "all" else text,
        default=False,
        metavar="AXES",
        help="join the ends of these axes of the grid, by name or number from 0, like lon or 0,1; alone, of all",
    )
    parser.add_argument("--diagonals", action="store_true", help="pixels that share only a corner touch")
    parser.add_argument(
        "--channel",
        metavar="C",
        help="of an image, a number from 0 or red, green or blue (default: the brightness); of an array such as "
        "frames x sensors x quantities, the place along the last axis",
    )
    _add_common(parser)
    _add_table(parser, "t", "_,t", "t=Stamp")


def _add_common(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dims",
        type=_dims,
        default=[0, 1],
        metavar="D,D",
        help="the degrees: 0 for components, 1 for loops, 2 for voids (default: 0,1)",
    )
    parser.add_argument(
        "--between",
        choices=("union", "intersection"),
        help="put the union or the intersection of each two frames halfway between them (default: interpolate)",
    )
    parser.add_argument("--snap", action="store_true", help="give the classical barcode, whose bars end on frames")
    parser.add_argument(
        "--coefficients", type=int, default=2, metavar="P", help="a prime, for homology over Z/P (default: 2)"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write the CSV here and not to standard output")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="also draw the barcode, or the Betti numbers of several radii or thresholds, as .png, .pdf or .svg",
    )
    parser.add_argument(
        "--cycles", metavar="FILE", help="also write, as CSV, who forms each bar's group or ring at its midpoint"
    )
    parser.add_argument("--animate", metavar="FILE", help="also draw the frames with their cycles, as .gif or .html")
    parser.add_argument(
        "--entry", metavar="NAME", help="which sheet, file of a .zip, array, netCDF variable or TIFF series"
    )
    parser.add_argument(
        "--max-cells",
        type=_cells,
        default=DEFAULT_MAX_CELLS,
        metavar="N",
        help=f"the most cells to hold at once; more are taken frame by frame (default: {DEFAULT_MAX_CELLS})",
    )
    parser.add_argument("--version", action="version", version=f"diffzag {__version__}")


def _add_table(parser: argparse.ArgumentParser, roles: str, in_order: str, by_name: str) -> None:
    group = parser.add_argument_group("tables", "All of these are worked out from the file unless it is ambiguous.")
    group.add_argument(
        "--columns",
        metavar="ROLES",
        help=f"the role ({roles}, or _ to skip) of each column in order, like {in_order}; or names, like {by_name}",
    )
    group.add_argument("--separator", metavar="CHAR", help="one character, tab or space")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument("--date-format", metavar="FORMAT", help="dmy, mdy, or a pattern such as %%Y%%m%%d")
    group.add_argument(
        "--timezone", metavar="ZONE", help="of dates that state none, such as Europe/Rome (default: UTC)"
    )


def _several(number: Callable[[str], float]) -> Callable[[str], list[float]]:
    """Return the parser of a list of distinct numbers with commas between them."""

    def parse_list(text: str) -> list[float]:
        values = [number(part) for part in text.split(",")]
        if len(set(values)) < len(values):
            raise argparse.ArgumentTypeError(f"expected different numbers, with . as the decimal mark, got {text!r}")
        return values

    return parse_list


def _finite(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"expected a finite number such as 2.5, got {text!r}")
    return value


def _positive(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")
    return value


def _cells(text: str) -> int:
    if not 1 <= (value := _finite(text)) <= LARGEST_MAX_CELLS:
        raise argparse.ArgumentTypeError(f"expected a number from 1 to {LARGEST_MAX_CELLS}, got {text!r}")
    return int(value)


def _dims(text: str) -> list[int]:
    if not re.fullmatch(r"[0-9]([, ]+[0-9])*,?", text):
        raise argparse.ArgumentTypeError(f"expected degrees from 0 to 9 such as 0,1, got {text!r}")
    return [int(digit) for digit in text if digit.isdigit()]
