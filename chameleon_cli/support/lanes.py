"""SIMD operations on eight floats at once, for use inside kernels. Each of the eight is a *lane*.

numba vectorises only long loops. These operations are single instructions on a processor that has them, and
give the same bits on any other.

Each operation emits LLVM code, so its first parameter is LLVM's builder. A kernel leaves that out, and
calls `load(rows, row)` or `plus(first, second)`. A *mask* is an integer whose bit i belongs to lane i.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8

_FLOATS, _BITS = (ir.VectorType(element, LANES) for element in (ir.DoubleType(), ir.IntType(64)))
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_SIGN = ir.Constant(_BITS, [-(2**63)] * LANES)
_ALIGNMENT = 8 * LANES


class Lanes(types.Type):
    """`LANES` floats, as a value in a kernel."""


_LANES_TYPE = Lanes("lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_ROWS_TYPE = types.float64[:, ::1]


def lane_rows(count: int) -> np.ndarray:
    """Return zeros of shape (count, LANES), aligned so that each row fills one cache line."""
    buffer = np.zeros((count + 1) * LANES)
    first = -buffer.ctypes.data % _ALIGNMENT // buffer.itemsize
    return buffer[first : first + count * LANES].reshape(count, LANES)


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that makes a function which emits LLVM code callable from a kernel.

    `signature` gives the numba types of the call. If its first argument is an array from `lane_rows`, the
    decorated function gets a pointer to the first row.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            values = list(values)
            if signature.args[0] == _ROWS_TYPE:
                data = context.make_array(_ROWS_TYPE)(context, builder, values[0]).data
                values[0] = builder.bitcast(data, _FLOATS.as_pointer())
            return emit(builder, *values) or context.get_dummy_value()

        # numba reads the number of arguments from the typing function's own signature.
        typers = (
            lambda context, a: (signature, generate),
            lambda context, a, b: (signature, generate),
            lambda context, a, b, c: (signature, generate),
        )
        return intrinsic(typers[len(signature.args) - 1])

    return define


@_operation(_LANES_TYPE(_ROWS_TYPE, types.intp))
def load(builder: Any, rows: Any, row: Any) -> Any:
    """Return row number `row` of an array from `lane_rows`."""
    return builder.load(builder.gep(rows, [row]), align=8)


@_operation(types.none(_ROWS_TYPE, types.intp, _LANES_TYPE))
def store(builder: Any, rows: Any, row: Any, value: Any) -> None:
    """Write `value` to row number `row` of an array from `lane_rows`."""
    builder.store(value, builder.gep(rows, [row]), align=8)


@_operation(_LANES_TYPE(types.float64))
def broadcast(builder: Any, value: Any) -> Any:
    """Return one float copied to every lane."""
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


_arithmetic = _operation(_LANES_TYPE(_LANES_TYPE, _LANES_TYPE))
plus = _arithmetic(ir.IRBuilder.fadd)
minus = _arithmetic(ir.IRBuilder.fsub)
times = _arithmetic(ir.IRBuilder.fmul)
divide = _arithmetic(ir.IRBuilder.fdiv)


@_arithmetic
def min_sum_rule(builder: Any, first: Any, second: Any) -> Any:
    """Return, in each lane, the smaller magnitude with the product of the signs, as min-sum BP needs."""
    bits = [builder.bitcast(each, _BITS) for each in (first, second)]
    # Compared as floats, since AVX2 has an instruction for the lesser float but none for the lesser integer.
    one, two = (builder.bitcast(builder.and_(each, builder.not_(_SIGN)), _FLOATS) for each in bits)
    least = builder.select(builder.fcmp_ordered("<", two, one), two, one)
    sign = builder.and_(builder.xor(*bits), _SIGN)
    return builder.bitcast(builder.or_(builder.bitcast(least, _BITS), sign), _FLOATS)


@_operation(types.int64(_LANES_TYPE, _LANES_TYPE))
def at_most(builder: Any, first: Any, second: Any) -> Any:
    """Return the mask of the lanes in which `first` <= `second`."""
    flags = builder.fcmp_ordered("<=", first, second)
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@_operation(_LANES_TYPE(types.int64, _LANES_TYPE, _LANES_TYPE))
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes that `mask` has set, and `otherwise` in the rest."""
    return builder.select(builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _FLAGS), chosen, otherwise)


@_arithmetic
def bitwise_xor(builder: Any, first: Any, second: Any) -> Any:
    """Return the bitwise exclusive or of `first` and `second`."""
    return builder.bitcast(
        builder.xor(builder.bitcast(first, _BITS), builder.bitcast(second, _BITS)), _FLOATS
    )


@_operation(types.uint64(types.uint64))
def lowest_bit(builder: Any, word: Any) -> Any:
    """Return the index of the lowest set bit of one uint64, or 64 if no bit is set."""
    return builder.cttz(word, ir.IntType(1)(0))
