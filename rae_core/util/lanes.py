"""Eight float32 numbers that a kernel adds, subtracts or multiplies in one instruction.

numba vectorises no sum without fast math, which would reorder it differently on each processor. With explicit
lanes the order is ours. Arrays must be C-contiguous; an index counts from their first element, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)
Lanes = Any


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    """A position past the vector's end gives zero."""
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(_INDEX, len(order))(order))


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> Any:
    """To `count` elements, from the array and the index that are the first two arguments."""
    first = builder.gep(context.make_array(kind)(context, builder, arguments[0]).data, [arguments[1]])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _loader(count: int) -> Callable[[Any, int], Lanes]:
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = builder.load(_pointer(context, builder, array, arguments, count), align=4)
            if array.dtype == types.float64:
                values = builder.fptrunc(values, ir.VectorType(ir.FloatType(), count))
            return _shuffled(builder, values, [min(n, count) for n in range(WIDTH)])

        return (_LANES(array, types.intp), emit) if array.layout == "C" else None

    return intrinsic(load)


load, load_six = _loader(WIDTH), _loader(6)  # the latter leaves two lanes zero


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, arguments, WIDTH), align=4)

    return (
        (types.void(array, types.intp, _LANES), emit) if (array.layout, array.dtype) == ("C", types.float32) else None
    )


@intrinsic  # type: ignore[untyped-decorator]
def spread(_: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return _shuffled(builder, builder.insert_element(_VECTOR(None), arguments[0], _INDEX(0)), [0] * WIDTH)

    return _LANES(types.float32), emit


@intrinsic  # type: ignore[untyped-decorator]
def lane(_: Any, lanes: Any, index: Any) -> Any:
    return types.float32(_LANES, types.intp), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken in pairs."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (4, 2, 1):
            sums = builder.fadd(*(_shuffled(builder, sums, list(range(n, n + half))) for n in (0, half)))
        return builder.extract_element(sums, _INDEX(0))

    return types.float32(_LANES), emit


@intrinsic  # type: ignore[untyped-decorator]
def larger(_: Any, first: Any, second: Any) -> Any:
    """Lane by lane."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return _LANES(_LANES, _LANES), emit


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda first, second: _LANES if first == second == _LANES else None)
    lower_builtin(operation, _LanesType, _LanesType)(lambda _, builder, __, both: getattr(builder, instruction)(*both))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
