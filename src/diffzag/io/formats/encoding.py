"""From bytes to text with plain line ends."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from diffzag.io.advice import option
from diffzag.io.report import Summary, failure

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874"]
_WORD = re.compile(rb"[A-Za-z\x80-\xff][\x40-\x7e\x80-\xff]*")
_SIGNS = "°µ€–—\u2019\u2018“”«»\xa0"


def decode(data: bytes, encoding: str | None, summary: Summary) -> str:
    """The text of `data`. A code page is not recorded in a file, so a guessed one is noted in `summary`."""
    encoding = encoding or marked_encoding(data) or _guess(data, summary)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = _plain_line_ends(data[:start].decode(encoding, "replace")).count("\n") + 1
        message = (
            f"the byte 0x{data[start]:02x} is not valid {encoding}; repair it, or give the right {option('encoding')}"
        )
        raise failure(summary, message, line) from None
    refuse_binary(text, summary)
    # Joined files carry marks in the middle, fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return _plain_line_ends(text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a"))


def refuse_binary(text: str, summary: Summary) -> None:
    head = text[:4096]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50 or (head and not head.strip("\0")):
        raise failure(summary, "this is a binary file of an unknown kind, not text")


def _plain_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, reveal at the start of a file."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(data: bytes, summary: Summary) -> str:
    if data.isascii():
        return "utf-8"
    text = data.decode("utf-8", "surrogateescape")
    invalid = len(re.findall("[\udc80-\udcff]", text))
    if 2 * invalid <= len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8"  # perhaps with stray bytes, which the caller reports
    # A table is mostly digits and separators, which drown the few words that tell code pages apart.
    words = [word for word in dict.fromkeys(_WORD.findall(data)) if not word.isascii()][:2000]
    sample = b" ".join(words)
    accents_only = sum(byte > 127 for byte in sample) <= len(b"".join(words)) / 2 or max(map(len, words)) <= 2
    pages = [page for page in _LATIN_PAGES if accents_only and _spells_words(sample, page)]
    if not pages:
        matches = from_bytes(sample, cp_isolation=_OTHER_PAGES + _LATIN_PAGES, threshold=1.0)
        pages = [match.encoding for match in matches] or ["latin-1"]
    example = words[0].decode(pages[0], "replace")[:30]
    summary.notes.append(
        f"the text is not UTF-8 and was read as {pages[0]}; if {example!r} is misspelt, give {option('encoding')}"
    )
    return pages[0]


def _spells_words(sample: bytes, page: str) -> bool:
    letters = set(sample.decode(page, "replace"))
    return all(c.isascii() or c in _SIGNS or unicodedata.category(c) in ("Ll", "Lu") for c in letters)
