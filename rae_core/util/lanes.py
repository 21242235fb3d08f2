"""Several float32 numbers that a kernel adds, subtracts or multiplies in one instruction.

numba vectorises no sum without fast math, which would reorder it differently on each processor, and no loop over a
short row. With explicit lanes the order is ours. There are `WIDTH` of them, or as many as the processor has (`WIDE`).
Wide lanes are never summed across, so no result depends on their number.

Arrays must be C-contiguous. An index counts from their first element, and is checked only under NUMBA_BOUNDSCHECK.
A plain number may stand for lanes that all hold it.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8


def _has_avx512() -> bool:
    """Whether the processor that numba compiles for has it."""
    if config.CPU_FEATURES is not None:
        return "+avx512f" in config.CPU_FEATURES
    try:
        return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot tell on every platform
        return False


WIDE = 16 if _has_avx512() else 8
SPARE_ROWS = 8  # after a padded array, and WIDE elements more
_INDEX = ir.IntType(32)
Lanes = Any


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        super().__init__(f"Lanes{width}")
        self.width = width


def _vector(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.width)))


def _shuffled(builder: Any, vector: Any, order: Sequence[int]) -> Any:
    """A position past the vector's end gives zero."""
    return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(_INDEX, len(order))(list(order)))


def _repeated(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INDEX(0))
    return _shuffled(builder, first, [0] * width)


def _pointer(context: Any, builder: Any, kind: Any, arguments: Any, count: int) -> Any:
    """To `count` elements, from the array and the index that are the first two arguments."""
    first = builder.gep(context.make_array(kind)(context, builder, arguments[0]).data, [arguments[1]])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _check(context: Any, builder: Any, kind: Any, arguments: Any, count: Any, spare_rows: int = 0) -> None:
    """Raise IndexError unless `count` elements lie within the array, or within its spare rows and lanes."""
    if not config.BOUNDSCHECK:
        return
    array, index = context.make_array(kind)(context, builder, arguments[0]), arguments[1]
    size, end = array.nitems, builder.add(index, count)
    if spare_rows:
        row = builder.extract_value(array.shape, kind.ndim - 1)
        size = builder.add(builder.add(size, size.type(WIDE)), builder.mul(row, size.type(spare_rows)))
    outside = builder.or_(builder.icmp_signed("<", index, index.type(0)), builder.icmp_signed(">", end, size))
    with cgutils.if_unlikely(builder, builder.and_(outside, builder.icmp_signed(">", end, index))):
        context.call_conv.return_user_exc(builder, IndexError, ("lanes are out of bounds",))


def _at_most(builder: Any, count: Any, width: int) -> Any:
    """The lanes that a partial load or store touches, as an index."""
    return builder.sext(
        builder.select(builder.icmp_signed("<", count, _INDEX(width)), count, _INDEX(width)), cgutils.intp_t
    )


def _called(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """A call of one of LLVM's own functions."""
    signature = ir.FunctionType(result, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}"), arguments)


def _loader(count: int, width: int, spare_rows: int = 0) -> Callable[[Any, int], Lanes]:
    def load(_: Any, array: Any, index: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            _check(context, builder, array, arguments, cgutils.intp_t(count), spare_rows)
            values = builder.load(_pointer(context, builder, array, arguments, count), align=4)
            if array.dtype == types.float64:
                values = builder.fptrunc(values, _vector(count))
            return _shuffled(builder, values, [min(n, count) for n in range(width)])

        return (_LanesType(width)(array, types.intp), emit) if array.layout == "C" else None

    return intrinsic(load)


def _spreader(width: int) -> Callable[[Any], Lanes]:
    def spread(_: Any, value: Any) -> Any:
        return _LanesType(width)(types.float32), lambda _, builder, __, given: _repeated(builder, given[0], width)

    return intrinsic(spread)


load, load_wide = _loader(WIDTH, WIDTH), _loader(WIDE, WIDE)
load_six = _loader(6, WIDTH)  # it leaves two lanes zero
load_padded = _loader(WIDE, WIDE, SPARE_ROWS)  # from an array that has that room after it
spread, spread_wide = _spreader(WIDTH), _spreader(WIDE)  # one value in every lane


def _is_float32(array: Any) -> bool:
    return (array.layout, array.dtype) == ("C", types.float32)


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        _check(context, builder, array, arguments, cgutils.intp_t(lanes.width))
        builder.store(arguments[2], _pointer(context, builder, array, arguments, lanes.width), align=4)

    return (types.void(array, types.intp, lanes), emit) if _is_float32(array) else None


def _first(builder: Any, count: Any, width: int) -> Any:
    """The mask of the first `count` lanes."""
    return builder.icmp_signed("<", ir.VectorType(_INDEX, width)(list(range(width))), _repeated(builder, count, width))


@intrinsic  # type: ignore[untyped-decorator]
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """Wide lanes, of which at most `count` are read, as at the end of a row. The others are zero."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        _check(context, builder, array, arguments, _at_most(builder, arguments[2], WIDE))
        pointer, wanted = _pointer(context, builder, array, arguments, WIDE), _first(builder, arguments[2], WIDE)
        given = [pointer, _INDEX(4), wanted, _vector(WIDE)(None)]
        return _called(builder, f"masked.load.v{WIDE}f32.p0", _vector(WIDE), given)

    return (_LanesType(WIDE)(array, types.intp, types.int32), emit) if _is_float32(array) else None


@intrinsic  # type: ignore[untyped-decorator]
def store_first(_: Any, array: Any, index: Any, lanes: Any, count: Any) -> Any:
    """At most `count` of the lanes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        _check(context, builder, array, arguments, _at_most(builder, arguments[3], lanes.width))
        pointer = _pointer(context, builder, array, arguments, lanes.width)
        given = [arguments[2], pointer, _INDEX(4), _first(builder, arguments[3], lanes.width)]
        _called(builder, f"masked.store.v{lanes.width}f32.p0", ir.VoidType(), given)

    return (types.void(array, types.intp, lanes, types.int32), emit) if _is_float32(array) else None


@intrinsic  # type: ignore[untyped-decorator]
def lane(_: Any, lanes: Any, index: Any) -> Any:
    return types.float32(lanes, types.intp), lambda _, builder, __, arguments: builder.extract_element(*arguments)


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, lanes: Any) -> Any:
    """The sum of `WIDTH` lanes, taken in pairs."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for half in (4, 2, 1):
            sums = builder.fadd(*(_shuffled(builder, sums, range(n, n + half)) for n in (0, half)))
        return builder.extract_element(sums, _INDEX(0))

    return (types.float32(lanes), emit) if lanes.width == WIDTH else None


@intrinsic  # type: ignore[untyped-decorator]
def highest(_: Any, lanes: Any) -> Any:
    """The largest of lanes that hold no NaN."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        best = arguments[0]
        while half := best.type.count // 2:
            best = _larger(builder, *(_shuffled(builder, best, range(n, n + half)) for n in (0, half)))
        return builder.extract_element(best, _INDEX(0))

    return types.float32(lanes), emit


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _lanes_among(kinds: Sequence[Any]) -> Any:
    """The type of an operation's result; None unless it takes lanes of one width, and perhaps plain numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return found.pop() if len(found) == 1 and all(isinstance(kind, _LanesType) for kind in found) else None


def _lane_by_lane(operation: Callable[..., Any]) -> Callable[..., Any]:
    """The code for an `operation` that takes a builder and vectors."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            _repeated(builder, context.cast(builder, value, kind, types.float32), signature.return_type.width)
            if isinstance(kind, types.Number)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return operation(builder, *vectors)

    return emit


def _typed(operation: Callable[..., Any], *kinds: Any) -> Any:
    result = _lanes_among(kinds)
    return (result(*kinds), _lane_by_lane(operation)) if result else None


def _function(name: str) -> Callable[..., Any]:
    return lambda builder, *given: _called(builder, f"{name}.v{given[0].type.count}f32", given[0].type, given)


@intrinsic  # type: ignore[untyped-decorator]
def multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first · second + third, rounded once on every processor that can."""
    return _typed(_function("fmuladd"), first, second, third)


@intrinsic  # type: ignore[untyped-decorator]
def root(_: Any, lanes: Any) -> Any:
    return _typed(_function("sqrt"), lanes)


@intrinsic  # type: ignore[untyped-decorator]
def larger(_: Any, first: Any, second: Any) -> Any:
    return _typed(_larger, first, second)


@intrinsic  # type: ignore[untyped-decorator]
def if_number(_: Any, tested: Any, value: Any) -> Any:
    """The `value`, and zero where `tested` is NaN."""
    return _typed(
        lambda builder, a, b: builder.select(builder.fcmp_ordered("==", a, a), b, b.type(None)), tested, value
    )


@intrinsic  # type: ignore[untyped-decorator]
def if_less(_: Any, first: Any, second: Any, value: Any, otherwise: Any) -> Any:
    """The `value` where first < second."""

    def chosen(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), c, d)

    return _typed(chosen, first, second, value, otherwise)


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda first, second: _lanes_among((first, second)))
    emit = _lane_by_lane(lambda builder, *both: getattr(builder, instruction)(*both))
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *kinds)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
