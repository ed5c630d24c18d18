"""Reading users' text files as their editors really save them."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from leverage_abm.common.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_inputs: ContextVar[list[Path] | None] = ContextVar("inputs", default=None)


@contextmanager
def noting_inputs() -> Iterator[None]:
    """Remember the files that a command reads, so that it never saves over one."""
    token = _inputs.set([])
    try:
        yield
    finally:
        _inputs.reset(token)


def is_an_input(path: Path) -> bool:
    return any(one.exists() and path.samefile(one) for one in _inputs.get() or ())


def read_bytes(path: Path, limit: int) -> bytes:
    path = path.expanduser()
    if (inputs := _inputs.get()) is not None:
        inputs.append(path.absolute())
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
    """The file's text with \\n line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return as_utf8(read_bytes(path, limit), path)[0].decode()


def as_utf8(raw: bytes, path: Path) -> tuple[bytes, bool]:
    """The text in UTF-8 with \\n line ends, and whether its code page had to be guessed."""
    encoding, guessed = _find_encoding(raw), False
    try:
        if encoding == "utf-8":
            for _ in codecs.iterdecode(_pieces(raw), encoding):
                pass
        else:
            raw = raw.decode(encoding).encode()
    except UnicodeError:
        # Names and numbers are ASCII, so another code page can garble only comments and labels.
        guessed = True
        raw = raw.decode("cp1252", errors="replace").encode() if encoding == "utf-8" else b"\0"
    if b"\0" in raw:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    raw = raw.replace(codecs.BOM_UTF8, b"").replace("\xa0".encode(), b" ").rstrip(b"\x1a")
    for line_end in (b"\r\r\n", b"\r\n", b"\r"):
        raw = raw.replace(line_end, b"\n")
    return raw, guessed


def _pieces(raw: bytes, size: int = 2**20) -> Iterator[bytes]:
    return (raw[first : first + size] for first in range(0, len(raw), size))


def _find_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:200]
    if head.count(0) > len(head) // 4:  # in UTF-16, half of each Latin letter is a zero
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return "utf-8"
