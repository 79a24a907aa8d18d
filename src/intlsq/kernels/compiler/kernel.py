"""Mark functions as kernels, and compile each on first use by the quickest path that works."""

from __future__ import annotations

import functools
import importlib
import logging
import os
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Generic, ParamSpec, TypeVar

import numba

from . import standard
from .cache import Compiled
from .clock import paused
from .source import Source

P = ParamSpec("P")
R = TypeVar("R")

# The releases of Numba on which the whole test suite has passed with `shortcuts`.
TESTED_VERSIONS = {"0.68.1"}

_lock = threading.RLock()
_shortcut_failed = False


def _compile(source: Source) -> Compiled:
    """Compile or load a kernel. Once a shortcut has failed, none is tried again."""
    global _shortcut_failed
    allowed = os.environ.get("INTLSQ_NUMBA_SHORTCUTS") != "0"
    if allowed and numba.__version__ in TESTED_VERSIONS and not _shortcut_failed:
        try:
            # Even importing them depends on Numba's internals.
            return importlib.import_module(".shortcuts", __package__).compile_entry(source)
        except Exception:
            _shortcut_failed = True
            logging.getLogger(__name__).debug("a shortcut failed", exc_info=True)
    return standard.compile_entry(source)


class Kernel(Source, Generic[P, R]):
    """A compiled function. It releases the GIL and allocates nothing."""

    def __init__(self, function: Callable[P, R], *, has_entry: bool, inline: bool) -> None:
        assert isinstance(function, FunctionType)
        super().__init__(function, inline=inline)
        self.has_entry = has_entry
        self.__doc__ = function.__doc__
        self._compiled: Compiled | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.run(*args, **kwargs)

    @property
    def compiled(self) -> Compiled:
        """The machine code, and where it came from."""
        if not self.has_entry:
            raise TypeError(f"only a kernel can call {self.function.__name__}")
        with paused(), _lock:
            if self._compiled is None:
                self._compiled = _compile(self)
            return self._compiled

    @functools.cached_property
    def run(self) -> Callable[P, R]:
        """The machine code itself, for callers that count nanoseconds."""
        return self.compiled.entry


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a kernel that Python and other kernels may call, with positional arguments."""
    return Kernel(function, has_entry=True, inline=False)


def inner(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a kernel that only other kernels call."""
    return Kernel(function, has_entry=False, inline=False)


def inline(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a few lines that are compiled into each kernel that calls them."""
    return Kernel(function, has_entry=False, inline=True)


def shared(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a few lines that kernels use as `inline`, and that Python runs as they stand."""
    marked = inline(function)
    marked.run = function
    return marked
