"""Price the rows into the objective, and let enumeration list the best points of what is left.

With the root's multipliers, the Lagrangian is a least squares objective that is below f wherever
the rows hold, and equal to it where those with multipliers are tight. Its points are listed in
order until none is left that could beat the p-th feasible one. With few active rows, that is soon.
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...kernels.dense import EPS
from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.capacity import most_candidates
from ..model.constrained import ConstrainedObjective
from ..model.constraints import Constraints
from ..model.convex_qp import Outcome
from ..model.floating import FloatObjective
from ..model.linalg import solve_lower
from ..model.matrices import Model
from ..model.mixed_programme import MixedProgramme
from ..model.numbers import Floats, Imprecise, Integers, affine, whole
from ..model.problem import Problem
from ..model.rows import ROW_TOLERANCE
from .preconditions import mixed_programme, relaxation_seconds, setup_seconds
from .protocol import Aim

# The first list has so many more points than are wanted, and each next one is so many times longer.
# A longer list has a wider radius, and a shorter one may have to be made again.
FIRST_SURPLUS = 16
GROWTH = 32
# Longer lists take more time to sort than branching would.
LONGEST_LIST = 20_000
# Below this part of its diagonal, the objective counts as singular. Unknowns of up to that range
# then gain the next part: more weakens the bound, and less costs it digits.
LEAST_CURVATURE = 1e-9
WIDEST_SHIFTED = 100
SHIFT = 1e-6


class _Bound(NamedTuple):
    """A feasible origin + v has an rss of at least offset + unit ||y - R v||²."""

    R: Floats
    y: Floats
    origin: Integers
    offset: Fraction
    unit: Fraction


class Lagrangian:
    """For rows on z alone, and an objective that is strictly convex or has narrow bounds."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        return isinstance(problem.objective, ConstrainedObjective) and not problem.objective.k

    def cost(self, problem: Problem) -> float:
        return relaxation_seconds(problem) + setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        programme = yield from mixed_programme(problem, context.control)
        P = programme.hessian.P
        if len(programme.rows.A) and np.count_nonzero(P) <= len(P):
            return  # Secant terms make branching's bound as good on a separable objective.
        if (yield from programme.solve_root(context.control)) is not Outcome.SOLVED:
            return
        bound = _lagrangian(programme)
        objective = FloatObjective(Model(bound.R[:, :0], bound.R), bound.y, context.control)
        given, origin = problem.constraints, bound.origin
        lo, hi = (side - origin for side in programme.box)
        shifted = Constraints(lo, hi, given.C, -affine(-given.d, given.C, origin[None, :])[0])

        def relay(found: Incumbents) -> None:
            incumbents.bound_unseen(bound.offset + bound.unit * found.lower_bound)
            z = (found.points() if found.finished or count < GROWTH**2 else found.best()) + origin
            incumbents.offer(z[problem.allows(z)])
            incumbents.review()

        count = (problem.p or 0) + FIRST_SURPLUS
        while count <= min((problem.p or 0) + LONGEST_LIST, most_candidates(problem.n)):
            cutoff = incumbents.cutoff()
            radius = None if cutoff is None else (cutoff - bound.offset) / bound.unit
            if radius is not None and radius < 0:
                incumbents.exhaust()
                return
            found = yield from context.subproblem(Problem(objective, shifted, count, radius), relay)
            relay(found)
            if not found.proved or incumbents.finished:
                return
            listed = found.points()
            if len(listed) < count:
                incumbents.exhaust()
                return
            unlisted = bound.offset + bound.unit * objective.rss(listed[-1:])[0]
            incumbents.bound_unseen(unlisted)
            if not incumbents.wants(unlisted):
                incumbents.exhaust()
                return
            count *= GROWTH


def _shifts(programme: MixedProgramme) -> tuple[Floats, Floats, Floats]:
    """Return multiples of (v - lo)(v - hi) that make the objective definite, and lo and hi."""
    diagonal = programme.hessian.P.diagonal()
    if not (diagonal > 0).all():
        raise Imprecise  # Unknowns that cost nothing would fill every list with ties.
    if programme.hessian.exceeds(LEAST_CURVATURE * diagonal):
        return np.zeros_like(diagonal), np.zeros_like(diagonal), np.zeros_like(diagonal)
    lo, hi = (side - programme.gradient.origin for side in programme.box)
    is_narrow = hi - lo <= WIDEST_SHIFTED
    shifts = SHIFT * diagonal * is_narrow
    return shifts, np.where(is_narrow, lo, 0.0), np.where(is_narrow, hi, 0.0)


def _lagrangian(programme: MixedProgramme) -> _Bound:
    """Return the bound. Every error e |v_j| is charged as e v_j², which is no less at integers."""
    rows, gradient, hessian = programme.rows, programme.gradient, programme.hessian
    prices, origin, n = programme.qp.multipliers, gradient.origin, len(gradient.q)
    sides = np.where(prices > 0, rows.hi, np.where(prices < 0, rows.lo, 0.0))
    slip = ROW_TOLERANCE + 2 * (n + len(prices) + 8) * EPS
    sizes = np.abs(prices) @ np.abs(rows.A)
    q = gradient.q + prices @ rows.A
    constant = float(prices @ (rows.A @ origin - sides))
    loss = slip * (sizes @ np.abs(origin) + np.abs(prices) @ np.abs(sides))
    shifts, lo, hi = _shifts(programme)
    q -= shifts * (lo + hi)
    sizes += shifts * (hi - lo)
    constant += float(shifts @ (lo * hi))
    loss += slip * (shifts @ np.abs(lo * hi))
    # The second round allows for the error of the triangular solve, whose size the first has shown.
    q_error = gradient.error + slip * (sizes + np.abs(q))
    solve_error = np.zeros(n)
    for _ in range(2):
        allowed = 2 * solve_error
        try:
            L = np.linalg.cholesky(
                hessian.P / 2
                - np.diag(hessian.margin + q_error + allowed - (1 - slip * n) * shifts)
            )
        except np.linalg.LinAlgError:
            raise Imprecise from None
        y = solve_lower(L, -q / 2)
        solve_error = 2 * slip * (np.abs(L) @ np.abs(y))
    if not (solve_error <= allowed).all():
        raise Imprecise
    least = (
        Fraction(constant)
        - Fraction(float(loss))
        - sum(Fraction(entry) ** 2 for entry in y.tolist())
    )
    baseline = gradient.baseline
    offset = baseline.rss - baseline.error + baseline.unit * least
    return _Bound(np.ascontiguousarray(L.T), y, whole(origin), offset, baseline.unit)
