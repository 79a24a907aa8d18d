"""Solve the problem with real unknowns, for a lower bound and a point to round."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.approximation import OPERATIONS_PER_SECOND, Approximation
from ..model.constraints import Constraints
from ..model.dual_bound import dual_bound, dual_lengths
from ..model.floating import FloatObjective
from ..model.interior_point import Iterate, iterates
from ..model.numbers import EXACT_IN_FLOAT, Floats, to_float, whole
from ..model.problem import Problem
from ..model.repair import repaired
from ..runtime.slicing import in_slices
from .protocol import Aim

# The method stops once its bound is this close to the rss of its point, which costs about one more
# iteration for every two digits.
TOLERANCE = 1e-9
# Bounds are worth checking only from this relative duality gap on.
CHECKED_GAP = 0.5
USUAL_ITERATIONS = 12
# A small gap that has not halved in so many iterations is lost in rounding.
STALLED = 3
# The barrier keeps the gradient of an unknown with one bound on the safe side. Only those with
# none, or with two this far apart, need the dual vectors, which cost a factorisation.
WIDE = 1e6
# A bound that is further away than this would only upset the scaling; the check still counts it.
FAR = 1e12


class _Proposal(NamedTuple):
    """An iterate, for all the unknowns, with about its rss."""

    iterate: Iterate
    rss: float


class RealRelaxation:
    """An interior-point method, each of whose late iterates gives a checked bound."""

    aim = Aim.BOUND

    def suits(self, problem: Problem) -> bool:
        objective = problem.objective
        return isinstance(objective, FloatObjective) and objective.in_range and objective.rows > 0

    def cost(self, problem: Problem) -> float:
        n, given = problem.n, problem.constraints
        iterations = USUAL_ITERATIONS if given.has_bounds else 2
        operations = n * n * (3 * problem.objective.rows + iterations * (n + 2 * len(given.C)))
        return 2e-3 + operations / OPERATIONS_PER_SECOND

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        objective, given, control = problem.objective, problem.constraints, context.control
        assert isinstance(objective, FloatObjective)
        control.halt_if_overdue()
        seconds = self.cost(problem) / 4
        proposals = _proposals((yield from objective.approximate()), given)
        duals = np.full(problem.n, np.inf)
        if ((given.width > WIDE) & (np.isinf(given.lo) == np.isinf(given.hi))).any():
            duals = yield from in_slices(lambda: dual_lengths(objective), seconds, control)
        last = None
        while not control.overdue():
            proposal = yield from in_slices(lambda: next(proposals, None), seconds, control)
            if proposal is None:
                break
            last = proposal
            _offer(np.rint(last.iterate.v), given, incumbents)
            if last.iterate.gap <= CHECKED_GAP * last.rss:
                v, multipliers, _ = last.iterate
                check = functools.partial(dual_bound, objective, given, v, multipliers, duals)
                bound = yield from in_slices(check, seconds, control)
                incumbents.raise_bound(bound)
                if abs(last.rss - to_float(bound)) <= TOLERANCE * last.rss:
                    break
            yield None
        if last is not None and given.has_equalities:
            z = repaired(np.rint(last.iterate.v), given, np.random.default_rng(0))
            _offer(z, given, incumbents)


def _proposals(approximation: Approximation, given: Constraints) -> Iterator[_Proposal]:
    """Yield the iterates until their gap is lost in rounding."""
    free = np.flatnonzero(given.lo < given.hi)
    origin = np.clip(0.0, given.lo, given.hi)
    low, high = (given.lo - origin)[free], (given.hi - origin)[free]
    low, high = np.where(low < -FAR, -np.inf, low), np.where(high > FAR, np.inf, high)
    approximation.form_gram()
    residual = approximation.residual(origin)
    b = (approximation.columns @ residual)[free]
    C = given.C.astype(float)
    steps = iterates(approximation.gram(free), b, low, high, C[:, free], given.d - C @ origin)
    negligible = 1e-20 * float(residual @ residual)
    gaps = [math.inf] * STALLED
    for step in steps if len(free) else ():
        v = origin.copy()
        v[free] += step.v
        v = np.clip(v, given.lo, given.hi)
        rss = float(np.sum(approximation.residual(v) ** 2))
        yield _Proposal(step._replace(v=v), rss)
        gaps.append(step.gap)
        has_stalled = gaps[-1 - STALLED] / 2 <= step.gap <= 1e-3 * rss
        # Without bounds the gap is 0 at once, so a second step must refine the first.
        is_closed = max(gaps[-2:]) <= TOLERANCE * rss
        if has_stalled or is_closed or rss <= negligible:
            return


def _offer(point: Floats, given: Constraints, incumbents: Incumbents) -> None:
    if np.abs(point).max() < EXACT_IN_FLOAT:
        z = whole(point[None, :])
        incumbents.offer(z[given.hold_at(z)])
