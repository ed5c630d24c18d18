"""The kernel's side of a rule: a record that shows each lane's bank, and takes the answers."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from leverage_abm.common.equations import may_ask_rule
from leverage_abm.compiled.toolkit.fast_math import inlined
from leverage_abm.compiled.toolkit.records import Number, lanes_of
from leverage_abm.compiled.toolkit.vectors import where


class RuleRecord(NamedTuple):
    # The fields of a BankView.
    step: Number
    price: Number
    last_return: Number
    risk: Number
    assets: Number
    equity: Number
    leverage: Number
    riskiness: Number
    risk_floor: Number
    cyclicality: Number
    system_leverage: Number
    # The answers. They start as the built-in ones, which stand where no rule is asked.
    perceived_risk: Number
    target_leverage: Number
    # Addresses, which a float holds exactly. The function's is 0 in a lane with no rule.
    function: Number
    block: Number
    asked: Number


_BLOCK, _ASKED = RuleRecord._fields.index("block"), RuleRecord._fields.index("asked")
# A rule's function takes its block, its lane's record, the record's width, and whether to update.
SIGNATURE = types.void(
    types.CPointer(types.float64), types.CPointer(types.float64), types.intp, types.intp
)


@intrinsic
def _call(
    typing_context: Any,
    function: Any,
    block: Any,
    record: Any,
    lane: Any,
    width: Any,
    updating: Any,
) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in SIGNATURE.args]
        shape = ir.FunctionType(ir.VoidType(), kinds)
        function, block, record, lane, width, updating = arguments
        own = [builder.inttoptr(block, kinds[0]), builder.gep(record, [lane]), width, updating]
        builder.call(builder.inttoptr(function, shape.as_pointer()), own)
        return context.get_dummy_value()

    whole = types.intp
    return types.none(whole, whole, record, whole, whole, whole), build


@inlined
def ask(record: Any, wanted: Any, updating: bool) -> None:
    """Call the rule of each lane in which it is `wanted`, and may be asked."""
    rest = record.assets + record.leverage + record.risk + record.last_return + record.riskiness
    record.asked = where(
        wanted & may_ask_rule(record.equity, record.price, rest), record.function, 0.0
    )
    numbers, width = lanes_of(record)
    for lane in range(width):
        function, block = numbers[_ASKED * width + lane], numbers[_BLOCK * width + lane]
        if function > 0:
            _call(int(function), int(block), numbers, lane, width, int(updating))
