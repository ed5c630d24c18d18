"""Keep the user's way of starting processes, which importing Mesa changes."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_start_method(if_chosen: bool = False) -> Iterator[None]:
    """Undo Mesa's change to how the user's own processes start, or only `if_chosen` by them."""
    before = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        if before or not if_chosen:
            multiprocessing.set_start_method(before, force=True)
