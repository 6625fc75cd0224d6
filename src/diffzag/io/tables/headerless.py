"""The roles of columns that have no names: taken from clear evidence and reported, or else asked for."""

import re

import numpy as np
import pandas as pd

from diffzag.io.advice import option
from diffzag.io.report import ReadError, failure, listing
from diffzag.io.tables.columns import ask_for_order
from diffzag.io.tables.header import CLOCK, DATE, NUMBER
from diffzag.io.tables.table import Table, as_text, distinct

_STAMP = re.compile(r"[1-3]\d{9}(\d{3}){0,3}(\.\d+)?|[1-9]\d{8}")
_WHOLE = re.compile(r"\d+(\.0*)?")


def contact_roles(table: Table) -> list[str]:
    """Tell `t i j` from `i j t` and `i j w t`."""
    width = min(len(table.cells), 4)
    dates = [column for column in range(width) if _holds_dates(table, column)]
    numeric = [column for column in range(width) if table.holds(column, NUMBER)]
    if width == 4 and table.comments and re.match(r"% *(a?sym|bip)\b", table.comments[0]):
        return _taken(table, ["i", "j", "w", "t"], "the file is in KONECT's layout")
    if dates == [0, 1] and width == 4 and table.holds(1, CLOCK):
        return _taken(table, ["t", "t", "i", "j"], "it starts with a date and a time of day")
    options, why = dates or numeric, "only one column holds times"
    if len(options) > 1 and not dates:
        # The two ends of a contact are drawn from the same people, and the time is not.
        early, late = _overlap(table, 0, 1), _overlap(table, 1, 2)
        if 0 in options and 2 not in options and 1 not in options:
            options, why = [0], "columns 2 and 3 hold names"
        elif 0 in options and late > max(2 * early, 0.1):
            options, why = [0], "columns 2 and 3 share their values"
        elif early > max(2 * late, 0.1):
            options, why = [column for column in options if column > 1], "columns 1 and 2 share their values"
        if len(options) > 1 and len(stamps := [column for column in options if table.holds(column, _STAMP)]) == 1:
            options, why = stamps, "only one column holds Unix stamps"
        elif 0 in numeric and options != [0] and [c for c in numeric if _is_rising(table, c)] == [0]:
            if 0 in options:
                options, why = [0], "only the first column is in order"
            elif not all(table.holds(column, _STAMP) for column in options):
                options = []  # the order says column 1, and the shared values say otherwise
    if len(options) != 1:
        choices = [_with_time_in(column) for column in dates or numeric]
        raise _ambiguous(table, "which column is time", choices, ("t", "i", "j"))
    return _taken(table, _with_time_in(options[0]), why)


def trajectory_roles(table: Table) -> list[str]:
    """Tell `t id x y` from `id t x y`, and a third coordinate from another quantity."""
    width = len(table.cells)
    numeric = [table.holds(column, NUMBER) and not _holds_dates(table, column) for column in range(width)]
    is_time = [numeric[column] or _holds_dates(table, column) for column in range(width)]

    def ambiguous(what: str, *layouts: str) -> ReadError:
        """Only layouts under which the file can be read are suggested."""
        choices = [
            roles
            for roles in (layout.split(",") for layout in layouts)
            if is_time[roles.index("t")]
            and all(numeric[k] for k, role in enumerate(roles) if role in ("x", "y"))
            and not table.repeats([roles.index("t"), roles.index("id")])
        ]
        return _ambiguous(table, what, choices, ("t", "id", "x", "y", "z"))

    if not (numeric[2] and numeric[3] and any(is_time[:2])):
        layouts = ["x,y,t,id", "t,x,y,id", "id,x,y,t", *["t,id,_,x,y", "id,t,_,x,y"] * (width > 4)]
        raise ambiguous("the role of each column", *layouts)
    is_time_second = not is_time[0] or (_holds_dates(table, 1) and numeric[0])
    start = "id,t" if is_time_second else "t,id"
    axes = "x,y,z" if width > 4 and numeric[4] else "x,y"
    if axes == "x,y,z" and any(numeric[5:]):
        plane = "x,_,y" if table.is_constant(3) else "x,y"  # some trackers put the height second
        raise ambiguous("which columns are coordinates", f"{start},{plane}", f"{start},x,y,z")
    if numeric[0] and numeric[1] and _looks_swapped(table):
        raise ambiguous("which column is time", f"t,id,{axes}", f"id,t,{axes}")
    why = "column 2 holds the times" if is_time_second else "that is the usual order"
    return _taken(table, f"{start},{axes}".split(","), why)


def point_roles(table: Table) -> list[str]:
    """Tell `x y` from `id x y`."""
    if len(table.cells) == 2 or not table.sample(2):
        return ["x", "y"]
    if not table.holds(2, NUMBER):
        return ["x", "y", "id"] if len(set(table.cells[2])) == len(table.lines) else ["x", "y"]
    if table.holds(0, NUMBER) and not all(_WHOLE.fullmatch(cell) for cell in table.sample(0)):
        raise failure(
            table.summary, "the columns are ambiguous: 'id x y', or 'x y' and more; add a header that names x and y"
        )
    return ["id", "x", "y"]


def _with_time_in(column: int) -> list[str]:
    roles = ["i", "j", "_"][: max(2, column)]
    return [*roles[:column], "t", *roles[column:]]


def _taken(table: Table, roles: list[str], why: str) -> list[str]:
    table.summary.notes.append(f"there is no header; assumed {option('columns', ','.join(roles))}, as {why}")
    return roles


def _ambiguous(table: Table, what: str, choices: list[list[str]], roles: tuple[str, ...]) -> ReadError:
    examples = " or ".join(option("columns", ",".join(choice)) for choice in choices)
    problem = f"there is no header, and {what} is ambiguous in rows like {listing(table.row(0))}"
    return failure(table.summary, f"{problem}; {ask_for_order(roles)}{', as in ' * bool(choices)}{examples}")


def _holds_dates(table: Table, column: int) -> bool:
    return table.holds(column, DATE) or table.holds(column, CLOCK)


def _overlap(table: Table, first: int, second: int) -> float:
    """The Jaccard index of two columns' values."""
    left, right = ({cell.strip() for cell in distinct(table.cells[column])[1]} for column in (first, second))
    return len(left & right) / len(left | right)


def _rough_numbers(table: Table, column: int) -> pd.Series:
    """The first rows of a column as numbers, with NaN for whatever is not one."""
    return pd.to_numeric(pd.Series(as_text(table.cells[column][:50_000])).str.replace(",", "."), errors="coerce")


def _is_rising(table: Table, column: int) -> bool:
    values = _rough_numbers(table, column).dropna()
    return bool(values.is_monotonic_increasing and values.nunique() > 1)


def _looks_swapped(table: Table) -> bool:
    """Whether individuals move in far smaller steps if column 1 names them and column 2 is the time."""
    rows = pd.DataFrame({column: _rough_numbers(table, column) for column in range(4)})
    if (rows[1].dropna() % 1).any() and not (rows[0].dropna() % 1).any():
        return True

    def steps(time: int, individual: int) -> pd.Series:
        moves = rows.sort_values(time).groupby(individual)[[2, 3]].diff().dropna()
        return np.hypot(moves[2], moves[3])

    usual, swapped = steps(0, 1), steps(1, 0)
    return min(len(usual), len(swapped)) >= 20 and bool(usual.median() > 5 * swapped.median())
