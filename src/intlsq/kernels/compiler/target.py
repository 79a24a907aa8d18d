"""What code is compiled for: the processor, and the settings of Numba that change the code."""

from __future__ import annotations

import functools
import sys

import llvmlite
import numba
from llvmlite import binding


def checks_bounds() -> bool:
    """Return whether NUMBA_BOUNDSCHECK asks for every index to be checked."""
    return bool(numba.config.BOUNDSCHECK)


@functools.cache
def cpu_features() -> tuple[str, ...]:
    """Return the processor's features that Numba compiles for, such as "+avx2"."""
    if numba.config.CPU_FEATURES is not None:
        return tuple(numba.config.CPU_FEATURES.split(","))
    try:
        features = binding.get_host_cpu_features().flatten().split(",")
    except RuntimeError:  # LLVM cannot tell on every platform.
        return ()
    return tuple(name for name in features if numba.config.ENABLE_AVX or "avx" not in name)


def description() -> str:
    """Return all that machine code depends on, other than the kernels' source."""
    versions = sys.version, numba.__version__, llvmlite.__version__
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name(), cpu_features()
    return repr((versions, binding.get_process_triple(), processor, checks_bounds()))
