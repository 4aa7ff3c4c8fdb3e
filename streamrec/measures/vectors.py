"""Vectors for kernels.

A vector is LLVM's portable kind: a fixed number of lanes, which LLVM spreads over the widest registers
that the processor has. Loops that numba vectorises by itself stop at 256 bits, and cannot saturate or pack
comparisons into a word. Operators work lane by lane, and a number beside a vector stands in every lane.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from streamrec.measures.instructions import instruction

Lanes = Any


class Vector(types.Type):
    """numba's type of ``lanes`` values of one ``dtype``."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


def _model(manager: Any, kind: Vector) -> Any:
    lane = manager.lookup(kind.dtype).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(lane, kind.lanes))


register_model(Vector)(_model)


def _spread(context: Any, builder: Any, value: Any, given: Any, kind: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    value, first = context.cast(builder, value, given, kind.dtype), ir.IntType(32)(0)
    lanes = builder.insert_element(context.get_value_type(kind)(None), value, first)
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(first.type, kind.lanes)(None))


def _call(builder: Any, name: str, *operands: Any, gives: Any = None) -> Any:
    """Call the LLVM intrinsic ``name`` for the type of the first operand."""
    kind = operands[0].type
    signature = ir.FunctionType(gives or kind, [operand.type for operand in operands])
    name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _pick(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    """The given lanes of ``a`` and ``b`` laid end to end."""
    order = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _split(builder: Any, vector: Any, lanes: int) -> list[Any]:
    return [_pick(builder, vector, vector, range(k, k + lanes)) for k in range(0, vector.type.count, lanes)]


def _define(operation: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Give ``operation`` a meaning for a vector and either another or a number."""

    def typer(a: Any, b: Any) -> Any:
        if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)):
            return types.uint64 if compares else a
        return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, other = signature.args
        return emit(builder, kind.dtype, args[0], _spread(context, builder, args[1], other, kind))

    type_callable(operation)(lambda context: typer)
    lower_builtin(operation, Vector, types.Any)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, dtype, a, b: getattr(builder, "f" * (dtype in types.real_domain) + name)(a, b)


def _less(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    if dtype in types.real_domain:
        return builder.fcmp_ordered("<", a, b)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)("<", a, b)


def _least(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, dtype, a, b), a, b)


def _most(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    return builder.select(_less(builder, dtype, b, a), a, b)


def _bits_where_less(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(_less(builder, dtype, a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


def add_saturating(a: Lanes, b: Lanes) -> Lanes:
    """The sum of unsigned lanes, or the largest value where it would wrap around."""


def subtract_saturating(a: Lanes, b: Lanes) -> Lanes:
    """The difference of signed lanes, or the nearest value where it would wrap around."""


for _name, _operations in {
    "add": (operator.add, operator.iadd),
    "sub": (operator.sub,),
    "mul": (operator.mul,),
    "and_": (operator.and_, operator.iand),
    "or_": (operator.or_,),
    "xor": (operator.xor,),
    "shl": (operator.lshift,),
    "lshr": (operator.rshift,),
}.items():
    for _operation in _operations:
        _define(_operation, _arithmetic(_name))
_define(operator.lt, _bits_where_less, compares=True)  # A word: bit k is lane k's answer.
_define(min, _least)
_define(max, _most)
_define(add_saturating, lambda builder, dtype, a, b: _call(builder, "uadd.sat", a, b))
_define(subtract_saturating, lambda builder, dtype, a, b: _call(builder, "ssub.sat", a, b))


@instruction
def load(typing: Any, pointer: Any, index: Any, lanes: Any) -> Any:
    """The vector ``pointer[index : index + lanes]``. ``lanes`` is a constant."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = Vector(pointer.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.bitcast(builder.gep(args[0], [args[1]]), context.get_value_type(kind).as_pointer())
        return builder.load(start, align=1)

    return kind(pointer, types.int64, lanes), emit


@instruction
def store(typing: Any, pointer: Any, index: Any, vector: Any) -> Any:
    """Write ``vector`` from ``pointer[index]`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = builder.bitcast(builder.gep(args[0], [args[1]]), args[2].type.as_pointer())
        builder.store(args[2], start, align=1)

    return (types.void(pointer, types.int64, vector), emit) if pointer.dtype == vector.dtype else None


def _has_avx512(context: Any) -> bool:
    """Of the features that numba compiles for, by which it also keeps its cache apart."""
    return "+avx512bw" in context.codegen().magic_tuple()[2]


def _pack_avx512(builder: Any, whole: Any) -> Any:
    """64 lanes of int32 as int16, saturated. LLVM's own choice of instructions takes twice as long."""

    quarters = _split(builder, whole, 16)
    signature = ir.FunctionType(ir.VectorType(ir.IntType(16), 32), [quarters[0].type] * 2)
    pack = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx512.packssdw.512")
    # The instruction takes four lanes from each operand in turn.
    order = (k // 32 * 32 + k % 16 // 4 * 8 + k % 32 // 16 * 4 + k % 4 for k in range(64))
    return _pick(builder, builder.call(pack, quarters[:2]), builder.call(pack, quarters[2:]), order)


@instruction
def to_int16(typing: Any, vector: Any) -> Any:
    """64 lanes of int32, int64 or float64, cut to whole numbers and saturated."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if vector.dtype == types.int32 and _has_avx512(context):
            return _pack_avx512(builder, args[0])
        least, most = (args[0].type([bound] * 64) for bound in (-32768, 32767))
        lanes = _least(builder, vector.dtype, _most(builder, vector.dtype, args[0], least), most)
        if vector.dtype == types.float64:
            lanes = builder.fptosi(lanes, ir.VectorType(ir.IntType(32), 64))
        return builder.trunc(lanes, ir.VectorType(ir.IntType(16), 64))

    return Vector(types.int16, 64)(vector), emit


@instruction
def unsigned(typing: Any, vector: Any) -> Any:
    """The same bits of int16 lanes, as uint16."""
    return Vector(types.uint16, vector.lanes)(vector), lambda context, builder, signature, args: args[0]


@instruction
def high_square(typing: Any, vector: Any) -> Any:
    """The upper 16 bits of the squares of int16 lanes, as uint16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = builder.sext(args[0], ir.VectorType(ir.IntType(32), vector.lanes))
        return builder.trunc(
            builder.lshr(builder.mul(wide, wide), wide.type([16] * vector.lanes)), args[0].type
        )

    return Vector(types.uint16, vector.lanes)(vector), emit


_TALLY = types.UniTuple(Vector(types.uint64, 8), 3)


@instruction
def no_bits(typing: Any) -> Any:
    """An empty tally of bits. Each of its bits stands for one, each of the next for two; then come fours."""
    return _TALLY(), lambda context, builder, signature, args: context.get_value_type(_TALLY)(None)


@instruction
def add_bits(typing: Any, tally: Any, words: Any) -> Any:
    """``tally`` with the bits of 32 words. Full adders leave a quarter of them to count (Harley and Seal)."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def add(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
            if _has_avx512(context):  # One instruction for each, by its truth table. LLVM would take four.
                kind = ir.FunctionType(a.type, [a.type] * 3 + [ir.IntType(32)])
                logic = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.pternlog.q.512")
                low = builder.call(logic, [a, b, c, ir.IntType(32)(0x96)])
                return low, builder.call(logic, [a, b, c, ir.IntType(32)(0xE8)])
            odd = builder.xor(a, b)
            return builder.xor(odd, c), builder.or_(builder.and_(a, b), builder.and_(odd, c))

        (ones, twos, fours), parts = cgutils.unpack_tuple(builder, args[0]), _split(builder, args[1], 8)
        ones, first = add(ones, *parts[:2])
        ones, second = add(ones, *parts[2:])
        twos, carry = add(twos, first, second)
        return cgutils.pack_array(builder, [ones, twos, builder.add(fours, _call(builder, "ctpop", carry))])

    return _TALLY(_TALLY, Vector(types.uint64, 32)), emit


@instruction
def bit_count(typing: Any, tally: Any) -> Any:
    """How many bits were added to ``tally``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ones, twos, count = cgutils.unpack_tuple(builder, args[0])
        for bits in (twos, ones):
            count = builder.add(builder.add(count, count), _call(builder, "ctpop", bits))
        return _call(builder, "vector.reduce.add", count, gives=ir.IntType(64))

    return types.int64(_TALLY), emit


@instruction
def zeros(typing: Any, like: Any) -> Any:
    """A vector like ``like``, with 0 in every lane."""
    return like(like), lambda context, builder, signature, args: args[0].type(None)


@instruction
def repeated(typing: Any, vector: Any) -> Any:
    """``vector`` four times over."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, args[0], args[0], [*range(vector.lanes)] * 4)

    return Vector(vector.dtype, 4 * vector.lanes)(vector), emit


@instruction
def lane_numbers(typing: Any, like: Any) -> Any:
    """A vector like ``like``, with 0, 1, 2 and so on."""
    return like(like), lambda context, builder, signature, args: args[0].type(list(range(like.lanes)))


@instruction
def count_under(typing: Any, counts: Any, vector: Any, bound: Any, one: Any) -> Any:
    """``counts``, with ``one`` more in each lane where ``vector`` is under ``bound``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        limit, step = (_spread(context, builder, value, types.int64, vector) for value in args[2:])
        return builder.select(
            _less(builder, vector.dtype, args[1], limit), builder.add(args[0], step), args[0]
        )

    return vector(vector, vector, types.int64, types.int64), emit


@instruction
def plain_loops(typing: Any) -> Any:
    """Keep LLVM from unrolling or vectorising the caller's loops, where they are short or vectors already.

    That saves time in compiling too.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.void(), emit


@instruction
def total(typing: Any, vector: Any) -> Any:
    """The sum of lanes that are not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.IntType(max(vector.dtype.bitwidth, 32))
        lanes = builder.zext(args[0], ir.VectorType(kind, vector.lanes))
        return builder.zext(_call(builder, "vector.reduce.add", lanes, gives=kind), ir.IntType(64))

    return types.int64(vector), emit


@instruction
def any_bit(typing: Any, vector: Any) -> Any:
    """Whether any bit of any lane is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # The empty assembly keeps LLVM from doing this ahead of a branch that seldom leads here.
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        word = _call(builder, "vector.reduce.or", args[0], gives=args[0].type.element)
        return builder.icmp_unsigned("!=", word, word.type(0))

    return types.boolean(vector), emit
