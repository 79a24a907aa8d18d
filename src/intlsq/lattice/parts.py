"""The single steps: pivoted QR, size reduction, the Babai point and the search."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import count, matrix, numeric, vector
from ..errors import InputError, PrecisionError, RankError
from ..kernels.compiler import Grid, IntGrid
from ..kernels.reduction import reorder
from ..result import Result
from ..solve import ils


def qrmcp(C: ArrayLike, F: ArrayLike | None = None) -> tuple[Grid, Grid | None, IntGrid]:
    """Factor Q'CP = [R; 0], taking the shortest remaining column at each step (Algorithm 3.1).

    Args:
        C: A real matrix, (m, n) with m >= n, of any rank.
        F: A vector (m,) or a matrix (m, k) to transform along with C.

    Returns:
        R: Upper triangular, (n, n), with no negative entry on its diagonal.
        F: Q'F in the shape of F, or None without F.
        piv: P as n interchanges: step k swapped columns k and `piv[k]`.

    Examples:
        >>> R, F, piv = qrmcp([[1, 0], [5, 2]])
        >>> R.tolist(), piv.tolist()
        ([[2.0, 5.0], [0.0, 1.0]], [1, 1])
    """
    C = matrix("C", C)
    m, n = C.shape
    if not m >= n >= 1:
        raise InputError(f"C must have shape (m, n) with m >= n >= 1, but has shape {C.shape}")
    given = np.empty((m, 0)) if F is None else numeric("F", F)
    sides = matrix("F", given)
    if len(sides) != m:
        raise InputError(f"F must have {m} rows, as C has, but has shape {given.shape}")
    T = np.hstack([C, sides]).T.copy()
    piv = np.array([reorder.pivot(T, k, n, m) for k in range(n)], np.int64)
    if not np.isfinite(T).all():
        raise PrecisionError("a column of C or F is too long for float64; scale it down")
    return T[:n, :n].T.copy(), None if F is None else T[n:].T.reshape(given.shape).copy(), piv


def gauss(
    R: ArrayLike, Z: ArrayLike | None = None, j1: int = 0, j2: int | None = None
) -> tuple[Grid, IntGrid]:
    """Make |R[i, j]| <= |R[i, i]| / 2 by integer Gauss transformations (Algorithm 3.2).

    Args:
        R: Upper triangular and nonsingular, (n, n).
        Z: An integer matrix with n columns, which gets the same column operations. The default
            is the identity.
        j1: The first column to reduce.
        j2: The last column to reduce, itself included. The default is n - 1.

    Returns:
        R: The new R.
        Z: The new Z, as int64.

    Raises:
        PrecisionError: Z would not fit in int64.

    Examples:
        >>> R, Z = gauss([[2, 7], [0, 1]])
        >>> R.tolist(), Z.tolist()
        ([[2.0, 1.0], [0.0, 1.0]], [[1, -3], [0, 1]])
    """
    T = _triangular(R).T.copy()
    n = len(T)
    U = np.eye(n, dtype=np.int64) if Z is None else _transform(Z, n).T.copy()
    first, last = count("j1", j1, 0), n - 1 if j2 is None else count("j2", j2, 0)
    if not first <= last < n:
        raise InputError(f"j1 and j2 must meet 0 <= j1 <= j2 < {n}, but are {first} and {last}")
    if not all(reorder.gauss(T, U, j, j + 1) for j in range(first, last + 1)):
        raise PrecisionError("Z would not fit in int64; R's diagonal is too small for its rows")
    return T.T.copy(), U.T.copy()


def babai(R: ArrayLike, y: ArrayLike) -> IntGrid:
    """Return the Babai point: round each unknown given those after it, from the last to the first.

    It is the first point that Algorithm 3.4 reaches. It is often the best one after `reduce`, but
    nothing proves so.

    Args:
        R: Upper triangular and nonsingular, (n, n).
        y: The target, (n,), or the longer y from `reduce`.

    Raises:
        PrecisionError: The point would not fit in int64.

    Examples:
        >>> babai([[1, 0.4], [0, 1]], [2.2, 1.5]).tolist()
        [2, 1]
    """
    R = _triangular(R)
    y = _target(y, len(R))
    # Scaling a row changes no quotient, and keeps its products in range.
    shifts = -np.frexp(np.abs(R).max(axis=1))[1]
    z = np.zeros(len(R))
    with np.errstate(all="ignore"):
        R, y = np.ldexp(R, shifts[:, None]), np.ldexp(y[: len(R)], shifts)
        for k in reversed(range(len(R))):
            centre = (y[k] - R[k, k + 1 :] @ z[k + 1 :]) / R[k, k]
            if not abs(centre) < 2.0**63:
                raise PrecisionError(f"z[{k}] would not fit in int64; y is too large for R")
            part, whole = math.modf(centre)
            z[k] = whole + (part > 0.5) - (part < -0.5)
    return z.astype(np.int64)


def search(R: ArrayLike, y: ArrayLike, p: int = 1) -> Result:
    """Find the p best solutions of min ||y - Rz||², as Algorithms 3.4 and 3.5 do.

    The work is done by the engine of `intlsq.ils`, so `nodes` is not the paper's count, and any
    of several exactly tied points may come first.

    Args:
        R: Upper triangular and nonsingular, (n, n).
        y: The target, (n,), or the longer y from `reduce`, whose tail then counts in `rss`.
        p: How many points to find.

    Examples:
        >>> search([[1, 0.4], [0, 0.5]], [0.0, 0.3], 2).candidates.z.tolist()
        [[0, 0], [0, 1]]
    """
    R = _triangular(R)
    n = len(R)
    y = _target(y, n)
    if len(y) > n:
        R, y = np.vstack([R, np.zeros(n)]), np.append(y[:n], math.hypot(*y[n:]))
    return ils(R, y, p)


def _triangular(value: ArrayLike) -> Grid:
    R = matrix("R", value)
    if R.shape[0] != R.shape[1] or not R.size:
        raise InputError(f"R must be square and not empty, but has shape {R.shape}")
    if np.tril(R, -1).any():
        i, j = np.argwhere(np.tril(R, -1))[0]
        raise InputError(
            f"R must be upper triangular, but R[{i}, {j}] is {R[i, j]}; "
            "factor the matrix with reduce or qrmcp first"
        )
    if not R.diagonal().all():
        k = np.argmin(R.diagonal() != 0)
        raise RankError(f"R is singular: R[{k}, {k}] is 0; leave out the dependent column")
    return R


def _target(value: ArrayLike, n: int) -> Grid:
    y = vector("y", value)
    if len(y) < n:
        raise InputError(f"y must have an entry for each of the {n} rows of R, but has {len(y)}")
    return y


def _transform(value: Any, n: int) -> NDArray[np.int64]:
    rounded = matrix("Z", value)
    if rounded.shape[1] != n:
        raise InputError(f"Z must have {n} columns, as R has, but has shape {rounded.shape}")
    if (rounded % 1).any() or (np.abs(rounded) >= 2.0**63).any():
        raise InputError("Z must hold whole numbers that fit in int64")
    # Integers beyond 2**53 must not pass through float64.
    exact = rounded if hasattr(value, "toarray") else np.asarray(value)
    return exact.astype(np.int64).reshape(rounded.shape)
