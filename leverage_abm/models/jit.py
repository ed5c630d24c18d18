"""Compiling the few small functions in which an agent model spends its time."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def jit(function: Function) -> Function:
    """Compile a function of arrays on its first call, and keep it on disk.

    The cache notices only edits to the function's own file. So it calls nothing in another.
    """
    try:
        return numba.njit(cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(error_model="numpy")(function)
