"""Records of vectors in a NumPy buffer, whose fields have names in compiled code and in Python.

A NamedTuple declares the layout. In compiled code `bank.cash += x` and `bank.shares[i] = y` then
write to the buffer, and in Python `views` gives an array for each field.
"""

import math
import operator
from functools import cache
from typing import Annotated, Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from leverage_abm.compiled.toolkit.vectors import NARROW, WIDTH, Vector

Number = Annotated[Any, "one vector"]
ByStock = Annotated[Any, "a vector for each stock"]
Rest = Annotated[Any, "all the vectors that are left"]


@cache
def _kinds(layout: Any) -> dict[str, Any]:
    """A field that is declared as a plain float is a Number."""
    return {n: Number if kind is float else kind for n, kind in layout.__annotations__.items()}


@cache
def _place(layout: Any, field: str) -> tuple[int, int]:
    """How many single vectors, and how many lists by stock, stand before the field."""
    before = list(_kinds(layout).values())[: layout._fields.index(field)]
    return before.count(Number), before.count(ByStock)


def aligned_zeros(*shape: int) -> np.ndarray:
    """A buffer that starts on a cache line, as a vector must."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[start : start + size].reshape(shape)


def record_size(layout: Any, n_stocks: int = 0, rest: int = 0) -> int:
    kinds = list(_kinds(layout).values())
    return kinds.count(Number) + kinds.count(ByStock) * n_stocks + rest


def views(layout: Any, buffer: np.ndarray, n_stocks: int = 0) -> Any:
    """The fields of a buffer whose last two axes are a record's vectors and their lanes."""
    fields = []
    for name, kind in _kinds(layout).items():
        numbers, lists = _place(layout, name)
        start = numbers + lists * n_stocks
        stop = start + n_stocks if kind == ByStock else None
        fields.append(buffer[..., start if kind == Number else slice(start, stop), :])
    return layout(*fields)


class _Records(types.Type):
    """A run of records. Its attributes are the fields of the first, and `n_stocks`."""

    def __init__(self, layout: Any, width: int) -> None:
        self.layout, self.vector = layout, Vector(types.float64, width)
        self.pointer = types.CPointer(self.vector)
        super().__init__(f"records of {layout.__module__}.{layout.__name__}, {width} wide")


@register_model(_Records)
class _RecordsModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Records) -> None:
        counts = [(name, types.intp) for name in ("n_stocks", "size", "count")]
        super().__init__(manager, kind, [("first", kind.pointer), *counts])


def _opener(width: int) -> Any:
    @intrinsic
    def records(typing_context: Any, layout: Any, buffer: Any, n_stocks: Any) -> Any:
        """The records in an aligned buffer of the shape (count, size, width)."""
        kind = _Records(layout.instance_class, width)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(buffer)(context, builder, arguments[1])
            made = cgutils.create_struct_proxy(kind)(context, builder)
            made.first = builder.bitcast(array.data, context.get_value_type(kind.pointer))
            made.count, made.size, _ = cgutils.unpack_tuple(builder, array.shape)
            made.n_stocks = arguments[2]
            return made._getvalue()

        return kind(layout, buffer, types.intp), build

    return records


records, narrow_records = _opener(WIDTH), _opener(NARROW)


@intrinsic
def as_vectors(typing_context: Any, buffer: Any) -> Any:
    """An aligned buffer, as a flat list of vectors."""
    pointer = types.CPointer(Vector(types.float64))

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(pointer))

    return pointer(buffer), build


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Records

    def generic_resolve(self, kind: _Records, name: str) -> Any:
        if name not in kind.layout._fields:
            return types.intp if name == "n_stocks" else None
        return kind.vector if _kinds(kind.layout)[name] == Number else kind.pointer


def _address(context: Any, builder: Any, kind: _Records, value: Any, name: str) -> Any:
    record = cgutils.create_struct_proxy(kind)(context, builder, value)
    numbers, lists = map(record.n_stocks.type, _place(kind.layout, name))
    return builder.gep(record.first, [builder.add(numbers, builder.mul(lists, record.n_stocks))])


@lower_getattr_generic(_Records)
def _read_field(context: Any, builder: Any, kind: _Records, value: Any, name: str) -> Any:
    if name == "n_stocks":
        return cgutils.create_struct_proxy(kind)(context, builder, value).n_stocks
    address = _address(context, builder, kind, value, name)
    return builder.load(address) if _kinds(kind.layout)[name] == Number else address


@lower_setattr_generic(_Records)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    address = _address(context, builder, signature.args[0], arguments[0], name)
    vector = signature.args[0].vector
    builder.store(context.cast(builder, arguments[1], signature.args[1], vector), address)


@intrinsic
def lanes_of(typing_context: Any, record: Any) -> Any:
    """The record as plain numbers, and its width. Field i of lane j is number i·width + j."""
    kind = types.Tuple([types.CPointer(types.float64), types.intp])

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = cgutils.create_struct_proxy(record)(context, builder, arguments[0]).first
        numbers = builder.bitcast(first, context.get_value_type(kind[0]))
        width = context.get_constant(types.intp, record.vector.width)
        return context.make_tuple(builder, kind, [numbers, width])

    return kind(record), build


@intrinsic
def store(typing_context: Any, record: Any, values: Any) -> Any:
    """Write each field of a named tuple to the record's field of that name."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for place, name in enumerate(values.fields):
            value = builder.extract_value(arguments[1], place)
            address = _address(context, builder, record, arguments[0], name)
            builder.store(context.cast(builder, value, values[place], record.vector), address)
        return context.get_dummy_value()

    return types.none(record, values), build


@intrinsic
def all_finite(typing_context: Any, record: Any) -> Any:
    """Return whether all fields are finite, in each lane. A bad one spoils their sum."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *others = (
            builder.load(_address(context, builder, record, arguments[0], name))
            for name in record.layout._fields
        )
        for value in others:
            total = builder.fadd(total, value)
        return builder.fcmp_ordered("==", builder.fsub(total, total), total.type(None))

    return Vector(types.boolean, record.vector.width)(record), build


type_callable(len)(lambda _: lambda kind: types.intp if isinstance(kind, _Records) else None)
type_callable(operator.getitem)(
    lambda _: lambda kind, index: kind if isinstance(kind, _Records) else None
)


@lower_builtin(len, _Records)
def _count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).count


@lower_builtin(operator.getitem, _Records, types.Integer)
def _record_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    record = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
    kinds, size = list(_kinds(signature.args[0].layout).values()), record.size
    if kinds.count(Number) == len(kinds):
        size = size.type(len(kinds))  # a constant spares the loop a register
    record.first = builder.gep(record.first, [builder.mul(arguments[1], size)])
    return record._getvalue()
