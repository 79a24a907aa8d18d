"""The part of a problem that does not depend on y, and its factorisation in float64."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.dense import EPS, residuals
from .control import Control
from .query import Floats

# Magnitudes within this factor of 1 keep every product and its rounding error in range.
RANGE = 2.0**120
BLOCK_ENTRIES = 2**17
# Beyond this relative error, a factorisation is left to exact arithmetic.
WORST_BLUR = 2.0**-22
WORST_METRIC = 2.0**-14
MOST_MEASURED_ROWS = 600


def padded(count: int) -> int:
    """Round a length up to whole vectors."""
    return -(-count // 4) * 4


def padded_rows(X: NDArray[Any], extra: int = 0) -> Floats:
    """Return a float copy of X whose rows end in zeros, up to whole vectors and `extra` more."""
    out = np.zeros((len(X), padded(X.shape[1]) + extra))
    out[:, : X.shape[1]] = X
    return out


def accurate_product(X: Floats, Y: Floats) -> Floats:
    """Return X Y as if computed in twice the precision, then rounded."""
    rows = padded_rows(Y)
    out = np.zeros((len(X), rows.shape[1]))
    residuals(out, np.zeros(rows.shape[1]), rows, np.ascontiguousarray(-X))
    return out[:, : Y.shape[1]]


def has_few_bits(X: Floats, bits: int) -> bool:
    """Return whether every entry has at most that many significant bits."""
    scaled = np.ldexp(np.frexp(X)[0], bits)
    return bool((scaled == np.rint(scaled)).all())


def lengths(X: Floats) -> Floats:
    """Return the length of each column."""
    return np.sqrt(np.einsum("ij,ij->j", X, X))


def upper_factor(X: Floats) -> Floats:
    """Return the R of X = Q R."""
    return np.asarray(np.linalg.qr(X, mode="r"))


def inverse_upper(R: Floats) -> Floats:
    """Return the inverse of an upper triangular matrix, or infinities if it has none."""
    if R.shape[0] < R.shape[1] or not np.diag(R).all():
        return np.full((R.shape[1],) * 2, np.inf)
    return np.linalg.inv(R)


@dataclass(frozen=True)
class Factors:
    """[A, B] = Q [[R_A, R_A K], [0, R]] after weighting, and how far that can be trusted.

    Attributes:
        R: Or any matrix with the same Gram matrix.
        inverse: Of R_A.
        reach: The weighted length of each column of B, plus those of A times |K|.
        real_condition: The sum over A's columns of length times dual length.
        error: The relative error of each weighted column, factorisation included.
        product_error: Likewise, in its product with a residual, which needs no factorisation.
    """

    R: Floats
    K: Floats
    inverse: Floats
    lengths: Floats
    reach: Floats
    real_condition: float
    error: float
    product_error: float


class Model:
    """A, B and the norm. `weights` multiply squared residuals; `cov` may be just a diagonal."""

    def __init__(
        self, A: Floats, B: Floats, weights: Floats | None = None, cov: Floats | None = None
    ) -> None:
        (self.m, self.n), self.k = B.shape, A.shape[1]
        self.weights, self.cov = weights, cov
        self.columns = np.zeros((self.k + self.n, padded(self.m)))
        for rows in self.row_blocks():
            self.columns[: self.k, rows], self.columns[self.k :, rows] = A[rows].T, B[rows].T
        self.M = self.columns[:, : self.m].T
        # Whatever depends on the matrix alone is kept here, for the next y.
        self.memo: dict[Any, Any] = {}
        # The caller's number for each column, within A or within B.
        self.labels = np.concatenate([np.arange(self.k), np.arange(self.n)])

    @property
    def correlated(self) -> bool:
        """Whether the norm mixes rows."""
        return self.cov is not None and self.cov.ndim == 2

    def row_blocks(self) -> list[slice]:
        """Split the rows into blocks that fit in the processor's cache."""
        step = max(BLOCK_ENTRIES // (self.k + self.n), 4 * (self.k + self.n))
        return [slice(start, min(start + step, self.m)) for start in range(0, self.m, step)]

    def part(self, rows: NDArray[Any], columns: NDArray[Any]) -> Model:
        """Return the model of some rows and columns, if the norm does not mix rows."""
        M, k = self.M[np.ix_(rows, columns)], int(np.sum(columns < self.k))
        weights, cov = (None if v is None else v[rows] for v in (self.weights, self.cov))
        part = Model(M[:, :k], M[:, k:], weights, cov)
        part.labels = self.labels[columns]
        return part

    @cached_property
    def in_range(self) -> bool:
        """Whether float64 can hold the squares and products that the engine forms."""
        tops = np.maximum(self.columns.max(axis=1, initial=0), -self.columns.min(axis=1, initial=0))
        scales = [tops]
        for v in (self.weights, self.cov):
            if v is not None:
                scales.append(np.sqrt(np.diag(v) if v.ndim == 2 else v))
        return all(((s == 0) | ((s > 1 / RANGE) & (s < RANGE))).all() for s in scales)

    @cached_property
    def _whitening(self) -> Floats | None:
        """W such that ||W r||^2 is the norm, as a vector if it is diagonal."""
        if self.cov is None:
            return None if self.weights is None else np.sqrt(self.weights)
        if not self.correlated:
            return 1 / np.sqrt(self.cov)
        return np.ascontiguousarray(inverse_upper(np.linalg.cholesky(self.cov).T).T)

    @cached_property
    def metric_error(self) -> float:
        """A bound on the relative error of the whitened norm."""
        W, S = self._whitening, self.cov
        if W is None or S is None or S.ndim == 1:
            return 4 * EPS
        condition = float(np.sqrt(S.diagonal()) @ lengths(W))
        worst_case = (3 * self.m + 8) * EPS * condition**2
        if worst_case < 2.0**-30 or self.m > MOST_MEASURED_ROWS:
            return worst_case
        # The worst case is rarely met, so measure W S W' - I with compensated products.
        defect = accurate_product(accurate_product(W, S), W.T) - np.eye(self.m)
        rounding = 4 * EPS * self.m * condition + 4 * self.m * EPS * worst_case
        return 2 * (float(np.linalg.norm(defect)) + rounding)

    def magnification(self, X: Floats) -> float:
        """Return how many times larger, at most, whitening X's columns makes their errors."""
        if self._whitening is None or not self.correlated:
            return 1.0
        ratios = lengths(np.abs(self._whitening) @ np.abs(X)) / lengths(self._whitening @ X)
        return float(np.nanmax(ratios, initial=1.0))

    def whiten(self, X: Floats, rows: slice = slice(None), *, transposed: bool = False) -> Floats:
        """Return those rows of W X, or of W' X, for a matrix X."""
        W = self._whitening
        if W is None:
            return X[rows]
        if W.ndim == 1:
            return W[rows, None] * X[rows]
        return (W.T if transposed else W)[rows] @ X

    def triangle(self, control: Control) -> Floats:
        """Return the R of the weighted [A, B], by QR on a block of rows at a time."""
        if "triangle" not in self.memo:
            R = np.zeros((0, self.k + self.n))
            for rows in self.row_blocks():
                control.insist()
                R = upper_factor(np.hstack([R.T, self.whiten(self.M, rows).T]).T)
            self.memo["triangle"] = R
        return self.memo["triangle"]

    def factors(self, control: Control) -> Factors | None:
        """Return the factors, or None if float64 is not enough for them."""
        if "factors" not in self.memo:
            self.memo["factors"] = self._factor(self.triangle(control)) if self.in_range else None
        return self.memo["factors"]

    def _factor(self, full: Floats) -> Factors | None:
        k, sizes = self.k, lengths(full)
        inverse = inverse_upper(full[:k, :k])
        magnification = self.magnification(self.M)
        product_error = 2 * EPS * (self.m + k + self.n + 8) * magnification
        summands = self.m + len(full) * len(self.row_blocks())
        error = 2 * EPS * (summands + 8) * (len(full) + magnification)
        if not k and self.m <= 2 * self.n:
            # The columns themselves are no dearer to work with than R, and have far less error.
            full, error = np.ascontiguousarray(self.whiten(self.M)), product_error
        condition = float(sizes[:k] @ lengths(inverse.T))
        if not error * max(condition, 1) < WORST_BLUR or not self.metric_error < WORST_METRIC:
            return None
        K = inverse @ full[:k, k:]
        reach = sizes[k:] + sizes[:k] @ np.abs(K)
        return Factors(full[k:, k:], K, inverse, sizes, reach, condition, error, product_error)
