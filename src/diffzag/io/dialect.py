"""The options that settle what a file leaves open."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """How a file is written. Whatever is None is worked out from the file.

    Each field is also a flag of the commands.

    Attributes:
        separator: one character, `"tab"`, or `"space"` for runs of blanks.
        decimal: the decimal mark, `"."` or `","`. The other one may then group thousands.
        encoding: a text encoding such as `"cp1251"`.
        date_format: `"dmy"`, `"mdy"`, or a `strptime` pattern such as `"%Y%m%d"`.
        timezone: the zone of dates that state none, such as `"Europe/Rome"`. UTC by default.
        entry: the sheet of a workbook, the file in a `.zip`, the array in an `.npz`, the variable in a netCDF file or
            the series in a TIFF file.
    """

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    timezone: str | None = None
    entry: str | None = None

    def __post_init__(self) -> None:
        separator = self.separator
        if separator not in (None, "tab", "\\t", "space") and not (
            len(separator or "") == 1 and str(separator).isascii() and separator not in ('"', "\n", "\r", "\0")
        ):
            raise ValueError(f"the separator must be one ASCII character, 'tab' or 'space', got {separator!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the decimal mark must be '.' or ',', got {self.decimal!r}")
        if self.date_format not in (None, "dmy", "mdy") and "%" not in str(self.date_format):
            raise ValueError(
                f"the date format must be 'dmy', 'mdy' or a pattern such as '%Y%m%d', got {self.date_format!r}"
            )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(f"unknown encoding {self.encoding!r}; use a name such as 'cp1252'") from None
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise ValueError(f"unknown time zone {self.timezone!r}; use a name such as 'Europe/Rome'") from None
