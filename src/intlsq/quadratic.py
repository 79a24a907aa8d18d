"""Problems that are given as a quadratic objective, and their results."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import arrays, engine, options, rows
from .engine import Constraints, Control, Floats, QuadraticRequest, Rows, now
from .errors import InputError
from .options import PathOption, ProgressOption
from .result import Result, Status


@dataclass(frozen=True, eq=False)
class QuadraticCandidates:
    """The p best points, best first, in read-only arrays.

    Attributes:
        x: All the unknowns, (p, n).
        fun: The objective's values, (p,).
    """

    x: NDArray[np.float64]
    fun: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.fun)


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticResult:
    """The outcome of `miqp`. It is immutable and picklable."""

    # The engine's result, whose rss is the objective, and which unknowns are its z.
    _result: Result
    _is_integer: NDArray[np.bool_]

    @property
    def candidates(self) -> QuadraticCandidates:
        """The p best points, best first. They differ in their integer unknowns."""
        found = self._result.candidates
        x = np.empty((len(found), len(self._is_integer)))
        x[:, self._is_integer], x[:, ~self._is_integer] = found.z, found.x
        x.setflags(write=False)
        return QuadraticCandidates(x, found.rss)

    @property
    def x(self) -> NDArray[np.float64]:
        """All the unknowns at the best point, as in `scipy.optimize.milp`."""
        _ = self.fun  # This raises NoSolutionError if there is no point.
        return self.candidates.x[0]

    @property
    def fun(self) -> float:
        """x'Px / 2 + q'x."""
        return self._result.rss

    @property
    def status(self) -> Status:
        """Why the search ended."""
        return self._result.status

    @property
    def optimal(self) -> bool:
        """True only when every candidate is proved."""
        return self._result.optimal

    @property
    def lower_bound(self) -> float:
        """No feasible point has a smaller objective."""
        return self._result.lower_bound

    @property
    def gap(self) -> float:
        """(fun - lower_bound) / |fun|: 0 once proved, and infinite while there is no point."""
        return self._result.gap

    @property
    def nodes(self) -> int:
        """The number of tree nodes visited."""
        return self._result.nodes

    def __repr__(self) -> str:
        shown = {"status": self.status.name}
        if len(self.candidates):
            x = np.array2string(self.x, separator=", ", threshold=20, max_line_width=1000)
            shown |= {"x": x, "fun": f"{self.fun:.10g}"}
        if not self.optimal:
            shown |= {"lower_bound": f"{self.lower_bound:.10g}", "gap": f"{self.gap:.3g}"}
        shown |= {"candidates": str(len(self.candidates)), "nodes": str(self.nodes)}
        return f"QuadraticResult({', '.join(f'{name}={value}' for name, value in shown.items())})"


def miqp(
    P: ArrayLike,
    q: ArrayLike,
    p: int = 1,
    *,
    integrality: ArrayLike | None = None,
    bounds: object = None,
    constraints: rows.ConstraintsOption = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    progress: ProgressOption = False,
    checkpoint: PathOption = None,
    executor: Executor | None = None,
) -> QuadraticResult:
    """Find the p best solutions of min v'Pv / 2 + q'v, and prove them best.

    Args:
        P: An (n, n) matrix, of which only the symmetric part counts. It may be singular, and may be
            indefinite on integer unknowns that have two bounds.
        q: A vector of n entries.
        p: How many points to return.
        integrality: Which unknowns are integers, as 0 or 1 for each. By default, all are.
        bounds: `(lo, hi)` on v, or `scipy.optimize.Bounds`. By default there are none.
        constraints: A `scipy.optimize.LinearConstraint` on v, or a list of them.
        gap: As in `ils`, as a part of the objective's magnitude. The other options are those of
            `ils` too.

    Raises:
        InputError: An argument cannot be used, P is not convex, or the objective falls without end.

    Examples:
        >>> import intlsq
        >>> result = intlsq.miqp([[2, 1], [1, 2]], [-5, -1], integrality=[1, 0], bounds=(0, 4))
        >>> result.fun, result.optimal
        (-6.0, True)
    """
    started = now()
    limits = options.limits(
        time_limit, node_limit, workers, progress, checkpoint, executor, gap, abs_gap
    )
    matrix, vector = _objective(P, q)
    n = len(vector)
    is_integer = _integrality(integrality, n)
    order, k = np.argsort(is_integer, kind="stable"), int(np.sum(~is_integer))
    lo, hi = (side[order] for side in options.real_box("bounds", bounds, n, "v"))
    A, row_lo, row_hi = rows.stacked(constraints, 0, n)
    points = options.starts(start, n)
    request = QuadraticRequest(
        matrix[np.ix_(order, order)],
        vector[order],
        Constraints.box(np.ceil(lo[k:]) + 0.0, np.floor(hi[k:]) + 0.0),
        rows.sized(Rows(A[:, order], row_lo, row_hi, lo[:k], hi[:k])),
        options.points(arrays.count("p", p), None, n)[0],
        None if points is None else points[:, is_integer],
    )
    control = Control(limits, started)
    return engine.solve_one(request, control, lambda result: QuadraticResult(result, is_integer))


def _objective(P: ArrayLike, q: ArrayLike) -> tuple[Floats, Floats]:
    if len(shape := getattr(P, "shape", ())) == 2:
        options.require_size("P", shape)
    matrix, vector = arrays.matrix("P", P), arrays.vector("q", q)
    options.require_size("P", matrix.shape)
    if matrix.shape != (len(vector), len(vector)):
        raise InputError(f"P has shape {matrix.shape}, but q has {len(vector)} entries")
    return matrix, vector


def _integrality(integrality: ArrayLike | None, n: int) -> NDArray[np.bool_]:
    mask = arrays.numeric("integrality", 1 if integrality is None else integrality).reshape(-1)
    if len(mask) not in (1, n) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"integrality must be 0 or 1 for each of the {n} unknowns, and not a list of indices; "
            "semi-continuous unknowns need a binary each"
        )
    return np.broadcast_to(mask == 1, n)
