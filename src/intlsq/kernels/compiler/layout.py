"""The data that kernels take, as Python sees it: vectors, grids and structures.

A `Vector` is any C-contiguous array of its dtype. So is a `Grid`, whose rows are the array's last
axis. A `Structure` is a set of named fields in one flat buffer:

    class Tree(Structure):
        n: Size                                   # fixed when the structure is made
        boxed: bool                               # or int, float, Float32
        error: ErrorBound                         # a structure that has no sizes
        penalties: Annotated[Penalties, "n"]      # one that has, given in their order
        weight: Annotated[Vector, "n"]            # a size is a name or a number
        coupling: Annotated[Grid, "n", "n"]
        blocks: Annotated[list[Block], "n"]       # structures that have no sizes

Kernels and Python read and write the same attributes. Each vector, and each row of a grid, is
padded to whole SIMD vectors. A kernel sees the padding, in `len` and `width` too; Python does not.
"""

from __future__ import annotations

import ctypes
import functools
import math
import struct
import typing
import zlib
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

SIMD_BYTES = 32
_CACHE_LINE = 64
_SCALAR_BYTES = 8
_LAYOUTS_KEPT = 4096  # each takes a few kilobytes to keep, and tens of microseconds to work out


class ArrayKind(NamedTuple):
    """What marks an annotation as a vector or a grid."""

    dtype: str
    ndim: int


Vector = Annotated[NDArray[np.float64], ArrayKind("float64", 1)]
Vector32 = Annotated[NDArray[np.float32], ArrayKind("float32", 1)]
IntVector = Annotated[NDArray[np.int64], ArrayKind("int64", 1)]
IntVector32 = Annotated[NDArray[np.int32], ArrayKind("int32", 1)]
Grid = Annotated[NDArray[np.float64], ArrayKind("float64", 2)]
Grid32 = Annotated[NDArray[np.float32], ArrayKind("float32", 2)]
IntGrid = Annotated[NDArray[np.int64], ArrayKind("int64", 2)]
IntGrid32 = Annotated[NDArray[np.int32], ArrayKind("int32", 2)]
Float32 = Annotated[float, "float32"]
Size = Annotated[int, "size"]

SCALARS: dict[object, str] = {float: "float64", int: "int64", bool: "bool", Float32: "float32"}


class Extent(NamedTuple):
    """A size, named or constant, rounded up to a multiple of a power of two."""

    size: str | int
    multiple: int = 1

    def value(self, sizes: Mapping[str, int]) -> int:
        """Return the extent in a structure of these sizes."""
        size = sizes[self.size] if isinstance(self.size, str) else self.size
        return (size + self.multiple - 1) & -self.multiple


# A count of bytes: the coefficient of each product of named extents. With like terms collected,
# a kernel finds any field in a few instructions, however many come before it.
Polynomial = Counter[tuple[Extent, ...]]


def _term(coefficient: int, *extents: Extent) -> Polynomial:
    named = sorted(extent for extent in extents if isinstance(extent.size, str))
    constant = math.prod(extent.value({}) for extent in extents if extent not in named)
    return Counter({tuple(named): coefficient * constant})


def _evaluated(polynomial: Polynomial, sizes: Mapping[str, int]) -> int:
    terms = polynomial.items()
    return sum(c * math.prod(extent.value(sizes) for extent in term) for term, c in terms)


class Field:
    """A named part of a structure, which takes `length` bytes from `offset` on."""

    length: Polynomial
    offset: Polynomial

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, owner: Structure | None, _: type | None = None) -> Any:
        if owner is None:
            return self
        view = owner._views.get(self.name)
        if view is None:
            start = owner._start + owner._layout.offsets[self.name]
            view = owner._views[self.name] = self.view(owner, start)
        return view

    def __set__(self, owner: Structure, value: Any) -> None:
        raise AttributeError(f"{self.name} cannot be replaced")

    def view(self, owner: Structure, start: int) -> Any:
        """Return the field as an object that shares the owner's memory from byte `start` on."""
        raise NotImplementedError


class SizeField(Field):
    """A size, which takes no memory."""

    def view(self, owner: Structure, start: int) -> int:
        return owner._layout.sizes[self.name]

    length = _term(0)


class ScalarField(Field):
    """A number or a flag."""

    length = _term(_SCALAR_BYTES)

    def __init__(self, name: str, dtype: str) -> None:
        super().__init__(name)
        self.dtype = dtype
        self._format = struct.Struct(np.dtype(dtype).char.replace("l", "q"))

    def __get__(self, owner: Structure | None, _: type | None = None) -> Any:
        if owner is None:
            return self
        return self._format.unpack_from(owner._memory, owner._start + self.offset[()])[0]

    def __set__(self, owner: Structure, value: float) -> None:
        self._format.pack_into(owner._memory, owner._start + self.offset[()], value)


class ArrayField(Field):
    """A vector or a grid. Assigning to it copies values in."""

    def __init__(self, name: str, kind: ArrayKind, shape: list[str | int]) -> None:
        super().__init__(name)
        if len(shape) != kind.ndim:
            raise TypeError(f"{name} needs {kind.ndim} sizes")
        self.kind, self.dtype = kind, np.dtype(kind.dtype)
        self.shape = [Extent(size) for size in shape]
        self.padded = [*self.shape[:-1], Extent(shape[-1], SIMD_BYTES // self.dtype.itemsize)]
        self.length = _term(self.dtype.itemsize, *self.padded)

    def __set__(self, owner: Structure, value: Any) -> None:
        self.__get__(owner)[...] = value

    def view(self, owner: Structure, start: int) -> NDArray[Any]:
        shape, strides = owner._layout.arrays[self.name]
        return np.ndarray(shape, self.dtype, owner._memory, start, strides)

    def geometry(self, sizes: Mapping[str, int]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Return the shape and strides of the unpadded array."""
        item = self.dtype.itemsize
        strides = item * self.padded[-1].value(sizes), item
        return tuple(extent.value(sizes) for extent in self.shape), strides[-self.kind.ndim :]


class NestedField(Field):
    """A structure within another."""

    def __init__(self, name: str, structure: type[Structure], sizes: list[str | int]) -> None:
        super().__init__(name)
        self.structure = structure
        self.sizes = dict(zip(structure._size_names, sizes, strict=True))
        self.length = Counter()
        for term, coefficient in structure._length.items():
            extents = [Extent(self.sizes[str(size)], multiple) for size, multiple in term]
            self.length += _term(coefficient, *extents)

    def view(self, owner: Structure, start: int) -> Structure:
        return owner._part(self.structure, owner._layout.parts[self.name], start)

    def layout(self, sizes: Mapping[str, int]) -> Layout:
        """Return the inner structure's layout, given the outer one's sizes."""
        return self.structure.layout(*(Extent(size).value(sizes) for size in self.sizes.values()))


class ListField(Field):
    """Structures that have no sizes, one after another."""

    def __init__(self, name: str, structure: type[Structure], count: str | int) -> None:
        super().__init__(name)
        self.structure, self.count = structure, Extent(count)
        self.length = _term(structure.layout().length, self.count)

    def view(self, owner: Structure, start: int) -> list[Structure]:
        layout, count = self.structure.layout(), self.count.value(owner._layout.sizes)
        return [
            owner._part(self.structure, layout, start + i * layout.length) for i in range(count)
        ]


def _field(name: str, annotation: Any) -> Field:
    if annotation == Size:
        return SizeField(name)
    if annotation in SCALARS:
        return ScalarField(name, SCALARS[annotation])
    annotated = typing.get_origin(annotation) is Annotated
    base, *details = typing.get_args(annotation) if annotated else [annotation]
    if details and isinstance(details[0], ArrayKind):
        return ArrayField(name, details[0], details[1:])
    if typing.get_origin(base) is list:
        return ListField(name, typing.get_args(base)[0], *details)
    return NestedField(name, base, details)


class Layout(NamedTuple):
    """Where the fields lie, in bytes, in a structure of given sizes."""

    sizes: dict[str, int]
    length: int
    offsets: dict[str, int]
    arrays: dict[str, tuple[tuple[int, ...], tuple[int, ...]]]  # shape and strides
    parts: dict[str, Layout]  # of the structures within it
    packed: bytes  # the class's tag and the sizes, for a kernel to read


class Structure:
    """Named fields in one buffer. `Tree(n=5)` makes one full of zeros; see the module's text."""

    __slots__ = ("_address", "_handle", "_layout", "_memory", "_start", "_views")
    _fields: ClassVar[dict[str, Field]]
    _size_names: ClassVar[list[str]]
    _length: ClassVar[Polynomial]
    _tag: ClassVar[int]  # lets a kernel refuse a structure of another class

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        fields = [_field(name, hint) for name, hint in hints.items() if not name.startswith("_")]
        # Scalars come first, so that their offsets are constant.
        scalars = [field for field in fields if isinstance(field, ScalarField)]
        for place, field in enumerate(scalars):
            field.offset = _term(place * _SCALAR_BYTES)
        cls._length = _term(1, Extent(len(scalars) * _SCALAR_BYTES, SIMD_BYTES))
        for other in fields:
            setattr(cls, other.name, other)
            if other not in scalars:
                other.offset = cls._length
                cls._length = cls._length + other.length
        cls._fields = {field.name: field for field in fields}
        cls._size_names = [field.name for field in fields if isinstance(field, SizeField)]
        cls._tag = zlib.crc32(f"{cls.__module__}.{cls.__qualname__}".encode())

    def __init__(self, **sizes: int) -> None:
        self._allocate(self._layout_by_name(**sizes))

    @classmethod
    @functools.lru_cache(_LAYOUTS_KEPT)
    def _layout_by_name(cls, **sizes: int) -> Layout:
        if sizes.keys() != set(cls._size_names):
            raise TypeError(f"{cls.__name__} needs the sizes {cls._size_names}")
        return cls.layout(*(sizes[name] for name in cls._size_names))

    @classmethod
    @functools.lru_cache(_LAYOUTS_KEPT)
    def layout(cls, *sizes: int) -> Layout:
        """Return the layout for these sizes, given in the order of their declaration."""
        if any(size < 0 for size in sizes):
            raise ValueError(f"{cls.__name__} cannot have the sizes {sizes}")
        named = dict(zip(cls._size_names, map(int, sizes), strict=True))
        fields = cls._fields.values()
        offsets = {field.name: _evaluated(field.offset, named) for field in fields}
        arrays = {f.name: f.geometry(named) for f in fields if isinstance(f, ArrayField)}
        parts = {f.name: f.layout(named) for f in fields if isinstance(f, NestedField)}
        packed = struct.pack(f"{1 + len(sizes)}q", cls._tag, *sizes)
        return Layout(named, _evaluated(cls._length, named), offsets, arrays, parts, packed)

    def _allocate(self, layout: Layout) -> None:
        memory = np.zeros(layout.length + _CACHE_LINE, np.uint8).data
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        self._attach(layout, memory, address, -address % _CACHE_LINE)

    def _attach(self, layout: Layout, memory: memoryview, address: int, start: int) -> None:
        self._layout = layout
        self._memory = memory
        self._address = address
        self._start = start
        self._views: dict[str, Any] = {}
        # All that a kernel reads of this object.
        self._handle = struct.pack("Q", address + start) + layout.packed

    def _part(self, structure: type[Structure], layout: Layout, start: int) -> Structure:
        part = structure.__new__(structure)
        part._attach(layout, self._memory, self._address, start)
        return part

    def _contents(self) -> memoryview:
        return self._memory[self._start : self._start + self._layout.length]

    def padded(self, name: str) -> NDArray[Any]:
        """Return an array field with its padding, which a kernel can take as a vector or grid."""
        field = self._fields[name]
        assert isinstance(field, ArrayField)
        shape = [extent.value(self._layout.sizes) for extent in field.padded]
        return np.ndarray(shape, field.dtype, self._contents(), self._layout.offsets[name])

    def copy(self) -> Self:
        """Return a structure with the same values in memory of its own."""
        twin = type(self).__new__(type(self))
        twin._allocate(self._layout)
        twin._contents()[:] = self._contents()
        return twin

    def tobytes(self) -> bytes:
        """Return the memory's contents."""
        return self._contents().tobytes()

    def __getstate__(self) -> tuple[tuple[int, ...], bytes]:
        return tuple(self._layout.sizes.values()), self.tobytes()

    def __setstate__(self, state: tuple[tuple[int, ...], bytes]) -> None:
        sizes, contents = state
        self._allocate(self.layout(*sizes))
        self._contents()[:] = contents

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={size}" for name, size in self._layout.sizes.items())
        return f"{type(self).__name__}({sizes})"


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Allocate an array that starts on a cache line, where SIMD loads are quickest."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % _CACHE_LINE
    return np.ndarray(shape, dtype, memory, start)
