"""Convert a kernel's arguments from Python, and its result back, through Python's C interface.

Nothing is copied on the way in. The caller's references keep the memory alive.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import NativeValue, box, unbox

from .arrays import ArrayType
from .operations import ADDRESS, I8, I32, I64, Code
from .structures import StructureType

if TYPE_CHECKING:
    from numba.core.pythonapi import _BoxContext, _UnboxContext

SIZES = I64.as_pointer()
_NULL = ADDRESS(None)
_TRUE, _FALSE = ir.IntType(1)(1), ir.IntType(1)(0)
_C_CONTIGUOUS_WITH_FORMAT = 0x3C
# Py_buffer: buf, obj, len, itemsize, readonly, ndim, format, shape, strides, suboffsets, internal.
_BUFFER = ir.LiteralStructType(
    [ADDRESS, ADDRESS, I64, I64, I32, I32, ADDRESS, SIZES, SIZES, SIZES, ADDRESS]
)


class ArrayHeader(NamedTuple):
    """What a kernel needs to know of a C-contiguous array, as LLVM values."""

    data: ir.Value
    ndim: ir.Value
    shape: ir.Value


def is_one_of(builder: ir.IRBuilder, letter: ir.Value, dtype: str) -> ir.Value:
    """Emit a test that a letter is a type code of this dtype. An integer type may have two."""
    matches = _FALSE
    for own in "dfilq":
        if np.dtype(own) == dtype:
            matches = builder.or_(matches, builder.icmp_signed("==", letter, I8(ord(own))))
    return matches


def _type_code(builder: ir.IRBuilder, letters: ir.Value) -> ir.Value:
    """Emit the first letter of a buffer's format, after any sign for the native byte order."""
    first, has_sign = builder.load(letters), _FALSE
    for sign in "@=" + ("<" if sys.byteorder == "little" else ">"):
        has_sign = builder.or_(has_sign, builder.icmp_signed("==", first, I8(ord(sign))))
    return builder.load(builder.gep(letters, [builder.zext(has_sign, I64)]))


@contextlib.contextmanager
def _through_buffer(c: _UnboxContext, obj: ir.Value, dtype: str) -> Iterator[ArrayHeader]:
    """Emit a block that runs only if the object is a suitable array."""
    builder, code = c.builder, Code(c.context, c.builder)
    view = cgutils.alloca_once_value(builder, _BUFFER(None))
    handle = builder.bitcast(view, ADDRESS)
    status = code.call("PyObject_GetBuffer", I32, obj, handle, I32(_C_CONTIGUOUS_WITH_FORMAT))
    with builder.if_then(builder.icmp_signed("==", status, I32(0)), likely=True):
        data, _, _, item, _, ndim, letters, shape, *_ = code.unpack(builder.load(view))
        size = np.dtype(dtype).itemsize
        misalignment = builder.and_(builder.ptrtoint(data, I64), I64(size - 1))
        suitable = is_one_of(builder, _type_code(builder, letters), dtype)
        suitable = builder.and_(suitable, builder.icmp_signed("==", item, I64(size)))
        suitable = builder.and_(suitable, builder.icmp_signed("==", misalignment, I64(0)))
        with builder.if_then(suitable, likely=True):
            yield ArrayHeader(data, ndim, shape)
        code.call("PyBuffer_Release", ir.VoidType(), handle)


def _array(code: Code, kind: ArrayType, header: ArrayHeader) -> ir.Value:
    """Emit a vector of all the entries, or a grid whose rows are the last axis."""
    builder = code.builder
    last = builder.zext(builder.sub(header.ndim, I32(1)), I64)
    width = builder.load(builder.gep(header.shape, [last]))
    has_entries = builder.zext(builder.icmp_signed("!=", width, I64(0)), I64)
    height = cgutils.alloca_once_value(builder, has_entries)
    with cgutils.for_range(builder, last) as axis:
        length = builder.load(builder.gep(header.shape, [axis.index]))
        builder.store(builder.mul(builder.load(height), length), height)
    shape = [builder.load(height), width]
    data = builder.bitcast(header.data, code.type_of(kind.dtype).as_pointer())
    return code.pack(kind, [data, *shape] if kind.ndim == 2 else [data, builder.mul(*shape)])


class _Outcome:
    """An argument's native value, or a TypeError unless the code reaches `accept`."""

    def __init__(self, c: _UnboxContext, kind: ArrayType | StructureType) -> None:
        self._c = c
        self._value = cgutils.alloca_once_value(c.builder, c.context.get_value_type(kind)(None))
        self._failed = cgutils.alloca_once_value(c.builder, _TRUE)

    def accept(self, value: ir.Value) -> None:
        self._c.builder.store(value, self._value)
        self._c.builder.store(_FALSE, self._failed)

    def native(self, expected: str) -> NativeValue:
        builder = self._c.builder
        failed = builder.load(self._failed)
        with builder.if_then(failed, likely=False):
            self._c.pyapi.err_set_string("PyExc_TypeError", f"a kernel expected {expected}")
        return NativeValue(builder.load(self._value), is_error=failed)


@unbox(ArrayType)
def _array_from_python(kind: ArrayType, obj: ir.Value, c: _UnboxContext) -> NativeValue:
    outcome = _Outcome(c, kind)
    # The context of `shortcuts` has a quicker way.
    suitable_array = getattr(c.context, "suitable_array", _through_buffer)
    with suitable_array(c, obj, str(kind.dtype)) as header:
        has_axes = c.builder.icmp_signed(">", header.ndim, I32(0))
        with c.builder.if_then(has_axes, likely=True):
            outcome.accept(_array(Code(c.context, c.builder), kind, header))
    return outcome.native(f"a C-contiguous {kind.dtype} array for a vector or grid")


@unbox(StructureType)
def _structure_from_python(kind: StructureType, obj: ir.Value, c: _UnboxContext) -> NativeValue:
    builder, code, outcome = c.builder, Code(c.context, c.builder), _Outcome(c, kind)
    handle = c.pyapi.object_getattr_string(obj, "_handle")
    with builder.if_then(builder.icmp_unsigned("!=", handle, _NULL), likely=True):
        text = code.call("PyBytes_AsString", ADDRESS, handle)
        with builder.if_then(builder.icmp_unsigned("!=", text, _NULL), likely=True):
            words = builder.bitcast(text, SIZES)

            def word(place: int) -> ir.Value:
                return builder.load(builder.gep(words, [I64(place)]))

            # The handle holds the address, the class's tag and the sizes.
            with builder.if_then(builder.icmp_signed("==", word(1), I64(kind.structure._tag))):
                sizes = [word(2 + i) for i in range(len(kind.structure._size_names))]
                outcome.accept(code.pack(kind, [builder.inttoptr(word(0), ADDRESS), *sizes]))
        c.pyapi.decref(handle)
    return outcome.native(f"a {kind.structure.__name__}")


@box(ArrayType)
def _array_to_python(kind: ArrayType, value: ir.Value, c: _BoxContext) -> ir.Value:
    """Return a copy of the entries as bytes, which cost a fraction of an array."""
    code = Code(c.context, c.builder)
    data, *shape = code.unpack(value)
    size = I64(kind.dtype.bitwidth // 8)
    for length in shape:
        size = c.builder.mul(size, length)
    return code.call("PyBytes_FromStringAndSize", ADDRESS, c.builder.bitcast(data, ADDRESS), size)
