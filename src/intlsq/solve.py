"""The public ways to solve one problem. Input is checked here, once."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import arrays, options
from .engine import now, one_call
from .options import PathOption, ProgressOption
from .problem import CheckedProblem
from .result import Result
from .rows import ConstraintsOption

_NO_LIMITS = None, None, None, False, None, None, None, None


def ils(
    B: ArrayLike,
    y: ArrayLike,
    p: int | None = 1,
    *,
    bounds: Any = None,
    equality: Any = None,
    constraints: ConstraintsOption = None,
    weights: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    max_rss: float | None = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    progress: ProgressOption = False,
    checkpoint: PathOption = None,
    executor: Any = None,
) -> Result:
    """Find the p best integer solutions of min ||y - B z||², and prove them best.

    `OPTIMAL` means optimal for the numbers given, as exact arithmetic would rank the points.
    Integers keep every digit. With complex input, z is a vector of Gaussian integers.

    Args:
        B: An (m, n) matrix. The columns of unknowns without finite bounds must be independent.
        y: A vector of m entries.
        p: How many points to return; None for all within `max_rss`.
        bounds: `(lo, hi)` on z, or `scipy.optimize.Bounds`. Each side is a number or a vector,
            may be infinite, and is rounded inward.
        equality: Integer `(C, d)`: only points with C z = d count.
        constraints: A `scipy.optimize.LinearConstraint` on z, or a list of them.
        weights: Minimise sum(weights * r**2), for the residual r.
        cov: Minimise r' inv(cov) r.
        max_rss: Only points with rss <= max_rss count.
        gap: Stop once no unseen point can beat the p-th by more than this part of its rss.
        abs_gap: Likewise, by more than this amount. 0 insists on the proof even for a point
            that fits to the rounding of the data.
        start: A point to begin from, or a row for each of several. An infeasible one is a hint.
        time_limit: Seconds after which to return the best points so far, unproved.
        node_limit: Likewise, in tree nodes.
        workers: Threads. By default, one for a short search and every core for a long one.
        progress: True for a bar, or a function that takes a `Progress` and returns True to stop.
        checkpoint: A file to save the search in as it goes, and to resume from.
        executor: A Dask `Client` or a `concurrent.futures.Executor` to search on.

    Returns:
        The points, best first, with a status that says whether they are proved.

    Raises:
        InputError: An argument cannot be used.
        RankError: Dependent columns leave no isolated minimum.
        PrecisionError: The answer cannot be proved, or does not fit int64.
        KeyboardInterrupt: On Ctrl-C. Its `result`, if it has one, holds the best points so far.

    Examples:
        >>> import intlsq
        >>> result = intlsq.ils([[2.0, 1.0], [1.0, 1.0]], [3.4, 1.2], p=2)
        >>> result.candidates.z.tolist(), round(result.rss, 2), result.optimal
        ([[2, -1], [3, -2]], 0.2, True)
    """
    limits = time_limit, node_limit, workers, progress, checkpoint, executor, gap, abs_gap
    return _solve(
        None, B, y, p, (bounds, equality, weights, cov, constraints, None), max_rss, start, limits
    )


def mils(
    A: ArrayLike,
    B: ArrayLike,
    y: ArrayLike,
    p: int | None = 1,
    *,
    bounds: Any = None,
    equality: Any = None,
    constraints: ConstraintsOption = None,
    x_bounds: object = None,
    weights: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    max_rss: float | None = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    progress: ProgressOption = False,
    checkpoint: PathOption = None,
    executor: Any = None,
) -> Result:
    """Find the p best solutions of min ||y - A x - B z||², x real and z integer.

    A is (m, k), with independent columns unless constraints confine x. `x_bounds` bounds x, in the
    forms that `bounds` takes. A constraint with n columns acts on z, and one with k + n on x and
    then z. Everything else is as in `ils`.

    Examples:
        >>> import intlsq
        >>> result = intlsq.mils([[1], [1], [1]], [[0], [1], [2]], [0.5, 3.4, 6.6])
        >>> result.z.tolist(), result.x.round(2).tolist()
        ([3], [0.5])
    """
    limits = time_limit, node_limit, workers, progress, checkpoint, executor, gap, abs_gap
    return _solve(
        A, B, y, p, (bounds, equality, weights, cov, constraints, x_bounds), max_rss, start, limits
    )


def _solve(
    A: Any, B: Any, y: Any, p: Any, model: Any, max_rss: Any, start: Any, limits: Any
) -> Result:
    started, spent = now(), None
    # Plain arrays go straight to the kernel, which declines whatever needs a closer look.
    if (
        type(B) is type(y) is np.ndarray
        and B.ndim == 2
        and (A is None or (type(A) is np.ndarray and A.ndim == 2))
        and type(p) is int
        and max_rss is start is model[0] is model[1] is model[2] is model[3] is None
        and model[4] is model[5] is None
        and all(map(operator.is_, limits, _NO_LIMITS))
    ):
        outcome = one_call.offer_alone(one_call.NOTHING if A is None else A, B, y, p)
        if isinstance(outcome, Result):
            return outcome
        spent = outcome
    # Complex constraints are in order if y is complex, so y is looked at first.
    is_constrained = not (model[0] is model[1] is None)
    problem = CheckedProblem(A, B, *model, lift=is_constrained and arrays.holds_complex(y))
    return problem.solve(y, p, max_rss, start, options.limits(*limits), started, spent)


class Solver:
    """One matrix, factored and reduced once, for many right-hand sides.

    It copies its arguments, which mean what they do in `mils`, and threads may share it.

    Examples:
        >>> import intlsq
        >>> solver = intlsq.Solver([[2.0, 1.0], [1.0, 1.0]])
        >>> [solver.solve(y).z.tolist() for y in ([3.4, 1.2], [0.1, 2.2])]
        [[2, -1], [-2, 4]]
    """

    def __init__(
        self,
        B: ArrayLike,
        *,
        A: ArrayLike | None = None,
        bounds: Any = None,
        equality: Any = None,
        constraints: ConstraintsOption = None,
        x_bounds: object = None,
        weights: ArrayLike | None = None,
        cov: ArrayLike | None = None,
    ) -> None:
        lift = arrays.holds_complex(bounds) or arrays.holds_complex(equality)
        self._problem = CheckedProblem(
            A, B, bounds, equality, weights, cov, constraints, x_bounds, lift=lift
        )
        self._problem.keep()

    def solve(
        self,
        y: ArrayLike,
        p: int | None = 1,
        *,
        max_rss: float | None = None,
        gap: float | None = None,
        abs_gap: float | None = None,
        start: ArrayLike | None = None,
        time_limit: float | None = None,
        node_limit: int | None = None,
        workers: int | None = None,
        progress: ProgressOption = False,
        checkpoint: PathOption = None,
        executor: Any = None,
    ) -> Result:
        """Find the p best points for y, as `ils` does."""
        started = now()
        limits = options.limits(
            time_limit, node_limit, workers, progress, checkpoint, executor, gap, abs_gap
        )
        return self._problem.solve(y, p, max_rss, start, limits, started)
