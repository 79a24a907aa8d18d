"""Linear programmes, by HiGHS. They only propose; what follows from them is checked exactly."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...kernels.compiler import paused

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SOLVED = 0


def linprog() -> Callable[..., OptimizeResult]:
    """Return SciPy's `linprog`. It is imported late, as that takes longer than most solves."""
    with paused():
        import scipy.optimize

    return scipy.optimize.linprog
