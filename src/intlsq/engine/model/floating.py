"""The objective in float64, with a bound on the error of everything that it returns.

docs/guarantees.md sets out the analysis.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.dense import EPS
from ..runtime.control import Control, Halted
from ..runtime.slicing import in_slices
from .approximation import Approximation
from .constraints import Constraints
from .exact import ExactObjective
from .gram import correlated_ranks, exact_objective, joined_rest, rss_by_rows
from .linalg import inverse_form, lengths
from .local import Baseline, Gram, Interval, LocalObjective
from .matrices import RANGE, Factors, Model
from .numbers import (
    EXACT_IN_FLOAT,
    Floats,
    Imprecise,
    Integers,
    largest,
    overlapping,
    to_float,
)
from .rank import is_confined_or_independent

# Points are evaluated in groups whose residuals have about so many entries: speed against memory.
RESIDUAL_ENTRIES = 2**20
# Each pass gains as many digits of x as the factors have, so three reach float64's own.
REFINEMENTS = 3
# A norm with a greater relative error is corrected, by one more product, before it is reported.
REPORTED_ERROR = 1e-10
# Stands for whatever underflow may have lost.
TINY = RANGE**-3


class Fit(NamedTuple):
    """Some points with their best x, a row for each.

    Attributes:
        r: The whitened residuals.
        r_error: A bound on the length of each one's error.
        leak: A bound on the length of its part in the span of A, which a better x would remove.
    """

    x: Floats
    r: Floats
    r_error: Floats
    leak: Floats
    rss: Floats
    rss_error: Floats


class FloatObjective:
    """f(z) = min over x of ||y - A x - B z||². It is an `Objective`.

    Attributes:
        rest: What float64 has rounded off long integers in [A, B, -y], if anything. Only the
            exact objective can then say anything of f.
    """

    is_exact = False
    unit = Fraction(1)
    step = Fraction(0)

    def __init__(
        self, model: Model, y: Floats, control: Control, y_rest: Integers | None = None
    ) -> None:
        self.model = model
        self.y = y
        self.rest = joined_rest(model, y_rest)
        self.control = control
        self.n = model.n
        self.floor = Fraction(0)
        self.bases = model.float_bases
        self._exact: ExactObjective | None = None
        self._approximation: Approximation | None = None
        self._coercive: tuple[Constraints, bool] | None = None

    @property
    def rows(self) -> int:
        return self.model.m

    @property
    def norm_error(self) -> float:
        return self.model.norm_error

    @property
    def has_exact(self) -> bool:
        return self._exact is not None

    def exact(self) -> ExactObjective:
        if self._exact is None:
            self._exact = exact_objective(self.model, self.y, self.rest, self.control)
        return self._exact

    def defining_arrays(self) -> list[ArrayLike | None]:
        rests = [] if self.rest is None else [self.rest]
        return [self.model.k, self.model.M, self.y, self.model.weights, self.model.cov, *rests]

    def is_coercive(self, constraints: Constraints) -> bool:
        """Return whether f grows in every direction that the constraints leave open."""
        # Each method asks this of the same constraints.
        if self._coercive is None or self._coercive[0] is not constraints:
            verdict = is_confined_or_independent(self.model, constraints, self.control)
            self._coercive = constraints, verdict
        return self._coercive[1]

    @property
    def factors(self) -> Factors:
        """The model's factors."""
        factors = self.model.factors(self.control)
        if factors is None:
            raise Imprecise
        return factors

    @property
    def _real_factors(self) -> Factors:
        factors = self.model.real_factors(self.control)
        if factors is None:
            raise Imprecise
        return factors

    def approximate(self) -> Generator[None, None, Approximation]:
        """Return the objective as heuristics see it."""
        if self._approximation is None:
            seconds = Approximation.seconds(self.model)
            made = yield from in_slices(
                lambda: Approximation(self.model, self.y), seconds, self.control
            )
            self._approximation = self._approximation or made
        return self._approximation

    def gram(self, Z: Integers) -> Gram:
        if largest(Z) >= EXACT_IN_FLOAT:
            raise Imprecise
        factors, basis = self.factors, Z.astype(float)
        vectors = factors.R @ basis
        return Gram(vectors.T @ vectors, 2 * factors.error * (factors.magnitude @ np.abs(basis)))

    def at(self, origin: Integers) -> LocalObjective:
        factors, k = self.factors, self.model.k
        fit = self._fit(origin[None, :])
        products = self._products(fit.r)[0]
        b = products[k:]
        b_error = factors.product_error * math.sqrt(fit.r[0] @ fit.r[0]) * factors.magnitude
        if k:
            b = b - products[:k] @ factors.K
            error = factors.error * factors.magnitude + factors.span_error * lengths(factors.R)
            b_error += 2 * fit.leak[0] * error
        baseline = Baseline(Fraction(fit.rss[0]), Fraction(fit.rss_error[0]), self.unit)
        return LocalObjective(origin, baseline, b, b_error, float(fit.r_error[0]))

    def excess(self, z: Integers, baseline: Baseline) -> Interval:
        try:
            _, rss, error = self._evaluate(z)
        except (Imprecise, Halted):
            if self._exact is not None:
                return self._exact.excess(z, baseline)
            return Interval(np.full(len(z), -np.inf), np.full(len(z), np.inf))
        base, unit = to_float(baseline.rss), to_float(baseline.unit)
        error = error + to_float(baseline.error) + 4 * EPS * (rss + base)
        return Interval((rss - base - error) / unit, (rss - base + error) / unit)

    def values(self, z: Integers) -> tuple[Floats, Floats]:
        """Return x and rss for each row of z."""
        x, rss, _ = self._evaluate(z)
        model = self.model
        if model.cov is None or model.norm_error < REPORTED_ERROR:
            return x, rss
        r = model.residuals(self.y, np.hstack([x, z.astype(float)]))
        w = model.whiten(model.whiten(r.T), transposed=True).T
        # A ratio corrects the norm, and keeps what `rss` has allowed for the rounding of x.
        rounded = lengths(model.whiten(r.T)) ** 2
        return x, rss * np.where(rounded > 0, inverse_form(model.cov, r, w) / rounded, 1.0)

    def estimates(self, z: Integers) -> tuple[Floats, Floats]:
        """Return x and rss for each row of z, even where their errors cannot be bounded."""
        if not self._in_range(z):
            raise Imprecise
        points, raw = self._refined(z, self.model.real_inverse(self.control))
        return points[:, : self.model.k], lengths(self.model.whiten(raw.T)) ** 2

    @property
    def exact_seconds(self) -> float:
        """Roughly how long `exact` takes."""
        if self.has_exact:
            return 0.0
        model = self.model
        gram = (1e-6 + 1e-9 * model.m) * self.n**2
        whitening = 1e-7 * model.m**3 if model.correlated else 0.0
        return gram + whitening + 5e-8 * model.k**3 * self.n

    def rss(self, z: Integers) -> list[Fraction]:
        # For a few points, residuals are far cheaper than the exact Gram matrix.
        is_plain = not self.model.k and self.model.cov is None and self.rest is None
        if self.has_exact or not is_plain or len(z) > self.n:
            return self.exact().rss(z)
        return rss_by_rows(self.model, self.y, z)

    def rounding_level(self, z: Integers) -> float:
        if not self._in_range(z):
            return 0.0
        terms = np.abs(z).max(axis=0).astype(float) @ self.model.length_bounds[self.model.k :]
        target = np.linalg.norm(self.model.whiten(np.abs(self.y)[:, None]))
        # Decimals are rounded once, but y has often been summed in float64 too.
        return float(8 * EPS * (terms + target)) ** 2

    def ranks(self, z: Integers) -> Integers:
        model = self.model
        if not self.has_exact and model.correlated and 2 * len(z) < self.n:
            return correlated_ranks(model, self.y, self.rest, z)
        if model.k or model.correlated or not self._in_range(z):
            return self.exact().numerators(z)
        # Compensated residuals part nearly all neighbours, at a fraction of the cost.
        _, rss, error = self._evaluate(z)
        order = np.argsort(rss, kind="stable")
        doubtful = overlapping(rss[order] - error.max(), rss[order] + error.max())
        if len(doubtful):
            exact = np.array(self.rss(z[order[doubtful]]))
            order[doubtful] = order[doubtful[np.argsort(exact, kind="stable")]]
        return np.argsort(order)

    def _in_range(self, z: Integers) -> bool:
        return self.in_range and largest(z) < EXACT_IN_FLOAT

    @cached_property
    def in_range(self) -> bool:
        """Whether float64 can hold the data, and their squares."""
        target_fits = self.rest is None and bool(np.abs(self.y).max(initial=0) < RANGE**2)
        return target_fits and self.model.in_range

    def _evaluate(self, z: Integers) -> tuple[Floats, Floats, Floats]:
        """Return x, rss and a bound on its error, for any number of points."""
        group = max(RESIDUAL_ENTRIES // max(self.model.m, 1), 1)
        fits = (self._fit(z[start : start + group]) for start in range(0, len(z), group))
        x, rss, error = zip(*((fit.x, fit.rss, fit.rss_error) for fit in fits), strict=True)
        return np.concatenate(x), np.concatenate(rss), np.concatenate(error)

    def _fit(self, z: Integers) -> Fit:
        model, k = self.model, self.model.k
        if not (self._in_range(z) and model.norm_is_accurate):
            raise Imprecise
        points, raw = self._refined(z, self._real_factors.inverse if k else np.zeros((0, 0)))
        r = model.whiten(raw.T).T
        squares = np.einsum("ij,ij->i", r, r)
        length = np.sqrt(squares) + TINY
        rounding = (model.m + 4) * EPS * model.magnification(raw.T) + model.norm_error
        # What compensated products leave: the square of the usual bound on a dot product.
        leftover = ((2 * (k + self.n) + 4) * EPS) ** 2 * (np.abs(points) @ model.length_bounds)
        r_error = rounding * length + leftover + TINY
        rss_error = 4 * length * r_error + 2 * r_error**2
        if not k:
            return Fit(points[:, :0], r, r_error, np.zeros(len(z)), squares, rss_error)
        factors = self._real_factors
        in_span = lengths((self._products(r, k) @ factors.inverse).T)
        leak = in_span + factors.span_error * length
        rss_error += 4 * factors.span_error * length * leak
        rss = np.maximum(squares - in_span**2, 0.0)
        return Fit(points[:, :k], r, r_error, leak, rss, rss_error)

    def _refined(self, z: Integers, inverse: Floats) -> tuple[Floats, Floats]:
        """Return the rows [x, z] with the best x, by iterative refinement, and their residuals.

        `inverse` is that of the R of A.
        """
        model, k = self.model, self.model.k
        points = np.zeros((len(z), k + self.n))
        points[:, k:] = z
        raw = model.residuals(self.y, points)
        for _ in range(REFINEMENTS if k else 0):
            points[:, :k] += self._products(model.whiten(raw.T).T, k) @ inverse @ inverse.T
            raw = model.residuals(self.y, points)
        return points, raw

    def _products(self, r: Floats, count: int | None = None) -> Floats:
        """Return each whitened residual's products with the first `count` whitened columns."""
        return self.model.whiten(r.T, transposed=True).T @ self.model.M[:, :count]
