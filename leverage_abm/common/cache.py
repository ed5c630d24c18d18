"""The user's cache of results that take long to work out, and never change."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from leverage_abm.common.installation import installation

_MOST_ENTRIES = 2_000  # of a few kilobytes each


def cache_folder() -> Path:
    return Path(os.environ.get("LEVERAGE_ABM_CACHE") or platformdirs.user_cache_dir("leverage-abm"))


def cached(key: Any, work_out: Callable[[], Any]) -> Any:
    """Return the plain value that `work_out` gives, from the cache if it is there and sound.

    `key` must hold all that the value depends on, but for this package, its libraries and the
    processor. A cache that cannot be written to only costs time.
    """
    if (value := stored(key)) is not None:
        return value
    text = json.dumps(work_out(), default=lambda number: number.item())
    path = _path_of(key)
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{_digest(path.name + text)}\n{text}", encoding="utf-8")
        entries = sorted(path.parent.glob("*.rows"), key=os.path.getmtime)
        for oldest in entries[:-_MOST_ENTRIES]:
            oldest.unlink()
    return json.loads(text)


def stored(key: Any) -> Any:
    """Return the cached value, or None if it is missing, damaged or half written."""
    path = _path_of(key)
    with suppress(OSError, ValueError):
        checksum, text = path.read_text(encoding="utf-8").split("\n", 1)
        if checksum == _digest(path.name + text):
            return json.loads(text)
    return None


def _path_of(key: Any) -> Path:
    target = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_CPU")}
    return cache_folder() / f"{_digest(repr((key, _source_digest(), installation(), target)))}.rows"


@cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]
