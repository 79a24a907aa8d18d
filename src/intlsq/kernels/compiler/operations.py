"""Define operations that are emitted in place as LLVM code.

A definition takes the Numba types of an operation's arguments. It returns the signature that they
are converted to and a function that emits the code, or None if it does not apply to those types.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

I8, I32, I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
ADDRESS = I8.as_pointer()


class Code(NamedTuple):
    """The place at which code is being emitted."""

    context: BaseContext
    builder: ir.IRBuilder

    def type_of(self, kind: types.Type) -> ir.Type:
        """Return the LLVM type that holds a Numba type."""
        return self.context.get_value_type(kind)

    def pack(self, kind: types.Type, members: Sequence[ir.Value]) -> ir.Value:
        """Emit a structure or tuple of that type."""
        packed = self.type_of(kind)(ir.Undefined)
        for place, member in enumerate(members):
            packed = self.builder.insert_value(packed, member, place)
        return packed

    def unpack(self, packed: ir.Value) -> list[ir.Value]:
        """Emit the members of a structure or tuple."""
        return [self.builder.extract_value(packed, place) for place in range(len(packed.type))]

    def call(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        """Emit a call to an LLVM intrinsic or to a function of Python's C interface."""
        module = self.builder.module
        if name not in module.globals:
            ir.Function(module, ir.FunctionType(result, [value.type for value in arguments]), name)
        return self.builder.call(module.globals[name], arguments)

    def convert(self, value: ir.Value, given: types.Type, wanted: types.Type) -> ir.Value:
        """Emit a number as another type. A float never becomes an integer unasked."""
        given, wanted = types.unliteral(given), types.unliteral(wanted)
        if given == wanted:
            return value
        if isinstance(given, types.BaseTuple) and len(given) == len(wanted):
            members = map(self.convert, self.unpack(value), given, wanted)
            return self.pack(wanted, list(members))
        return getattr(self.builder, _conversion(given, wanted))(value, self.type_of(wanted))


def _conversion(given: types.Type, wanted: types.Type) -> str:
    if isinstance(given, types.Float) and isinstance(wanted, types.Float):
        return "fpext" if given.bitwidth < wanted.bitwidth else "fptrunc"
    if isinstance(given, types.Integer) and isinstance(wanted, types.Integer):
        return "sext" if given.bitwidth < wanted.bitwidth else "trunc"
    if isinstance(given, types.Integer) and isinstance(wanted, types.Float):
        return "sitofp"
    if isinstance(given, types.Boolean) and isinstance(wanted, types.Number):
        return "zext" if isinstance(wanted, types.Integer) else "uitofp"
    raise TypeError(f"an operation needs a {wanted}, and was given a {given}")


# Takes a `Code`, then the arguments' LLVM values.
Emitter = Callable[..., "ir.Value | None"]
Operation = tuple["Signature", Emitter]
Definition = Callable[..., Operation | None]


def _register(function: Callable[..., object], definition: Definition, *kinds: object) -> None:
    def result_type(*given: types.Type) -> types.Type | None:
        operation = definition(*map(types.unliteral, given))
        return None if operation is None else operation[0].return_type

    def lower(
        context: BaseContext, builder: ir.IRBuilder, given: Signature, values: Sequence[ir.Value]
    ) -> ir.Value | None:
        operation = definition(*map(types.unliteral, given.args))
        assert operation is not None
        signature, emit = operation
        code = Code(context, builder)
        return emit(code, *map(code.convert, values, given.args, signature.args))

    # Numba matches a call's arguments with these parameters.
    result_type.__signature__ = inspect.signature(definition)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: result_type)
    lower_builtin(function, *kinds)(lower)


def primitive(definition: Definition) -> Callable[..., Any]:
    """Make a new function for kernels to call. Its result's type depends on its arguments'."""

    @functools.wraps(definition)
    def function(*_: object) -> None:
        raise TypeError(f"only a kernel can call {definition.__name__}")

    _register(function, definition, types.VarArg(types.Any))
    return function


def extends(function: Callable[..., object], *kinds: object) -> Callable[[Definition], None]:
    """Give an operator or built-in function a meaning for arguments of these Numba types."""
    return lambda definition: _register(function, definition, *kinds)
