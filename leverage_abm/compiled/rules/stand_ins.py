"""What a rule's compiled form calls where Numba's own would differ from Python's, or is missing.

An operator has no name to replace. So `translation` puts its operands into tuples of one, on which
Numba has no such operator, and an overload here takes them out again. A power arrives as
`(a,) @ (b,)`, since Numba takes any ** that gives an array for its own.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import overload, overload_method, register_jitable

# As in Python, a wrong index and a division by 0 raise.
OPTIONS: dict[str, Any] = {"boundscheck": True, "error_model": "python", "forceinline": True}


def _raising(function: Callable[[float], float]) -> Any:
    """Numba's form of the function gives NaN or infinity, where Python's raises."""

    @register_jitable(**OPTIONS)
    def checked(x: float) -> float:
        value = function(x)
        if math.isfinite(x) and not math.isfinite(value):
            raise ValueError("math domain or range error")
        return value

    return checked


def _is_wrapped(kind: Any) -> bool:
    return isinstance(kind, types.BaseTuple) and len(kind) == 1


@register_jitable(**OPTIONS)
def power(base: Any, exponent: Any) -> Any:
    return operator.matmul((base,), (exponent,))


@overload(operator.matmul, jit_options=OPTIONS, strict=False)
def _compile_power(base: Any, exponent: Any) -> Any:
    """Compile ** in floats. With whole numbers, Numba's 2 ** -1 and 2 ** 64 are both 0."""
    if not (_is_wrapped(base) and _is_wrapped(exponent)):
        return None
    if isinstance(base[0], types.Array) or isinstance(exponent[0], types.Array):
        return lambda base, exponent: base[0] ** exponent[0]

    def checked(base: Any, exponent: Any) -> float:
        value = math.pow(float(base[0]), float(exponent[0]))
        if not math.isfinite(value) and math.isfinite(base[0]) and math.isfinite(exponent[0]):
            raise ValueError("the power has no value")
        return value

    return checked


@overload(operator.imatmul, jit_options=OPTIONS, strict=False)
def _compile_power_in_place(base: Any, exponent: Any) -> Any:
    if not (_is_wrapped(base) and _is_wrapped(exponent)):
        return None
    if isinstance(base[0], types.Array):
        return lambda base, exponent: np.power(base[0], exponent[0], base[0])
    return lambda base, exponent: base @ exponent


@overload(operator.setitem, jit_options=OPTIONS, strict=False)
def _compile_store(array: Any, place: Any, value: Any) -> Any:
    """Numba would cut the fraction off a number that is put into an array of integers."""
    if not _is_wrapped(array):
        return None
    kinds = getattr(array[0], "dtype", None), getattr(value, "dtype", value)
    may_be_cut = isinstance(kinds[0], types.Integer) and isinstance(kinds[1], types.Float)
    is_shift = isinstance(place, types.SliceType) and all(
        isinstance(one, types.Array) and one.ndim == 1 for one in (array[0], value)
    )

    def store(array: Any, place: Any, value: Any) -> None:
        array[0][place] = value

    def checked(array: Any, place: Any, value: Any) -> None:
        for number in np.asarray(value).flat:
            if number % 1 != 0:
                raise ValueError("an array of whole numbers cannot hold a fraction")
        array[0][place] = value

    def shift(array: Any, place: Any, value: Any) -> None:
        """Do window[1:] = window[:-1], which would take Numba five seconds to compile."""
        part, numbers = array[0][place], value.copy()
        if len(numbers) != len(part) and len(numbers) != 1:
            raise ValueError("the slice and the array differ in length")
        for at in range(len(part)):
            part[at] = numbers[min(at, len(numbers) - 1)]

    if may_be_cut:
        return checked
    return shift if is_shift else store


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    return np.clip(a, a_min, a_max)


@overload(_clip, jit_options=OPTIONS, strict=False)
def _compile_clip(a: Any, a_min: Any, a_max: Any) -> Any:
    """Numba clips only arrays."""
    if all(isinstance(one, types.Number) for one in (a, a_min, a_max)):
        return lambda a, a_min, a_max: min(max(a, a_min), a_max)
    return lambda a, a_min, a_max: np.clip(a, a_min, a_max)


def variance(a: Any, axis: Any = None, ddof: Any = 0) -> Any:
    return np.var(a, axis, ddof=ddof)


def deviation(a: Any, axis: Any = None, ddof: Any = 0) -> Any:
    return np.std(a, axis, ddof=ddof)


# An array's methods cannot be replaced, so where a rule gives a ddof they get these names.
WITH_DDOF = {"var": "var_with_ddof", "std": "std_with_ddof"}


@overload(variance, jit_options=OPTIONS)
@overload_method(types.Array, WITH_DDOF["var"], jit_options=OPTIONS)
def _compile_variance(a, axis=None, ddof=0):  # type: ignore[no-untyped-def]
    """Numba's takes no ddof, and neither takes an axis."""

    def whole(a, axis=None, ddof=0):  # type: ignore[no-untyped-def]
        return np.var(a) * a.size / (a.size - ddof) if a.size > ddof else math.nan

    return whole if cgutils.is_nonelike(axis) else None


@overload(deviation, jit_options=OPTIONS)
@overload_method(types.Array, WITH_DDOF["std"], jit_options=OPTIONS)
def _compile_deviation(a, axis=None, ddof=0):  # type: ignore[no-untyped-def]
    return lambda a, axis=None, ddof=0: np.sqrt(variance(a, axis, ddof))


@register_jitable(**OPTIONS)
def median(a: Any) -> Any:
    """Numba's sorts a NaN in among the numbers."""
    for number in a.flat:
        if math.isnan(number):
            return math.nan
    return np.median(a)


@overload(operator.matmul, jit_options=OPTIONS, strict=False)
def _compile_copy(value: Any, nothing: Any) -> Any:
    """a += b arrives as a += (b,) @ (). Where they overlap, Numba reads what it has written."""
    if not (_is_wrapped(value) and nothing == types.Tuple(())):
        return None
    if isinstance(value[0], types.Array):
        return lambda value, nothing: value[0].copy()
    return lambda value, nothing: value[0]


@overload(float, jit_options=OPTIONS, strict=False)
def _compile_float(flag: Any) -> Any:
    return (lambda flag: 1.0 if flag else 0.0) if isinstance(flag, types.Boolean) else None


def _whole(function: Callable[[Any], int]) -> Any:
    """Numba makes some whole number of NaN and of infinity, where Python raises."""

    @register_jitable(**OPTIONS)
    def checked(x: Any) -> int:
        if not abs(x * 1.0) < 2.0**63:
            raise ValueError("no whole number is that large")
        return function(x)

    return checked


_nearest_whole = _whole(round)


def rounded(number: Any, ndigits: Any = None) -> Any:
    return round(number, ndigits)


@overload(rounded, jit_options=OPTIONS, strict=False)
def _compile_round(number: Any, ndigits: Any = None) -> Any:
    def to_digits(number: Any, ndigits: Any = None) -> float:
        """2.675 is a little less than it looks. Python sees that, and Numba sees a tie."""
        if number * 10.0**ndigits % 1 == 0.5 and number * 2.0 ** (ndigits + 1) % 1 != 0:
            raise ValueError("the two forms may round this differently")
        return round(number, ndigits)

    if cgutils.is_nonelike(ndigits):
        return lambda number, ndigits=None: _nearest_whole(number)
    return to_digits


_MAY_RAISE = (
    *(math.log, math.log2, math.log10, math.log1p, math.sqrt, math.exp, math.expm1),
    *(math.acos, math.asin, math.acosh, math.atanh, math.cosh, math.sinh, math.gamma, math.lgamma),
)
STAND_INS: dict[Any, Any] = {function: _raising(function) for function in _MAY_RAISE}
STAND_INS |= {
    math.pow: power,
    np.clip: _clip,
    np.var: variance,
    np.std: deviation,
    np.median: median,
}
STAND_INS |= {function: _whole(function) for function in (math.floor, math.ceil, math.trunc)}
BUILT_INS = {"pow": power, "int": _whole(int), "round": rounded}
