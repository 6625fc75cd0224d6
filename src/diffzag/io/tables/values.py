"""From a column to numbers or to labels."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from diffzag.io.report import quote
from diffzag.io.tables.table import Cells, Table, distinct

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a"})
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+|(?=[{mark}]\d))(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}


def numbers(table: Table, columns: Sequence[int], *, allow_missing: bool = False) -> NDArray[np.float64]:
    """`(rows, len(columns))` finite numbers, and NaN for a missing one if that is allowed."""
    written = [column for column in columns if table.cells[column].dtype == object]
    parsed = dict(zip(written, _parsed(table, written), strict=True))
    result = np.empty((len(table.lines), len(columns)))
    for k, column in enumerate(columns):
        if table.cells[column].dtype.kind in "Mm":
            raise table.error(0, f"{table.title(column)} holds dates or durations; expected numbers")
        result[:, k] = parsed.get(column, table.cells[column])
    for row, k in np.argwhere(np.isinf(result) if allow_missing else ~np.isfinite(result))[:1]:
        cell = table.cell(row, columns[k])
        problem = f"is {quote(cell)}, not a finite number" if cell else "is empty; expected a number"
        raise table.error(row, f"{table.title(columns[k])} {problem}")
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
    return table.matching(column, "|".join(MISSING)) if cells.dtype == object else np.isnan(cells)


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
    """Columns of text, which share one decimal mark."""
    plain = [_plain(table.cells[column]) if table.dialect.decimal != "," else None for column in columns]
    if all(values is not None for values in plain):
        if table.dialect.decimal is None and table.separator != ",":
            _refuse_thousands_points(table, columns)
        return [values for values in plain if values is not None]
    texts = [_tidy(table.cells[column]) for column in columns]
    mark = table.dialect.decimal or _decimal_mark(table, texts)
    return [
        values if values is not None and _keeps_points(mark, cells) else _localised(table, column, cells, mark)
        for column, cells, values in zip(columns, texts, plain, strict=True)
    ]


def _plain(cells: Cells) -> NDArray[np.float64] | None:
    """The usual case, at C speed and correctly rounded."""
    texts = cells.tolist()
    try:
        filled = np.where(cells == "", "nan", cells) if "" in texts else cells
        return None if "_" in "".join(texts) else filled.astype(np.float64)
    except ValueError:
        return None


def _tidy(cells: Cells) -> list[str]:
    return [
        cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
        for cell in cells
    ]


def _decimal_mark(table: Table, columns: list[list[str]]) -> str:
    """The mark under which the numbers with a comma make sense."""
    point, comma = _WRITTEN_WITH["."].fullmatch, _WRITTEN_WITH[","].fullmatch
    open_case = None
    for texts in columns:
        for row, text in enumerate(texts):
            if "," in text:
                if bool(point(text)) != bool(comma(text)):
                    return "." if point(text) else ","
                if open_case is None and point(text):
                    open_case = row, text
    if any("." in text and point(text) and not comma(text) for texts in columns for text in texts):
        return "."
    if open_case is None:
        return "," if any(text.count(".") > 1 and comma(text) for texts in columns for text in texts) else "."
    if table.separator == ";":
        return ","
    row, text = open_case
    raise table.error(
        row, f"{quote(text)} is ambiguous: give --decimal , if the comma is a decimal mark, or --decimal . if not"
    )


def _refuse_thousands_points(table: Table, columns: Sequence[int]) -> None:
    """Beside `750`, `2.500` may mean 2500: a writer of decimals would give `750.000` or `2.5`."""
    sample = [text for column in columns for text in table.sample(column)]
    if not all(re.fullmatch(r"-?(\d{1,3}|[1-9]\d{0,2}\.\d{3})", text) for text in sample):
        return
    for column in columns:
        texts = table.sample(column)
        padded = next((text for text in texts if "." in text and text.endswith("0")), None)
        if padded and any("." not in text and text != "0" for text in texts):
            row = next(row for row, cell in enumerate(table.cells[column]) if cell.strip() == padded)
            raise table.error(
                row,
                f"{quote(padded)} is ambiguous: give --decimal . if the point is a decimal mark, or --decimal , if not",
            )


def _keeps_points(mark: str, texts: list[str]) -> bool:
    """Whether the points in a column without commas are decimal, whatever the other columns use."""
    return mark == "." or not all(_WRITTEN_WITH[","].fullmatch(text) for text in texts if "." in text)


def _localised(table: Table, column: int, texts: list[str], mark: str) -> NDArray[np.float64]:
    fits = _WRITTEN_WITH[mark].fullmatch
    to_plain = str.maketrans(mark, ".", " '\u2019" + ("," if mark == "." else "."))
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        if fits(text):
            values[row] = float(text.translate(to_plain))
        elif text.lower() not in MISSING:
            hint = f" with the decimal mark {mark!r}" if any(p.fullmatch(text) for p in _WRITTEN_WITH.values()) else ""
            raise table.error(row, f"{table.title(column)} is {quote(text)}, not a number{hint}")
    return values


def _note_lookalikes(table: Table, names: list[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold()
        other = seen.setdefault(re.sub(r"^0+(?=\d)|\.0*$", "", key), name)
        if other != name:
            table.summary.notes.append(f"identifiers are text, so {quote(other)} and {quote(name)} are two individuals")
            return
