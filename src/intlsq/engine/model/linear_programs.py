"""Linear programmes, by HiGHS. They only propose; what follows from them is checked exactly."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.compiler import paused
from .numbers import Integers

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

SOLVED = 0


def linprog(seconds: float = math.inf) -> Callable[..., OptimizeResult]:
    """Return SciPy's `linprog` with a time limit. It is imported late, as that is slow."""
    with paused():
        import scipy.optimize

    return functools.partial(scipy.optimize.linprog, options={"time_limit": max(seconds, 0.0)})


def is_quick_to_state(rows: Integers, seconds: float) -> bool:
    """Return whether SciPy can hand these rows to HiGHS in that time. No limit cuts that short."""
    return 5e-8 * rows.size + 1e-6 * int(np.count_nonzero(rows)) < seconds
