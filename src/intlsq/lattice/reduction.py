"""Reduce a basis by LLL, BKZ or the block reordering of MILES, and test the outcome."""

from __future__ import annotations

import contextlib
import numbers
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import engine
from ..arrays import amount, count, matrix, vector
from ..errors import InputError, PrecisionError, RankError
from ..kernels.compiler import Grid, IntGrid
from ..kernels.reduction import reorder
from .factoring import factor
from .parts import qrmcp

METHODS = ("lll", "bkz", "miles")
DEFAULT_BLOCK = 20
# Each round gains most of float64's 53 bits, and Z has only 63.
MAX_ROUNDS = 30
# Operations between two chances for Ctrl-C.
WORK = 20_000_000


class Reduction(NamedTuple):
    """The factorisation Q'BZ = [R; 0], equation (7), without its orthogonal Q.

    Attributes:
        R: Upper triangular with a positive diagonal, (n, n).
        Z: Unimodular, int64 (n, n). A point z of the reduced problem is `Z @ z` in the original.
        y: Q'y, (m,), or None if no y was given. Its first n entries go with R, and the others
            hold the part of y that no z can fit.
    """

    R: Grid
    Z: IntGrid
    y: Grid | None


def reduce(
    B: ArrayLike,
    y: ArrayLike | None = None,
    *,
    method: Literal["lll", "bkz", "miles"] = "lll",
    delta: float = 1.0,
    block: int | None = None,
) -> Reduction:
    """Turn min ||y - Bz||² into the same problem with a short, nearly orthogonal basis.

    Whatever the method, R meets criteria (8) for `delta`; see `is_reduced`.

    Args:
        B: A real matrix of full column rank, (m, n).
        y: A target to transform along with B, (m,).
        method: "lll" swaps neighbouring columns. "miles" reorders whole blocks of them
            (Algorithm 3.3). "bkz" also searches each block for its shortest vector.
        delta: How strict the second criterion is: above 1/4 and at most 1.
        block: The block size of "bkz", 20 by default. Its cost grows exponentially.

    Raises:
        RankError: B's columns are dependent, or are so but for rounding.
        PrecisionError: Z would not fit in int64, or R in float64.

    Examples:
        >>> R, Z, _ = reduce([[1, 7], [0, 2]])
        >>> R.tolist(), Z.tolist()
        ([[1.0, 0.0], [0.0, 2.0]], [[1, -7], [0, 1]])
    """
    B = _basis("B", B)
    m, n = B.shape
    target = np.zeros(m) if y is None else vector("y", y)
    if len(target) != m:
        raise InputError(f"y must have an entry for each of the {m} rows of B, not {len(target)}")
    delta, block = _delta(delta), min(_block(method, block), n)
    if not _independent(B):
        raise RankError(
            f"B, of shape {B.shape}, has dependent columns and so is no basis; leave some out"
        )
    (B, B_shift), (target, y_shift) = _centred(B), _centred(target[:, None])
    R, Z, target = _reduced(B, target[:, 0], method, delta, block)
    with np.errstate(over="ignore"):
        R, target = np.ldexp(R, B_shift), np.ldexp(target, y_shift)
    in_range = np.isfinite(R).all() and R.diagonal().min() >= np.finfo(float).tiny
    if not (in_range and np.isfinite(target).all()):
        raise PrecisionError("R or y would leave the range of float64; scale B and y toward 1")
    return Reduction(R, Z, None if y is None else target)


def is_reduced(R: ArrayLike, *, delta: float = 1.0, tol: float = 1e-9) -> bool:
    """Tell whether a basis meets criteria (8), the two conditions of LLL.

    They are |R[i, j]| <= |R[i, i]| / 2 for j > i, and
    delta R[i, i]² <= R[i, i + 1]² + R[i + 1, i + 1]². Dependent columns do not meet them.

    Args:
        R: An upper triangular matrix, or any other basis (m, n), which is then factored first.
        delta: Above 1/4 and at most 1.
        tol: The relative amount by which either criterion may be missed, to allow for rounding.

    Examples:
        >>> is_reduced([[1, 0.5], [0, 0.8]]), is_reduced([[1, 0.5], [0, 0.8]], delta=0.75)
        (False, True)
    """
    R, delta, tol = _basis("R", R), _delta(delta), amount("tol", tol)
    m, n = R.shape
    if m < n or np.tril(R, -1).any():
        if not _independent(R):
            return False
        R, _ = factor(_centred(R)[0], np.eye(n, dtype=np.int64), np.zeros(m))
    return _meets_criteria(R[:n], delta, tol)


def _meets_criteria(R: Grid, delta: float, tol: float) -> bool:
    diagonal = R.diagonal()
    if not diagonal.all():
        return False
    with np.errstate(over="ignore"):
        mu = np.triu(R, 1) / diagonal[:, None]
        swapped = mu.diagonal(1) ** 2 + (diagonal[1:] / diagonal[:-1]) ** 2
    return bool(np.abs(mu).max() <= 0.5 * (1 + tol) and (swapped >= delta * (1 - tol)).all())


def _reduced(B: Grid, y: Grid, method: str, delta: float, block: int) -> tuple[Grid, IntGrid, Grid]:
    if method == "miles":
        # Z can leave int64 on the way to a basis that fits. The engine's integers have no limit.
        with contextlib.suppress(PrecisionError):
            return _settle(B, _pivoted(B), y, delta, longest=B.shape[1])
    return _settle(B, engine.reducing_transform(B, delta, block), y, delta, longest=2)


def _pivoted(B: Grid) -> IntGrid:
    """Return the permutation that Algorithm 3.3 starts from."""
    Z = np.eye(B.shape[1], dtype=np.int64)
    for k, q in enumerate(qrmcp(B)[2]):
        Z[:, [k, q]] = Z[:, [q, k]]
    return Z


def _independent(B: Grid) -> bool:
    """Judge B's rank as the solver does."""
    return len(B) >= B.shape[1] and engine.has_independent_columns(B)


def _settle(B: Grid, Z: IntGrid, y: Grid, delta: float, longest: int) -> tuple[Grid, IntGrid, Grid]:
    """Reorder B Z in blocks of at most `longest` columns until it is reduced; return R, Z, Q'y.

    A round works in float64, and drifts from the true B Z as its transform grows. So the last
    round is one that starts from a fresh factor with nothing left but near ties.
    """
    n = len(Z)
    for _ in range(MAX_ROUNDS):
        R, rotated = factor(B, Z, y)
        T, U = np.vstack([R.T, rotated[:n]]).copy(), np.eye(n, dtype=np.int64)
        finished = _run_round(T, U, delta, longest)
        Z = engine.product(Z, U.T)
        if Z.dtype != np.int64 or not (finished or (np.eye(n) != U).any()):
            break
        if finished and _meets_criteria(R, delta, 1e-6):
            return T[:n].T.copy(), Z, np.append(T[n], rotated[n:])
    raise PrecisionError(
        "the Z that reduces B does not fit in int64; B's columns differ too much in length, or "
        "are too nearly dependent"
    )


def _run_round(T: Grid, U: IntGrid, delta: float, longest: int) -> bool:
    """Run Algorithm 3.3 from its loop on. Return False if it stopped to keep U within int64."""
    state = reorder.UNFINISHED
    while state == reorder.UNFINISHED:
        state = reorder.reorder(T, U, delta, longest, WORK)
    return state == reorder.FINISHED and all(reorder.gauss(T, U, j, j + 1) for j in range(len(U)))


def _centred(B: Grid) -> tuple[Grid, int]:
    """Return B / 2**shift, whose longest and shortest columns lie either side of 1, and shift."""
    exponents = np.frexp(np.abs(B).max(axis=0))[1]
    if np.ptp(exponents) > 1800:
        raise PrecisionError("the columns differ in length by more than float64 can span")
    shift = int(exponents.min() + exponents.max()) // 2
    return np.ldexp(B, -shift), shift


def _basis(name: str, value: ArrayLike) -> Grid:
    B = matrix(name, value)
    if not B.size:
        raise InputError(f"{name} has shape {B.shape}; it needs at least one row and one column")
    return B


def _delta(value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0.25 < value <= 1:
        raise InputError(f"delta must be a number above 0.25 and at most 1, not {value!r}")
    return float(value)


def _block(method: str, block: int | None) -> int:
    """Return the engine's block size, which is 0 for no BKZ."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if method == "bkz":
        return DEFAULT_BLOCK if block is None else count("block", block, 2)
    if block is not None:
        raise InputError(f"block has no meaning for method={method!r}; pass method='bkz' with it")
    return 0
