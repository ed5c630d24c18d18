"""Numba's types for a rule's two arguments: `self` on its block, and `bank` on its record."""

import operator
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, overload, register_model
from numba.np.arrayobj import populate_array
from numba.np.numpy_support import as_dtype

from leverage_abm.compiled.rules.blocks import PLACE, SHAPE, SPARE, Layout
from leverage_abm.compiled.rules.rule_records import RuleRecord
from leverage_abm.rules.rule import FIELDS

_NUMBERS = types.CPointer(types.float64)
_LARGEST_WHOLE = 2**53  # Python's have no end, and compiled ones would wrap round in silence


class BankType(types.Type):
    def __init__(self) -> None:
        super().__init__("bank")


@register_model(BankType)
class _BankModel(models.StructModel):
    def __init__(self, manager: Any, kind: BankType) -> None:
        super().__init__(manager, kind, [("record", _NUMBERS), ("width", types.intp)])


@intrinsic
def as_bank(typing_context: Any, record: Any, width: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, arguments)

    return BankType()(record, width), build


@infer_getattr
class _BankFields(AttributeTemplate):
    key = BankType

    def generic_resolve(self, kind: BankType, name: str) -> Any:
        if name not in FIELDS:
            return None
        return types.int64 if name == "step" else types.float64


@lower_getattr_generic(BankType)
def _read_bank(context: Any, builder: Any, kind: BankType, bank: Any, name: str) -> Any:
    record, width = cgutils.unpack_tuple(builder, bank, 2)
    place = builder.mul(width, width.type(RuleRecord._fields.index(name)))
    value = builder.load(builder.gep(record, [place]))
    return context.cast(builder, value, types.float64, types.int64) if name == "step" else value


class RuleType(types.Type):
    """A pointer to a block. Each compiled rule has a subclass, on which its methods are declared.

    Attributes:
        constants: the layout's, and those of the rule's class.
        too_narrow: it gets the type of each value that a field would have cut short.
    """

    layout: Layout
    constants: Mapping[str, Any]
    too_narrow: dict[str, str]

    def __init__(self, may_change: bool) -> None:
        self.may_change = may_change
        super().__init__(f"{type(self).__name__}{'' if may_change else ', readonly'}")

    def type_of(self, name: str) -> Any:
        if field := dict(self.layout.fields).get(name):
            number = numba.from_dtype(np.dtype(field.dtype))
            if field.dimensions:
                return types.Array(number, field.dimensions, "C", readonly=not self.may_change)
            return number
        if name in self.constants:
            kind = numba.typeof(self.constants[name])
            return kind.copy(readonly=True) if isinstance(kind, types.Array) else kind
        return None


class RuleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RuleType) -> None:
        super().__init__(manager, kind, manager.lookup(_NUMBERS).get_value_type())


def opener(kind: RuleType) -> Any:
    """A compiled function that takes a block's address for a rule of this type."""

    @intrinsic
    def as_rule(typing_context: Any, block: Any) -> Any:
        return kind(block), lambda context, builder, signature, arguments: arguments[0]

    return as_rule


def _slot(context: Any, builder: Any, block: Any, slot: Any, kind: Any = types.int64) -> Any:
    slot = context.get_constant(types.intp, slot) if isinstance(slot, int) else slot
    return builder.bitcast(builder.gep(block, [slot]), context.get_data_type(kind).as_pointer())


def _stored_as(kind: Any) -> Any:
    return types.float64 if kind == types.float64 else types.int64


@infer_getattr
class _State(AttributeTemplate):
    key = RuleType

    def generic_resolve(self, kind: RuleType, name: str) -> Any:
        return kind.type_of(name)


@lower_getattr_generic(RuleType)
def _read_state(context: Any, builder: Any, rule: RuleType, block: Any, name: str) -> Any:
    kind, slot = rule.type_of(name), rule.layout.slots.get(name)
    if slot is None:
        return context.get_constant_generic(builder, kind, rule.constants[name])
    if not isinstance(kind, types.Array):
        value = builder.load(_slot(context, builder, block, slot, _stored_as(kind)))
        return context.cast(builder, value, _stored_as(kind), kind)

    place = builder.load(_slot(context, builder, block, slot + PLACE))
    shape = [
        builder.load(_slot(context, builder, block, slot + SHAPE + axis))
        for axis in range(kind.ndim)
    ]
    strides = [place.type(as_dtype(kind.dtype).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = _slot(context, builder, block, place, kind.dtype)
    populate_array(array, data, shape, strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _number_setter(name: str, is_whole: bool) -> Any:
    @intrinsic
    def set_number(typing_context: Any, rule: Any, value: Any) -> Any:
        stored = _stored_as(rule.type_of(name))

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            block, number = arguments
            builder.store(number, _slot(context, builder, block, rule.layout.slots[name], stored))
            return context.get_dummy_value()

        return types.none(rule, stored), build

    def set_whole_number(rule: Any, key: str, value: Any) -> None:
        if abs(value) > _LARGEST_WHOLE:
            raise OverflowError("the number may soon outgrow its 64 bits")
        set_number(rule, value)

    return set_whole_number if is_whole else lambda rule, key, value: set_number(rule, value)


def _array_setter(name: str) -> Any:
    @intrinsic
    def take_spare(typing_context: Any, rule: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = rule.layout.slots[name]
            slots = [_slot(context, builder, arguments[0], first + one) for one in (PLACE, SPARE)]
            for slot, value in zip(slots[::-1], list(map(builder.load, slots)), strict=True):
                builder.store(value, slot)
            return _read_state(context, builder, rule, arguments[0], name)

        return rule.type_of(name)(rule), build

    def set_array(rule: Any, key: str, value: Any) -> None:
        array = take_spare(rule)
        if array.shape != value.shape:
            raise ValueError("an array of the state must keep its shape")
        for place, number in enumerate(value.flat):
            array.flat[place] = number

    return set_array


@overload(operator.setitem, prefer_literal=True, strict=False)
def _set_state(rule: Any, key: Any, value: Any) -> Any:
    """Compile `self.x = value`, which arrives as an item so that Numba casts nothing."""
    if not (isinstance(rule, RuleType) and isinstance(key, types.StringLiteral)):
        return None
    name, value = key.literal_value, types.unliteral(value)
    field = dict(rule.layout.fields).get(name)
    if field is None or not rule.may_change:
        raise TypingError(f"self.{name} is readonly here")
    number = getattr(value, "dtype", value)
    is_number = isinstance(number, types.Integer | types.Float | types.Boolean)
    if not is_number or getattr(value, "ndim", 0) != field.dimensions:
        return None
    if field.dimensions and name not in rule.layout.replaced:
        return None
    if not np.can_cast(as_dtype(number), field.dtype, "same_kind"):
        rule.too_narrow[name] = "float64" if isinstance(number, types.Float) else "int64"
    if field.dimensions:
        return _array_setter(name)
    return _number_setter(name, field.dtype == "int64" and isinstance(number, types.Integer))
