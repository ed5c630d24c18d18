"""Reading users' text files as their editors really save them."""

import math
from pathlib import Path

import charset_normalizer

from leverage_abm.common.errors import InputError

# Without this list, short files are misread.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def read_bytes(path: Path, limit: int) -> bytes:
    path = path.expanduser()
    try:
        with path.open("rb") as file:
            raw = b"" if path.stat().st_size > limit else file.read(limit + 1)
            too_large = len(raw) > limit or bool(file.read(1))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large:
        raise InputError(f"{path} is over the limit of {limit / 1e6:g} MB. Is it the right file?")
    return raw


def read_text(path: Path, limit: int) -> str:
    """The file's text with \\n line ends, from UTF-8, UTF-16 or Windows-1252."""
    return as_utf8(read_bytes(path, limit), path)[0].decode()


def as_utf8(raw: bytes, path: Path) -> tuple[bytes, bool]:
    """Return the text in UTF-8 with \\n line ends, and whether its code page is a guess."""
    # A table of numbers would fail the library's usual test for prose.
    found = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf).best()
    if found is None or "\0" in (text := str(found)):
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.encode(), found.encoding == "cp1252"
