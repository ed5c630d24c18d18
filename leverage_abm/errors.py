"""Errors whose message is meant for the user, and which the command prints without a traceback."""


class InputError(ValueError):
    """A parameter, file or folder that cannot be used. The message names the cause and the fix."""


class SweepError(RuntimeError):
    """A sweep could not go on. The blocks that it stored are safe."""
