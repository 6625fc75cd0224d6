"""Which column of a table plays which role."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pandas as pd

from diffzag.io.report import failure, listing, quote
from diffzag.io.tables.header import name_key
from diffzag.io.tables.roles import CONTACTS, SKIP, Asked, Schema, track_schema
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import choose_time, is_one_time

Chosen = dict[str, list[int]]
"""The column of each role. A time may have several, such as a date and a time of day."""

_MEANING = {
    "t": "time",
    "i": "the first individual",
    "j": "the second individual",
    "id": "the identifier",
    "lon": "longitude",
    "lat": "latitude",
}


def assign_roles(table: Table, schema: Schema, asked: Asked, infer: Callable[[Table], list[str]]) -> Chosen:
    """The column of each role. `infer` gives the roles in order when nothing else does."""
    width = len(table.cells)
    needed = max(len(schema.required), len(asked) if isinstance(asked, list) else 0)
    if width < needed:
        roles = ",".join(asked if isinstance(asked, list) else schema.required)
        hint = "; check --separator" if table.unit == "line" and width == 1 else ""
        found = listing(table.header or table.row(0))
        raise table.error(0, f"expected {needed} columns ({roles}), found {width}: {found}{hint}")
    if isinstance(asked, list):
        chosen = in_order(asked)
    elif table.header is not None:
        chosen = by_name(table, schema, asked)
    elif named := [name for name in asked.values() if name != SKIP]:
        raise failure(
            table.summary,
            f"found no header with {listing(named)}; "
            f"give the role of each column in order, as in --columns {','.join(schema.required)}",
        )
    else:
        chosen = {role: at for role, at in in_order(infer(table)).items() if role not in asked}
    if missing := [role for role in schema.required if role not in chosen]:
        _refuse_other_kind(table, schema)
        raise failure(
            table.summary,
            f"cannot tell which column is {' or '.join(_MEANING.get(role, role) for role in missing)} among "
            f"{listing(table.header or table.row(0))}; name it with --columns "
            f"{','.join(f'{role}=NAME' for role in missing)}, or give the role of each column in order, as in "
            f"--columns {','.join(schema.required)}",
        )
    chosen = {role: chosen[role] for role in schema.names if role in chosen}
    used = [column for at in chosen.values() for column in at]
    describe(table, chosen, used)
    if len(set(used)) < len(used):
        raise failure(table.summary, f"one column has two roles ({table.summary.facts['columns']}); see --columns")
    caution(table, schema.cautions, asked, chosen, used)
    return chosen


def in_order(roles: list[str]) -> Chosen:
    return {role: [k for k, other in enumerate(roles) if other == role] for role in roles if role != SKIP}


def by_name(table: Table, schema: Schema, asked: Mapping[str, str], skipped: Collection[int] = ()) -> Chosen:
    """The roles that the user names or that the header's names reveal, among the columns that are not `skipped`."""
    header = table.header or []
    chosen = {role: _named(table, header, name) for role, name in asked.items() if name != SKIP}
    taken = {*skipped, *(column for at in chosen.values() for column in at)}
    free = ["" if column in taken else name for column, name in enumerate(header)]
    for role in schema.names:
        if role in asked:
            continue
        groups = [_without_copies(table, group) for group in schema.ranked(role, free)]
        if role not in schema.required:
            groups = [kept for group in groups if (kept := [k for k in group if not table.is_blank(k)])]
        elif len(groups) > 1:
            groups = [group for group in groups if not all(map(table.is_blank, group))] or groups
        if not groups:
            continue
        found = choose_time(table, groups) if role in ("t", "end") else _choose(table, role, groups)
        if role in ("t", "end") and is_one_time(table, found):
            chosen[role] = found
        elif len({header[column] for column in found}) < len(found):
            raise failure(
                table.summary,
                f"{len(found)} columns are called {header[found[0]]!r}; give --columns the roles in order",
            )
        elif len(found) > 1:
            options = " or ".join(f"--columns {_option(asked, role, header[column])}" for column in found[:3])
            raise failure(
                table.summary,
                f"which column is {_MEANING.get(role, role)} is ambiguous: {listing(header[k] for k in found)}; "
                f"settle it with {options}",
            )
        else:
            chosen[role] = found
        free = ["" if column in found else name for column, name in enumerate(free)]
    return chosen


def describe(table: Table, chosen: Chosen, used: Collection[int], *more: str) -> None:
    """Put the columns' roles in the summary, and refuse a file that stops before the last of them."""
    parts = [f"{role} = {' + '.join(map(table.title, at))}" for role, at in chosen.items()]
    text = ", ".join([*parts, *more])
    if unused := [table.title(k) for k in range(len(table.cells)) if k not in used and table.sample(k)]:
        text += f"; not used: {', '.join(unused[:8])}{', ...' * (len(unused) > 8)}"
    table.summary.facts |= {"rows": str(len(table.lines)), "columns": text}
    table.check_end(list(used))


def caution(table: Table, cautions: Mapping[str, str], asked: Asked, chosen: Chosen, used: Collection[int]) -> None:
    """Say so if a column that would change the result is not used, unless the user has left its role out."""
    settled = {*chosen, *(asked if isinstance(asked, dict) else ())}
    if settled & {"duration", "end"}:
        settled |= {"duration", "end"}
    for column, name in enumerate(table.header or []):
        text = next((text for pattern, text in cautions.items() if re.fullmatch(pattern, name_key(name))), None)
        if text is None or column in used:
            continue
        role = "".join(re.findall(r"{(\w+)}", text))
        if role not in settled and len(set(table.sample(column))) > (role != "duration"):
            remedy = text.format_map({role: _option(asked, role, name, column)})
            table.summary.notes.append(f"{quote(name)} is not used, so {remedy}")


def _refuse_other_kind(table: Table, schema: Schema) -> None:
    """No choice of columns makes contacts out of positions, or the reverse."""
    header = table.header or []
    other, kind = (track_schema(header, {}), "trajectories") if "j" in schema.names else (CONTACTS, "contacts")
    if "t" in schema.names and other.is_header(header, {}):
        raise failure(table.summary, f"the columns {listing(header)} are those of {kind}; read the file as {kind}")


def _option(asked: Asked | Mapping[str, str], role: str, name: str, column: int = 0) -> str:
    """The value of `--columns` that adds one role to those that the user gave."""
    if isinstance(asked, list):
        roles = asked + [SKIP] * (column + 1 - len(asked))
        return ",".join([*roles[:column], role, *roles[column + 1 :]])
    option = ",".join(f"{key}={value}" for key, value in {**asked, role: name}.items())
    return shlex.quote(option) if option.isprintable() else quote(option)


def _choose(table: Table, role: str, groups: list[list[int]]) -> list[int]:
    """The best-named columns. One whose values all differ numbers the rows, and is no track."""
    if role != "id" or len(groups[0]) == 1:
        return groups[0]
    return [column for column in groups[0] if not pd.Index(table.cells[column]).is_unique] or groups[0]


def _without_copies(table: Table, columns: list[int]) -> list[int]:
    first = table.cells[columns[0]]
    return columns[:1] if all(np.array_equal(table.cells[column], first) for column in columns[1:]) else columns


def _named(table: Table, header: list[str], name: str) -> list[int]:
    """The column called `name`, or the two of `Date+Time`."""
    found = [k for k, other in enumerate(header) if other == name]
    found = found or [k for k, other in enumerate(header) if name_key(other) == name_key(name) != ""]
    if len(found) > 1 and len(found := _without_copies(table, found)) > 1:
        raise failure(table.summary, f"several columns are called {quote(name)}; give --columns the roles in order")
    if not found and name.count("+") == 1:
        return [column for part in name.split("+") for column in _named(table, header, part)]
    if not found:
        raise failure(table.summary, f"--columns names {quote(name)}, but the columns are {listing(header)}")
    return found
