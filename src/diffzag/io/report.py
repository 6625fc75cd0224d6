"""What a reader tells its user: an error, or a summary of what it read."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any


class ReadError(ValueError):
    """A file cannot be read as asked. The message names the file, the cause and the remedy.

    Attributes:
        line: the line at fault, counted from 1, or None if the fault is not on one line. In a data frame or a Parquet
            file it is the row.
    """

    line: int | None = None


@dataclass
class Summary:
    """What was read from a file; `str()` gives it as a few lines of text.

    Attributes:
        name: the file's name.
        facts: what was found, by topic, such as `"rows"`, `"columns"` and `"frames"`.
        ignored: the number of rows or lines left out, by reason.
        notes: each assumption that was made, with the option that overrides it.
        dated: whether the times are dates, counted in seconds since 1970-01-01 UTC.
    """

    name: str
    facts: dict[str, str] = field(default_factory=dict)
    ignored: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    dated: bool = field(default=False, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from before version 0.3 record dates only in the description of the times.
        vars(self).update({"dated": state["facts"].get("times", "").startswith("dates")} | state)

    def __str__(self) -> str:
        ignored = ", ".join(f"{count} ({reason})" for reason, count in self.ignored.items() if count)
        entries = [*self.facts.items(), *([("ignored", ignored)] if ignored else [])]
        entries += [("note", note) for note in dict.fromkeys(self.notes)]
        return "\n".join([self.name, *(f"  {topic}: {text}" for topic, text in entries)])


def failure(summary: Summary, message: str, line: int | None = None, unit: str = "line") -> ReadError:
    """The error for a fault in the file that `summary` describes."""
    error = ReadError(f"{summary.name}{'' if line is None else f', {unit} {line}'}: {message}")
    error.line = None if line is None else int(line)
    return error


def damaged(summary: Summary, what: str, cause: object) -> ReadError:
    """The error for a file that stops short or breaks its format. A library's `cause` is cut to one line."""
    text = " ".join(str(cause).split()) or type(cause).__name__
    return failure(summary, f"{what} is damaged or incomplete ({text if len(text) <= 160 else text[:157] + '...'})")


def quote(text: str) -> str:
    """A user's text for a message: quoted, short, and with control characters spelled out."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(texts: Iterable[str], limit: int = 12) -> str:
    """Several of a user's texts for a message."""
    quoted = [quote(text) for text in texts]
    return ", ".join(quoted[:limit]) + (f" and {len(quoted) - limit} more" if len(quoted) > limit else "")
