"""Vectors and grids as kernels see them: a pointer and sizes.

They have no reference count, strides, slices or negative indices. That makes kernels several
times quicker to compile and to call than with Numba's own arrays. `X[i]` is a grid's row, as a
vector. Indices are checked when NUMBA_BOUNDSCHECK=1.
"""

from __future__ import annotations

import operator
from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from .layout import ArrayKind
from .operations import I64, Code, Operation, extends, primitive
from .target import checks_bounds

if TYPE_CHECKING:
    from numba.core.datamodel import DataModelManager

INDEX = types.int64
_ROW_AND_COLUMN = types.UniTuple(INDEX, 2)


class ArrayType(types.Type):
    """Numba's type for a vector or a grid."""

    def __init__(self, dtype: types.Number, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(f"{'vector' if ndim == 1 else 'grid'}({dtype})")


@register_model(ArrayType)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: DataModelManager, array: ArrayType) -> None:
        sizes = [("length", INDEX), ("width", INDEX)][: array.ndim]
        super().__init__(manager, array, [("data", types.CPointer(array.dtype)), *sizes])


def array_type(kind: ArrayKind) -> ArrayType:
    """Return Numba's type for an annotation's kind of array."""
    return ArrayType(getattr(types, kind.dtype), kind.ndim)


def check_range(code: Code, start: ir.Value, count: ir.Value, length: ir.Value) -> None:
    """Emit a check, if checks are on, that `count` entries from `start` lie within `length`."""
    if checks_bounds():
        beyond = code.builder.add(length, I64(1))
        for end in (start, code.builder.add(start, count)):
            cgutils.do_boundscheck(code.context, code.builder, end, beyond)


def entry_address(code: Code, vector: ir.Value, index: ir.Value, span: int = 1) -> ir.Value:
    """Emit the address of `span` neighbours in a vector."""
    data, length = code.unpack(vector)
    check_range(code, index, I64(span), length)
    return code.builder.gep(data, [index], inbounds=True)


def row_of(code: Code, kind: ArrayType, grid: ir.Value, row: ir.Value) -> ir.Value:
    """Emit a grid's row."""
    data, height, length = code.unpack(grid)
    check_range(code, row, I64(1), height)
    start = code.builder.gep(data, [code.builder.mul(row, length, flags=["nsw"])], inbounds=True)
    return code.pack(ArrayType(kind.dtype, 1), [start, length])


def _address(code: Code, kind: ArrayType, array: ir.Value, index: ir.Value) -> ir.Value:
    if kind.ndim == 1:
        return entry_address(code, array, index)
    row, column = code.unpack(index)
    return entry_address(code, row_of(code, kind, array, row), column)


@extends(operator.getitem, ArrayType, types.Any)
def _get(array: types.Type, index: types.Type) -> Operation | None:
    if not isinstance(array, ArrayType):
        return None
    if array.ndim == 2 and isinstance(index, types.Integer):
        row = ArrayType(array.dtype, 1)
        return row(array, INDEX), lambda code, grid, i: row_of(code, array, grid, i)

    def emit(code: Code, value: ir.Value, at: ir.Value) -> ir.Value:
        return code.builder.load(_address(code, array, value, at))

    return array.dtype(array, INDEX if array.ndim == 1 else _ROW_AND_COLUMN), emit


@extends(operator.setitem, ArrayType, types.Any, types.Any)
def _set(array: types.Type, index: types.Type, entry: types.Type) -> Operation | None:
    if not isinstance(array, ArrayType):
        return None

    def emit(code: Code, value: ir.Value, at: ir.Value, number: ir.Value) -> None:
        code.builder.store(number, _address(code, array, value, at))

    return types.none(array, INDEX if array.ndim == 1 else _ROW_AND_COLUMN, array.dtype), emit


@extends(len, ArrayType)
def _length(array: types.Type) -> Operation | None:
    if not isinstance(array, ArrayType):
        return None
    return INDEX(array), lambda code, value: code.builder.extract_value(value, 1)


@primitive
def width(grid: ArrayType) -> Operation:
    """Return the length of a grid's rows."""
    return INDEX(grid), lambda code, value: code.builder.extract_value(value, 2)


@primitive
def rows(grid: ArrayType, start: types.Integer, count: types.Integer) -> Operation:
    """Return a view of `count` rows from row `start`."""

    def emit(code: Code, value: ir.Value, first: ir.Value, number: ir.Value) -> ir.Value:
        data, height, length = code.unpack(value)
        check_range(code, first, number, height)
        data = code.builder.gep(data, [code.builder.mul(first, length)])
        return code.pack(grid, [data, number, length])

    return grid(grid, INDEX, INDEX), emit


@primitive
def carve(
    memory: ArrayType, start: types.Integer, count: types.Integer, length: types.Integer
) -> Operation:
    """Return a grid of `count` rows of `length`, laid over a vector from entry `start`."""
    grid = ArrayType(memory.dtype, 2)

    def emit(code: Code, vector: ir.Value, first: ir.Value, *shape: ir.Value) -> ir.Value:
        data, available = code.unpack(vector)
        check_range(code, first, code.builder.mul(*shape), available)
        return code.pack(grid, [code.builder.gep(data, [first]), *shape])

    return grid(ArrayType(memory.dtype, 1), INDEX, INDEX, INDEX), emit
