"""log, exp and powers from bit casts and polynomials, since the C library's do not vectorise.

They take numbers or vectors. Importing this module makes them stand in for those of `numerics` in
compiled code, and lets that code call `equations`.
"""

import inspect
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

from numba import types
from numba.extending import intrinsic, overload, register_jitable

from leverage_abm.common import equations, numerics
from leverage_abm.compiled.toolkit.vectors import Vector, anywhere, call_llvm, like, where

# Multiplies and adds may fuse, which they do alike in every lane. Nothing may be reordered: a
# run's result must not depend on its lane, its block or its thread.
INLINE: dict[str, Any] = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}}
inlined = register_jitable(**INLINE)
called = register_jitable(**INLINE | {"forceinline": False})

ROOT = -0.5  # the usual cyclicality, whose power is a quick square root

_LN2_HIGH = 0.6931471803691238  # ends in zero bits, so its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10
_SMALLEST_NORMAL = 2.0**-1022
_BIAS, _FRACTION_BITS = 1023, 52
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_ONE_BITS = _BIAS << _FRACTION_BITS
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# A small integer added to this stands in the low bits of the sum. Without AVX-512 there is no
# vector instruction that converts between floats and 64-bit integers.
_SHIFTER, _SHIFTER_BITS = 1.5 * 2.0**52, 0x4338000000000000

_ATANH_SERIES = tuple(2 / (2 * k + 3) for k in range(9))
_EXP_SERIES = tuple(1 / math.factorial(k + 2) for k in range(12))


def _bit_cast(source: Any, target: Any) -> Callable[[Any], Any]:
    @intrinsic
    def cast(typing_context: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

        return like(value, target)(like(value, source)), build

    return cast


_to_bits = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)


@intrinsic
def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Σ cₖxᵏ by Estrin's scheme, whose chain of dependent operations is short."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x_power = arguments[0]
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        terms = [context.cast(builder, term, types.float64, x) for term in terms]
        while len(terms) > 1:
            unpaired = terms[-1:] if len(terms) % 2 else []
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [call_llvm(builder, "fmuladd", high, x_power, low) for low, high in pairs]
            terms += unpaired
            x_power = builder.fmul(x_power, x_power)
        return terms[0]

    return x(x, coefficients), build


@inlined
def maximum(x: Any, lowest: Any) -> Any:
    """Return the larger of two values, or NaN where `x` is NaN."""
    return where(x < lowest, lowest, x)


@inlined
def clip(x: Any, lowest: float, highest: float) -> Any:
    return where(x > highest, highest, maximum(x, lowest))


@inlined
def log_of_normal(x: Any, doublings: Any) -> Any:
    """log x, less the `doublings` that made x normal.

    With x = 2ᵏ(1 + f) and s = f/(2 + f), log x = k·log 2 + 2·atanh s.
    """
    bits = _to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    biased_k = _from_bits(((bits >> _FRACTION_BITS) & 0xFFF) + _SHIFTER_BITS)
    k = biased_k - (_SHIFTER + _BIAS + doublings)
    f = _from_bits((bits & _FRACTION_MASK) + _ROOT_HALF_BITS) - 1
    s = f / (2 + f)
    tail = s * s * _polynomial(s * s, _ATANH_SERIES)
    return (k * _LN2_HIGH + f) - (s * (f - tail) - k * _LN2_LOW)


@inlined
def is_unusual(x: Any) -> bool:
    """Whether any lane is not a positive, finite and normal number."""
    return anywhere(~((x >= _SMALLEST_NORMAL) & (x < math.inf)))


@inlined
def log(x: Any) -> Any:
    if not is_unusual(x):
        return log_of_normal(x, 0.0)  # as below, with a third less work

    subnormal = x < _SMALLEST_NORMAL
    value = log_of_normal(where(subnormal, x * 2.0**54, x), where(subnormal, 54.0, 0.0))
    value = where(x < math.inf, value, x)
    return where(x > 0, value, where(x == 0, -math.inf, math.nan))


@inlined
def exp(x: Any) -> Any:
    """Return exp x as 2ᵏ·exp r, where x = k·log 2 + r."""
    x = clip(x, -750.0, 720.0)
    shifted = x * (1 / math.log(2)) + _SHIFTER
    k = shifted - _SHIFTER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    exp_r = 1 + (r + r * r * _polynomial(r, _EXP_SERIES))
    # 2ᵏ in two factors, so that the product overflows and underflows as it should.
    biased_twice = (_to_bits(shifted) + 2 * _BIAS) & 0xFFF
    half = biased_twice >> 1
    rest = biased_twice - half
    return exp_r * _from_bits(half << _FRACTION_BITS) * _from_bits(rest << _FRACTION_BITS)


@inlined
def power_of_log(log_base: Any, exponent: Any) -> Any:
    return where(exponent == 0, 1.0, exp(exponent * log_base))


@inlined
def _general_power(base: Any, exponent: Any) -> Any:
    return power_of_log(log(base), exponent)


@inlined
def power_at_root(base: Any) -> Any:
    return 1 / math.sqrt(base)


def _power_of_one(base: Any, exponent: Any) -> Any:
    return power_at_root(base) if exponent == ROOT else _general_power(base, exponent)


@inlined
def power_given_log(base: Any, log_base: Any, exponent: Any) -> Any:
    """Return a power of a vector. No lane's result depends on what the others hold."""
    value, at_root = power_of_log(log_base, exponent), exponent == ROOT
    return where(at_root, power_at_root(base), value) if anywhere(at_root) else value


def _power_by_lane(base: Any, exponent: Any) -> Any:
    if anywhere(~(exponent == ROOT)):
        return power_given_log(base, log(base), exponent)
    return power_at_root(base)


@overload(numerics.power, jit_options=INLINE, strict=False)
def _compile_power(base: Any, exponent: Any) -> Any:
    return _power_by_lane if isinstance(exponent, Vector) else _power_of_one


def inline_functions_of(module: ModuleType) -> None:
    for function in vars(module).values():
        if inspect.isfunction(function) and function.__module__ == module.__name__:
            inlined(function)


overload(numerics.log, jit_options=INLINE, strict=False)(lambda x: log)
overload(numerics.exp, jit_options=INLINE, strict=False)(lambda x: exp)
overload(numerics.sqrt, jit_options=INLINE, strict=False)(lambda x: lambda x: math.sqrt(x))
overload(numerics.clip, jit_options=INLINE, strict=False)(lambda x, lowest, highest: clip)
inline_functions_of(equations)
