"""Compile several times quicker than `standard`, and load quicker, by using Numba's internals.

Everything here works on typing and target contexts of our own, so other Numba code in the process
sees no change. Only tested releases of Numba come here, and any failure leads to `standard`.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import pickle
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import FrameType

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import caching, cgutils, codegen, compiler, cpu, imputils, serialize, types, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.pythonapi import _UnboxContext
from numba.core.registry import cpu_target
from numba.core.typing import templates

from .arguments import SIZES, ArrayHeader, is_one_of
from .cache import Compiled, Entry
from .notices import announce
from .operations import ADDRESS, I8, I32, I64, Code, Operation, primitive
from .source import Source
from .structures import StructureType, field_type, read_field

PATH = "shortcuts"
# Numba's passes for features that no kernel uses.
_IDLE_PASSES = {
    "dead_branch_prune",
    "find_literally",
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "LiteralPropagation",
    "literal_unroll",
    "make_function_op_code_to_jit_function",
    "nopython_supported_feature_validation",
    "with_lifting",
}
_C_CONTIGUOUS_AND_ALIGNED = 0x101
_FOREIGN_ORDER = ord(">" if sys.byteorder == "little" else "<")

_declarations = templates.Registry()
_implementations = imputils.Registry()


def compile_entry(source: Source) -> Compiled:
    """Load or compile a kernel for Python to call."""
    try:
        entry = Entry(source.function, PATH)
        folder = Path(caching.FunctionCache(source.function).cache_path)
    except (OSError, RuntimeError):  # No cache folder is writable.
        return Compiled(_compile_afresh(source).entry_point, PATH, from_cache=False)
    if (stored := entry.read(folder)) is not None:
        with global_compiler_lock, _interrupt_deferred():
            code = compiler.CompileResult._rebuild(_target(), *pickle.loads(stored))
        return Compiled(code.entry_point, PATH, from_cache=True)
    code = _compile_afresh(source)
    with global_compiler_lock:
        entry.write(folder, serialize.dumps(code._reduce()))
    return Compiled(code.entry_point, PATH, from_cache=False)


def _compile_afresh(source: Source) -> compiler.CompileResult:
    announce()
    # Numba makes its shared context on first use, under one lock and then the compiler's. Should
    # it do so while we hold the second, and another thread the first, both would wait for ever.
    _ = cpu_target.target_context
    with global_compiler_lock:
        return _compile(source, is_entry=True)


def _compile(source: Source, *, is_entry: bool) -> compiler.CompileResult:
    flags = compiler.Flags()
    flags.error_model = "numpy"
    flags.nrt = False
    flags.no_rewrites = True
    flags.no_cfunc_wrapper = True
    flags.no_cpython_wrapper = not is_entry
    flags.no_compile = not is_entry
    flags.release_gil = is_entry
    flags.forceinline = source.inline
    target, signature = _target(), source.signature
    return compiler.compile_extra(
        target.typing_context, target, source.function, signature.args, signature.return_type,
        flags, locals={}, pipeline_class=_Compiler,
    )  # fmt: skip


@functools.cache
def _callee_type(source: Source) -> types.Function:
    """Return what another kernel sees: a function whose code is linked into the caller's."""
    code = _compile(source, is_entry=False)
    _target().insert_user_function(source, code.fndesc, [code.library])
    name = source.function.__name__
    return types.Function(templates.make_concrete_template(name, source, [source.signature]))


@functools.cache
def _target() -> _TargetContext:
    return _TargetContext(_TypingContext())


@primitive
def _truncated(number: types.Type) -> Operation:
    """Stand in for `int`, whose own definition Numba compiles in its shared contexts."""
    if isinstance(number, types.Float):
        return types.int64(number), lambda code, value: code.builder.fptosi(value, I64)
    return types.int64(types.int64), lambda _, value: value


class _LoaderOfFunctions(templates.RegistryLoader):
    def new_registrations(self, name: str) -> Iterator[object]:
        return iter(()) if name == "attributes" else super().new_registrations(name)


class _TypingContext(typing.BaseContext):
    """Types only Python's basics and our own operations, and looks each call up only once."""

    def init(self) -> None:
        self._resolved: dict[object, typing.Signature | None] = {}
        # Declaring the attributes of Numba's own types would touch its shared context.
        self._registries[templates.builtin_registry] = _LoaderOfFunctions(
            templates.builtin_registry
        )

    def load_additional_registries(self) -> None:
        self.install_registry(_declarations)

    def resolve_value_type(self, value: object) -> types.Type:
        if isinstance(value, Source):
            return _callee_type(value)
        return super().resolve_value_type(_truncated if value is int else value)

    def resolve_function_type(
        self, function: object, arguments: Sequence[types.Type], keywords: Mapping[str, types.Type]
    ) -> typing.Signature | None:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if key not in self._resolved:
            self._resolved[key] = super().resolve_function_type(function, arguments, keywords)
        return self._resolved[key]


class _TargetContext(cpu.CPUContext):
    """Leaves out Numba's support for NumPy and its runtime, which take long to load."""

    def load_additional_registries(self) -> None:
        for name in ("builtins", "iterators", "numbers", "rangeobj", "tupleobj"):
            importlib.import_module(f"numba.cpython.{name}")
        self.install_registry(_implementations)

    def post_lowering(self, module: ir.Module, library: codegen.CodeLibrary) -> None:
        """Do not link the runtime: kernels allocate nothing."""

    @staticmethod
    @contextlib.contextmanager
    def suitable_array(c: _UnboxContext, obj: ir.Value, dtype: str) -> Iterator[ArrayHeader]:
        """Read a NumPy array's own fields, several times quicker than by the buffer protocol."""
        builder, code = c.builder, Code(c.context, c.builder)
        # Numba's helper is asked only whether this is an array. It needs room for 64 axes.
        room = cgutils.alloca_once(builder, I64, 8 + 2 * 64)
        refused = c.pyapi.numba_array_adaptor(obj, builder.bitcast(room, ADDRESS))
        with builder.if_then(cgutils.is_null(builder, refused), likely=True):
            # PyArrayObject: data, nd, dimensions, strides, base, descr, flags.
            array = _members(code, obj, [ADDRESS, I32, SIZES, SIZES, ADDRESS, ADDRESS, I32])
            data, ndim, shape, _, _, description, flags = array
            # PyArray_Descr: typeobj, kind, type, byteorder.
            _, _, letter, order = _members(code, description, [ADDRESS, I8, I8, I8])
            wanted = I32(_C_CONTIGUOUS_AND_ALIGNED)
            suitable = builder.icmp_signed("==", builder.and_(flags, wanted), wanted)
            suitable = builder.and_(suitable, is_one_of(builder, letter, dtype))
            suitable = builder.and_(suitable, builder.icmp_signed("!=", order, I8(_FOREIGN_ORDER)))
            with builder.if_then(suitable, likely=True):
                yield ArrayHeader(data, ndim, shape)


def _members(code: Code, obj: ir.Value, members: list[ir.Type]) -> list[ir.Value]:
    """Emit loads of the C members that follow a Python object's head."""
    builder = code.builder
    start = builder.gep(builder.bitcast(obj, ADDRESS), [I64(object.__basicsize__)])
    struct = builder.bitcast(start, ir.LiteralStructType(members).as_pointer())
    return code.unpack(builder.load(struct))


@_declarations.register_attr
class _Fields(templates.AttributeTemplate):
    """Reads a field in place, where `standard` compiles a function for each."""

    key = StructureType

    def generic_resolve(self, kind: StructureType, name: str) -> types.Type | None:
        return field_type(kind, name)


@_implementations.lower_getattr_generic(StructureType)
def _read_field(
    context: _TargetContext, builder: ir.IRBuilder, kind: StructureType, value: ir.Value, name: str
) -> ir.Value:
    return read_field(Code(context, builder), kind, value, name)


class _Compiler(compiler.Compiler):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.state.library = _Library(self.state.targetctx.codegen(), "intlsq")
        self.state.library.is_entry = not self.state.flags.no_compile
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[PassManager]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Library(codegen.JITCodeLibrary):
    """Code that is optimised once, as a whole, and only if Python is to call it.

    Numba would optimise and assemble each function again at every depth of call, which takes
    three times as long.
    """

    is_entry = False

    def _optimize_functions(self, ll_module: llvm.ModuleRef) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if not self.is_entry:
            return
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        # The loops are short, and already in SIMD vectors: unrolling them costs time twice over.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self.is_entry:
            with _interrupt_deferred():
                super()._finalize_final_module()
        self._finalized = True


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back while LLVM calls into Python, which would swallow it."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    caught: list[FrameType | None] = []
    signal.signal(signal.SIGINT, lambda _, frame: caught.append(frame))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(signal.SIGINT, caught[0])
