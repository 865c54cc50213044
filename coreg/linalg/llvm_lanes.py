"""Lanes as LLVM's own vectors, which compile to whatever registers the processor has.

Numba itself vectorises only long, simple loops. `plain_lanes` documents each function.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from coreg.linalg.compiler import kernel

# An intrinsic returns its signature, and a function that builds its instructions.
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
    array = context.make_array(call.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], call.args[1], types.intp)
    if context.enable_boundscheck:
        for end in (offset, builder.add(offset, offset.type(lanes.width - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    entry = builder.gep(array.data, [offset])
    return builder.bitcast(entry, context.get_value_type(lanes).as_pointer())


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    if kind == lanes:
        return value
    empty, number = ir.Constant(context.get_value_type(lanes), ir.Undefined), ir.IntType(32)
    entry = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(empty, entry, number(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(number, lanes.width)(None))


def _less_than(builder: Any, first: Any, second: Any) -> Any:
    is_integer = isinstance(first.type.element, ir.IntType)
    return (builder.icmp_signed if is_integer else builder.fcmp_ordered)("<", first, second)


def _loader(width: int) -> Any:
    def load(_: Any, array: Any, offset: Any) -> Any:
        lanes = _Lanes(array.dtype, width)

        def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, call, values, lanes), align=1)

        return (lanes(array, offset), build) if array.layout == "C" else None

    return intrinsic(load)


four, eight = _loader(4), _loader(8)


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, call, values, lanes), align=1)
        return context.get_dummy_value()

    fits = array.layout == "C" and array.dtype == lanes.dtype
    return (types.none(array, offset, lanes), build) if fits else None


@intrinsic
def filled(_: Any, lanes: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[1], number, lanes)

    return lanes(lanes, number), build


@intrinsic
def where_below(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        chosen = _as_lanes(context, builder, values[2], then, otherwise)
        return builder.select(_less_than(builder, *values[:2]), chosen, values[3])

    return otherwise(first, second, then, otherwise), build


@intrinsic
def any_below(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        bits = builder.bitcast(_less_than(builder, *values), ir.IntType(first.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(first, second), build


@intrinsic
def least(_: Any, first: Any, second: Any) -> Any:
    def build(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.select(_less_than(builder, *values), *values)

    return first(first, second), build


def _define_operator(function: Callable[[Any, Any], Any], instruction: str) -> None:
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
    _define_operator(getattr(operator, _name), f"f{_name}")


@kernel
def _works(values: NDArray, results: NDArray) -> bool:
    """Use every operation once, so that the import fails if one of them does not work."""
    x = eight(values, 0)
    squares = least((x + x - x) * x, filled(x, 4))
    store(results, 0, where_below(x, squares, 9, squares))
    return any_below(four(values, 0), four(values, 4))


_found = np.zeros(8, np.float32)
if not _works(np.arange(8, dtype=np.float32), _found) or any(_found != [0, 1, 9, 9, 4, 4, 4, 4]):
    raise ArithmeticError("they give wrong results")
