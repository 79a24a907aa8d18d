"""Compile with `numba.njit` and Numba's extension interface, as any release of Numba can."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING

import numba
from numba import types
from numba.extending import overload_attribute, typeof_impl

from ...errors import SetupError
from .cache import Compiled, Entry
from .layout import Structure
from .operations import Operation, primitive
from .source import Source
from .structures import StructureType, field_type, read_field

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher

PATH = "standard"
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def compile_entry(source: Source) -> Compiled:
    """Load or compile a kernel for Python to call."""
    if numba.config.DISABLE_JIT:
        raise SetupError("the solver must be compiled, so unset NUMBA_DISABLE_JIT")
    _declare_fields(Structure)
    # Numba raises RuntimeError if no cache folder is writable.
    with contextlib.suppress(OSError, RuntimeError):
        return _compile_with_cache(source)
    dispatcher = numba.njit(**_OPTIONS)(source.function)
    return Compiled(dispatcher.compile(source.signature), PATH, from_cache=False)


def _compile_with_cache(source: Source) -> Compiled:
    entry = Entry(source.function, PATH)
    # Numba names its files after the function.
    dispatcher = numba.njit(cache=True, **_OPTIONS)(_renamed(source.function, entry.name))
    folder = Path(dispatcher.stats.cache_path)
    entry.check_numba_files(folder)
    code = dispatcher.compile(source.signature)
    from_cache = bool(dispatcher.stats.cache_hits)
    if not from_cache:
        entry.seal_numba_files(folder)
    return Compiled(code, PATH, from_cache)


def _renamed(function: FunctionType, name: str) -> FunctionType:
    twin = FunctionType(function.__code__, function.__globals__, name, None, function.__closure__)
    twin.__qualname__ = name
    return twin


@typeof_impl.register(Source)
def _type_of_callee(source: Source, _: object) -> types.Type:
    return numba.typeof(_callee(source))


@functools.cache
def _callee(source: Source) -> Dispatcher:
    compile_now = numba.njit(source.signature, forceinline=source.inline, **_OPTIONS)
    return compile_now(source.function)


def _declare_fields(base: type[Structure]) -> None:
    for structure in base.__subclasses__():
        for name in structure._fields:
            _declare_field(name)
        _declare_fields(structure)


@functools.cache
def _declare_field(name: str) -> None:
    """Let kernels use the attribute of this name on each structure that has one."""

    @primitive
    def read(kind: StructureType) -> Operation:
        result = field_type(kind, name)
        assert result is not None
        return result(kind), lambda code, value: read_field(code, kind, value, name)

    # Numba wants these two to have the same parameters, annotations included.
    @overload_attribute(StructureType, name)
    def attribute(structure) -> Callable[..., object] | None:  # type: ignore[no-untyped-def]
        if field_type(structure, name) is None:
            return None
        return lambda structure: read(structure)
