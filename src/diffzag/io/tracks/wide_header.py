"""The headers of wide tables, in which each point has columns of its own."""

import re
from collections.abc import Sequence

from diffzag.io.tables.header import Row, folded, name_key
from diffzag.io.tables.roles import names_time

Groups = list[tuple[str, dict[str, int]]]
"""Each point's name, and the column of each of its roles: x, y and z or lon and lat, and perhaps a likelihood."""

_ROLES = {
    "x": "x",
    "y": "y",
    "z": "z",
    "lon": "longitude|long|lon|lng",
    "lat": "latitude|lat",
    "likelihood": "likelihood|confidence|conf|score|p",
}
_ROLE = f"(?:pos(?:ition)?[ _.-]?)?(?P<role>{'|'.join(_ROLES.values())})"
_UNIT = re.compile(r" *(?:[(\[][^\d()\[\]]*[)\]]|/ *(?:[kcmµμun]?m|px))$")
# The name comes after the role, as in x1 and x_nose, or before it, as in 1x, nose.x and noseX.
_AFFIXED = [
    re.compile(rf"(?i:{_ROLE})(?:[ _.:#-]+|(?=[\d(\[]))[(\[]?(?P<name>.+?)[)\]]?"),
    re.compile(rf"(?P<name>.+?)(?:[ _.:/-]+|(?<=\d)|(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{{3}})(?=[xyzXYZ]$))(?i:{_ROLE})"),
]
_RATE = re.compile(r"[ _.-]?(v|vel|acc)$")
_NOT_A_PLACE = re.compile(
    r"(?i)(.*[ _.-])?(vel|velocity|speed|acc|accel|acceleration|force|err|error|std|sd|sigma|var|min|max|size|dir)"
    r"([ _.-].*)?"
)


def find_groups(header: Row, above: Sequence[Row] = ()) -> Groups:
    """The points that `header` lays out, if it is that of a wide table."""
    return _repeated(header, above) or _affixed(header) or _spanning(header)


def is_coordinate(header: Row, column: int) -> bool:
    """Whether a column is named like one coordinate of a point, or is the last name where names span columns."""
    found = next(filter(None, (pattern.fullmatch(_UNIT.sub("", header[column])) for pattern in _AFFIXED)), None)
    if found:
        return _role(found["role"]) in ("x", "y", "lon", "lat") and not _NOT_A_PLACE.fullmatch(found["name"])
    return _role(header[column]) in ("x", "y") or (column == len(header) - 1 and not header[column - 1])


def _role(word: str) -> str | None:
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, folded(word))), None)


def _complete(groups: Groups) -> Groups:
    """The groups that have a place, with the same kind of coordinates as the first."""
    for axes in ({"x", "y"}, {"lon", "lat"}):
        if found := [(name, columns) for name, columns in groups if axes <= set(columns)]:
            return found
    return []


def _repeated(header: Row, above: Sequence[Row]) -> Groups:
    """`x, y, likelihood` over and over, as DeepLabCut writes it, with the names in the rows above."""
    owners = _owners(header, above)
    groups: dict[tuple[str, int], dict[str, int]] = {}
    for column, name in enumerate(header):
        # pandas makes repeated names distinct as x, x.1, x.2.
        if role := _role(re.sub(r"\.\d+$", "", _UNIT.sub("", name))):
            number = next(k for k in range(len(header)) if role not in groups.get((owners[column], k), {}))
            groups.setdefault((owners[column], number), {})[role] = column
    found = _complete([(owner, columns) for (owner, _), columns in groups.items()])
    is_pose = bool(header) and name_key(header[0]) == "coords"
    return (
        [(name or str(k + 1), columns) for k, (name, columns) in enumerate(found)] if len(found) > 1 - is_pose else []
    )


def _owners(header: Row, above: Sequence[Row]) -> list[str]:
    """For each column, the names above it. A name holds until the next, as over merged cells."""
    roles = [column for column, name in enumerate(header) if _role(_UNIT.sub("", name))]
    owners = [list[str]() for _ in header]
    for row in above:
        # A title has one cell, and DeepLabCut's first row names the network.
        if len(roles) < 2 or sum(map(bool, row)) < 2 or name_key(row[0]) == "scorer":
            continue
        name = ""
        for column in range(roles[0], len(header)):
            name = row[column] if column < len(row) and row[column] else name
            owners[column] += [name] * bool(name)
    return [" ".join(names) for names in owners]


def _affixed(header: Row) -> Groups:
    """`x1, y1, x2, y2`, or `nose_x, nose_y`, in any order."""
    best: Groups = []
    for pattern in _AFFIXED:
        groups: dict[str, tuple[str, dict[str, int]]] = {}
        for column, text in enumerate(header):
            found = pattern.fullmatch(_UNIT.sub("", text))
            if found and not _NOT_A_PLACE.fullmatch(found["name"]):
                groups.setdefault(folded(found["name"]), (found["name"], {}))[1][_role(found["role"]) or ""] = column
        # Beside a point called nose, one called nose_v or nosevel is its velocity.
        places = [group for key, group in groups.items() if not (_RATE.search(key) and _RATE.sub("", key) in groups)]
        best = max(best, _complete(places), key=len)
    return best


def _spanning(header: Row) -> Groups:
    """A name over two or three columns, of which only the first has it, as in Metrica's files."""
    named = [column for column, name in enumerate(header) if name]
    spans = [(start, stop - start) for start, stop in zip(named, [*named[1:], len(header)], strict=False)]
    sizes = {size for _, size in spans[:-1] if size > 1}
    if len(sizes) != 1 or (size := sizes.pop()) > 3 or not names_time(header):
        return []
    starts = [start for start, length in spans if length >= size]
    groups = [(header[start], dict(zip("xyz", range(start, start + size), strict=False))) for start in starts]
    return groups if len(groups) > 1 or spans[-2][1] == size else []
