"""The roles that columns play in each kind of table, and the header names that stand for them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from diffzag.io.advice import option
from diffzag.io.tables.header import Heading, Row, name_key

Columns: TypeAlias = str | Sequence[str] | Mapping[str, str] | None
Asked: TypeAlias = list[str] | dict[str, str]

SKIP = "_"


@dataclass(frozen=True)
class Schema:
    """A kind of table.

    Attributes:
        required: the roles that must have a column, in their usual order.
        names: for every role, patterns for its header name, the most telling first.
        cautions: patterns for the names of columns that would change the result. Each has the consequence of not
            using such a column, and the role that it could play, if any.
    """

    required: tuple[str, ...]
    names: Mapping[str, tuple[str, ...]]
    cautions: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)

    def ranked(self, role: str, header: Row) -> list[list[int]]:
        """The columns that may play `role`, in groups from the most telling names to the least."""
        keys, groups = dict(enumerate(map(name_key, header))), []
        for pattern in self.names[role]:
            if found := [column for column, key in keys.items() if re.fullmatch(pattern, key)]:
                groups.append(found)
                keys = {column: key for column, key in keys.items() if column not in found}
        return groups

    def matches(self, role: str, header: Row) -> list[int]:
        """The columns with the most telling names for `role`."""
        return next(iter(self.ranked(role, header)), [])

    def is_header(self, row: Row, asked: Asked, roles: Sequence[str] | None = None) -> bool:
        """Whether `row` has a name, given or usual, for each of `roles`, which by default are the required ones."""
        named, keys = asked if isinstance(asked, dict) else {}, {name_key(cell) for cell in row}
        return all(
            named[role] in row or all(name_key(part) in keys for part in named[role].split("+"))
            if named.get(role, SKIP) != SKIP
            else self.matches(role, row)
            for role in roles or self.required
        )

    def heading(self, asked: Asked, is_header: Callable[[Row], bool] | None = None) -> Heading:
        """What a format needs to find the header of such a table."""
        return Heading(
            is_header or (lambda row: self.is_header(row, asked)),
            len(self.required),
            is_named=isinstance(asked, dict) and any(name != SKIP for name in asked.values()),
            in_order=len(asked) if isinstance(asked, list) else 0,
        )

    def role(self, word: str) -> str:
        """The role that `word` means in the option `columns`: its own name, or one of its usual header names."""
        if word in (SKIP, ""):
            return SKIP
        if name_key(word) in self.names:
            return name_key(word)
        for role, patterns in self.names.items():
            if re.fullmatch(patterns[0], name_key(word)) or (role == "t" and re.fullmatch(_TIME[1], name_key(word))):
                return role
        if "id" in self.names and re.fullmatch(_INDIVIDUAL, name_key(word)):
            return "id"
        raise ValueError(
            f"{option('columns')} {word!r} is not a role; list {', '.join(self.names)} or _ for each column in order, "
            f"or give pairs of a role and a name, like {next(iter(self.names))}=NAME"
        )

    def parse(self, columns: Columns) -> Asked:
        """`columns` as the role of each column in order, or as header names by role."""
        if isinstance(columns, str):
            words = [word.strip() for word in columns.split(",")]
            if any("=" in word for word in words):
                if not all("=" in word for word in words):
                    raise ValueError(f"{option('columns')} takes either roles in order or role=NAME pairs, not both")
                pairs = [[part.strip() for part in word.split("=", 1)] for word in words]
                if len({self.role(role) for role, _ in pairs}) < len(pairs):
                    raise ValueError(f"a role is given twice in {option('columns')}")
                return self.parse(dict(pairs))
            columns = words
        if columns is None or isinstance(columns, Mapping):
            return {self.role(role): str(name) for role, name in (columns or {}).items()}
        roles = [self.role(word) for word in columns]
        for role in self.names:
            if roles.count(role) > (2 if role == "t" else 1):  # a date and a time of day may be two columns
                raise ValueError(f"{role} is given twice in {option('columns')}")
            if role in self.required and role not in roles:
                raise ValueError(f"{role} is missing from {option('columns')}")
        return roles


def names_time(header: Row) -> bool:
    """Whether a column's name is one that times have."""
    return bool(READINGS.matches("t", header))


def contact_schema(header: Row) -> Schema:
    """The names of a contact list, some of which mean what they do only beside others."""
    names, keys = dict(CONTACTS.names), {name_key(name) for name in header}
    if {"u", "i"} <= keys and not CONTACTS.matches("j", header):
        names |= {"i": ("u",), "j": ("i",)}  # users and items
    if {"from", "to"} <= keys and not names_time(header):
        spans = replace(CONTACTS, names=names | {"t": ("from",), "end": ("to",), "i": _FIRST[1:], "j": _SECOND[1:]})
        return spans if spans.is_header(header, {}) else CONTACTS
    if CONTACTS.matches("end", header):
        names["t"] = (_START, *_TIME)
    return replace(CONTACTS, names=names)


def track_schema(header: Row, asked: Asked) -> Schema:
    """Plane coordinates, unless only longitude and latitude are named."""
    roles = set(asked) if isinstance(asked, list) else {role for role, name in asked.items() if name != SKIP}
    if roles & {"lon", "lat"}:
        return GLOBE
    is_plane = roles & {"x", "y"} or PLANE.is_header(header, {}, "xy")
    return GLOBE if not is_plane and GLOBE.is_header(header, {}, ("lon", "lat")) else PLANE


def parse_track_columns(columns: Columns) -> Asked:
    """`columns` with the roles x, y and z, or with lon and lat."""
    words = re.sub(r"=[^,]*", "", columns).split(",") if isinstance(columns, str) else list(columns or ())
    return (GLOBE if GLOBE.matches("lon", words) or GLOBE.matches("lat", words) else PLANE).parse(columns)


def _axis(letter: str) -> tuple[str, ...]:
    word = "(pos|position|loc|location|coord|coordinate|center|centre|centroid|utm)"
    return (letter, f"{word}{letter}|{letter}{word}|{letter}{word}?(m|cm|mm|um|μm|nm|km|px|pixels?)")


def _angle(names: str, full: str) -> tuple[str, ...]:
    return (f"(location|gps|pos|position|decimal)?({names})(deg|degrees?|dd|wgs84|[ne])?", f".+{full}")


_TIMES = "(time|timestamp|datetime|date|ts?|frame|day)"
_UNITS = "(s|secs?|seconds|ms|us|ns|mins?|minutes|h|hours|days|utc)"
_START = f"(start|begin|onset|started)({_TIMES}|at)?{_UNITS}?|{_TIMES}(start|begin|from)|from{_TIMES}|t0|firstseen"
_END = f"(end|stop|terminus|ended|finish|until)({_TIMES}|at)?{_UNITS}?|{_TIMES}(end|stop|to)|to{_TIMES}|lastseen"
_DURATION = f"(contact|call)?(duration|dur)(in)?{_UNITS}?"
# TrackMate's POSITION_T comes first, since its FRAME is the same time in other units.
_TIME = (
    "positiont",
    "t|ts|times?|timestamps?|datetime|date|frames?",
    f"(t|time|timestamp|datetime){_UNITS}|(unix|epoch)(time|timestamp|ts)?|frame(id|no|nr|number|index|idx)"
    "|(time)?step|when|seconds|snapshot|fr",
    "day|week|year",
    _START,
    f"(?!{_END}$).+(time|timestamp)",
    "month|hour",
)
_PARTY = "(id|node|vertex|person|user|agent|individual|participant|animal|tag|name|actor|sensor|station|ind)"
_INDIVIDUAL = "id|(particle|track|trajectory|traj|individual|agent|person|pedestrian|ped|animal)(id)?"
# Movebank's `event-id` and TrackMate's `ID` number the rows, so their names for the individual come first.
_IDENTIFIER = (
    "individuallocalidentifier",
    "trackid",
    _INDIVIDUAL,
    "taglocalidentifier",
    "(?!(frame|event|row|record|fix|spot|obs|observation|study|trial|session)id).+id"
    "|name|label|identity|identifier|object|cell|fish|bird|robot|vehicle|player|tag|collar|mmsi",
)
_POOLED = {
    "(trial|session|experiment|video|scene|run|replicate|well|episode|recording)(id|no|nr|number|name)?": (
        "rows that differ in it are read as one recording; split the file if they are not",
        None,
    )
}
_FIRST = (f"i|u|(source|src|from|sender){_PARTY}?(id)?", f"{_PARTY}(id)?[1aiu]|a|origin|caller|ego|tail", "user(id)?")
_SECOND = (
    f"j|v|(target|tgt|dst|dest|destination|to|receiver|recipient){_PARTY}?(id)?",
    f"{_PARTY}(id)?[2bjv]|b|callee|alter|head",
    "(item|movie|product|page)(id)?",
)

CONTACTS = Schema(
    required=("t", "i", "j"),
    names={"t": _TIME, "i": _FIRST, "j": _SECOND, "w": ("w|weights?",), "duration": (_DURATION,), "end": (_END,)},
    cautions={
        ".*duration.*|dur|length|secs|seconds|mins|minutes": ("each contact counts only at its start", "duration"),
        f"{_END}|t[12]|to": ("each contact counts only at its start", "end"),
        "w|weights?|counts?|n|ncontacts|frequency|strength|amount|value": ("each row counts as one contact", "w"),
        "rssi|distance": ("every row is a contact, however far apart the pair was", None),
        "action|operation|op|sign": ("every row is a contact, also one that ends or opposes a link", None),
        **_POOLED,
    },
)
PLANE = Schema(
    required=("t", "id", "x", "y"),
    names={
        "t": _TIME,
        "id": _IDENTIFIER,
        "x": (*_axis("x"), "east(ing)?"),
        "y": (*_axis("y"), "north(ing)?"),
        "z": _axis("z"),
    },
    cautions={
        "z|(pos|position)z|altitude|alt|elevation|depth": ("distances are in the plane", "z"),
        "likelihood|confidence|conf": ("every position counts, however uncertain it is", None),
        **_POOLED,
    },
)
GLOBE = Schema(
    required=("t", "id", "lon", "lat"),
    names={
        "t": _TIME,
        "id": _IDENTIFIER,
        "lon": _angle("lon|long|lng|longitude", "longitude"),
        "lat": _angle("lat|latitude", "latitude"),
    },
    cautions={"z|altitude|alt|elevation|depth|height.*": ("distances are on the ground", None), **_POOLED},
)
POINTS = Schema(
    required=("x", "y"),
    names={
        "id": ("id", ".+id", "name", "label|sensor|node|mote|station|site"),
        "x": (*_axis("x"), "east(ing)?"),
        "y": (*_axis("y"), "north(ing)?"),
    },
)
# A table with a column for each sensor or individual has only its time to name.
READINGS = Schema(required=(), names={"t": _TIME})
LINKS = Schema(required=("i", "j"), names={"i": _FIRST, "j": _SECOND})
