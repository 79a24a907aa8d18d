"""Mixed integer least squares: the p best solutions of min ||y - Ax - Bz||², proved optimal."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from .errors import InputError, NoSolutionError, PrecisionError, RankError

if TYPE_CHECKING:
    from . import compat, gnss, lattice, mimo, plot
    from .batch import solve_many
    from .quadratic import QuadraticResult, miqp
    from .result import BatchResult, Candidates, Progress, Result, Status
    from .solve import Solver, ils, mils

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "Candidates",
    "InputError",
    "NoSolutionError",
    "PrecisionError",
    "Progress",
    "QuadraticResult",
    "RankError",
    "Result",
    "Solver",
    "Status",
    "compat",
    "gnss",
    "ils",
    "lattice",
    "mils",
    "mimo",
    "miqp",
    "plot",
    "solve_many",
]

# Names load on first use, so that the command line can answer --help without NumPy or Numba.
_HOMES = {
    "solve_many": "batch",
    **dict.fromkeys(["QuadraticResult", "miqp"], "quadratic"),
    **dict.fromkeys(["Solver", "ils", "mils"], "solve"),
    **dict.fromkeys(["BatchResult", "Candidates", "Progress", "Result", "Status"], "result"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'intlsq' has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
