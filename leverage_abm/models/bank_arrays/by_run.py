"""Arrays with a row for each run, which refuse a user's sum or mean over all of their cells."""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError

KEEP_APART = (
    "A row is a run and a column a bank. For a value by run give axis=1, with keepdims=True to use "
    "it for each bank. To pick a bank write [:, k]."
)
_LIBRARIES = ("leverage_abm", "numpy", "scipy", "pandas", "numba")
_METHODS = ("sum", "mean", "max", "min", "std", "var", "prod", "argmax", "argmin", "cumsum")
# With the place of the argument `axis`.
_FUNCTIONS = dict.fromkeys(
    (*_METHODS, "amax", "amin", "median", "average", "ptp", "count_nonzero"), 1
)
_FUNCTIONS |= dict.fromkeys(("quantile", "percentile", "norm"), 2)


def is_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES


def _refuse(name: str) -> None:
    if is_users(sys._getframe(2)):  # a library's own checks of its input do no harm
        raise InputError(f"{name} with no axis would mix all runs. {KEEP_APART}")


class ByRun(np.ndarray):
    """What follows from such an array is one too, but for a single run's row."""

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        place = _FUNCTIONS.get(function.__name__.removeprefix("nan"))
        if place and kwargs.get("axis", args[place] if len(args) > place else None) is None:
            _refuse(f"np.{function.__name__}")
        result = super().__array_function__(function, types, args, kwargs)
        return result.view(ByRun) if function is np.where and len(args) > 1 else result

    def __getitem__(self, place: Any) -> Any:
        first = place[0] if type(place) is tuple and place else place
        is_one_run = isinstance(first, int | np.integer)
        return self.view(np.ndarray)[place] if is_one_run else super().__getitem__(place)


def _with_axis(name: str) -> Callable[..., Any]:
    method = getattr(np.ndarray, name)

    def checked(self: ByRun, axis: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if axis is None:
            _refuse(f"{name}()")
        return method(self, axis, *arguments, **keywords)

    return checked


for _name in _METHODS:
    setattr(ByRun, _name, _with_axis(_name))
