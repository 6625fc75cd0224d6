"""From a column to numbers or to labels."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from diffzag.io.advice import option
from diffzag.io.report import ReadError, quote
from diffzag.io.tables.table import Cells, Table, as_text, distinct

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-", "--"})
_USUALLY_MISSING = np.array([b"", b"NA", b"?"])
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}


def numbers(table: Table, columns: Sequence[int], *, allow_missing: bool = False) -> NDArray[np.float64]:
    """`(rows, len(columns))` finite numbers, and NaN for a missing one if that is allowed."""
    result = np.empty((len(table.lines), len(columns)))
    written = {}
    for k, column in enumerate(columns):
        if (kind := table.cells[column].dtype.kind) in "Mm":
            raise table.error(0, f"{table.title(column)} holds dates or durations; expected numbers")
        if kind in "OS":
            written[k] = column
        else:
            result[:, k] = table.cells[column]
    for k, values in zip(written, _parsed(table, list(written.values())), strict=True):
        result[:, k] = values
    for row, k in np.argwhere(np.isinf(result) if allow_missing else ~np.isfinite(result))[:1]:
        raise table.bad_cell(row, columns[k], "not a finite number")
    return result


def labels(
    table: Table, columns: Sequence[int], *, allow_missing: bool = False
) -> tuple[NDArray[np.int64], tuple[str, ...]]:
    """`(len(columns), rows)` indices into the distinct labels, which are sorted so that row order plays no part.

    An empty cell gives -1 if that is allowed.
    """
    found = [_identifiers(table.cells[column]) for column in columns]
    names = sorted({text for _, texts in found for text in texts} - {""}, key=natural_order)
    rank = {"": -1, **{name: index for index, name in enumerate(names)}}
    indices = np.stack([np.array([rank[text] for text in texts], dtype=np.int64)[codes] for codes, texts in found])
    if not allow_missing and indices.min() < 0:
        row, k = np.argwhere(indices.T < 0)[0]
        raise table.error(row, f"{table.title(columns[k])} is empty; expected an identifier")
    _note_lookalikes(table, names)
    return indices, tuple(names)


def is_missing(table: Table, column: int) -> NDArray[np.bool_]:
    """The rows whose cell is empty, or says so like `NA`."""
    cells = table.cells[column]
    return table.matching(column, "|".join(map(re.escape, MISSING))) if cells.dtype.kind in "OS" else np.isnan(cells)


def as_label(text: str) -> str:
    """An identifier as it is compared: trimmed, and in Unicode's composed form."""
    return unicodedata.normalize("NFC", text.strip())


def natural_order(label: str) -> tuple[str, str]:
    """Puts `p2` before `p10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), label), label


def _identifiers(cells: Cells) -> tuple[NDArray[np.intp], list[str]]:
    codes, raw = distinct(cells)
    texts = [as_label(text) for text in raw]
    # pandas turns a column of whole numbers into floats as soon as one is missing, and writes 7 as 7.0.
    if "" in texts and all(re.fullmatch(r"(-?\d+\.0)?", text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]
    return codes, texts


def _parsed(table: Table, columns: Sequence[int]) -> list[NDArray[np.float64]]:
    """Parse columns of text, which share one decimal mark."""
    plain = [_plain(table.cells[column], ".") if table.dialect.decimal != "," else None for column in columns]
    if all(values is not None for values in plain):
        if table.dialect.decimal is None and table.separator != ",":
            _refuse_thousands_points(table, columns)
        return [values for values in plain if values is not None]
    mark = table.dialect.decimal or _decimal_mark(table, columns)
    return [
        values if values is not None and _keeps_points(table, column, mark) else _localised(table, column, mark)
        for column, values in zip(columns, plain, strict=True)
    ]


def _plain(cells: Cells, mark: str) -> NDArray[np.float64] | None:
    """Parse the usual column at once: digits, the decimal `mark`, and no thousands. Return None for any other."""
    if cells.dtype == object and not ("".join(cells).isascii() and max(map(len, cells)) < 100):
        return None
    cells = cells.astype(bytes, copy=False)
    data = cells.tobytes()
    if b"_" in data or (mark == "," and b"." in data):  # Python would read 1_0 as 10
        return None
    cells = np.frombuffer(data.replace(mark.encode(), b"."), cells.dtype)
    try:
        return np.where(np.isin(cells, _USUALLY_MISSING), b"nan", cells).astype(np.float64)
    except ValueError:
        return None


def _texts(table: Table, columns: Sequence[int]) -> Iterator[tuple[int, str]]:
    """Yield the row and the trimmed text of each cell, one column after the other."""
    for column in columns:
        for start in range(0, len(table.lines), 2**16):
            for row, text in enumerate(as_text(table.cells[column][start : start + 2**16]), start):
                yield row, (text if text.isascii() else "".join(map(_as_ascii, text))).strip()


def _as_ascii(character: str) -> str:
    """Fold other widths of digits, signs and spaces. A superscript or a fraction stays, since 10² is not 102."""
    is_width = unicodedata.decomposition(character).startswith(("<wide>", "<narrow>")) or character.isspace()
    return unicodedata.normalize("NFKC", character) if is_width else character.replace("−", "-")


def _decimal_mark(table: Table, columns: Sequence[int]) -> str:
    """Find the mark under which the numbers with a comma make sense."""
    point, comma = _WRITTEN_WITH["."].fullmatch, _WRITTEN_WITH[","].fullmatch
    open_case = None
    for row, text in _texts(table, columns):
        if "," in text and bool(point(text)) != bool(comma(text)):
            return "." if point(text) else ","
        if open_case is None and "," in text and point(text):
            open_case = row, text
    if any("." in text and point(text) and not comma(text) for _, text in _texts(table, columns)):
        return "."
    if open_case is None:
        return "," if any(text.count(".") > 1 and comma(text) for _, text in _texts(table, columns)) else "."
    if table.separator == ";":
        return ","
    raise _ambiguous(table, *open_case)


def _refuse_thousands_points(table: Table, columns: Sequence[int]) -> None:
    """Refuse `2.500` beside `750`, where it may mean 2500: a writer of decimals would give `750.000` or `2.5`."""
    sample = [text for column in columns for text in table.sample(column) if text.lower() not in MISSING]
    if not all(re.fullmatch(r"-?(\d{1,3}|[1-9]\d{0,2}\.\d{3})", text) for text in sample):
        return
    for column in columns:
        texts = table.sample(column)
        padded = next((text for text in texts if "." in text and text.endswith("0")), None)
        if padded and any(text.lstrip("-").isdigit() and text != "0" for text in texts):
            raise _ambiguous(table, int(table.matching(column, re.escape(padded)).argmax()), padded)


def _ambiguous(table: Table, row: int, text: str) -> ReadError:
    remedy = f"give the decimal mark with {option('decimal', ',')} or {option('decimal', '.')}"
    return table.error(row, f"{quote(text)} is ambiguous; {remedy}")


def _keeps_points(table: Table, column: int, mark: str) -> bool:
    """Whether the points in a column without commas are decimal, whatever the other columns use."""
    with_points = (text for _, text in _texts(table, [column]) if "." in text)
    return mark == "." or not all(map(_WRITTEN_WITH[","].fullmatch, with_points))


def _localised(table: Table, column: int, mark: str) -> NDArray[np.float64]:
    """Parse a column whose numbers have the decimal `mark`, and perhaps marks between their thousands."""
    if (values := _plain(table.cells[column], mark)) is not None:
        return values
    fits = _WRITTEN_WITH[mark].fullmatch
    to_plain = str.maketrans(mark, ".", " '\u2019" + ("," if mark == "." else "."))
    values = np.full(len(table.lines), np.nan)
    for row, text in _texts(table, [column]):
        if fits(text):
            values[row] = float(text.translate(to_plain))
        elif text.lower() not in MISSING:
            hint = f" with the decimal mark {mark!r}" if any(p.fullmatch(text) for p in _WRITTEN_WITH.values()) else ""
            raise table.bad_cell(row, column, f"not a number{hint}")
    return values


def _note_lookalikes(table: Table, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold()
        other = seen.setdefault(re.sub(r"^0+(?=\d)|\.0*$", "", key), name)
        if other != name:
            table.summary.notes.append(f"identifiers are text, so {quote(other)} and {quote(name)} are two individuals")
            return
