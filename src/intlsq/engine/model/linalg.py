"""Dense linear algebra in float64 that several parts of the engine need."""

from __future__ import annotations

import numpy as np

from ...kernels.dense import residuals
from .numbers import Floats, Integers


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
    return np.asarray(np.linalg.inv(R))
