"""Errors whose message is meant for the user, and which the command prints without a traceback."""

import errno


class InputError(ValueError):
    """A parameter, file or folder that cannot be used. The message names the cause and the fix."""


class SweepError(RuntimeError):
    """A sweep could not go on. The blocks that it stored are safe."""


def describe_os_error(error: OSError) -> str:
    place = f" ({error.filename})" if error.filename else ""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space." if full else "Check the path and its permissions."
    return f"{error.strerror or error}{place}. {remedy}"
