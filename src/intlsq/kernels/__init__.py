"""Numba kernels: arrays, structures and scalars in and out. They know nothing of the layers above.

`compiler` says what a kernel may use.
"""

import importlib
import pkgutil

from .compiler import Kernel


def entry_kernels() -> list[Kernel]:
    """Return every kernel that Python calls."""
    found = pkgutil.walk_packages(__path__, f"{__name__}.")
    modules = [importlib.import_module(module.name) for module in found]
    values = [value for module in modules for value in vars(module).values()]
    kernels = [value for value in values if isinstance(value, Kernel) and value.has_entry]
    return list(dict.fromkeys(kernels))


def warm_up() -> None:
    """Compile, or load from the disk cache, each kernel that Python calls."""
    for kernel in entry_kernels():
        _ = kernel.run
