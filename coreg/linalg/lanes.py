"""Short vectors that stay in the processor's registers, for use inside kernels.

Numba vectorises only long, plain loops. Lanes are LLVM's own vectors, so they compile to whatever
the processor has. They take +, - and * with each other, and with a number on the right. Offsets
count the entries of a C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

# Such a function returns its signature, and a function that builds its instructions.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic


class _Lanes(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        entry = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(entry, lanes.width))


def _address(context: Any, builder: Any, call: Any, values: Any, lanes: _Lanes) -> Any:
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    at = context.cast(builder, values[1], call.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [at]), context.get_value_type(lanes).as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    empty, number = ir.Constant(context.get_value_type(lanes), ir.Undefined), ir.IntType(32)
    entry = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, entry, number(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(number, lanes.width)(None))


def _below(builder: Any, first: Any, second: Any) -> Any:
    whole = isinstance(first.type.element, ir.IntType)
    return (builder.icmp_signed if whole else builder.fcmp_ordered)("<", first, second)


def _loader(width: int) -> Any:
    def load(_: Any, array: Any, at: Any) -> Any:
        lanes = _Lanes(array.dtype, width)

        def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, call, values, lanes), align=1)

        return (lanes(array, at), build) if array.layout == "C" else None

    return intrinsic(load)


four, eight = _loader(4), _loader(8)
"""`four(array, at)` loads so many entries."""


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, call, values, lanes), align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return (types.none(array, at, lanes), build) if fits else None


@intrinsic
def filled(_: Any, lanes: Any, number: Any) -> Any:
    """Return lanes like `lanes`, which all hold `number`."""

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[1], number, lanes)

    return lanes(lanes, number), build


@intrinsic
def where_below(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """As  np.where(first < second, then, otherwise).  `then` may be a number."""

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        chosen = _as_lanes(context, builder, values[2], then, otherwise)
        return builder.select(_below(builder, *values[:2]), chosen, values[3])

    return otherwise(first, second, then, otherwise), build


@intrinsic
def any_below(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bits = builder.bitcast(_below(builder, *values), ir.IntType(first.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(first, second), build


@intrinsic
def least(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(_below(builder, *values), *values)

    return first(first, second), build


@intrinsic
def numbered(_: Any, squares: Any, mask: Any, numbers: Any) -> Any:
    """Return the bits of single-precision `squares`, with `numbers` in those of the `mask`.

    Squares sort as their bits do, so the `least` of them says where it came from.
    """
    bits = _Lanes(types.int32, squares.width)

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        low, own = (_as_lanes(context, builder, values[n], call.args[n], bits) for n in (1, 2))
        ones = low.type([-1] * squares.width)
        return builder.or_(
            builder.and_(builder.bitcast(values[0], low.type), builder.xor(low, ones)), own
        )

    return (bits(squares, mask, numbers), build) if squares.dtype == types.float32 else None


def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def result(first: Any, second: Any) -> Any:
        fits = isinstance(first, _Lanes) and (second == first or isinstance(second, types.Number))
        return first if fits else None

    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        second = _as_lanes(context, builder, values[1], call.args[1], call.args[0])
        return getattr(builder, instruction)(values[0], second, flags=("contract",))

    type_callable(function)(lambda _: result)
    for second in (_Lanes, types.Number):
        lower_builtin(function, _Lanes, second)(build)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
