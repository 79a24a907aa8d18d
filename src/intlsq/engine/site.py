"""A query seen from an origin, and the trees that can be built there."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from . import tolls as tolling
from .control import Control
from .floating import View
from .query import WIDE_RANGE, Floats, Imprecise, Integers, Query, size, to_float, whole
from .reduction import GramOf, reduce_lll, shortened
from .tolls import AT, T_CURVE, T_HIGH, T_LOW, T_SLOPE
from .trees import Recipe, Tree, bending, build, unit_rows

LEAST_CURVE = 1e-7  # of the diagonal: enough for full rank without reduction
SKEWED, VERY_SKEWED = 1e-3, 1e-9
MOST_RELAXED_EXACTLY = 32
PENALTY = 100.0  # of the greatest diagonal entry or slope
LARGEST_CHECKED_COEFFICIENT = 2**20


class Site:
    """The points origin + basis u, which keep the equalities and the fixed unknowns.

    Attributes:
        free: The unknowns that the basis moves.
        every_step: Whether every integer step of those stays among the points.
        G: Their Gram matrix, if there are constraints.
        reduced: For each set of curves, how often a basis was strengthened, and that basis.
    """

    def __init__(
        self, form: Any, query: Query, start: Integers, basis: Integers, control: Control
    ) -> None:
        self.form, self.query, self.basis, self.control = form, query, basis, control
        self.view: View = form.view(start)
        self.free = np.flatnonzero((basis != 0).any(axis=1))
        self.every_step = np.array_equal(basis[self.free], np.eye(len(self.free)))
        checkable = len(query.C) > 0 and size(query.C) <= LARGEST_CHECKED_COEFFICIENT
        self.can_permute = self.every_step or checkable
        self.span = np.maximum(query.hi - query.lo, 1.0)
        self._least: float | None = None
        self._constrained = query.bounded or len(query.C) > 0
        self.reduced = {} if self._constrained else form.memo.setdefault("bases", {})
        if self._constrained:
            self._choose = np.eye(form.n, dtype=np.int64)[:, self.free]
            self.G, self._blur = form.quadratic(self._choose)
            self._point = self.offsets()[: T_HIGH + 1, self.free].mean(axis=0)
            self._point[~np.isfinite(self._point)] = 0.0

    @cached_property
    def _eigenvalues(self) -> Floats:
        """Those of the Gram matrix with a unit diagonal, if wide bounds make them matter."""
        if not self.query.bounded or self.span[self.free].max() < WIDE_RANGE:
            return np.ones(1)
        lengths = np.sqrt(self.G.diagonal())
        lengths[lengths == 0] = 1.0
        return np.linalg.eigvalsh(self.G / np.outer(lengths, lengths))

    @property
    def skewed(self) -> bool:
        """Whether a box tree may have very many values to try at some level."""
        return bool(self._eigenvalues[0] < SKEWED)

    @property
    def dependent(self) -> bool:
        """Whether columns are simply dependent, which curves make up for within modest ranges."""
        small = self._eigenvalues[self._eigenvalues < VERY_SKEWED]
        return bool(len(small) and (small < 1e-14).all() and self.span[self.free].max() < 1e5)

    @property
    def exactly(self) -> bool:
        """Whether the real optimum in the box is found in rational numbers."""
        very_skewed = self._eigenvalues[0] < VERY_SKEWED and not self.dependent
        return very_skewed and len(self.free) <= MOST_RELAXED_EXACTLY

    @property
    def _least_curve(self) -> float:
        return (1e-30 if self.form.is_exact else 1e-20) if self.exactly else LEAST_CURVE

    def move_to(self, origin: Integers) -> None:
        """Make another point the origin."""
        view = self.form.view(origin)
        if self._constrained:
            self._point -= self.step_to(origin)[self.free]
        self.view, self._least = view, None

    def step_to(self, z: Integers) -> Floats:
        """Return z - origin."""
        return np.array([to_float(v) for v in z.astype(object) - self.view.origin])

    def noise(self, gain: float) -> float:
        """Return the part of that gain's rss that the unknowns could fit, per unknown."""
        if self._least is None:
            b, ridge = self.view.b[self.free], np.diag(1e-10 * self.G.diagonal() + 1e-300)
            self._least = -float(b @ np.linalg.solve(self.G + ridge, b))
        gain = gain if gain < math.inf else 0.0
        fitted = min(gain - self._least, gain + to_float(self.view.rss / self.form.unit))
        return max(fitted, 0.0) / len(self.free)

    def slack(self, gain: float) -> float:
        """Return how far that gain lies above the real optimum in the box, per unknown."""
        v, pull = self._relaxed(self._curves(0.0, self._least_curve))[1][:, : len(self.free)]
        above = (gain if gain < math.inf else 0.0) + v @ (self.view.b[self.free] + pull)
        return min(above / len(self.free), self.noise(gain)) if above > 0 else self.noise(gain)

    def cap(self) -> float:
        """Return a gain that no point of the box exceeds."""
        reach = np.abs(self.offsets()[: T_HIGH + 1, self.free]).max(axis=0)
        if not np.isfinite(reach).all():
            return math.inf
        lengths = np.sqrt(self.G.diagonal()) + self._blur
        pulls = (np.abs(self.view.b) + self.view.b_blur)[self.free] + self.view.r_blur * lengths
        return 2.0 * float((lengths @ reach) ** 2 + 2 * pulls @ reach)

    def build(self, recipe: Recipe, *, strict: bool = True) -> Tree:
        """Return a recipe's tree."""
        return build(self.form, self.view, self.query.C, recipe, strict=strict)

    def lattice(self, bend: float, *, strict: bool = True) -> Tree:
        """Return the tree of a reduced basis, whose leaves check the bounds."""
        curves = self._curves(bend, self._least_curve)
        if (key := curves.tobytes()) not in self.reduced:
            Z = reduce_lll(self.gram_of(curves), self.basis, self.control)
            self.control.insist()
            self.reduced[key] = 0, Z
        tolls = self._relaxed(curves)[0] if self.query.bounded else self.offsets()
        return self.build(Recipe(self.reduced[key][1], tolls), strict=strict)

    def box(self, bend: float, by_target: bool) -> Tree:
        """Return a tree that only permutes the unknowns."""
        tolls = self._relaxed(self._curves(bend, LEAST_CURVE))[0]
        G, penalty = self.G + self._penalty_term(tolls[T_CURVE]), self._penalty(tolls[T_CURVE])
        b, free = self.view.b[self.free], tolls[:, self.free].copy()
        order = tolling.level_order(G, b, free, by_target)
        return self.build(Recipe(self._choose[:, order], tolls, True, penalty))

    def held(self, bend: float) -> Any:
        """Return which free unknowns their bounds hold tightly; None if all or none are held."""
        tolls, state = self._relaxed(self._curves(bend, self._least_curve))
        at, (low, high) = state[AT, : len(self.free)], tolls[: T_HIGH + 1, self.free]
        held = (at <= low) | (at >= high) | (self.span[self.free] < WIDE_RANGE)
        return held if self.every_step and held.any() and not held.all() else None

    def hybrid(self, bend: float, *, strict: bool = True) -> Tree:
        """Return a box tree of the unknowns that are held, above a lattice of the others."""
        if (held := self.held(bend)) is None:
            raise Imprecise
        curves = self._curves(bend, self._least_curve)
        tolls = self._relaxed(curves)[0]
        gram_of, top = self.gram_of(curves), self._choose[:, held]
        Z = reduce_lll(gram_of, self._choose[:, ~held], self.control)
        dearness = np.abs(tolls[T_SLOPE]) @ top
        Z = shortened(gram_of, np.hstack([Z, top[:, np.argsort(dearness)]]), Z.shape[1])
        return self.build(Recipe(Z, tolls, True), strict=strict)

    def rounded_optimum(self) -> Floats:
        """Return the step to an integer point of the box near its real optimum."""
        step, (tolls, state) = (
            np.zeros(self.form.n),
            self._relaxed(self._curves(0.0, self._least_curve)),
        )
        step[self.free] = tolling.rounded(self.G, tolls[:, self.free].copy(), state)
        return step

    def gram_of(self, curves: Floats) -> GramOf:
        """Return the function that gives a basis's Gram matrix with these curves."""
        return lambda Z: self.form.quadratic(Z)[0] + bending(Z, curves)

    def offsets(self) -> Floats:
        """Return tolls that charge nothing, with the bounds as seen from the origin."""
        tolls = np.zeros((5, self.form.n))
        for row, bounds in ((T_LOW, self.query.lo), (T_HIGH, self.query.hi)):
            finite = np.isfinite(bounds)
            tolls[row] = bounds
            if finite.any():
                tolls[row, finite] = self.step_to(whole(np.where(finite, bounds, 0.0)))[finite]
        return tolls

    def _curves(self, bend: float, least: float) -> Floats:
        """Return curves of bend / range^2, with that part of the diagonal added to the bend."""
        curves = np.zeros(self.form.n)
        if self.query.bounded:
            diagonal, span = self.G.diagonal(), self.span[self.free]
            diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
            bends = np.minimum(bend, 1e6 * diagonal * span**2) + least * diagonal
            curves[self.free] = np.where(span < 2.0**200, bends / span**2, 0.0)
        return curves

    def _penalty(self, curves: Floats) -> float:
        scales = self.G.diagonal() + curves[self.free] + np.abs(self.view.b[self.free])
        return PENALTY * float(scales.max()) if len(self.query.C) else 0.0

    def _penalty_term(self, curves: Floats) -> Floats:
        C = unit_rows(self.query.C[:, self.free].astype(float))
        return self._penalty(curves) * C.T @ C

    def _relaxed(self, curves: Floats) -> tuple[Floats, Floats]:
        """Return the tolls with these curves, and the relaxed state that they come from."""
        tolls = self.offsets()
        tolls[T_CURVE] = curves
        free, extra = tolls[:, self.free].copy(), self._penalty_term(curves)
        if self.exactly:
            from .active import relaxed_exactly

            form = self.form.exact().substitute(self._choose, self.view.origin)
            state = relaxed_exactly(form, self.form.unit, extra, free, self._point, self.control)
        else:
            b = self.view.b[self.free]
            state = tolling.relaxed(self.G + extra, b, free, self._point, self.control)
        self._point = state[AT, : len(self.free)].copy()
        tolling.set_tolls(free, state, len(self.free))
        tolls[:, self.free] = free
        return tolls, state
