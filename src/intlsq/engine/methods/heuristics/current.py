"""The point that a heuristic stands at, kept in step with the incumbents."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...incumbents import Incumbents
from ...model.approximation import Approximation
from ...model.floating import FloatObjective
from ...model.numbers import Floats, Imprecise, Indices, whole
from ...model.problem import Problem
from ...model.repair import repaired
from ...runtime.control import Control
from ...runtime.slicing import in_slices

# Heuristics hold points as floats, so they keep to this range, where sums of steps stay exact.
LARGEST_VALUE = 2.0**50
# A smaller gain, as a part of the rss, may be rounding.
LEAST_GAIN = 1e-11
# The first descent may take this part of the time left, in reals and again in integers.
DESCENT_SHARE = 0.1


def suits_heuristics(problem: Problem) -> bool:
    """Return whether a problem has a float64 objective, and asks for its best points."""
    objective = problem.objective
    is_float = isinstance(objective, FloatObjective) and objective.in_range
    return is_float and objective.rows > 0 and problem.p is not None


class Current:
    """A point of the box, which keeps the equalities as soon as any such point is known.

    Attributes:
        residual: The approximation's, at z.
        violation: d - C z.
    """

    def __init__(self, approximation: Approximation, incumbents: Incumbents) -> None:
        self.approximation = approximation
        self.incumbents = incumbents
        self.constraints = given = incumbents.problem.constraints
        self.lo = np.maximum(given.lo, -LARGEST_VALUE)
        self.hi = np.minimum(given.hi, LARGEST_VALUE)
        if (self.lo > self.hi).any():
            raise Imprecise
        self.box = given.with_bounds(self.lo, self.hi)
        self.C = given.C.astype(float)
        # A fixed seed makes runs differ only by how the time was shared.
        self.rng = np.random.default_rng(0)
        self._incumbent_seen = incumbents.best()[:0]
        self._stand_at(np.clip(0.0, self.lo, self.hi))
        self.catch_up()
        self._offer(self.z[None, :])

    @classmethod
    def start(
        cls, problem: Problem, incumbents: Incumbents, control: Control
    ) -> Generator[None, None, Current]:
        """Return the best point known, once a cheap descent has had its try at it."""
        assert isinstance(problem.objective, FloatObjective)
        current = cls((yield from problem.objective.approximate()), incumbents)
        approximation = current.approximation
        seconds = DESCENT_SHARE * control.seconds_left
        z = yield from in_slices(
            lambda: approximation.descend(current.z, current.lo, current.hi, seconds),
            1e-8 * approximation.columns.size,
            control,
        )
        if not current.is_feasible:
            current._stand_at(z)
            current._offer(z[None, :])
        z = repaired(z, current.box, current.rng)
        if np.array_equal(current.C @ z, current.constraints.d):
            current.consider(np.arange(len(z)), (z - current.z)[None, :])
        return current

    @property
    def is_feasible(self) -> bool:
        """Whether the equalities hold."""
        return not self.violation.any()

    def log_uniform(self, low: float, high: float) -> float:
        """Draw a number whose logarithm is uniform."""
        return float(low * (high / low) ** self.rng.random())

    def _stand_at(self, z: Floats) -> None:
        self.z = z
        self.residual = self.approximation.residual(z)
        self.rss = float(self.residual @ self.residual)
        self.violation = self.constraints.d - self.C @ z

    def catch_up(self) -> None:
        """Move to the best incumbent if that is new, or else try to repair the equalities."""
        best = self.incumbents.best()
        if len(best) and not np.array_equal(best, self._incumbent_seen):
            self._incumbent_seen = best
            if np.abs(best).max() <= LARGEST_VALUE and not np.array_equal(best[0], self.z):
                self._stand_at(best[0].astype(float))
        if not self.is_feasible:
            z = repaired(self.z, self.box, self.rng)
            # A repair is blind to the rss, so one that mends only a few rows is not worth keeping.
            if 2 * np.count_nonzero(self.constraints.d - self.C @ z) < np.count_nonzero(
                self.violation
            ):
                self._stand_at(z)
                self._offer(z[None, :])

    def consider(self, unknowns: Indices, steps: Floats) -> bool:
        """Offer the points at these steps of some unknowns, and move to the best if no worse.

        Returns whether it was better.
        """
        here = self.z[unknowns]
        inside = ((here + steps >= self.lo[unknowns]) & (here + steps <= self.hi[unknowns])).all(1)
        steps = steps[inside & steps.any(axis=1)]
        if not len(steps):
            return False
        violations = np.linalg.norm(self.violation - steps @ self.C[:, unknowns].T, axis=1)
        residuals = self.residual - steps @ self.approximation.columns[unknowns]
        rss = np.einsum("ij,ij->i", residuals, residuals)
        best_first = np.lexsort((rss, violations))[: self.incumbents.problem.p]
        points = np.tile(self.z, (len(best_first), 1))
        points[:, unknowns] += steps[best_first]
        self._offer(points[rss[best_first] < self._rss_to_beat() * (1 - LEAST_GAIN)])
        before = np.linalg.norm(self.violation), self.rss
        after = violations[best_first[0]], rss[best_first[0]]
        if after <= (before[0], before[1] * (1 + LEAST_GAIN)):
            self._stand_at(points[0])
        return bool(after < (before[0], before[1] * (1 - LEAST_GAIN)))

    def _rss_to_beat(self) -> float:
        last = self.incumbents.last_rss()
        return math.inf if last is None else float(last)

    def _offer(self, points: Floats) -> None:
        z = whole(points)
        self.incumbents.offer(z[self.constraints.hold_at(z)])
