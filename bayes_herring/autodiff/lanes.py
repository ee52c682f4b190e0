"""Arithmetic on LANES numbers at once, for `machine`. They are held in a tuple.

Numba does not use the vector units for loops as short and as indirect as the tape's. These
functions ask LLVM for its portable vectors, which it fits to whatever the processor has.
After changing this file, save machine.py too: Numba's cache watches only that one.
"""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 4
_TUPLE = types.UniTuple(types.float64, LANES)
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)


def _as_vector(builder: Any, numbers: Any) -> Any:
    vector = _VECTOR(None)
    for i in range(LANES):
        vector = builder.insert_element(vector, builder.extract_value(numbers, i), _INDEX(i))
    return vector


def _as_tuple(context: Any, builder: Any, vector: Any) -> Any:
    numbers = [builder.extract_element(vector, _INDEX(i)) for i in range(LANES)]
    return context.make_tuple(builder, _TUPLE, numbers)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return a pointer to the vector at an index of a contiguous array."""
    kind = signature.args[0]
    cells = context.make_array(kind)(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(cells, [index]), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return array[index : index + LANES], in double precision."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, arguments), align=4)
        return _as_tuple(context, builder, builder.fpext(vector, _VECTOR))

    return _TUPLE(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, numbers: Any) -> Any:
    """Set array[index : index + LANES]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store(_as_vector(builder, arguments[2]), address, align=8)

    return types.void(array, index, numbers), emit


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
    """Yield pointers to array[slots[index : index + LANES]]."""
    cells, slots = (
        context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1)
    )
    for i in range(LANES):
        slot = builder.load(builder.gep(slots, [builder.add(arguments[2], _INDEX(i))]))
        yield builder.gep(cells, [builder.zext(slot, _INDEX)])


@intrinsic
def gather(typing: Any, array: Any, slots: Any, index: Any) -> Any:
    """Return array[slots[index : index + LANES]]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = _addresses(context, builder, signature, arguments)
        return context.make_tuple(builder, _TUPLE, [builder.load(each) for each in addresses])

    return _TUPLE(array, slots, types.int64), emit


@intrinsic
def scatter(typing: Any, array: Any, slots: Any, index: Any, numbers: Any) -> Any:
    """Add to array[slots[index : index + LANES]], in which a cell may be repeated."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for i, address in enumerate(_addresses(context, builder, signature, arguments)):
            number = builder.extract_value(arguments[3], i)
            builder.store(builder.fadd(builder.load(address), number), address)

    return types.void(array, slots, types.int64, numbers), emit


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    """Return one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_tuple(builder, _TUPLE, [arguments[0]] * LANES)

    return _TUPLE(types.float64), emit


@intrinsic
def total(typing: Any, numbers: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = _as_vector(builder, arguments[0]), LANES
        while half := half // 2:
            partners = ir.VectorType(ir.IntType(32), LANES)([i ^ half for i in range(LANES)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_TUPLE), emit


def _lane_by_lane(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def function(typing: Any, x: Any, y: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vectors = (_as_vector(builder, each) for each in arguments)
            return _as_tuple(context, builder, operation(builder, *vectors))

        return _TUPLE(_TUPLE, _TUPLE), emit

    return intrinsic(function)


plus = _lane_by_lane(lambda builder, x, y: builder.fadd(x, y, flags=["contract"]))
times = _lane_by_lane(lambda builder, x, y: builder.fmul(x, y, flags=["contract"]))
over = _lane_by_lane(lambda builder, x, y: builder.fdiv(x, y))
# y where x is not 0, and 0 elsewhere
where = _lane_by_lane(
    lambda builder, x, y: builder.select(builder.fcmp_unordered("!=", x, _VECTOR(None)), y, x)
)
