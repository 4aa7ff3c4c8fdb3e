"""Eight float64 values as one, for the loops that numba does not vectorise by itself.

These are ``vectors`` with the same results on every CPU. Arrays are flat and contiguous, and no index is
checked. Kernels in other files cache their copy of these, so give a changed one a new name.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from streamrec.measures.instructions import instruction
from streamrec.measures.vectors import Vector

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ORDER = ir.VectorType(ir.IntType(32), LANES)
_vector = Vector(types.float64, LANES)


def _address(context: Any, builder: Any, array: Any, value: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array)(context, builder, value).data, [index])


@instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight values from the flat ``index`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _vector(array, types.int64), emit


@instruction
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write eight values from the flat ``index`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.int64, _vector), emit


@instruction
def repeated(typing: Any, value: Any) -> Any:
    """``value`` eight times."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _ORDER(None))

    return _vector(types.float64), emit


@instruction
def total(typing: Any, vector: Any) -> Any:
    """The sum of the eight values, by halves."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for half in (4, 2, 1):
            order = _ORDER([lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(_vector), emit


@instruction
def at_least(typing: Any, a: Any, b: Any) -> Any:
    """Eight bits, the first value's lowest: where ``a >= b``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(builder.fcmp_ordered(">=", *args), ir.IntType(8)), ir.IntType(64))

    return types.uint64(_vector, _vector), emit


@instruction
def transpose(typing: Any, source: Any, rows: Any, first: Any, target: Any, columns: Any, at: Any) -> Any:
    """Copy a square: ``target[columns[j] + at + i] = source[rows[i] + first + j]``, 8 by 8.

    Where ``columns`` repeat, the first wins.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def place(array: Any, given: Any, lane: int) -> Any:
            values, starts, offset = given
            start = builder.load(_address(context, builder, rows, starts, ir.IntType(64)(lane)))
            address = _address(context, builder, array, values, builder.add(start, offset))
            return builder.bitcast(address, _VECTOR.as_pointer())

        square = [builder.load(place(source, args[:3], lane), align=8) for lane in range(LANES)]
        for half in (1, 2, 4):
            for low in (lane for lane in range(LANES) if not lane & half):
                # The two vectors swap the blocks that lie off the diagonal.
                order = [LANES + i - half if i & half else i for i in range(LANES)]
                square[low], square[low + half] = (
                    builder.shuffle_vector(
                        square[low], square[low + half], _ORDER([i + shift for i in order])
                    )
                    for shift in (0, half)
                )
        for lane in reversed(range(LANES)):
            builder.store(square[lane], place(target, args[3:], lane), align=8)

    return types.void(source, rows, types.int64, target, rows, types.int64), emit


@instruction
def move(typing: Any, array: Any, to: Any, start: Any, count: Any) -> Any:
    """Copy ``count`` values of any type from ``start`` to ``to``. The two stretches may overlap."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target, source = (_address(context, builder, array, args[0], index) for index in args[1:3])
        cgutils.raw_memmove(builder, target, source, args[3], array.dtype.bitwidth // 8)

    return types.void(array, types.int64, types.int64, types.int64), emit
