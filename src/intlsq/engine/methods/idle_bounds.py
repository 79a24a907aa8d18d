"""Ignore wide bounds that the real optimum lies well inside. The answer then often keeps them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.constraints import WIDE_RANGE, Constraints
from ..model.linalg import unit_diagonal
from ..model.numbers import Floats, Integers, identity
from ..model.objective import Objective
from ..model.problem import Problem
from ..runtime.slicing import in_slices
from .preconditions import is_ready_for_a_tree, setup_seconds
from .protocol import Aim

# Below this eigenvalue of the Gram matrix with a unit diagonal, float64's real optimum says little.
LEAST_EIGENVALUE = 1e-11
# Nor does it if a column is shorter than so many times its error.
LEAST_SIGNAL = 1e3


class IdleBounds:
    """Solve the problem without its bounds, which gives a lower bound and perhaps the answer."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        given = problem.constraints
        if given.has_equalities or not given.has_bounds or problem.p is None:
            return False
        return given.width.min() >= WIDE_RANGE and is_ready_for_a_tree(problem)

    def cost(self, problem: Problem) -> float:
        return setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        box = problem.constraints
        optimum = yield from in_slices(
            lambda: _real_optimum(problem.objective), self.cost(problem), context.control
        )
        if optimum is None or not ((optimum >= box.lo + 1) & (optimum <= box.hi - 1)).all():
            return

        def relay(found: Incumbents, z: Integers | None = None) -> None:
            z = found.best() if z is None else z
            incumbents.offer(z[box.hold_at(z)])
            incumbents.raise_bound(found.lower_bound)
            if incumbents.is_ahead_of(found):
                found.offer(incumbents.best())

        unbounded = replace(problem, constraints=Constraints.none(problem.n))
        found = yield from context.subproblem(unbounded, relay)
        z = found.points()
        if box.hold_at(z).all():
            incumbents.adopt(found, z)
        else:
            relay(found, z)


def _real_optimum(objective: Objective) -> Floats | Integers | None:
    """Return the real optimum to within 1/2, unless the columns are dependent or nearly so."""
    if objective.is_exact:
        return objective.exact().rounded_optimum()
    G, error = objective.gram(identity(objective.n))
    # Of a column in the span of A only rounding is left, which would pass for any direction.
    is_rounding = np.sqrt(G.diagonal()) <= LEAST_SIGNAL * error
    if is_rounding.any() or np.linalg.eigvalsh(unit_diagonal(G))[0] < LEAST_EIGENVALUE:
        return None
    return np.linalg.solve(G, objective.at(np.zeros(objective.n, np.int64)).b)
