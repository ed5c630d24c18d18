"""Named tuples kept in one flat buffer, a lane for each run.

Field i of lane j is at (offset + i)·LANES + j. LLVM vectorises a loop over the lanes only when
it knows those places at compile time: a 2-D array, or a view for each field, stays scalar.
"""

from typing import Any

from numba import typeof, types
from numba.extending import intrinsic

from leverage_abm.compiled.toolkit.vectors import Vector, like

LANES = 64
_SEVERAL = Vector(types.float64)

# What a kernel may fix at compile time: b = −0.5, which `power` knows as None, and the state of a
# regulator that is off.
FIXED_VALUES = {"cyclicality": None, "policy_offset": 0.0, "trend": 0.0}


def _addresses(
    context: Any, builder: Any, signature: Any, arguments: Any, fields: tuple[str, ...]
) -> dict[str, Any]:
    buffer, lane = arguments[:2]
    data = context.make_array(signature.args[0])(context, builder, buffer).data
    first, offset = builder.gep(data, [lane], inbounds=True), signature.args[2].literal_value
    return {
        name: builder.gep(first, [lane.type(place * LANES)], inbounds=True)
        for place, name in enumerate(fields, offset)
        if name not in signature.args[-1].literal_value.split()
    }


def _as(context: Any, builder: Any, place: Any, kind: Any) -> Any:
    return builder.bitcast(place, context.get_value_type(kind).as_pointer())


def _loader(number: Any) -> Any:
    @intrinsic(prefer_literal=True)
    def load(
        typing_context: Any, buffer: Any, lane: Any, offset: Any, record: Any, fixed: Any
    ) -> Any:
        """The `record` at a constant `offset`. Fields named in the text `fixed` are constants."""
        fields = record.instance_class._fields
        constants = {name: FIXED_VALUES[name] for name in fixed.literal_value.split()}
        kinds = [typeof(constants[name]) if name in constants else number for name in fields]
        record_type = types.BaseTuple.from_types(kinds, record.instance_class)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            places = _addresses(context, builder, signature, arguments, fields)
            values = [
                builder.load(_as(context, builder, places[name], kind), align=8)
                if name in places
                else context.get_constant_generic(builder, kind, constants[name])
                for name, kind in zip(fields, kinds, strict=True)
            ]
            return context.make_tuple(builder, record_type, values)

        return record_type(buffer, types.intp, offset, record, fixed), build

    return load


load, load_several = _loader(types.float64), _loader(_SEVERAL)


@intrinsic
def several(typing_context: Any, numbers: Any, first: Any) -> Any:
    """The numbers from `first` on, as one vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(numbers)(context, builder, arguments[0]).data
        return builder.load(
            _as(context, builder, builder.gep(data, [arguments[1]]), _SEVERAL), align=8
        )

    return _SEVERAL(numbers, types.intp), build


@intrinsic(prefer_literal=True)
def store(typing_context: Any, buffer: Any, lane: Any, offset: Any, value: Any, fixed: Any) -> Any:
    """Store all but the `fixed` fields, so that the work behind those is compiled away."""
    kind = like(value[0], types.float64)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for name, place in _addresses(context, builder, signature, arguments, value.fields).items():
            at = value.fields.index(name)
            field = context.cast(builder, builder.extract_value(arguments[3], at), value[at], kind)
            builder.store(field, _as(context, builder, place, kind), align=8)
        return context.get_dummy_value()

    return types.none(buffer, types.intp, offset, value, fixed), build


@intrinsic
def all_finite(typing_context: Any, row: Any) -> Any:
    """Whether every field is finite: an infinity or a NaN among them spoils their sum."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = builder.extract_value(arguments[0], 0)
        for field in range(1, len(row)):
            total = builder.fadd(total, builder.extract_value(arguments[0], field))
        return builder.fcmp_ordered("==", builder.fsub(total, total), total.type(0.0))

    return types.boolean(row), build


@intrinsic(prefer_literal=True)
def with_power(typing_context: Any, given: Any, value: Any, applies: Any) -> Any:
    """`given` with (value,) as its cyclicality, which `power` takes for its finished result."""
    if not applies.literal_value:
        return given(given, value, applies), lambda _, __, ___, arguments: arguments[0]
    known, at = types.UniTuple(value, 1), given.fields.index("cyclicality")
    kinds = [known if place == at else kind for place, kind in enumerate(given)]
    result = types.BaseTuple.from_types(kinds, given.instance_class)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = [builder.extract_value(arguments[0], place) for place in range(len(given))]
        fields[at] = context.make_tuple(builder, known, [arguments[1]])
        return context.make_tuple(builder, result, fields)

    return result(given, value, applies), build
