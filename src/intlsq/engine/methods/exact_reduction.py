"""Rewrite an exact objective without bounds in a reduced basis of the equalities' lattice.

In that basis float64 can see the optimum, however skewed the columns were, and blocks may show.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.bases import BasisCache
from ..model.constraints import Constraints
from ..model.equalities import AffineLattice, integer_solutions
from ..model.exact import ExactObjective
from ..model.numbers import affine, narrowed, product
from ..model.problem import Problem
from ..model.reduction import reduce_exactly
from ..runtime.control import Control
from ..runtime.slicing import in_slices
from .preconditions import needs_reduction, setup_seconds
from .protocol import Aim

# An optimum more than so many bits from 0 is found exactly, which is dear. Float64 walks to a
# nearer one in a few steps.
FAR_BITS = 200


class ExactReduction:
    """Eliminate the equalities and reduce the basis, both exactly, and solve what is left."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        return needs_reduction(problem)

    def cost(self, problem: Problem) -> float:
        return setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        control, seconds = context.control, self.cost(problem)
        given = problem.constraints
        feasible = yield from in_slices(lambda: integer_solutions(given), seconds, control)
        if feasible is None or not feasible.dimension:
            incumbents.prove_only(None if feasible is None else feasible.start)
            return
        reduced, lattice = yield from in_slices(
            lambda: _reduced(problem, feasible, control), seconds, control
        )

        def relay(found: Incumbents) -> None:
            incumbents.offer(affine(*lattice, found.best()))
            incumbents.raise_bound(found.lower_bound)
            if incumbents.is_ahead_of(found):
                found.offer(lattice.coordinates(incumbents.best()))

        simpler = replace(problem, objective=reduced, constraints=Constraints.none(reduced.n))
        found = yield from context.subproblem(simpler, relay)
        incumbents.adopt(found, affine(*lattice, found.points()))


def _reduced(
    problem: Problem, feasible: AffineLattice, control: Control
) -> tuple[ExactObjective, AffineLattice]:
    """Return the objective in a reduced basis of the feasible points, and that basis."""
    objective = problem.objective.exact()
    if problem.constraints.has_equalities:
        objective = objective.substitute(feasible.basis, feasible.start)
    change = _reducing_change(objective, control)
    reduced = _rewritten(objective, change)
    control.halt_if_overdue()
    start = affine(*feasible, change.start[None, :])[0]
    return reduced, AffineLattice(start, product(feasible.basis, change.basis))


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
