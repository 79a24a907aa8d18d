"""The objective in float64, with a bound on the error of everything that it hands to a tree."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.dense import EPS, residuals
from .control import Control
from .model import RANGE, Factors, Model, lengths, padded
from .query import Floats, Imprecise, Integers, overlapping, size

if TYPE_CHECKING:
    from .exact import ExactForm

RESIDUAL_ENTRIES = 2**20


@dataclass(frozen=True)
class View:
    """The objective from an origin: f(origin + v) = rss + unit (v'Gv - 2b'v).

    Attributes:
        b_blur: A bound on each entry's error, beyond what r_blur implies.
        r_blur: A bound on the error of the residual whose products with the columns gave b.
        rss_blur: A bound on the error of rss.
        b_exact: The numerators of b and their denominator, where they are known.
    """

    origin: Integers
    b: Floats
    b_blur: Floats
    r_blur: float
    rss: Fraction
    rss_blur: Fraction
    b_exact: tuple[Integers, int] | None = None


class FloatForm:
    """f(z) = min over x of ||y - A x - B z||^2. Its methods raise Imprecise where float64 fails."""

    is_exact = False
    unit = Fraction(1)
    grain = floor = Fraction(0)

    def __init__(self, model: Model, y: Floats, control: Control) -> None:
        self.model, self.y, self.control = model, y, control
        self.n, self.memo = model.n, model.memo
        self.exact_form: ExactForm | None = None
        # A good point of a search that float64 could not carry on.
        self.salvaged: Integers = np.zeros((0, self.n), np.int64)

    def exact(self) -> ExactForm:
        """Return the same objective in rational numbers."""
        if self.exact_form is None:
            from .gram import exact_form

            self.exact_form = exact_form(self.model, self.y, self.control)
        return self.exact_form

    def ranked(self, z: Integers) -> Integers:
        """Return numbers that are in the same order as the exact f at each row of z."""
        if self.exact_form is None and self.model.correlated and 2 * len(z) < self.n:
            from .gram import correlated_rss

            return correlated_rss(self.model, self.y, z)
        if self.model.k or self.model.correlated or size(z) >= 2**53:
            return self.exact().numerators(z)
        # Compensated residuals part nearly all neighbours, at a fraction of the cost.
        rss = self.values(z)[1]
        order = np.argsort(rss, kind="stable")
        reach = np.abs(z[order].astype(float)) @ self.factors.lengths + np.sqrt(rss[order])
        blur = ((2 * self.n + 4) * EPS) ** 2 * reach + RANGE**-3
        error = (self.model.m + 16) * EPS * rss[order] + 3 * blur * (np.sqrt(rss[order]) + blur)
        doubtful = overlapping(rss[order] - error.max(), rss[order] + error.max())
        if len(doubtful):
            exact = self.exact().numerators(z[order[doubtful]])
            order[doubtful] = order[doubtful[np.argsort(exact, kind="stable")]]
        return np.argsort(order)

    def identity(self) -> list[Any]:
        """Return the arrays that define the objective."""
        return [self.model.k, self.model.M, self.y, self.model.weights, self.model.cov]

    @property
    def factors(self) -> Factors:
        """The model's factors."""
        factors = self.model.factors(self.control)
        if factors is None:
            raise Imprecise
        return factors

    @property
    def metric_blur(self) -> float:
        """A bound on the relative error of the norm."""
        return self.model.metric_error

    def quadratic(self, Z: Integers) -> tuple[Floats, Floats]:
        """Return Z'GZ as the Gram matrix of some vectors, and a bound on each vector's error."""
        if size(Z) >= 2**53:
            raise Imprecise
        vectors = self.factors.R @ Z.astype(float)
        return vectors.T @ vectors, 2 * self.factors.error * (
            self.factors.reach @ np.abs(Z.astype(float))
        )

    def view(self, origin: Integers) -> View:
        """Return the objective as seen from a point."""
        factors, k = self.factors, self.model.k
        x, raw = self._fit(origin[None, :])
        x, r = x[0], self.model.whiten(raw.T)[:, 0]
        products = self._products(r[None, :])[0]
        spread, inside = (float(np.linalg.norm(v)) for v in (r, products[:k] @ factors.inverse))
        # How far the computed span of A may lean, and so how much of r may lie in the true one.
        tilt = factors.error * factors.real_condition
        leaked = inside + tilt * spread
        b_blur = factors.product_error * spread * factors.reach
        b_blur += 2 * leaked * (factors.error * factors.reach + tilt * lengths(factors.R))
        reach = factors.lengths @ np.abs(np.concatenate([x, origin.astype(float)]))
        rounding = (self.model.m + 4) * EPS * self.model.magnification(raw.T) + self.metric_blur
        spread += RANGE**-3
        r_blur = rounding * spread + ((2 * (k + self.n) + 4) * EPS) ** 2 * reach + RANGE**-3
        rss_blur = 4 * spread * r_blur + 2 * r_blur**2 + 4 * tilt * spread * leaked
        b, rss = products[k:] - products[:k] @ factors.K, max(float(r @ r) - inside**2, 0.0)
        return View(origin, b, b_blur, r_blur, Fraction(rss), Fraction(rss_blur))

    def _fit(self, z: Integers) -> tuple[Floats, Floats]:
        """Return, for each row of z, the best x and the residual there."""
        if size(z) >= 2**53 or not np.abs(self.y).max(initial=0) < RANGE**2:
            raise Imprecise
        k, inverse = self.model.k, self._inverse
        points = np.hstack([np.zeros((len(z), k)), z.astype(float)])
        r = self._residuals(points)
        # Each pass gains as many digits as the factors have, so three reach float64's own.
        for _ in range(3 if k else 0):
            points[:, :k] += self._products(self._whitened(r), k) @ inverse @ inverse.T
            r = self._residuals(points)
        return points[:, :k], r

    def values(self, z: Integers) -> tuple[Floats, NDArray[np.float64]]:
        """Return x and rss for each row of z."""
        step = max(RESIDUAL_ENTRIES // max(self.model.m, 1), 1)
        parts = [self._values(z[start : start + step]) for start in range(0, len(z), step)]
        return np.concatenate([x for x, _ in parts]), np.concatenate([rss for _, rss in parts])

    def _values(self, z: Integers) -> tuple[Floats, Floats]:
        x, raw = self._fit(z)
        r = self._whitened(raw)
        inside = self._products(r, self.model.k) @ self._inverse
        return x, np.maximum(lengths_squared(r) - lengths_squared(inside), 0.0)

    @property
    def _inverse(self) -> Floats:
        if self.model.k or self.model.correlated or not self.model.in_range:
            return self.factors.inverse
        return np.zeros((0, 0))

    def _residuals(self, points: Floats) -> Floats:
        m = self.model.m
        y, out = np.zeros(padded(m)), np.zeros((len(points), padded(m)))
        y[:m] = self.y
        residuals(out, y, self.model.columns, points)
        return out[:, :m]

    def _whitened(self, r: Floats) -> Floats:
        return self.model.whiten(r.T).T

    def _products(self, r: Floats, count: int | None = None) -> Floats:
        """Return each whitened residual's products with the first `count` whitened columns."""
        return self.model.whiten(r.T, transposed=True).T @ self.model.M[:, :count]


def lengths_squared(X: Floats) -> Floats:
    """Return the sum of squares of each row."""
    return np.einsum("ij,ij->i", X, X)
