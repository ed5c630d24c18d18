"""A Numba type for several numbers side by side, on which arithmetic acts lane by lane.

Code written for one number, such as `equations`, then compiles to the processor's vector
instructions as it stands. Only a choice differs: it is `where(condition, a, b)`, and not `if`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

WIDTH = 8
# A map's step holds so many values at once that it is faster in vectors of one register.
_FEATURES = config.CPU_FEATURES  # None, unless NUMBA_CPU_FEATURES names another processor's
NARROW = 8 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
_INDEX = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, element: Any, width: int = WIDTH) -> None:
        self.element, self.width = element, width
        super().__init__(f"{width} x {element}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number | types.Boolean) else None


def like(kind: Any, element: Any) -> Any:
    """The type with the shape of `kind`, and this element."""
    return Vector(element, kind.width) if isinstance(kind, Vector) else element


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def _shuffled(builder: Any, vector: Any, places: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(places)), places)
    return builder.shuffle_vector(vector, vector, order)


@lower_cast(types.Number, Vector)
def _to_every_lane(context: Any, builder: Any, source: Any, target: Vector, value: Any) -> Any:
    value = context.cast(builder, value, source, target.element)
    vector = builder.insert_element(context.get_value_type(target)(None), value, _INDEX(0))
    return _shuffled(builder, vector, [0] * target.width)


def call_llvm(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of LLVM's functions of floats, on numbers or on vectors."""
    kind = arguments[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    shape = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def _define(function: Any, build: Callable[..., Any], result: Any = None) -> None:
    """A function of two operands, of which one may be a plain number."""

    @type_callable(function)
    def typing(context: Any) -> Any:
        def result_type(left: Any, right: Any) -> Any:
            vector = left if isinstance(left, Vector) else right
            return like(vector, result or vector.element) if isinstance(vector, Vector) else None

        return result_type

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(kind for kind in signature.args if isinstance(kind, Vector))
        pairs = zip(arguments, signature.args, strict=True)
        operands = [context.cast(builder, value, kind, vector) for value, kind in pairs]
        return build(builder, vector.element == types.float64, *operands)

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _define_unary(function: Any, build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x: x if isinstance(x, Vector) else None)
    lower_builtin(function, Vector)(lambda _, builder, __, arguments: build(builder, *arguments))


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, is_float, a, b: getattr(builder, f"f{name}" if is_float else name)(
            a, b
        )

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, is_float, a, b: builder.fcmp_ordered(sign, a, b)

    instructions = {"add": "add", "sub": "sub", "mul": "mul", "truediv": "div"}
    instructions |= {"and": "and_", "or": "or_", "lshift": "shl", "rshift": "ashr"}
    for name, instruction in instructions.items():
        for form in (f"__{name}__", f"__i{name}__"):
            _define(getattr(operator, form), arithmetic(instruction))
    for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
        _define(getattr(operator, name), comparison(sign), types.boolean)
    _define_unary(operator.neg, lambda builder, x: builder.fneg(x))
    _define_unary(operator.invert, lambda builder, x: builder.xor(x, x.type([1] * x.type.count)))
    _define_unary(math.sqrt, lambda builder, x: call_llvm(builder, "sqrt", x))
    _define_unary(abs, lambda builder, x: call_llvm(builder, "fabs", x))


_define_operators()


@intrinsic
def where(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    kind = like(condition, types.float64)
    return kind(condition, kind, kind), lambda _, builder, __, values: builder.select(*values)


@intrinsic
def anywhere(typing_context: Any, condition: Any) -> Any:
    """Whether the condition holds in any lane, or for a plain number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not isinstance(condition, Vector):
            return arguments[0]
        bits = builder.bitcast(arguments[0], ir.IntType(condition.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(condition), build


@intrinsic
def sum_of_lanes(typing_context: Any, vector: Any) -> Any:
    """The sum, in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, distance = arguments[0], WIDTH
        while distance := distance // 2:
            partners = [lane ^ distance for lane in range(WIDTH)]
            total = builder.fadd(total, _shuffled(builder, total, partners))
        return total

    return Vector(types.float64)(Vector(types.float64)), build


@intrinsic
def in_lane(typing_context: Any, vector: Any, lane: Any) -> Any:
    return types.float64(vector, types.intp), lambda _, b, __, values: b.extract_element(*values)


@intrinsic
def gather(typing_context: Any, numbers: Any, places: Any, offset: Any) -> Any:
    """Return `numbers[places[lane] + offset]` in each lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(numbers)(context, builder, arguments[0]).data
        starts = context.make_array(places)(context, builder, arguments[1]).data
        source, vector = builder.gep(source, [arguments[2]]), context.get_value_type(kind)(None)
        for lane in map(_INDEX, range(WIDTH)):
            address = builder.gep(source, [builder.load(builder.gep(starts, [lane]))])
            vector = builder.insert_element(vector, builder.load(address), lane)
        return vector

    kind = Vector(types.float64)
    return kind(numbers, places, types.intp), build


@intrinsic
def side_by_side(typing_context: Any, numbers: Any, first: Any) -> Any:
    """Return `numbers[first + lane]` in each lane of a narrow vector."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(numbers)(context, builder, arguments[0]).data
        pointer = context.get_value_type(kind).as_pointer()
        return builder.load(builder.bitcast(builder.gep(source, [arguments[1]]), pointer), align=8)

    kind = Vector(types.float64, NARROW)
    return kind(numbers, types.intp), build
