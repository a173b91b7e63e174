"""Several floats at once, for kernels. numba vectorises only long loops; these are single instructions where
the processor has them, and give the same bits where it does not."""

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


_LANES = Lanes("lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_ROWS = types.float64[:, ::1]


def lane_rows(count: int) -> np.ndarray:
    """Zeros, with each row on one cache line."""
    room = np.zeros((count + 1) * LANES)
    first = -room.ctypes.data % _ALIGNMENT // room.itemsize
    return room[first : first + count * LANES].reshape(count, LANES)


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Any]:
    """Makes a function that emits LLVM code callable from a kernel. A table arrives as its rows' address."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            values = list(values)
            if signature.args[0] == _ROWS:
                data = context.make_array(_ROWS)(context, builder, values[0]).data
                values[0] = builder.bitcast(data, _FLOATS.as_pointer())
            return emit(builder, *values) or context.get_dummy_value()

        typers = (
            lambda context, a: (signature, generate),
            lambda context, a, b: (signature, generate),
            lambda context, a, b, c: (signature, generate),
        )
        return intrinsic(typers[len(signature.args) - 1])

    return define


@_operation(_LANES(_ROWS, types.intp))
def load(builder: Any, rows: Any, row: Any) -> Any:
    return builder.load(builder.gep(rows, [row]), align=8)


@_operation(types.none(_ROWS, types.intp, _LANES))
def store(builder: Any, rows: Any, row: Any, value: Any) -> None:
    builder.store(value, builder.gep(rows, [row]), align=8)


@_operation(_LANES(types.float64))
def repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))


_arithmetic = _operation(_LANES(_LANES, _LANES))
plus = _arithmetic(ir.IRBuilder.fadd)
minus = _arithmetic(ir.IRBuilder.fsub)
times = _arithmetic(ir.IRBuilder.fmul)
over = _arithmetic(ir.IRBuilder.fdiv)


@_arithmetic
def weaker(builder: Any, first: Any, second: Any) -> Any:
    """The smaller magnitude, with the product of the signs."""
    bits = [builder.bitcast(each, _BITS) for each in (first, second)]
    # Compared as floats, since AVX2 has an instruction for the lesser float but none for the lesser integer.
    one, two = (builder.bitcast(builder.and_(each, builder.not_(_SIGN)), _FLOATS) for each in bits)
    least = builder.select(builder.fcmp_ordered("<", two, one), two, one)
    sign = builder.and_(builder.xor(*bits), _SIGN)
    return builder.bitcast(builder.or_(builder.bitcast(least, _BITS), sign), _FLOATS)


@_operation(types.int64(_LANES, _LANES))
def at_most(builder: Any, first: Any, second: Any) -> Any:
    """A bit for each lane."""
    flags = builder.fcmp_ordered("<=", first, second)
    return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))


@_operation(_LANES(types.int64, _LANES, _LANES))
def where(builder: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.bitcast(builder.trunc(mask, ir.IntType(LANES)), _FLAGS), chosen, otherwise)


@_arithmetic
def differing(builder: Any, first: Any, second: Any) -> Any:
    """The exclusive or of their bits."""
    return builder.bitcast(
        builder.xor(builder.bitcast(first, _BITS), builder.bitcast(second, _BITS)), _FLOATS
    )


@_operation(types.uint64(types.uint64))
def lowest_bit(builder: Any, word: Any) -> Any:
    """The place of the lowest bit that is set."""
    return builder.cttz(word, ir.IntType(1)(0))
