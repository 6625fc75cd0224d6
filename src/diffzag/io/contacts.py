"""Contact lists: time-stamped edges, counted in windows."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from diffzag.io import checks, formats, windows
from diffzag.io.advice import option
from diffzag.io.dialect import Dialect
from diffzag.io.formats.content import Request, Source
from diffzag.io.report import Summary, failure
from diffzag.io.tables import values
from diffzag.io.tables.columns import Chosen, assign_roles
from diffzag.io.tables.durations import fits, read_durations
from diffzag.io.tables.header import name_key
from diffzag.io.tables.headerless import contact_roles
from diffzag.io.tables.roles import CONTACTS, SKIP, Asked, Columns, contact_schema
from diffzag.io.tables.table import Table
from diffzag.io.tables.time_columns import times_of
from diffzag.io.tables.times import Times, describe_frames
from diffzag.io.windows import Length, spread

MAX_ENTRIES = 100_000_000


@dataclass(frozen=True, eq=False)
class Contacts:
    """A temporal graph, as `graph_zigzag` takes it.

    Attributes:
        weights: `(frames, edges)` float64, sparse: each pair's contacts in each window, or the sum of their weights.
        edge_index: `(2, edges)`, each pair that ever meets, once.
        times: `(frames,)` float64, the start of each window. Dates count in seconds since 1970-01-01 UTC.
        labels: the identifier of each vertex, sorted.
        window: the length of a window, in the units of `times`.
        summary: what was read.
    """

    weights: Tensor
    edge_index: Tensor
    times: Tensor
    labels: tuple[str, ...]
    window: float
    summary: Summary

    @property
    def num_vertices(self) -> int:
        """The number of individuals."""
        return len(self.labels)


class ContactRows(NamedTuple):
    """A contact list before it is cut into windows."""

    times: Times
    durations: NDArray[Any] | None  # in the units of `times`
    ends: NDArray[np.int64]  # (2, rows)
    weights: NDArray[np.float64] | None
    labels: tuple[str, ...]
    summary: Summary

    @property
    def span(self) -> float:
        """The time from the earliest start to the latest end."""
        offsets = self.times.values - self.times.values.min()
        return float((offsets if self.durations is None else offsets + self.durations).max())

    def in_windows(self, window: Length | None) -> Contacts:
        if window is None:
            raise windows.ask_for_window(self.times, self.summary)
        length = windows.in_file_units(window, "window", self.times, self.summary)
        first, last, starts = windows.assign(self.times, self.durations, length, self.summary)

        rows = np.flatnonzero(self.ends[0] != self.ends[1])
        if self.weights is not None:  # a fixed order of summation, so that row order plays no part
            rows = rows[np.argsort(self.weights[rows])]
        one, other = self.ends[:, rows]
        pairs, edge = np.unique(np.minimum(one, other) * len(self.labels) + np.maximum(one, other), return_inverse=True)
        frames = first[rows]
        if self.durations is not None:
            contact, step = spread(self._count_windows(frames, last[rows], length))
            rows, edge, frames = rows[contact], edge[contact], frames[contact] + step
        if self.weights is None:
            places, totals = np.unique(frames * len(pairs) + edge, return_counts=True)
        else:
            places, place = np.unique(frames * len(pairs) + edge, return_inverse=True)
            totals = np.bincount(place, self.weights[rows], len(places))
        weights = torch.sparse_coo_tensor(
            torch.from_numpy(np.stack(np.divmod(places, max(len(pairs), 1)))),
            torch.from_numpy(totals.astype(np.float64)),
            (len(starts), len(pairs)),
            is_coalesced=True,
            check_invariants=True,
        )
        edge_index = torch.from_numpy(np.stack(np.divmod(pairs, len(self.labels))))

        self.summary.facts["frames"] = f"{describe_frames(starts, self.summary)}, each a window of {length:.15g}"
        self.summary.facts["individuals"] = f"{len(self.labels)}, in {len(pairs)} pairs"
        return Contacts(weights, edge_index, torch.from_numpy(starts), self.labels, length, self.summary)

    def _count_windows(self, first: NDArray[np.int64], last: NDArray[np.int64], length: float) -> NDArray[np.int64]:
        counts = last - first + 1
        if (more := int(counts.sum()) - 2 * len(counts)) > MAX_ENTRIES:
            raise failure(
                self.summary,
                f"the contacts last for {counts.sum():,} windows in all, and the limit is {MAX_ENTRIES:,}; "
                f"use {option('window', windows.round_up(2 * length * more / MAX_ENTRIES))} or more",
            )
        return counts


def read_contacts(
    source: Source, window: Length | None = None, *, columns: Columns = None, dialect: Dialect | None = None
) -> Contacts:
    """Read a table of contacts `t i j`, with an optional weight `w`, and a `duration` or an `end`.

    Frames are consecutive windows from the earliest time. A contact that lasts counts once in each window that it
    overlaps, and does not include its end. Contacts have no direction, and everyone in the file is a vertex in every
    frame. Memory follows the number of contacts.

    Args:
        source: a path, `"-"` for standard input, an open file or a data frame.
        window: a number in the file's units, or for dates and Unix stamps a duration such as `"1h"`. If it is left
            out, the error lists some that suit the file.
        columns: the roles `t`, `i`, `j`, `w`, `duration`, `end` and `_` in order (`"i,j,_,t"`), or header names by role
            (`"t=Start"`).
        dialect: whatever else the file leaves open.

    Raises:
        ReadError: the file is unreadable or ambiguous, a row is bad, or the window gives too many frames.

    >>> import diffzag as dz
    >>> from io import StringIO
    >>> c = read_contacts(StringIO("time,from,to\\n0,Ann,Bo\\n10,Bo,Cy\\n12,Cy,Bo"), window=10)
    >>> c.labels, c.weights.to_dense().tolist()
    (('Ann', 'Bo', 'Cy'), [[1.0, 0.0], [0.0, 2.0]])
    >>> dz.graph_zigzag(c.weights, c.edge_index, 0.5, c.num_vertices, times=c.times).diagram(0).tolist()
    [[0.0, 10.0], [0.0, 2.5], [5.0, 10.0]]
    """
    if window is not None:
        windows.parse_length(window)
    return read_contact_rows(source, columns, dialect or Dialect()).in_windows(window)


def read_contact_rows(source: Source, columns: Columns, dialect: Dialect) -> ContactRows:
    asked = CONTACTS.parse(columns)
    heading = CONTACTS.heading(asked, lambda row: contact_schema(row).is_header(row, asked))
    request = Request(dialect, heading._replace(may_end_empty=lambda header: bool(CONTACTS.matches("j", header[-1:]))))
    table = formats.load_table(source, request, "a table of contacts with the columns t, i, j")
    at = _roles(table, asked)
    times = times_of(table, at["t"])
    ends, labels = _parties(table, at)
    weights = values.numbers(table, at["w"])[:, 0] if "w" in at else None
    durations = read_durations(table, at, times)
    checks.check_parties(table, at, ends, labels)
    times = checks.through_midnight(times, ends[0] * len(labels) + ends[1] if times.of_day else None, table.summary)
    table.summary.facts["individuals"] = str(len(labels))
    return ContactRows(times, durations, ends, weights, labels, table.summary)


def _roles(table: Table, asked: Asked) -> Chosen:
    """A column that is only named like a duration or an end, such as the number of a bus stop, is not used as one."""
    schema, notes = contact_schema(table.header or []), list(table.summary.notes)
    at = assign_roles(table, schema, asked, contact_roles)
    if isinstance(asked, list):
        return at
    unfit = [role for role in ("duration", "end") if role in at and role not in asked and not fits(table, at, role)]
    if not unfit:
        return at
    table.summary.notes = notes + [
        f"{table.title(at[role][0])} is not used, since its values do not fit a contact's {role}" for role in unfit
    ]
    schema = CONTACTS if "end" in unfit and CONTACTS.is_header(table.header or [], asked) else schema
    return assign_roles(table, schema, dict.fromkeys(unfit, SKIP) | asked, contact_roles)


def _parties(table: Table, at: Chosen) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """The two individuals of each row. One with no partner stands at both ends."""
    (first,), (second,), summary = at["i"], at["j"], table.summary
    ends, labels = values.labels(table, [first, second], allow_missing=True)
    alone = ends.min(axis=0) < 0
    for row in np.flatnonzero(ends.max(axis=0) < 0)[:1]:
        raise table.error(row, f"{table.title(first)} and {table.title(second)} are empty; expected an identifier")
    if alone.all():
        raise failure(summary, f"no row has an identifier in both {table.title(first)} and {table.title(second)}")
    if (kinds := _two_kinds(table, first, second)) and np.isin(*ends[:, ~alone]).any():
        ends, labels = _kept_apart(ends, labels, kinds)
        summary.notes.append(f"the two columns are numbered apart, as {kinds[0]} and {kinds[1]}, and share nobody")
    summary.ignored["contacts with oneself"] = int((ends[0] == ends[1]).sum())
    summary.ignored["no partner, so no link"] = int(alone.sum())
    return np.where(alone, ends.max(axis=0), ends), labels


def _two_kinds(table: Table, first: int, second: int) -> list[str]:
    """What the two columns name if they number different things, such as users and items; or else nothing."""
    if table.comments and re.match(r"% *bip\b", table.comments[0]):  # KONECT's mark of a bipartite graph
        return ["left", "right"]
    kinds = [name_key(table.header[column]).removesuffix("id") if table.header else "" for column in (first, second)]
    return kinds if "user" in kinds and {"item", "movie", "product", "page"} & set(kinds) else []


def _kept_apart(
    ends: NDArray[np.int64], labels: tuple[str, ...], kinds: list[str]
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """Number the two columns separately, and put their kinds in front of their labels."""
    keys = ends + np.array([[0], [len(labels)]])
    used = np.unique(keys[ends >= 0])
    names = tuple(f"{kinds[key // len(labels)]} {labels[key % len(labels)]}" for key in used.tolist())
    return np.where(ends >= 0, np.searchsorted(used, keys), -1), names
