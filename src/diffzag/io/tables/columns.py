"""Which column of a table plays which role."""

import re
from collections.abc import Callable, Collection, Mapping

import numpy as np

from diffzag.io.advice import option
from diffzag.io.report import failure, listing, quote
from diffzag.io.tables.header import NUMBER, name_key
from diffzag.io.tables.roles import CONTACTS, SKIP, Asked, Schema, track_schema
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import choose_time, is_one_time

_AXES = ("x", "y", "lon", "lat")
_MEANING = {
    "t": "time",
    "i": "the first individual",
    "j": "the second individual",
    "id": "the identifier",
    "lon": "longitude",
    "lat": "latitude",
}


class Chosen(dict[str, list[int]]):
    """The column of each role. A time may have several, such as a date and a time of day."""

    def __init__(self, table: Table, asked: Asked, columns: Mapping[str, list[int]]) -> None:
        super().__init__(columns)
        self._header = table.header
        self.asked = asked

    @property
    def used(self) -> list[int]:
        return [column for columns in self.values() for column in columns]

    def advice(self, **changes: int | None) -> str:
        """Write the option that keeps the user's choices, and gives each role in `changes` another column or none."""
        if isinstance(self.asked, dict) and self._header:
            # Names match without their punctuation, and a comma would end the name.
            names = {role: SKIP if k is None else self._header[k].replace(",", " ") for role, k in changes.items()}
            # Plane coordinates and angles cannot stand in one option, so those that give way are not mentioned.
            pairs = [pair for pair in (self.asked | names).items() if pair[1] != SKIP or pair[0] not in _AXES]
            if all(names.values()):
                return option("columns", ",".join(map("=".join, pairs)))
        roles = {column: role for role, columns in self.items() if role not in changes for column in columns}
        roles |= {column: role for role, column in changes.items() if column is not None}
        return option("columns", ",".join(roles.get(column, SKIP) for column in range(max(roles) + 1)))


def assign_roles(table: Table, schema: Schema, asked: Asked, infer: Callable[[Table], list[str]]) -> Chosen:
    """Find the column of each role. `infer` gives the roles in order if neither the user nor a header does."""
    width = len(table.cells)
    roles = asked if isinstance(asked, list) else schema.required
    if width < len(roles):
        hint = f"; check {option('separator')}" if table.unit == "line" and width == 1 else ""
        found = listing(table.header or table.row(0))
        raise table.error(0, f"expected {len(roles)} columns ({','.join(roles)}), found {width}: {found}{hint}")
    if isinstance(asked, list):
        chosen = in_order(table, asked, asked)
    elif table.header is not None:
        chosen = by_name(table, schema, asked)
    elif named := [name for name in asked.values() if name != SKIP]:
        raise failure(table.summary, f"found no header with {listing(named)}; {ask_for_order(schema.required)}")
    else:
        chosen = in_order(table, asked, [SKIP if role in asked else role for role in infer(table)])
    if missing := [role for role in schema.required if role not in chosen]:
        _refuse_other_kind(table, schema)
        raise failure(
            table.summary,
            f"cannot tell which column is {' or '.join(_MEANING.get(role, role) for role in missing)} among "
            f"{listing(table.header or table.row(0))}; fill in "
            f"{option('columns', ','.join(f'{role}=NAME' for role in missing))}, or {ask_for_order(schema.required)}",
        )
    chosen = Chosen(table, asked, {role: chosen[role] for role in schema.names if role in chosen})
    describe(table, chosen, chosen.used)
    if len(set(chosen.used)) < len(chosen.used):
        problem = f"one column has two roles ({table.summary.facts['columns']})"
        raise failure(table.summary, f"{problem}; see {option('columns')}")
    caution(table, schema, chosen, chosen.used)
    return chosen


def ask_for_order(roles: Collection[str]) -> str:
    return f"give {option('columns')} the role of each column in order ({', '.join(roles)}, or _ to skip one)"


def in_order(table: Table, asked: Asked, roles: list[str]) -> Chosen:
    """Give the columns the `roles`, one after the other."""
    columns = {role: [k for k, other in enumerate(roles) if other == role] for role in roles if role != SKIP}
    return Chosen(table, asked, columns)


def by_name(table: Table, schema: Schema, asked: dict[str, str], skipped: Collection[int] = ()) -> Chosen:
    """Find the roles that the user names or that the header reveals, among the columns that are not `skipped`."""
    header = table.header or []
    named = {role: _named(table, header, name) for role, name in asked.items() if name != SKIP and role in schema.names}
    chosen = Chosen(table, asked, named)
    for role in (role for role in schema.names if role not in asked):
        taken = {*skipped, *chosen.used}
        free = ["" if column in taken else name for column, name in enumerate(header)]
        groups = [_without_copies(table, group) for group in schema.ranked(role, free)]
        if role not in schema.required:
            groups = [kept for group in groups if (kept := [k for k in group if not table.is_blank(k)])]
        elif len(groups) > 1:
            groups = [group for group in groups if not all(map(table.is_blank, group))] or groups
        if not groups:
            continue
        is_time = role in ("t", "end")
        found = choose_time(table, groups) if is_time else groups[0]
        if role == "id" and len(found) > 1:
            found = _possible_identifiers(table, found, chosen.get("t", []))
        if len(found) == 1 or (is_time and is_one_time(table, found)):
            chosen[role] = found
        elif len({header[column] for column in found}) < len(found):
            problem = f"{len(found)} columns are called {quote(header[found[0]])}"
            raise failure(table.summary, f"{problem}; {ask_for_order(schema.names)}")
        else:
            problem = f"which column is {_MEANING.get(role, role)} is ambiguous: {listing(header[k] for k in found)}"
            options = " or ".join(chosen.advice(**{role: column}) for column in found[:3])
            raise failure(table.summary, f"{problem}; settle it with {options}")
    return chosen


def describe(table: Table, chosen: Chosen, used: Collection[int], *more: str) -> None:
    """Put the columns' roles in the summary, and refuse a file that stops before the last of them."""
    parts = [f"{role} = {' + '.join(map(table.title, at))}" for role, at in chosen.items()]
    text = ", ".join([*parts, *more])
    if unused := [table.title(k) for k in range(len(table.cells)) if k not in used and table.sample(k)]:
        text += f"; not used: {', '.join(unused[:8])}{', ...' * (len(unused) > 8)}"
    table.summary.facts |= {"rows": str(len(table.lines)), "columns": text}
    table.check_end(list(used))


def caution(table: Table, schema: Schema, chosen: Chosen, used: Collection[int]) -> None:
    """Add a note for each unused column that would change the result, unless the user has left its role out."""
    settled = {*chosen, *(chosen.asked if isinstance(chosen.asked, dict) else ())}
    if settled & {"duration", "end"}:
        settled |= {"duration", "end"}
    for column, name in enumerate(table.header or []):
        found = [found for pattern, found in schema.cautions.items() if re.fullmatch(pattern, name_key(name))]
        for consequence, role in found[:1] if column not in used else ():
            if role not in settled and len(set(table.sample(column))) > (role != "duration"):
                is_usable = role in ("duration", "end") or table.holds(column, NUMBER)
                remedy = (
                    f"; {chosen.advice(**{role: column})} uses it"
                    if role and role in schema.names and is_usable
                    else ""
                )
                table.summary.notes.append(f"{quote(name)} is not used, so {consequence}{remedy}")


def _refuse_other_kind(table: Table, schema: Schema) -> None:
    """No choice of columns makes contacts out of positions, or the reverse."""
    header = table.header or []
    other, kind = (track_schema(header, {}), "trajectories") if "j" in schema.names else (CONTACTS, "contacts")
    if "t" in schema.names and other.is_header(header, {}):
        raise failure(table.summary, f"the columns {listing(header)} are those of {kind}; read the file as {kind}")


def _possible_identifiers(table: Table, columns: list[int], time: list[int]) -> list[int]:
    """Leave out a column that numbers the rows, and one that several rows of one time share, such as a lane."""
    columns = [column for column in columns if table.repeats([column]) > 0] or columns
    return [column for column in columns if time and table.repeats([*time, column]) < 0.01] or columns


def _without_copies(table: Table, columns: list[int]) -> list[int]:
    first = table.cells[columns[0]]
    return columns[:1] if all(np.array_equal(table.cells[column], first) for column in columns[1:]) else columns


def _named(table: Table, header: list[str], name: str) -> list[int]:
    """The column called `name`, or the two of `Date+Time`."""
    found = [k for k, other in enumerate(header) if other == name]
    found = found or [k for k, other in enumerate(header) if name_key(other) == name_key(name) != ""]
    if len(found) > 1 and len(found := _without_copies(table, found)) > 1:
        raise failure(
            table.summary, f"several columns are called {quote(name)}; give {option('columns')} the roles in order"
        )
    if not found and name.count("+") == 1:
        return [column for part in name.split("+") for column in _named(table, header, part)]
    if not found:
        raise failure(table.summary, f"{option('columns')} names {quote(name)}, but the columns are {listing(header)}")
    return found
