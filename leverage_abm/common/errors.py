"""Errors whose message is meant for the user, and which the command prints without a traceback."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A parameter, file or folder that cannot be used. The message names the cause and the fix."""


class BankArrayError(InputError):
    """A mistake in a user's BankArray. It speaks for many runs at once, so it ends a sweep."""


class RowsWarning(UserWarning):
    """Something to know about some rows of a sweep's table. A study deals with those itself."""


class SweepError(RuntimeError):
    """A sweep could not go on. The blocks that it stored are safe."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put `place`, such as a file or one bank's entry, in front of an InputError's message."""
    try:
        yield
    except InputError as error:
        if hasattr(error, "asked"):  # questions, which name their own tables
            raise
        raise InputError(f"{place}: {error}") from None


def describe_os_error(error: OSError) -> str:
    place = f" ({error.filename})" if error.filename else ""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space." if full else "Check the path and its permissions."
    return f"{error.strerror or error}{place}. {remedy}"
