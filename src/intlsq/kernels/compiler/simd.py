"""SIMD operations, written once as generic LLVM vectors so that they run on any processor.

`Doubles` holds 4 float64 numbers and `Floats` 8 float32. `+`, `-` and `*` work lane by lane. The
functions from `muladd` to `magnitude` take scalars too, and unlike `min`, `max` and `round` they
cost one instruction and nothing to compile. Their result has the type of their first number.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .arrays import INDEX, ArrayType, entry_address
from .layout import SIMD_BYTES
from .operations import I32, Code, Emitter, Operation, extends, primitive

if TYPE_CHECKING:
    from numba.core.datamodel import DataModelManager


class SimdType(types.Type):
    """Numba's type for a SIMD vector."""

    def __init__(self, dtype: types.Number) -> None:
        self.dtype = dtype
        self.lanes = 8 * SIMD_BYTES // dtype.bitwidth
        super().__init__(f"simd({dtype})")


@register_model(SimdType)
class _SimdModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, vector: SimdType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


DOUBLES = SimdType(types.float64)
FLOATS = SimdType(types.float32)
# No Python object has these types.
Doubles = Annotated[Any, DOUBLES]
Floats = Annotated[Any, FLOATS]


def _define_operator(function: Callable[..., object], instruction: str) -> None:
    @extends(function, SimdType, SimdType)
    def _lane_by_lane(a: types.Type, b: types.Type) -> Operation | None:
        if not (isinstance(a, SimdType) and a == b):
            return None
        return a(a, a), lambda code, x, y: getattr(code.builder, instruction)(x, y)


for _functions, _instruction in [
    ((operator.add, operator.iadd), "fadd"),
    ((operator.sub, operator.isub), "fsub"),
    ((operator.mul, operator.imul), "fmul"),
]:
    for _function in _functions:
        _define_operator(_function, _instruction)


def _intrinsic(name: str, kind: types.Type) -> Emitter:
    """Return an emitter of the LLVM intrinsic `name` on floating-point arguments of one type."""
    if isinstance(kind, SimdType):
        suffix = f"v{kind.lanes}f{kind.dtype.bitwidth}"
    elif isinstance(kind, types.Float):
        suffix = f"f{kind.bitwidth}"
    else:
        raise TypeError(f"{name} needs floating-point numbers, and was given a {kind}")
    return lambda code, *values: code.call(f"llvm.{name}.{suffix}", values[0].type, *values)


def chooser(comparison: str, kind: types.Type) -> Emitter:
    """Return an emitter of a if a compares so with b, else b."""

    def emit(code: Code, a: ir.Value, b: ir.Value) -> ir.Value:
        builder = code.builder
        compare = builder.icmp_signed if isinstance(kind, types.Integer) else builder.fcmp_ordered
        return builder.select(compare(comparison, a, b), a, b)

    return emit


@primitive
def muladd(a: types.Type, b: types.Type, c: types.Type) -> Operation:
    """Return a b + c, fused where the processor can."""
    return a(a, a, a), _intrinsic("fmuladd", a)


@primitive
def fused(a: types.Type, b: types.Type, c: types.Type) -> Operation:
    """Return a b + c with a single rounding on every processor."""
    return a(a, a, a), _intrinsic("fma", a)


@primitive
def nearest(a: types.Type) -> Operation:
    """Round to the nearest integer, ties to even."""
    return a(a), _intrinsic("rint", a)


@primitive
def root(a: types.Type) -> Operation:
    """Return the square root."""
    return a(a), _intrinsic("sqrt", a)


@primitive
def with_sign(a: types.Type, b: types.Type) -> Operation:
    """Return |a| with the sign of b."""
    return a(a, a), _intrinsic("copysign", a)


@primitive
def smaller(a: types.Type, b: types.Type) -> Operation:
    """Return the lesser of a and b; b if either is NaN."""
    return a(a, a), chooser("<", a)


@primitive
def larger(a: types.Type, b: types.Type) -> Operation:
    """Return the greater of a and b; b if either is NaN."""
    return a(a, a), chooser(">", a)


@primitive
def pick(condition: types.Boolean, a: types.Type, b: types.Type) -> Operation:
    """Return a if the condition holds, else b, without a branch."""
    return a(types.boolean, a, a), lambda code, *values: code.builder.select(*values)


@primitive
def magnitude(a: types.Type) -> Operation:
    """Return |a|."""
    return a(a), _intrinsic("fabs", a)


def _lanes_address(code: Code, kind: SimdType, vector: ir.Value, start: ir.Value) -> ir.Value:
    first = entry_address(code, vector, start, kind.lanes)
    return code.builder.bitcast(first, code.type_of(kind).as_pointer())


@primitive
def load(vector: ArrayType, start: types.Integer) -> Operation:
    """Return the SIMD vector that starts at vector[start]."""
    kind = SimdType(vector.dtype)

    def emit(code: Code, value: ir.Value, at: ir.Value) -> ir.Value:
        return code.builder.load(_lanes_address(code, kind, value, at), align=4)

    return kind(ArrayType(vector.dtype, 1), INDEX), emit


@primitive
def store(vector: ArrayType, start: types.Integer, lanes: SimdType) -> Operation:
    """Write a SIMD vector from vector[start] on."""
    kind = SimdType(vector.dtype)

    def emit(code: Code, value: ir.Value, at: ir.Value, entries: ir.Value) -> None:
        code.builder.store(entries, _lanes_address(code, kind, value, at), align=4)

    return types.none(ArrayType(vector.dtype, 1), INDEX, kind), emit


def _broadcast(kind: SimdType) -> Operation:
    def emit(code: Code, value: ir.Value) -> ir.Value:
        first = code.builder.insert_element(code.type_of(kind)(ir.Undefined), value, I32(0))
        return code.builder.shuffle_vector(first, first, ir.VectorType(I32, kind.lanes)(None))

    return kind(kind.dtype), emit


@primitive
def doubles(value: types.Number) -> Operation:
    """Return `Doubles` with this value in every lane."""
    return _broadcast(DOUBLES)


@primitive
def floats(value: types.Number) -> Operation:
    """Return `Floats` with this value in every lane."""
    return _broadcast(FLOATS)


@primitive
def where_below(a: SimdType, b: SimdType, then: SimdType, otherwise: SimdType) -> Operation:
    """Return `then` in the lanes where a < b, and `otherwise` in the rest."""

    def emit(code: Code, x: ir.Value, y: ir.Value, *choices: ir.Value) -> ir.Value:
        return code.builder.select(code.builder.fcmp_ordered("<", x, y), *choices)

    return a(a, a, a, a), emit
