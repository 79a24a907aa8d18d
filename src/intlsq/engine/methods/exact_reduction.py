"""Rewrite an exact objective without bounds in a reduced basis of the equalities' lattice.

In that basis float64 can see the optimum, however skewed the columns were, and blocks may show.
"""

from __future__ import annotations

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.bases import BasisCache
from ..model.constraints import Constraints
from ..model.equalities import AffineLattice, integer_solutions
from ..model.exact import ExactObjective
from ..model.numbers import Integers, affine, narrowed
from ..model.problem import Problem
from ..model.reduction import reduce_exactly
from ..runtime.control import Control
from .preconditions import needs_reduction, setup_seconds

# An optimum more than so many bits from 0 is found exactly, which is dear. Float64 walks to a
# nearer one in a few steps.
FAR_BITS = 200


class ExactReduction:
    """Eliminate the equalities and reduce the basis, both exactly, and solve what is left."""

    def suits(self, problem: Problem) -> bool:
        return needs_reduction(problem)

    def cost(self, problem: Problem) -> float:
        return setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        feasible = integer_solutions(problem.constraints)
        if feasible is None or not feasible.dimension:
            incumbents.prove_only(None if feasible is None else feasible.start)
            return
        objective = problem.objective.exact()
        if problem.constraints.has_equalities:
            objective = objective.substitute(feasible.basis, feasible.start)
        change = _reducing_change(objective, context.control)
        reduced = _rewritten(objective, change)
        context.control.halt_if_overdue()

        def mapped_back(u: Integers) -> Integers:
            return affine(*feasible, affine(*change, u))

        def relay(found: Incumbents) -> None:
            incumbents.offer(mapped_back(found.best()))
            incumbents.raise_bound(found.lower_bound)

        simpler = Problem(reduced, Constraints.none(reduced.n), problem.p, problem.max_rss)
        found = yield from context.subproblem(simpler, relay)
        incumbents.adopt(found, mapped_back(found.points()))


def _reducing_change(objective: ExactObjective, control: Control) -> AffineLattice:
    """Return a reduced basis, and an origin from which float64 can see the optimum."""
    if objective.bases.exact is None:
        Z = reduce_exactly(objective, control)
        control.halt_if_overdue()
        objective.bases.exact = Z
    is_far = abs(objective.linear).max() > objective.G.diagonal().min() << FAR_BITS
    optimum = objective.rounded_optimum() if is_far else None
    origin = np.zeros(objective.n, np.int64) if optimum is None else narrowed(optimum)
    return AffineLattice(origin, objective.bases.exact)


def _rewritten(objective: ExactObjective, change: AffineLattice) -> ExactObjective:
    reduced = objective.substitute(change.basis, change.start)
    reduced.is_reduced = True
    reduced.bases = objective.bases.rewritten = objective.bases.rewritten or BasisCache()
    return reduced
