"""Dense linear algebra in float64 that several parts of the engine need."""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType

import numpy as np

from ...kernels.compiler import paused
from ...kernels.dense import residuals
from ..runtime.slicing import heed
from .numbers import Floats, Integers

# NumPy inverts a triangle as a full matrix, at six times the work. SciPy does not, but it must be
# imported, and it holds the interpreter, which on a larger matrix would delay a stop.
LAPACK_FROM = 400
LAPACK_UP_TO = 3000
OPERATIONS_PER_BLOCK = 2 * 10**8


def padded(count: int) -> int:
    """Round a length up to whole SIMD vectors, as kernels need it."""
    return -(-count // 4) * 4


def padded_rows(X: Floats | Integers) -> Floats:
    """Return a float copy of a matrix or a vector whose rows end in zeros, up to whole vectors."""
    out = np.zeros((*X.shape[:-1], padded(X.shape[-1])))
    out[..., : X.shape[-1]] = X
    return out


def accurate_product(X: Floats, Y: Floats) -> Floats:
    """Return X Y as if computed in twice the precision, then rounded."""
    rows = padded_rows(Y)
    out = np.zeros((len(X), rows.shape[1]))
    residuals(out, np.zeros(rows.shape[1]), rows, np.ascontiguousarray(-X))
    return out[:, : Y.shape[1]]


def lengths(X: Floats) -> Floats:
    """Return the length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", X, X))


def unit_rows(X: Floats) -> Floats:
    """Return a matrix of whole numbers with each nonzero row scaled to length 1."""
    return X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1.0)


def unit_diagonal(G: Floats) -> Floats:
    """Return the Gram matrix of the same vectors, with each nonzero one scaled to length 1."""
    scales = np.sqrt(G.diagonal())
    scales[scales == 0] = 1.0
    return G / np.outer(scales, scales)


def upper_factor(X: Floats) -> Floats:
    """Return the R of X = Q R."""
    return np.asarray(np.linalg.qr(X, mode="r"))


def inverse_upper(R: Floats) -> Floats:
    """Return the inverse of an upper triangular matrix, or infinities if it has none."""
    if R.shape[0] < R.shape[1] or not np.diag(R).all():
        return np.full((R.shape[1],) * 2, np.inf)
    if LAPACK_FROM <= len(R) <= LAPACK_UP_TO:
        return _lapack().dtrtri(R)[0]
    return np.asarray(np.linalg.inv(R))


def inverse_form(S: Floats, r: Floats, w: Floats) -> Floats:
    """Return r' inv(S) r for each row r, from a row w near inv(S) r, whose error counts squared."""
    return np.einsum("ij,ij->i", w, 2 * r - accurate_product(w, S))


def inverse_definite(G: Floats) -> Floats:
    """Return the inverse of a positive definite matrix, or raise LinAlgError."""
    lapack = _lapack()
    R, failed = lapack.dpotrf(G.T)
    if not failed:
        upper, failed = lapack.dpotri(R, overwrite_c=True)
    if failed:
        raise np.linalg.LinAlgError("not positive definite")
    return upper + np.triu(upper, 1).T


def solve_lower(L: Floats, b: Floats) -> Floats:
    """Return inv(L) b, for a lower triangular L."""
    return _lapack().dtrtrs(L.T, b, trans=1)[0]


def definite_solver(G: Floats) -> Callable[[Floats], Floats]:
    """Factor a positive definite matrix, or raise LinAlgError. Return b -> inv(G) b."""
    if not len(G):
        return lambda b: b
    upper = np.linalg.cholesky(G).T
    return lambda b: _lapack().dpotrs(upper, b)[0] if b.size else b


def in_row_blocks(X: Floats, function: Callable[[Floats], Floats], operations: int) -> Floats:
    """Apply a function that takes so many operations for each row, heeding limits on the way."""
    step = max(OPERATIONS_PER_BLOCK // max(operations, 1), 64)
    blocks = []
    for start in range(0, len(X), step):
        heed()
        blocks.append(function(X[start : start + step]))
    return np.vstack(blocks)


@functools.cache
def _lapack() -> ModuleType:
    """Return SciPy's LAPACK. It is imported late, as that takes longer than most solves."""
    with paused():
        from scipy.linalg import lapack

    return lapack
