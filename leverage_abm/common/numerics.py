"""Elementary functions that the equations call.

They give infinity or NaN where `math` raises, since a run that overflows is a result. They take
complex numbers, which is how the analysis differentiates a step. The compiled engine swaps in
versions of its own.
"""

import cmath
import math
from typing import Any


def log(x: Any) -> Any:
    if isinstance(x, complex):
        return cmath.log(x)
    if x > 0:
        return math.log(x)
    return -math.inf if x == 0 else math.nan


def exp(x: float) -> float:
    try:
        return math.exp(x)
    except OverflowError:
        return math.inf


def sqrt(x: Any) -> Any:
    if isinstance(x, complex):
        return cmath.sqrt(x)
    return math.sqrt(x) if x >= 0 else math.nan


def power(base: Any, exponent: float) -> Any:
    try:
        return base**exponent
    except (OverflowError, ZeroDivisionError):
        return math.inf


def clip(x: Any, lowest: float, highest: float) -> Any:
    if x.real < lowest:
        return lowest
    return highest if x.real > highest else x
