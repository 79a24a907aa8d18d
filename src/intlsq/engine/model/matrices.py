"""The part of a problem that does not depend on y, and its factorisation in float64."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.dense import EPS, residuals, subtract_by_columns
from ..runtime.control import Control
from .bases import BasisCache
from .linalg import (
    accurate_product,
    in_row_blocks,
    inverse_upper,
    lengths,
    padded,
    padded_rows,
    upper_factor,
)
from .numbers import Floats, Indices, Integers, has_few_bits

# Magnitudes within this factor of 1 keep every product and its rounding error in range.
RANGE = 2.0**120
# Rows are copied and factored in blocks of about so many entries, which fit the processor's cache.
BLOCK_ENTRIES = 2**17
# Beyond these relative errors, of the columns and of the norm, a tree's error bound would be too
# wide to use, so the problem is left to exact arithmetic.
WORST_COLUMN_ERROR = 2.0**-22
WORST_NORM_ERROR = 2.0**-14
# Measuring a whitening's error takes compensated products, which take a second beyond this.
MOST_MEASURED_ROWS = 600
# Entries this short tie often, and are cheap in rational numbers.
SHORT_BITS = 20


@dataclass(frozen=True)
class Factors:
    """[A, B] = Q [[R_A, R_A K], [0, R]] after weighting, and how far that can be trusted.

    Attributes:
        R: Or any matrix with the same Gram matrix.
        inverse: Of R_A.
        magnitude: The weighted length of each column of B, plus those of A times |K|. A column of
            R is made by cancellation from vectors that long.
        error: The relative error of each weighted column, factorisation included.
        product_error: Likewise, in its product with a residual, which needs no factorisation.
        span_error: A bound on the angle between the computed span of A and the true one.
    """

    R: Floats
    K: Floats
    inverse: Floats
    magnitude: Floats
    error: float
    product_error: float
    span_error: float


class Part(NamedTuple):
    """Rows and columns of [A, B] that share no entry with the rest, and perhaps their model."""

    rows: Indices
    columns: Indices
    model: Model | None


class Model:
    """A, B and the norm. `weights` multiply squared residuals; `cov` may be just a diagonal.

    Whatever depends on these alone is kept here, for the next y.

    Attributes:
        M: [A, B], which is (m, k + n).
        padded_columns: Its columns as the rows that kernels read.
        rest: What float64 has rounded off long integers in M, if anything.
        labels: The caller's number for each column, within A or within B.
        parts: The independent blocks, by the pattern of the equalities.
        dependent_columns: By the columns and the equalities that were tested.
    """

    def __init__(
        self,
        A: Floats,
        B: Floats,
        weights: Floats | None = None,
        cov: Floats | None = None,
        rest: Integers | None = None,
    ) -> None:
        self.m, self.n = B.shape
        self.k = A.shape[1]
        self.weights = weights
        self.cov = cov
        self.rest = rest
        self.padded_columns = np.zeros((self.k + self.n, padded(self.m)))
        for start in range(0, self.m, step := max(BLOCK_ENTRIES // (self.k + self.n), 64)):
            rows = slice(start, min(start + step, self.m))
            self.padded_columns[: self.k, rows] = A[rows].T
            self.padded_columns[self.k :, rows] = B[rows].T
        self.M = self.padded_columns[:, : self.m].T
        self.labels = np.concatenate([np.arange(self.k), np.arange(self.n)])
        self.parts: dict[bytes, list[Part]] = {}
        self.dependent_columns: dict[bytes, Indices] = {}
        self.float_bases = BasisCache()
        self.exact_bases = BasisCache()
        self._triangle: Floats | None = None
        self._factors: Factors | None = None
        self._is_factored = False

    @property
    def correlated(self) -> bool:
        """Whether the norm mixes rows."""
        return self.cov is not None and self.cov.ndim == 2

    def _row_blocks(self) -> list[slice]:
        columns = self.k + self.n
        step = max(BLOCK_ENTRIES // columns, 4 * columns)
        return [slice(start, min(start + step, self.m)) for start in range(0, self.m, step)]

    @cached_property
    def joint(self) -> Model:
        """The model in which x is no more eliminated than z is."""
        return Model(self.M[:, :0], self.M, self.weights, self.cov, self.rest)

    def select(self, rows: Indices, columns: Indices) -> Model:
        """Return the model of some rows and columns, if the norm does not mix rows."""
        M = self.M[np.ix_(rows, columns)]
        k = int(np.sum(columns < self.k))
        weights, cov = (None if v is None else v[rows] for v in (self.weights, self.cov))
        part = Model(M[:, :k], M[:, k:], weights, cov)
        part.labels = self.labels[columns]
        return part

    def residuals(self, y: Floats, points: Floats) -> Floats:
        """Return y - M v for each row v of points, as if computed in twice the precision."""
        out = np.zeros((len(points), padded(self.m)))
        if self.M.size <= BLOCK_ENTRIES:
            residuals(out, padded_rows(y), self.padded_columns, points)
            return out[:, : self.m]
        for r, v in zip(out, points, strict=True):
            r[: self.m] = y
            low = np.zeros_like(r)
            subtract_by_columns(r, low, self.padded_columns, v)
            r += low
        return out[:, : self.m]

    @cached_property
    def in_range(self) -> bool:
        """Whether float64 can hold M, and the squares and products that the engine forms."""
        if self.rest is not None:
            return False
        columns = self.padded_columns
        scales = [np.maximum(columns.max(axis=1, initial=0), -columns.min(axis=1, initial=0))]
        for v in (self.weights, self.cov):
            if v is not None:
                scales.append(np.sqrt(np.diag(v) if v.ndim == 2 else v))
        return all(((s == 0) | ((s > 1 / RANGE) & (s < RANGE))).all() for s in scales)

    @cached_property
    def has_short_entries(self) -> bool:
        """Whether M holds only numbers of a few bits, such as small whole ones."""
        # One column is enough to rule out most matrices.
        return has_few_bits(self.M[:, -1], SHORT_BITS) and has_few_bits(self.M, SHORT_BITS)

    @cached_property
    def length_bounds(self) -> Floats:
        """The length of each weighted column of M; under a covariance, a cheap bound above it."""
        if self._whitening is None:
            return lengths(self.M)
        if self.correlated:
            return lengths(self._whitening) @ np.abs(self.M)
        return np.sqrt(np.einsum("i,ij,ij->j", self._whitening**2, self.M, self.M))

    def whitened_columns(self) -> Floats:
        """Return the weighted columns of M as rows, which must not be changed."""
        W, columns = self._whitening, self.M.T
        if W is None:
            return columns
        return in_row_blocks(columns, lambda X: X @ W.T, W.size) if self.correlated else columns * W

    @cached_property
    def _real_part(self) -> Model:
        part = Model(self.M[:, : self.k], self.M[:, :0], self.weights, self.cov)
        part._whitening, part.norm_error = self._whitening, self.norm_error
        return part

    def real_factors(self, control: Control) -> Factors | None:
        """Return factors whose `inverse` and `span_error` serve, without factoring B for them."""
        return (self if self._is_factored else self._real_part).factors(control)

    def real_inverse(self, control: Control) -> Floats:
        """Return the inverse of the R of A, with no bound on its error."""
        return inverse_upper(self._real_part.triangle(control)) if self.k else np.zeros((0, 0))

    @cached_property
    def _whitening(self) -> Floats | None:
        """W such that ||W r||² is the norm, as a vector if it is diagonal."""
        if self.cov is None:
            return None if self.weights is None else np.sqrt(self.weights)
        if not self.correlated:
            return 1 / np.sqrt(self.cov)
        return np.ascontiguousarray(inverse_upper(np.asarray(np.linalg.cholesky(self.cov)).T).T)

    @cached_property
    def norm_error(self) -> float:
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

    @property
    def norm_is_accurate(self) -> bool:
        """Whether float64 can whiten a residual well enough to use."""
        return self.norm_error < WORST_NORM_ERROR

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
        if self._triangle is None:
            R = np.zeros((0, self.k + self.n))
            for rows in self._row_blocks():
                control.halt_if_overdue()
                # Stacked this way, the matrix is in the column order that LAPACK works in.
                R = upper_factor(np.hstack([R.T, self.whiten(self.M, rows).T]).T)
            self._triangle = R
        return self._triangle

    def factors(self, control: Control) -> Factors | None:
        """Return the factors, or None if float64 is not enough for them."""
        if not self._is_factored:
            self._factors = self._factor(control) if self.in_range else None
            self._is_factored = True
        return self._factors

    def _factor(self, control: Control) -> Factors | None:
        k = self.k
        magnification = self.magnification(self.M)
        product_error = 2 * EPS * (self.m + k + self.n + 8) * magnification
        if not k and self.m <= 2 * self.n:
            # The columns themselves are no dearer to work with than R, and have far less error.
            R = np.ascontiguousarray(self.whiten(self.M))
            error = product_error
        else:
            R = self.triangle(control)
            summands = self.m + len(R) * len(self._row_blocks())
            error = 2 * EPS * (summands + 8) * (len(R) + magnification)
        sizes = lengths(R)
        inverse = inverse_upper(R[:k, :k])
        span_error = error * float(sizes[:k] @ lengths(inverse.T))
        columns_are_accurate = error < WORST_COLUMN_ERROR and span_error < WORST_COLUMN_ERROR
        if not (columns_are_accurate and self.norm_is_accurate):
            return None
        K = inverse @ R[:k, k:]
        magnitude = sizes[k:] + sizes[:k] @ np.abs(K)
        return Factors(R[k:, k:], K, inverse, magnitude, error, product_error, span_error)
