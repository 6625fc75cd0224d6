"""Writes and reads the CSV file of a `Barcode`."""

import csv
import io
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch

_FORMAT = 1
_COLUMNS = ("batch", "dim", "birth", "death", "birth_cell", "birth_sign", "death_cell", "death_sign")
_DTYPES = {"float16": torch.float16, "bfloat16": torch.bfloat16, "float32": torch.float32, "float64": torch.float64}
# What no row can hold (items and degrees with no bars, the dtype) is the name of a last, empty column.
# A comment line would stop spreadsheets and `pandas.read_csv` from opening the file as it is.
_STAMP = "diffzag "


def write_csv(fields: Mapping[str, Any], path: str | PathLike[str]) -> None:
    """Write one row per bar, with every endpoint in as many digits as restore it exactly."""
    stamp = (
        f"{_STAMP}format={_FORMAT} batch_size={fields['batch_size']} dims={'/'.join(map(str, fields['dims']))} "
        f"dtype={str(fields['birth'].dtype).removeprefix('torch.')} width={fields['cell'].shape[2]}"
    )
    lines = [",".join((*_COLUMNS, stamp))]
    columns = (fields[name].tolist() for name in ("batch", "dim", "birth", "death", "cell", "sign"))
    for item, dim, birth, death, cells, signs in zip(*columns, strict=True):
        first, last = (" ".join(str(vertex) for vertex in cell if vertex >= 0) for cell in cells)
        lines.append(f"{item},{dim},{birth!r},{death!r},{first},{signs[0]},{last},{signs[1]},")
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_csv(path: str | PathLike[str]) -> dict[str, Any]:
    """Return the fields of the barcode in a CSV file, also after a spreadsheet has saved it again."""
    data = Path(path).read_bytes()
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    try:
        table = list(enumerate(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter), start=1))
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file: {error}") from None
    table = [(line, row) for line, row in table if any(entry.strip() for entry in row)]
    header = [name.strip().lower() for name in table[0][1]] if table else []
    if "birth" not in header or "death" not in header:
        raise ValueError(f"{path} needs the columns birth and death, but its header is {header}")
    stamp = _read_stamp(header, path)
    rows = []
    for line, row in table[1:]:
        try:
            if any(row[len(header) :]):
                raise ValueError(f"expected {len(header)} entries, got {len(row)}")
            rows.append(_read_row(dict(zip(header, row + [""] * len(header), strict=False)), stamp))
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    birth, death, dim, batch, cells, sign = zip(*rows, strict=True) if rows else [()] * 6
    width = max([stamp.get("width", 0)] + [len(cell) for pair in cells for cell in pair])
    padded = [[cell + [-1] * (width - len(cell)) for cell in pair] for pair in cells]
    per_bar = {
        "birth": torch.tensor(birth, dtype=stamp.get("dtype", torch.float64)),
        "death": torch.tensor(death, dtype=stamp.get("dtype", torch.float64)),
        "dim": torch.tensor(dim, dtype=torch.int64),
        "batch": torch.tensor(batch, dtype=torch.int64),
        "cell": torch.tensor(padded, dtype=torch.int64).reshape(len(rows), 2, width),
        "sign": torch.tensor(sign, dtype=torch.int8).reshape(len(rows), 2),
    }
    order = torch.from_numpy(np.lexsort((birth, dim, batch)))
    return {name: field[order] for name, field in per_bar.items()} | {
        "batch_size": stamp.get("batch_size", max(batch, default=0) + 1),
        "dims": stamp.get("dims", tuple(sorted(set(dim))) or (0,)),
    }


def _read_stamp(header: list[str], path: str | PathLike[str]) -> dict[str, Any]:
    stamp = next((name for name in header if name.startswith(_STAMP + "format=")), None)
    if stamp is None:
        return {}
    entries = dict(entry.partition("=")[::2] for entry in stamp.split()[1:])
    if entries["format"] != str(_FORMAT):
        raise ValueError(f"{path} has format {entries['format']}, but this diffzag reads format {_FORMAT}; upgrade it")
    try:
        return {
            "batch_size": int(entries["batch_size"]),
            "dims": tuple(int(dim) for dim in entries["dims"].split("/")),
            "dtype": _DTYPES[entries["dtype"]],
            "width": int(entries["width"]),
        }
    except (KeyError, ValueError):
        raise ValueError(f"{path} has a damaged last column name, {stamp!r}; restore it or delete it") from None


def _read_row(row: dict[str, str], stamp: dict[str, Any]) -> tuple[Any, ...]:
    birth, death = _read_number(row, "birth"), _read_number(row, "death")
    if birth > death:
        raise ValueError(f"birth {birth} is after death {death}")
    dim, item = (_read_integer(row, name, default=0) for name in ("dim", "batch"))
    if dim < 0 or dim not in stamp.get("dims", (dim,)):
        raise ValueError(f"dim must be one of {stamp.get('dims', '0, 1, 2, ...')}, got {dim}")
    if not 0 <= item < stamp.get("batch_size", math.inf):
        raise ValueError(f"batch must be at least 0 and less than the batch size, got {item}")
    signs = [_read_integer(row, name, default=1) for name in ("birth_sign", "death_sign")]
    if not set(signs) <= {-1, 0, 1}:
        raise ValueError(f"birth_sign and death_sign must be -1, 0 or 1, got {signs}")
    return birth, death, dim, item, [_read_cell(row, "birth_cell"), _read_cell(row, "death_cell")], signs


def _read_cell(row: dict[str, str], name: str) -> list[int]:
    # pandas rewrites a column of single vertices with gaps as floats, so "3.0" is vertex 3.
    return [_read_integer({name: vertex}, name, default=0) for vertex in row.get(name, "").split()]


def _read_number(row: dict[str, str], name: str) -> float:
    try:
        value = float(row[name].replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {row[name]!r}")
    return value


def _read_integer(row: dict[str, str], name: str, default: int) -> int:
    value = _read_number(row, name) if name in row else default
    if value != int(value):
        raise ValueError(f"{name} must be an integer, got {row[name]!r}")
    return int(value)
