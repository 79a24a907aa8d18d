"""Turn a problem's arrays into a call of the library."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import intlsq

from ..errors import InputError
from ..files.problem import Problem
from ..quadratic import QuadraticResult
from ..result import Candidates, Result, Status


class _Rows(NamedTuple):
    """As `scipy.optimize.LinearConstraint`, whose import takes a third of a second."""

    A: ArrayLike
    lb: ArrayLike
    ub: ArrayLike


def solve(problem: Problem, **keywords: Any) -> Result | QuadraticResult:
    """Solve the problem with these options of the search."""
    arrays = problem.arrays
    if "Q" in arrays:
        return intlsq.gnss.resolve(arrays["a"], arrays["Q"], **keywords)
    keywords |= {"bounds": _bounds(problem, "l", "u"), "constraints": _constraints(problem)}
    if "P" in arrays:
        if keywords.pop("max_rss", None) is not None:
            raise InputError("--max-rss is for least squares, not for a quadratic objective")
        return intlsq.miqp(arrays["P"], arrays["q"], integrality=integrality(problem), **keywords)
    keywords |= {name: arrays.get(name) for name in ("weights", "cov")}
    if _has_both(problem, "C", "d", "the equality C z = d"):
        keywords["equality"] = arrays["C"], arrays["d"]
    x_bounds = _bounds(problem, "x_lb", "x_ub")
    if "A" not in arrays and x_bounds is None:
        return intlsq.ils(arrays["B"], arrays["y"], **keywords)
    return intlsq.mils(arrays.get("A", ()), arrays["B"], arrays["y"], x_bounds=x_bounds, **keywords)


def nothing_found(problem: Problem) -> Result | QuadraticResult:
    """Return the result of a search that was interrupted before it began."""
    arrays = problem.arrays
    if "P" in arrays:
        is_integer = integrality(problem) != 0
        result = _no_points(int(is_integer.sum()), int((~is_integer).sum()), -np.inf)
        return QuadraticResult(result, is_integer)
    n = arrays["Q" if "Q" in arrays else "B"].shape[1]
    return _no_points(n, arrays["A"].shape[1] if "A" in arrays else 0, 0.0)


def _no_points(n: int, k: int, lower_bound: float) -> Result:
    none = Candidates(np.empty((0, n), np.int64), np.empty((0, k)), np.empty(0))
    return Result(none, Status.STOPPED, lower_bound, 0)


def integrality(problem: Problem) -> NDArray[np.float64]:
    """Return SciPy's mask of integer unknowns, from itself or from MATLAB's list of indices."""
    arrays, n = problem.arrays, len(problem.arrays["q"])
    if "intcon" not in arrays:
        mask = arrays.get("integrality", np.ones(1))
        return np.full(n, mask[0]) if len(mask) == 1 else mask
    if "integrality" in arrays:
        raise InputError("integrality and intcon say the same; leave one out with --var intcon=")
    if not np.isin(arrays["intcon"], np.arange(1, n + 1)).all():
        raise InputError(f"intcon must list unknowns by their numbers, from 1 to {n}")
    return np.isin(np.arange(1, n + 1), arrays["intcon"]).astype(float)


def _bounds(problem: Problem, lower: str, upper: str) -> tuple[ArrayLike, ...] | None:
    arrays = problem.arrays
    if lower not in arrays and upper not in arrays:
        return None
    ends = arrays.get(lower, -np.inf), arrays.get(upper, np.inf)
    return tuple(np.squeeze(end)[()] for end in ends)


def _constraints(problem: Problem) -> list[_Rows] | None:
    arrays, rows = problem.arrays, []
    if _has_both(problem, "A_ub", "b_ub", "the constraint A_ub v <= b_ub"):
        rows.append(_Rows(arrays["A_ub"], -np.inf, np.ravel(arrays["b_ub"])))
    if _has_both(problem, "A_eq", "b_eq", "the constraint A_eq v = b_eq"):
        rows.append(_Rows(arrays["A_eq"], arrays["b_eq"], arrays["b_eq"]))
    return rows or None


def _has_both(problem: Problem, matrix: str, vector: str, what: str) -> bool:
    if (matrix in problem.arrays) != (vector in problem.arrays):
        raise InputError(f"{what} needs both; give --var {matrix}=NAME and --var {vector}=NAME")
    return matrix in problem.arrays
