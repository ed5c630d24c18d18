"""Warnings about a user's input, which a running study also keeps as notes for its report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_kept: ContextVar[list[str] | None] = ContextVar("cautions", default=None)


class InputWarning(UserWarning):
    """A doubt about an input. A result that uses the input has it among its notes."""


def caution(text: str) -> None:
    """Warn now, and add a note to the result of the study that is running, if one is."""
    if (kept := _kept.get()) is not None:
        kept.append(text)
    warnings.warn(text, InputWarning, stacklevel=2)


@contextmanager
def keeping_cautions() -> Iterator[list[str]]:
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)
