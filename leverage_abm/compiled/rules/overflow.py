"""Arithmetic on whole numbers that raises where it overflows. Numba's wraps at 2⁶³ in silence."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic


def _raising(work_out: Callable[[Any, Any, Any], tuple[Any, Any]]) -> Any:
    """Return an operator, from a function that builds its value and whether that overflowed."""

    @intrinsic
    def checked(typing_context: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value, overflowed = work_out(builder, *arguments)
            with builder.if_then(overflowed, likely=False):
                context.call_conv.return_user_exc(builder, OverflowError, ("a whole number",))
            return value

        return types.int64(types.int64, types.int64), build

    return checked


def _with_overflow(instruction: str) -> Any:
    def work_out(builder: Any, left: Any, right: Any) -> tuple[Any, Any]:
        pair = getattr(builder, f"{instruction}_with_overflow")(left, right)
        return builder.extract_value(pair, 0), builder.extract_value(pair, 1)

    return _raising(work_out)


def _shift(builder: Any, number: Any, places: Any) -> tuple[Any, Any]:
    is_far = builder.icmp_unsigned(">", places, places.type(63))
    places = builder.select(is_far, places.type(0), places)
    shifted = builder.shl(number, places)
    has_lost_bits = builder.icmp_signed("!=", builder.ashr(shifted, places), number)
    return shifted, builder.or_(is_far, has_lost_bits)


_CHECKED = {
    operator.add: _with_overflow("sadd"),
    operator.sub: _with_overflow("ssub"),
    operator.mul: _with_overflow("smul"),
    operator.lshift: _raising(_shift),
}


@register_pass(mutates_CFG=False, analysis_only=False)
class CheckOverflow(FunctionPass):
    """Puts the checked operators in the place of Numba's, once the types are known."""

    _name = "leverage_abm_overflow"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for operation in block.find_exprs():
                name = {"binop": "fn", "inplace_binop": "immutable_fn"}.get(operation.op)
                if name and state.calltypes[operation].args == (types.int64, types.int64):
                    plain = getattr(operation, name)
                    setattr(operation, name, _CHECKED.get(plain, plain))
        return True
