"""Structures as kernels see them: a pointer and sizes. A field is found by address arithmetic."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import lower_setattr_generic, models, register_model

from .arrays import INDEX, ArrayType, array_type, check_range
from .layout import (
    ArrayField,
    Extent,
    Field,
    ListField,
    NestedField,
    Polynomial,
    ScalarField,
    SizeField,
    Structure,
    Vector,
)
from .operations import ADDRESS, I8, I64, Code, Operation, extends, primitive

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Signature

S = TypeVar("S", bound=Structure)

_BYTES = types.CPointer(types.uint8)
_MEMORY = ArrayType(types.float64, 1)


class StructureType(types.Type):
    """Numba's type for one class of structures."""

    def __init__(self, structure: type[Structure]) -> None:
        self.structure = structure
        super().__init__(f"{structure.__name__}_{structure._tag:x}")


class ListType(types.Type):
    """Numba's type for a list of structures."""

    def __init__(self, structure: type[Structure]) -> None:
        self.item = StructureType(structure)
        super().__init__(f"list({self.item})")


@register_model(StructureType)
class _StructureModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: StructureType) -> None:
        sizes = [(f"size_{name}", INDEX) for name in kind.structure._size_names]
        super().__init__(manager, kind, [("data", _BYTES), *sizes])


@register_model(ListType)
class _ListModel(models.StructModel):
    def __init__(self, manager: DataModelManager, kind: ListType) -> None:
        super().__init__(manager, kind, [("data", _BYTES), ("length", INDEX)])


class _Sizes:
    """The sizes of one structure, as LLVM values, and what follows from them."""

    def __init__(self, code: Code, structure: type[Structure], sizes: Sequence[ir.Value]) -> None:
        self._builder = code.builder
        self._sizes = dict(zip(structure._size_names, sizes, strict=True))

    def extent(self, extent: Extent) -> ir.Value:
        if isinstance(extent.size, int):
            return I64(extent.value({}))
        size = self._sizes[extent.size]
        if extent.multiple == 1:
            return size
        raised = self._builder.add(size, I64(extent.multiple - 1))
        return self._builder.and_(raised, I64(-extent.multiple))

    def bytes(self, polynomial: Polynomial) -> ir.Value:
        total = I64(polynomial[()])
        for term, coefficient in polynomial.items():
            if term:
                factors = map(self.extent, term)
                product = functools.reduce(self._builder.mul, factors, I64(coefficient))
                total = self._builder.add(product, total)
        return total


def field_type(kind: StructureType, name: str) -> types.Type | None:
    """Return Numba's type for a structure's attribute, if it has one of that name."""
    match kind.structure._fields.get(name):
        case SizeField():
            return INDEX
        case ScalarField(dtype=dtype):
            return types.boolean if dtype == "bool" else getattr(types, dtype)
        case ArrayField(kind=array):
            return array_type(array)
        case NestedField(structure=structure):
            return StructureType(structure)
        case ListField(structure=structure):
            return ListType(structure)
    return None


def _locate(
    code: Code, kind: StructureType, value: ir.Value, field: Field
) -> tuple[ir.Value, _Sizes]:
    data, *values = code.unpack(value)
    sizes = _Sizes(code, kind.structure, values)
    return code.builder.gep(data, [sizes.bytes(field.offset)], inbounds=True), sizes


def read_field(code: Code, kind: StructureType, value: ir.Value, name: str) -> ir.Value:
    """Emit the value of a structure's attribute."""
    builder, field, result = code.builder, kind.structure._fields[name], field_type(kind, name)
    if isinstance(field, SizeField):
        return builder.extract_value(value, 1 + kind.structure._size_names.index(name))
    start, sizes = _locate(code, kind, value, field)
    match field:
        case ScalarField(dtype="bool"):
            return builder.icmp_unsigned("!=", builder.load(start), I8(0))
        case ArrayField():
            data = builder.bitcast(start, code.type_of(result).elements[0])
            return code.pack(result, [data, *map(sizes.extent, field.padded)])
        case NestedField():
            own = [sizes.extent(Extent(size)) for size in field.sizes.values()]
            return code.pack(result, [start, *own])
        case ListField():
            return code.pack(result, [start, sizes.extent(field.count)])
    return builder.load(builder.bitcast(start, code.type_of(result).as_pointer()))


@lower_setattr_generic(StructureType)
def _write_field(
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
    name: str,
) -> None:
    kind, (structure, scalar) = signature.args[0], values
    field = kind.structure._fields[name]
    if not isinstance(field, ScalarField):
        raise TypeError(f"a kernel cannot replace {name}, which is not a scalar")
    start, _ = _locate(Code(context, builder), kind, structure, field)
    if field.dtype == "bool":
        scalar = builder.zext(scalar, I8)
    builder.store(scalar, builder.bitcast(start, scalar.type.as_pointer()))


@extends(operator.getitem, ListType, types.Integer)
def _item(items: types.Type, index: types.Type) -> Operation | None:
    if not isinstance(items, ListType):
        return None

    def emit(code: Code, value: ir.Value, place: ir.Value) -> ir.Value:
        data, length = code.unpack(value)
        check_range(code, place, I64(1), length)
        offset = code.builder.mul(place, I64(items.item.structure.layout().length))
        return code.pack(items.item, [code.builder.gep(data, [offset], inbounds=True)])

    return items.item(items, INDEX), emit


def _entries(code: Code, structure: type[Structure], sizes: Sequence[ir.Value]) -> ir.Value:
    length = _Sizes(code, structure, sizes).bytes(structure._length)
    return code.builder.udiv(length, I64(_MEMORY.dtype.bitwidth // 8))


def footprint(structure: type[Structure]) -> Callable[[tuple[int, ...]], int]:
    """Return an operation that gives the float64 entries that a structure of some sizes fills."""

    def entries(sizes: types.BaseTuple) -> Operation:
        wanted = types.UniTuple(INDEX, len(structure._size_names))
        return INDEX(wanted), lambda code, given: _entries(code, structure, code.unpack(given))

    return primitive(entries)


def overlay(structure: type[S]) -> Callable[[Vector, tuple[int, ...]], S]:
    """Return an operation that lays a structure of some sizes over a vector, clearing nothing."""
    kind = StructureType(structure)

    def emit(code: Code, memory: ir.Value, given: ir.Value) -> ir.Value:
        data, length = code.unpack(memory)
        sizes = code.unpack(given)
        check_range(code, I64(0), _entries(code, structure, sizes), length)
        return code.pack(kind, [code.builder.bitcast(data, ADDRESS), *sizes])

    def laid_over(memory: ArrayType, sizes: types.BaseTuple) -> Operation:
        return kind(_MEMORY, types.UniTuple(INDEX, len(structure._size_names))), emit

    return primitive(laid_over)
