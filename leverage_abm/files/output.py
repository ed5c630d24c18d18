"""Writing files so that none is half written, and none is replaced unasked."""

import os
import secrets
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.errors import InputError

UNFINISHED_SUFFIX = ".unfinished"


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{secrets.token_hex(4)}{UNFINISHED_SUFFIX}")
    try:
        with unfinished.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        unfinished.unlink(missing_ok=True)


def write_beside(path: Path, content: bytes) -> Path:
    """Write to `path`, or under the next free name if another content is there already."""
    for candidate in _numbered(path):
        if not candidate.exists():
            write_atomically(candidate, content)
            break
        if candidate.is_file() and candidate.read_bytes() == content:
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


def _numbered(path: Path) -> Iterable[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def check_unused(folder: Path, names: Iterable[str], remedy: str) -> None:
    """Refuse a folder that holds any of these files."""
    check_is_folder(folder)
    for name in names:
        if (folder / name).exists():
            raise InputError(
                f"{folder} already holds {name}. Choose another folder, or pass {remedy}."
            )


def check_is_folder(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, not a folder. Choose another folder.")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """A CSV file in which a spreadsheet finds no formula."""

    def defuse(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" + cell if is_formula else cell

    text = {name: table[name].map(defuse) for name in table if table[name].dtype.kind == "O"}
    safe = table.assign(**text).rename(columns=defuse)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def plain(value: Any) -> Any:
    """`value` as JSON can hold it. A class becomes its name."""
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
