"""log, exp and powers from bit casts and polynomials, since the C library's do not vectorise.

Importing this module makes them stand in for those of `numerics` in compiled code.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

from leverage_abm import numerics

# Multiplies and adds may fuse, which they do alike in every lane. Nothing may be reordered: a
# run's result must not depend on its lane, its block or its thread.
INLINE: dict[str, Any] = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}}
inlined = register_jitable(**INLINE)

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
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), build

    return cast


_to_bits = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)


@intrinsic
def _polynomial(typing_context: Any, x: Any, coefficients: Any) -> Any:
    """Σ cₖxᵏ by Estrin's scheme, whose chain of dependent operations is short."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        multiply_add = builder.module.declare_intrinsic(
            "llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3)
        )
        x_power = arguments[0]
        terms = [builder.extract_value(arguments[1], k) for k in range(len(coefficients))]
        while len(terms) > 1:
            unpaired = terms[-1:] if len(terms) % 2 else []
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [builder.call(multiply_add, [high, x_power, low]) for low, high in pairs]
            terms += unpaired
            x_power = builder.fmul(x_power, x_power)
        return terms[0]

    return types.float64(types.float64, coefficients), build


@inlined
def log(x: float) -> float:
    """With x = 2ᵏ(1 + f) and s = f/(2 + f), log x = k·log 2 + 2·atanh s."""
    subnormal = x < _SMALLEST_NORMAL
    bits = _to_bits(x * 2.0**54 if subnormal else x) + (_ONE_BITS - _ROOT_HALF_BITS)
    biased_k = _from_bits(((bits >> _FRACTION_BITS) & 0xFFF) + _SHIFTER_BITS)
    k = biased_k - (_SHIFTER + _BIAS + 54 if subnormal else _SHIFTER + _BIAS)
    f = _from_bits((bits & _FRACTION_MASK) + _ROOT_HALF_BITS) - 1
    s = f / (2 + f)
    tail = s * s * _polynomial(s * s, _ATANH_SERIES)
    value = (k * _LN2_HIGH + f) - (s * (f - tail) - k * _LN2_LOW)
    value = value if x < math.inf else x
    return value if x > 0 else (-math.inf if x == 0 else math.nan)


@inlined
def exp(x: float) -> float:
    """With x = k·log 2 + r, exp x = 2ᵏ·exp r."""
    x = -750.0 if x < -750.0 else x
    x = 720.0 if x > 720.0 else x
    shifted = x * (1 / math.log(2)) + _SHIFTER
    k = shifted - _SHIFTER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    exp_r = 1 + (r + r * r * _polynomial(r, _EXP_SERIES))
    # 2ᵏ in two factors, so that the product overflows and underflows as it should.
    biased_twice = (_to_bits(shifted) + 2 * _BIAS) & 0xFFF
    half = biased_twice >> 1
    rest = biased_twice - half
    return exp_r * _from_bits(half << _FRACTION_BITS) * _from_bits(rest << _FRACTION_BITS)


def _general_power(base: float, exponent: float) -> float:
    value = exp(exponent * log(base))
    return 1.0 if exponent == 0 else value


def _reciprocal_root(base: float, exponent: float) -> float:
    return 1 / math.sqrt(base)


@overload(numerics.power, jit_options=INLINE, strict=False)
def _compile_power(base: Any, exponent: Any) -> Any:
    # The kernel for b = −0.5 passes None, so that the choice is made at compile time.
    return _reciprocal_root if isinstance(exponent, types.NoneType) else _general_power


overload(numerics.log, jit_options=INLINE, strict=False)(lambda x: log)
overload(numerics.exp, jit_options=INLINE, strict=False)(lambda x: exp)
inlined(numerics.clip)
