"""Parquet tables, through pyarrow."""

import re

from diffzag.io.formats.content import FileFormat, Request
from diffzag.io.formats.source import File
from diffzag.io.formats.tables.data_frame import table_of
from diffzag.io.tables.table import Table


def _read(file: File, request: Request) -> Table:
    from pyarrow import parquet

    frame = parquet.ParquetFile(file.rewound()).read(use_threads=False).to_pandas(use_threads=False)
    return table_of(frame, request, file.summary)


PARQUET = FileFormat(
    "a Parquet file",
    Table,
    lambda file: re.match(rb"PAR1(\x15|$)", file.head),
    _read,
    (".parquet", ".pq"),
    ("pyarrow",),
)
