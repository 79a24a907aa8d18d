"""SIMD operations across lanes: sums, masks, compaction and gathering."""

from __future__ import annotations

import numpy as np
from llvmlite import ir
from numba import types

from .arrays import INDEX, ArrayType, entry_address, row_of
from .layout import IntGrid32
from .operations import I32, I64, Code, Operation, primitive
from .simd import DOUBLES, FLOATS, SimdType, chooser
from .target import cpu_features


def _shuffled(code: Code, a: ir.Value, b: ir.Value, order: list[int]) -> ir.Value:
    return code.builder.shuffle_vector(a, b, ir.VectorType(I32, len(order))(order))


@primitive
def total(vector: SimdType) -> Operation:
    """Return the sum of the lanes of `Doubles`."""

    def emit(code: Code, value: ir.Value) -> ir.Value:
        builder = code.builder
        a, b, c, d = (builder.extract_element(value, I32(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(DOUBLES), emit


@primitive
def totals(a: SimdType, b: SimdType, c: SimdType, d: SimdType) -> Operation:
    """Return the four sums of four `Doubles`, one in each lane."""

    def emit(code: Code, *values: ir.Value) -> ir.Value:
        def halves_added(x: ir.Value, y: ir.Value, *orders: list[int]) -> ir.Value:
            return code.builder.fadd(*(_shuffled(code, x, y, order) for order in orders))

        first = halves_added(values[0], values[1], [0, 4, 2, 6], [1, 5, 3, 7])
        second = halves_added(values[2], values[3], [0, 4, 2, 6], [1, 5, 3, 7])
        return halves_added(first, second, [0, 1, 6, 7], [2, 3, 4, 5])

    return DOUBLES(*[DOUBLES] * 4), emit


@primitive
def least_lane(vector: SimdType) -> Operation:
    """Return the least lane of `Doubles`, in every lane."""

    def emit(code: Code, least: ir.Value) -> ir.Value:
        for order in ([2, 3, 0, 1], [1, 0, 3, 2]):
            least = chooser("<", DOUBLES)(code, least, _shuffled(code, least, least, order))
        return least

    return DOUBLES(DOUBLES), emit


@primitive
def lane_of(vector: SimdType, lane: types.Integer) -> Operation:
    """Return one lane."""
    return vector.dtype(vector, INDEX), lambda code, *values: code.builder.extract_element(*values)


@primitive
def with_lane(vector: SimdType, lane: types.Integer, value: types.Number) -> Operation:
    """Return a SIMD vector with one lane changed.

    A store of one number would stall the next load of its SIMD vector.
    """

    def emit(code: Code, lanes: ir.Value, place: ir.Value, number: ir.Value) -> ir.Value:
        return code.builder.insert_element(lanes, number, place)

    return vector(vector, INDEX, vector.dtype), emit


@primitive
def lanes_below(a: SimdType, b: SimdType) -> Operation:
    """Return an integer whose bit i is set where a < b in lane i."""

    def emit(code: Code, x: ir.Value, y: ir.Value) -> ir.Value:
        builder = code.builder
        bits = builder.bitcast(builder.fcmp_ordered("<", x, y), ir.IntType(a.lanes))
        return builder.zext(bits, I64)

    return INDEX(a, a), emit


@primitive
def count_bits(mask: types.Integer) -> Operation:
    """Return the number of set bits."""
    return INDEX(INDEX), lambda code, value: code.builder.ctpop(value)


@primitive
def lowest_bit(mask: types.Integer) -> Operation:
    """Return the place of the lowest set bit."""
    return INDEX(INDEX), lambda code, value: code.builder.cttz(value, ir.IntType(1)(0))


@primitive
def compact(vector: SimdType, order: SimdType) -> Operation:
    """Return the lanes of `Floats` in an order loaded from a row of `compaction_table()`.

    LLVM's own compress intrinsic aborts the process on processors without AVX-512, and it does
    not see that the generic code below is one instruction of AVX2.
    """

    def emit(code: Code, value: ir.Value, places: ir.Value) -> ir.Value:
        if "+avx2" in cpu_features():
            return code.call("llvm.x86.avx2.permps", value.type, value, places)
        builder, result = code.builder, value.type(ir.Undefined)
        for lane in map(I32, range(8)):
            moved = builder.extract_element(value, builder.extract_element(places, lane))
            result = builder.insert_element(result, moved, lane)
        return result

    return FLOATS(FLOATS, SimdType(types.int32)), emit


@primitive
def four_columns(
    grid: ArrayType, index: ArrayType, start: types.Integer, column: types.Integer
) -> Operation:
    """Return four neighbouring columns of the rows index[start:start + 8] of a float32 grid."""
    result = types.UniTuple(FLOATS, 4)
    quarter = ir.VectorType(ir.FloatType(), 4).as_pointer()

    def emit(code: Code, X: ir.Value, numbers: ir.Value, first: ir.Value, j: ir.Value) -> ir.Value:
        builder, pieces = code.builder, []
        for i in range(8):
            number = builder.load(entry_address(code, numbers, builder.add(first, I64(i))))
            row = row_of(code, grid, X, builder.zext(number, I64))
            piece = builder.bitcast(entry_address(code, row, j, 4), quarter)
            pieces.append(builder.load(piece, align=4))
        # Transpose two 4 by 4 blocks side by side.
        rows = [_shuffled(code, pieces[i], pieces[i + 4], list(range(8))) for i in range(4)]
        columns = []
        for zipped in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]):
            upper = _shuffled(code, rows[0], rows[1], zipped)
            lower = _shuffled(code, rows[2], rows[3], zipped)
            columns.append(_shuffled(code, upper, lower, [0, 1, 8, 9, 4, 5, 12, 13]))
            columns.append(_shuffled(code, upper, lower, [2, 3, 10, 11, 6, 7, 14, 15]))
        return code.pack(result, columns)

    return result(ArrayType(types.float32, 2), ArrayType(types.int32, 1), INDEX, INDEX), emit


@primitive
def lane_numbers() -> Operation:
    """Return the `Floats` 0, 1, ..., 7."""
    return FLOATS(), lambda code: code.type_of(FLOATS)([float(i) for i in range(8)])


def compaction_table() -> IntGrid32:
    """Return, for each 8-bit mask, the lanes in it followed by the others."""
    absent = (np.arange(256)[:, None] >> np.arange(8)) & 1 == 0
    return np.argsort(absent, axis=1, kind="stable").astype(np.int32)
