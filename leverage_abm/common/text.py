"""Reading users' text files as their editors really save them."""

import math
import re
from pathlib import Path

import charset_normalizer

from leverage_abm.common.errors import InputError

# The likeliest first.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]
_LINE_END = re.compile("[\r\n]")  # UTF-16 in the wrong byte order has none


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
    # The library judges by how much a reading looks like prose. In tables that refuses sound files,
    # and takes the € of UTF-8 for three letters. So we take the likeliest of all that decode.
    readings = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf)
    texts = [one for one in readings if "\0" not in str(one)]
    if not texts:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    found = min(
        texts, key=lambda one: (not _LINE_END.search(str(one)), _ENCODINGS.index(one.encoding))
    )
    text = str(found).replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.encode(), found.encoding == "cp1252"
