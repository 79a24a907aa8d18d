"""Find finite bounds for unknowns that have one bound, and dependent or nearly parallel columns.

Suppose that for some direction t, each step of such an unknown away from its bound moves the
residual along B t. Then a small residual leaves room for only so many steps. If there is no such
t, some steps cancel, and the problem has no isolated minimum.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.active_set import shortest_mix
from ..model.constraints import Constraints
from ..model.exact import ExactObjective
from ..model.floating import FloatObjective
from ..model.linalg import unit_diagonal
from ..model.linear_programs import SOLVED, linprog
from ..model.numbers import Floats, Imprecise, Indices, Integers, identity, whole
from ..model.problem import Problem
from ..model.rank import LEAST_SINE, rank_error
from ..model.rational import long_product
from ..model.relaxation import BoxRelaxation
from ..runtime.control import Control
from ..runtime.slicing import in_slices
from .preconditions import exact_in_slices, setup_seconds
from .protocol import Aim

# Steps from a bound, beyond which float64 could not hold the other bound.
WIDEST = 2**50
# A box that proves too small is followed by one for this multiple of the rss: twice as wide.
LEVEL_GROWTH = 4
# Independent columns get boxes too if they span a thin cone: the Gram matrix with a unit diagonal
# has an eigenvalue below this. It takes exact arithmetic, so the unknowns must be few.
THIN = 1e-6
MOST_THIN_UNKNOWNS = 40


class GrowingBoxes:
    """Solve within growing boxes, each of which holds every point up to some rss."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        objective = problem.objective
        if not isinstance(objective, FloatObjective):
            return False
        return not objective.is_coercive(problem.constraints) or _is_thin_cone(problem)

    def cost(self, problem: Problem) -> float:
        return setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        control, seconds = context.control, self.cost(problem)
        objective = yield from exact_in_slices(problem, control)
        cone = yield from in_slices(lambda: _Cone(objective, problem.constraints), seconds, control)
        t = yield from in_slices(cone.direction, seconds, control)
        if t is None:
            _refuse_if_dependent(problem, cone)
            return
        level = yield from in_slices(
            lambda: _first_level(objective, problem.constraints, control), seconds, control
        )
        while True:
            level = level if problem.max_rss is None else min(level, problem.max_rss)
            box = cone.box(t, level)
            if box is None:
                if cone.is_flat(t):
                    _refuse_if_dependent(problem, cone)
                return
            boxed = Problem(objective, box, problem.p, level, problem.gap)
            relay = functools.partial(_relay, incumbents, level)
            found = yield from context.subproblem(boxed, relay)
            z = found.points()
            if found.proved and (len(z) == problem.p or level == problem.max_rss):
                incumbents.prove(z)
                return
            incumbents.offer(z)
            relay(found)
            if found.accepted:  # Points outside the box are above the level, and so above these.
                incumbents.accept()
            if not found.proved:
                return
            level *= LEVEL_GROWTH


def _relay(incumbents: Incumbents, level: Fraction, found: Incumbents) -> None:
    incumbents.offer(found.best())
    incumbents.raise_bound(min(found.lower_bound, level))
    if incumbents.is_ahead_of(found):
        best = incumbents.best()
        found.offer(best[found.problem.constraints.hold_at(best)])


def _is_thin_cone(problem: Problem) -> bool:
    given = problem.constraints
    one_sided = np.isinf(given.lo) != np.isinf(given.hi)
    if np.count_nonzero(one_sided) < 2 or problem.n > MOST_THIN_UNKNOWNS or given.has_equalities:
        return False
    try:
        G = problem.objective.gram(identity(problem.n)[:, one_sided]).G
    except Imprecise:
        return False
    signs = np.where(np.isinf(given.hi), 1, -1)[one_sided]
    cosines = unit_diagonal(G) * np.outer(signs, signs)
    return bool(cosines.min() >= 0 and np.linalg.eigvalsh(cosines)[0] < THIN)


def _refuse_if_dependent(problem: Problem, cone: _Cone) -> None:
    objective = problem.objective
    if isinstance(objective, FloatObjective) and not objective.is_coercive(problem.constraints):
        raise rank_error(objective.model, cone.cancelling_unknowns() + objective.model.k)


def _first_level(objective: ExactObjective, given: Constraints, control: Control) -> Fraction:
    """Return the rss of a rounded real optimum, or failing that the cost of a step."""
    step = objective.scale * max(objective.G.diagonal().max(), 1)
    n = objective.n
    try:
        box = Constraints.box(given.lo, given.hi)
        relaxation = BoxRelaxation(objective, box, np.zeros(n, np.int64), np.arange(n), control)
        return objective.rss(whole(relaxation.rounded_step())[None, :])[0] or step
    except (Imprecise, np.linalg.LinAlgError):
        return step


class _Cone:
    """The objective of the unknowns that have a bound, with the others real.

    Attributes:
        kept: Those unknowns.
        signs: For each of them, 1 if it may grow without end, -1 if it may fall so, and else 0.
    """

    def __init__(self, objective: ExactObjective, constraints: Constraints) -> None:
        self.constraints = constraints
        has_bound = np.isfinite(constraints.lo) | np.isfinite(constraints.hi)
        self.kept = np.flatnonzero(has_bound)
        penalised = objective.penalised(constraints.C, constraints.d)
        self.objective = penalised.relax(np.flatnonzero(~has_bound))
        self.lo, self.hi = constraints.lo[self.kept], constraints.hi[self.kept]
        self.signs = np.isinf(self.hi).astype(int) - np.isinf(self.lo)
        self._open = np.flatnonzero(self.signs)
        G = self.objective.G[np.ix_(self._open, self._open)]
        self._lengths = np.array([math.isqrt(v) + 1 for v in G.diagonal()], object)
        signed_lengths = self._lengths * self.signs[self._open].astype(object)
        self._cosines: Floats = (G / np.outer(signed_lengths, signed_lengths)).astype(float)

    def direction(self) -> Integers | None:
        """Return an integer t for which signs (G t) is positive wherever signs is not zero."""
        t = self._proposed_direction()
        if t is not None or len(self._open) > MOST_THIN_UNKNOWNS:
            return t
        # A programme's "infeasible" is only as good as its tolerances.
        signs = self.signs[self._open].astype(object)
        G = self.objective.G[np.ix_(self._open, self._open)] * np.outer(signs, signs)
        weights = shortest_mix(G)
        t = np.zeros(self.objective.n, object)
        t[self._open] = weights * signs
        return t if (G @ weights > 0).all() else None

    def _proposed_direction(self) -> Integers | None:
        ones = np.ones(len(self._open))
        found = linprog()(ones, A_ub=-self._cosines, b_ub=-ones)
        if found.status != SOLVED:
            return None
        signs = self.signs[self._open].astype(object)
        weights = np.array([int(v * 2**60) * max(self._lengths) for v in found.x], object)
        t = np.zeros(self.objective.n, object)
        t[self._open] = weights // self._lengths * signs
        rates = long_product(self.objective.G[self._open], t[:, None])[:, 0]
        return t if (rates * signs > 0).all() else None

    def cancelling_unknowns(self) -> Indices:
        """Return unknowns whose steps away from their bounds add up to nothing."""
        ones = np.ones(len(self._open))
        rows, totals = np.vstack([self._cosines, ones]), np.append(0 * ones, 1)
        found = linprog()(0 * ones, A_eq=rows, b_eq=totals)
        return self.kept[self._open[found.x > 1e-9] if found.status == SOLVED else self._open]

    def is_flat(self, t: Integers) -> bool:
        """Return whether the steps t cancel up to rounding."""
        length = abs(t[self._open]) @ self._lengths
        return bool(t @ self.objective.G @ t < Fraction(LEAST_SINE) ** 2 * length**2)

    def box(self, t: Integers, level: Fraction) -> Constraints | None:
        """Return a box that holds every point whose rss is at most the level, unless it is vast."""
        # With r the residual at z, (B t) . r = rates . [z; 1], and it is at most |B t| |r|.
        rates = np.append(t, 0) @ self.objective.H
        most = math.isqrt(math.ceil((rates[:-1] @ t) * level / self.objective.scale)) + 1
        least_at = np.where((rates[:-1] > 0) | np.isinf(self.hi), self.lo, self.hi)
        room = most - rates @ np.append(whole(least_at).astype(object), 1)
        lo, hi = self.constraints.lo.copy(), self.constraints.hi.copy()
        for i in self._open:
            steps = max(room // abs(rates[i]), 0)
            if steps > WIDEST:
                return None
            j = self.kept[i]
            if self.signs[i] > 0:
                hi[j] = lo[j] + steps
            else:
                lo[j] = hi[j] - steps
        return self.constraints.with_bounds(lo, hi)
