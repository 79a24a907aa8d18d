"""The problem with real unknowns in its box, seen from an integer origin."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..runtime.control import Control
from . import box_qp
from .box_qp import BoxPoint
from .constraints import WIDE_RANGE, Constraints
from .exact_box_qp import minimise_exactly
from .linalg import unit_diagonal, unit_rows
from .local import Gram
from .numbers import Floats, Indices, Integers, identity, largest, to_float, whole
from .objective import Objective
from .penalties import Penalties

# The part of the diagonal that gives full rank without reduction. More would weaken the bound.
LEAST_CURVATURE = 1e-7
# Eigenvalues of G with a unit diagonal. Below the first, float64 cannot find the real optimum;
# below the second, they are rounding, and the columns are simply dependent.
VERY_SKEWED = 1e-9
DEPENDENT = 1e-14
# Curvature makes up for dependent columns only within bounds narrower than this.
WIDEST_FOR_DEPENDENT = 1e5
# The rational active-set method takes seconds beyond so many unknowns.
MOST_RATIONAL_UNKNOWNS = 32
# An equality's square weighs so many times the greatest diagonal entry or slope. A greater weight
# prunes sooner, and costs digits.
EQUALITY_WEIGHT = 100.0


class Relaxed(NamedTuple):
    """The free unknowns' real optimum, and the penalties of all unknowns that follow from it."""

    optimum: BoxPoint
    penalties: Penalties


class BoxRelaxation:
    """Minimise over real steps of the free unknowns, with the equalities' squares added.

    A `depth` says how much curvature to add: an unknown of width w gets depth / w², so that its
    penalty in the middle of its range is depth / 4.

    Attributes:
        local: The objective at the origin, which must keep the equalities.
        width: Of each unknown's range, and at least 1.
    """

    def __init__(
        self,
        objective: Objective,
        constraints: Constraints,
        origin: Integers,
        free: Indices,
        control: Control,
    ) -> None:
        self.objective = objective
        self.constraints = constraints
        self.free = free
        self.control = control
        self.local = objective.at(origin)
        self.width = np.maximum(constraints.width, 1.0)
        self._start: Floats | None = None
        self._least_excess: float | None = None
        self._latest: Relaxed | None = None
        self._bounds: Penalties | None = None

    @cached_property
    def selection(self) -> Integers:
        """The columns of the identity that move the free unknowns."""
        return identity(self.objective.n)[:, self.free]

    @cached_property
    def gram(self) -> Gram:
        """Of the free unknowns."""
        return self.objective.gram(self.selection)

    @property
    def G(self) -> Floats:
        """The free unknowns' Gram matrix."""
        return self.gram.G

    @property
    def b(self) -> Floats:
        """The free unknowns' linear terms."""
        return self.local.b[self.free]

    @cached_property
    def eigenvalues(self) -> Floats:
        """Those of G with a unit diagonal, if wide bounds make them matter."""
        if not self.constraints.has_bounds or self.width[self.free].max() < WIDE_RANGE:
            return np.ones(1)
        return np.asarray(np.linalg.eigvalsh(unit_diagonal(self.G)))

    @property
    def is_dependent(self) -> bool:
        """Whether columns are simply dependent, within ranges where curvature makes up for it."""
        small = self.eigenvalues[self.eigenvalues < VERY_SKEWED]
        modest = self.width[self.free].max() < WIDEST_FOR_DEPENDENT
        return bool(len(small) and (small < DEPENDENT).all() and modest)

    @property
    def is_rational(self) -> bool:
        """Whether the optimum is found in rational numbers."""
        very_skewed = self.eigenvalues[0] < VERY_SKEWED and not self.is_dependent
        return bool(very_skewed and len(self.free) <= MOST_RATIONAL_UNKNOWNS)

    @property
    def outruns_objective(self) -> bool:
        """Whether the optimum needs more precision than the objective has."""
        return self.is_rational and not self.objective.is_exact

    def within(self, narrower: Constraints) -> BoxRelaxation:
        """Return a copy with narrower bounds, which shares the work done so far."""
        other = copy.copy(self)
        other.constraints = narrower
        other.width = np.maximum(narrower.width, 1.0)
        other._latest = other._bounds = None
        return other

    def move_to(self, origin: Integers) -> None:
        """Make another point the origin."""
        local = self.objective.at(origin)
        if self._start is not None:
            self._start = self._start - self.step_to(origin)[self.free]
        self.local = local
        self._least_excess = self._latest = self._bounds = None

    def step_to(self, z: Integers) -> Floats:
        """Return z - origin."""
        origin = self.local.origin
        if max(largest(z), largest(origin)) < 2**62:
            return (z - origin).astype(float)
        return np.array([to_float(v) for v in z.astype(object) - origin])

    def bounds(self) -> Penalties:
        """Return the bounds on a step from the origin, with no penalty."""
        if self._bounds is None:
            given = self.constraints
            self._bounds = Penalties.zero(self._shifted(given.lo), self._shifted(given.hi))
        return self._bounds

    def _shifted(self, bounds: Floats) -> Floats:
        finite = np.isfinite(bounds)
        if not finite.any():
            return bounds
        return np.where(finite, self.step_to(whole(np.where(finite, bounds, 0.0))), bounds)

    def mean_square(self, excess: float) -> float:
        """Return the part of the rss at that excess that real unknowns could fit, per unknown."""
        if self._least_excess is None:
            ridge = np.diag(1e-10 * self.G.diagonal() + 1e-300)
            self._least_excess = -float(self.b @ np.linalg.solve(self.G + ridge, self.b))
        excess = excess if excess < math.inf else 0.0
        origin_rss = to_float(self.local.baseline.rss / self.objective.unit)
        fitted = min(excess - self._least_excess, excess + origin_rss)
        return max(fitted, 0.0) / len(self.free)

    def gap(self, excess: float) -> float:
        """Return how far that excess lies above the real optimum in the box, per unknown."""
        v, descent = self.solve(self.curvature(0.0)).optimum
        above = (excess if excess < math.inf else 0.0) + float(v @ (self.b + descent))
        mean_square = self.mean_square(excess)
        return min(above / len(self.free), mean_square) if above > 0 else mean_square

    def rounded_step(self) -> Floats:
        """Return the step to an integer point of the box near its real optimum."""
        optimum, penalties = self.solve(self.curvature(0.0))
        step = np.zeros(self.objective.n)
        step[self.free] = box_qp.rounded(self.G, penalties.select(self.free), optimum)
        return step

    def curvature(self, depth: float, *, to_reduce: bool = True) -> Floats:
        """Return each unknown's curvature for that depth, and enough for full rank.

        A basis that is to be reduced with rational numbers at hand needs far less for that.
        """
        curvature = np.zeros(self.objective.n)
        if not self.constraints.has_bounds:
            return curvature
        least = LEAST_CURVATURE
        if to_reduce and self.is_rational:
            least = 1e-30 if self.objective.is_exact else 1e-20
        diagonal, width = self.G.diagonal(), self.width[self.free]
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        # Far more curvature than a column's own would drown it in rounding.
        depths = np.minimum(depth, 1e6 * diagonal * width**2) + least * diagonal
        curvature[self.free] = np.where(width < 2.0**200, depths / width**2, 0.0)
        return curvature

    def equality_weight(self, curvature: Floats) -> float:
        """Return the weight of the square of each equality, scaled to length 1."""
        if not self.constraints.has_equalities:
            return 0.0
        scales = self.G.diagonal() + curvature[self.free] + np.abs(self.b)
        return EQUALITY_WEIGHT * float(scales.max())

    def equality_term(self, curvature: Floats) -> Floats:
        """Return what the equalities' squares add to G."""
        C = unit_rows(self.constraints.C[:, self.free].astype(float))
        return self.equality_weight(curvature) * C.T @ C

    def solve(self, curvature: Floats) -> Relaxed:
        """Return the optimum of the objective less the penalties that have this curvature.

        The latest is kept, since callers often ask for it again.
        """
        if self._latest is None or not np.array_equal(self._latest.penalties.curvature, curvature):
            box = self.bounds()._replace(curvature=curvature)
            own = box.select(self.free)
            optimum = self._minimise(own, self.equality_term(curvature))
            self._start = optimum.point
            self._latest = Relaxed(
                optimum, box.updated(self.free, box_qp.with_slopes(own, optimum))
            )
        return self._latest

    def _minimise(self, box: Penalties, extra: Floats) -> BoxPoint:
        start = self._start
        if start is None:
            start = np.nan_to_num((box.low + box.high) / 2, nan=0.0, posinf=0.0, neginf=0.0)
        if not self.is_rational:
            return box_qp.minimise(self.G + extra, self.b, box, start, self.control)
        steps = self.objective.exact().substitute(self.selection, self.local.origin)
        return minimise_exactly(steps, self.objective.unit, extra, box, start, self.control)
