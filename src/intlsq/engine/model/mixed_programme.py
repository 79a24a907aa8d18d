"""A problem as a mixed integer quadratic programme over [x; z], and the root of its relaxation."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np

from ...errors import InputError
from ..runtime.control import Control
from .constrained import ConstrainedObjective
from .convex_qp import Box, ConvexQP, Outcome
from .exact_qp import ExactQP, Solution, Unbounded
from .numbers import EXACT_IN_FLOAT, Floats, Imprecise, largest, whole
from .problem import Problem
from .quadratic import Gradient, Hessian
from .rows import ROW_TOLERANCE, Rows
from .tightening import tightened

# The origin moves to the relaxation's solution up to so many times, while that is far from it.
MOST_MOVES = 3
NEAR = 1000


class MixedProgramme:
    """All that relaxations of one problem share.

    Attributes:
        rows: The rows and the equalities, tightened, without those that the box implies.
        box: The bounds, tightened by the rows.
        qp: The relaxation, whose origin is near its solution once `solve_root` has run.
    """

    def __init__(self, problem: Problem) -> None:
        objective, given = problem.objective, problem.constraints
        if not isinstance(objective, ConstrainedObjective):
            objective = ConstrainedObjective(objective, Rows.none(problem.n))
        if max(largest(given.C), largest(given.d)) >= EXACT_IN_FLOAT:
            raise Imprecise
        side, self.k = objective.side, objective.k
        self.objective = objective
        # Without rows, exact arithmetic is another method's business.
        self.convex, self.hessian = (
            objective.curvature
            if problem.has_rows
            else (objective.joint, Hessian.of(objective.joint))
        )
        A = np.vstack(
            [side.A, np.hstack([np.zeros((len(given.C), self.k)), given.C.astype(float)])]
        )
        totals = given.d.astype(float)
        rows = side.with_rows(A, np.append(side.lo, totals), np.append(side.hi, totals))
        box = Box(np.append(side.x_lo, given.lo), np.append(side.x_hi, given.hi))
        self.rows, self.box = tightened(rows, box)
        self.is_empty = bool(
            (self.box.lo > self.box.hi).any() or (self.rows.lo > self.rows.hi).any()
        )
        self.gradient = self._gradient_near(np.clip(0.0, *box))
        self.qp = ConvexQP(self.hessian, self.rows, self.gradient)

    def _gradient_near(self, point: Floats) -> Gradient:
        return Gradient.of(self.convex, self.hessian, whole(np.rint(point)))

    def solve_root(self, control: Control) -> Generator[None, None, Outcome]:
        """Solve the relaxation. INFEASIBLE is proved, and an unbounded one raises InputError."""
        if self.is_empty:
            return Outcome.INFEASIBLE
        qp = self.qp
        for _ in range(MOST_MOVES):
            outcome = yield from qp.solve(self.box, control)
            distance = np.abs(qp.point - qp.origin).max()
            if outcome is not Outcome.SOLVED or distance < 1:
                break
            self.gradient = self._gradient_near(qp.point)
            qp.move_origin(self.gradient)
            if distance < NEAR:
                break
        qp.set_tolerances(self.magnitudes(self.box))
        outcome = yield from qp.solve(self.box, control)
        if outcome is Outcome.SOLVED or qp.bound == math.inf:
            return outcome
        if outcome is Outcome.FAILED or np.isfinite(self.box).all():
            return Outcome.FAILED  # A search of the box does not depend on the root.
        try:
            found = self.solve_exactly(self.box)
        except Unbounded:
            raise InputError(
                "the objective falls without end within the constraints, unless they allow no "
                "point at all; bound the unknowns that lower it"
            ) from None
        return Outcome.INFEASIBLE if found is None else Outcome.FAILED

    def magnitudes(self, box: Box) -> Floats:
        """Return each unknown's greatest magnitude, or its usual one if a side is open."""
        ends = np.abs(box).max(axis=0)
        usual = np.nan_to_num(np.abs([*box, self.qp.origin, self.qp.point]), posinf=0.0).max(axis=0)
        return np.where(np.isfinite(ends), ends, 2 * usual + 1)

    def solve_exactly(self, box: Box) -> Solution | None:
        """Solve the relaxation in a box, from the basis that `qp` has found for it."""
        rows, basis = self.rows, self.qp.basis
        widening = 2 * ROW_TOLERANCE * (np.abs(rows.A) @ self.magnitudes(box)) * ~rows.is_whole
        # As for a single point, rows on x are met exactly if they can be.
        found = self._exact_qp.solve(box, basis, widening * rows.on_z)
        return found or (self._exact_qp.solve(box, basis, widening) if self.k else None)

    @cached_property
    def _exact_qp(self) -> ExactQP:
        return ExactQP(self.convex.exact(), self.rows)
