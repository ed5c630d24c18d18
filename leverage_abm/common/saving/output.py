"""Writing files so that none is half written, and none is replaced unasked."""

import filecmp
import io
import os
import secrets
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar

UNFINISHED_SUFFIX = ".unfinished"
# From 3.1 on pandas always reads a float to its last bit, and warns of being asked to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


Content = bytes | Iterable[bytes]  # a large file comes in pieces

_ROWS_A_PIECE = 100_000


def write_new(path: Path, content: Content, shown_as: Path) -> None:
    """Write a file that does not exist yet, through to the disk. An error names `shown_as`."""
    try:
        with path.open("xb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(shown_as)) from None


@contextmanager
def _written_aside(path: Path, content: Content) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{secrets.token_hex(4)}{UNFINISHED_SUFFIX}")
    try:
        write_new(unfinished, content, shown_as=path)
        yield unfinished
    finally:
        unfinished.unlink(missing_ok=True)


def rename(unfinished: Path, path: Path) -> None:
    # On Windows a virus scanner or an indexer may hold a new file for a moment.
    for _ in range(10 if os.name == "nt" else 0):
        with suppress(PermissionError):
            unfinished.replace(path)
            return
        time.sleep(0.1)
    unfinished.replace(path)


def write_atomically(path: Path, content: Content) -> None:
    with _written_aside(path, content) as unfinished:
        rename(unfinished, path)


def write_beside(path: Path, content: Content) -> Path:
    """Write to `path`, or under the next free name if another content is there already."""
    with _written_aside(path, content) as unfinished:
        for candidate in _numbered(path):
            if not candidate.exists():
                rename(unfinished, candidate)
                break
            with suppress(PermissionError):  # it is open in another program
                if filecmp.cmp(candidate, unfinished, shallow=False):
                    break
    return candidate


def new_folder(path: Path) -> Path:
    """Create `path`, or the first of path-2, path-3 … that does not exist."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for candidate in _numbered(path):
        try:
            candidate.mkdir()
            break
        except FileExistsError:
            continue
    return candidate


def replace_if_extended(earlier: Path, later: Path) -> Path:
    """Let `later` replace a table all of whose lines it has, and return its path."""

    def hashes(path: Path) -> np.ndarray:
        with path.open("rb") as lines:
            return np.fromiter(map(hash, lines), dtype=np.int64)

    if later != earlier and earlier.is_file():
        try:
            if np.isin(hashes(earlier), hashes(later)).all():
                return later.replace(earlier)
        except PermissionError:
            warnings.warn(
                f"{earlier} is open in another program, so the whole table is in {later.name}.",
                stacklevel=1,
            )
    return later


def _numbered(path: Path) -> Iterable[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def check_is_folder(folder: Path) -> None:
    _nearest_folder(folder)


def check_is_writable(folder: Path) -> None:
    existing = _nearest_folder(folder)
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {existing}: {error.strerror}. Choose another folder."
        ) from None


def _nearest_folder(folder: Path) -> Path:
    existing = next((path for path in (folder, *folder.absolute().parents) if path.exists()), None)
    if existing is None:
        raise InputError(f"The drive of {folder} does not exist. Choose another folder.")
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another folder.")
    return existing


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A CSV file in which a spreadsheet finds no formula."""
    return b"".join(csv_pieces(table))


def csv_pieces(table: pd.DataFrame) -> Iterator[bytes]:
    starts = range(0, max(len(table), 1), _ROWS_A_PIECE)
    for first in progress_bar(starts, desc="Writing the table", delay=3, leave=False):
        piece = table.iloc[first : first + _ROWS_A_PIECE].copy()
        for name in [name for name in piece if piece[name].dtype.kind == "O"]:
            piece[name] = piece[name].map(_defuse)
        piece = piece.rename(columns=_defuse)
        yield piece.to_csv(index=False, header=not first, lineterminator="\n").encode()


def _defuse(cell: Any) -> Any:
    """A text that looks defused already gets a further mark, so that it comes back as it was."""
    is_formula = isinstance(cell, str) and cell.lstrip("'").startswith(tuple("=+-@\t\r"))
    return "'" + cell if is_formula else cell


def read_own_csv(path: Path | io.BytesIO, text_columns: Iterable[str] = ()) -> pd.DataFrame:
    """What `csv_bytes` wrote. The `text_columns` stay text, whatever they look like."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text_columns, str),
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
        **_EXACT_FLOATS,
    )
    for name in [name for name in table if table[name].dtype.kind == "O"]:
        table[name] = table[name].map(_restore)
    return table.rename(columns=_restore)


def _restore(cell: Any) -> Any:
    is_defused = isinstance(cell, str) and cell[:1] == "'" and _defuse(cell[1:]) == cell
    return cell[1:] if is_defused else cell
