"""Holding BLAS to one thread. It rounds differently on more, and chaos would magnify that."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
_counts: list[list[int]] = []  # for each run under way, each library's threads before the first


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: list[int]) -> None:
    for library, count in zip(_libraries(), counts, strict=True):
        # From 3.8 on, the public method ignores every Python thread but the first to call it.
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS until the last of any runs in other threads ends, since the limit is shared."""
    with _LOCK:
        _counts.append(_counts[0] if _counts else [one.num_threads for one in _libraries()])
        _set_threads([1] * len(_libraries()))
    try:
        yield
    finally:
        with _LOCK:
            before = _counts.pop()
            if not _counts:
                _set_threads(before)
