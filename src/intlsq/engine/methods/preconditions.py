"""What several methods ask of a problem before they take it on."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from ..model.constrained import ConstrainedObjective
from ..model.exact import ExactObjective
from ..model.floating import FloatObjective
from ..model.mixed_programme import MixedProgramme
from ..model.problem import Problem
from ..runtime.control import Control
from ..runtime.slicing import in_slices

# An exact Gram matrix of up to so many products takes about as long as a short search.
CHEAP_GRAM = 10**7
# A tree of up to so many unknowns and points that has not ended after so long has likely stalled,
# and exact methods join it. They cure more of such problems, and take time from the others.
FEW_UNKNOWNS = 16
FEW_POINTS = 64
STALLED_SECONDS = 0.015


def prefers_exact(objective: FloatObjective, problem: Problem) -> bool:
    """Return whether rational numbers are cheap here, and likely to be needed or to pay."""
    model = objective.model
    if objective.rest is not None:
        return True
    if model.correlated:
        return False
    has_one_total = len(problem.constraints.C) == 1
    if has_one_total and np.count_nonzero(model.M, axis=1).max(initial=0) <= 1:
        return True  # The objective is diagonal, so dynamic programming suits it.
    cheap = model.m * (model.k + model.n) ** 2 <= CHEAP_GRAM and model.cov is None
    return cheap and (model.n == 1 or model.has_short_entries)


def is_small_and_bounded(problem: Problem) -> bool:
    """Return whether the problem can be hard only by the shape that its bounds give it."""
    is_small = problem.n <= FEW_UNKNOWNS and (problem.p or 0) <= FEW_POINTS
    return is_small and problem.constraints.has_bounds


def is_ready_for_a_tree(problem: Problem) -> bool:
    """Return whether the problem is to be searched as it stands, not in another form."""
    objective = problem.objective
    if isinstance(objective, FloatObjective):
        return objective.is_coercive(problem.constraints) and not prefers_exact(objective, problem)
    return not needs_reduction(problem)


def needs_reduction(problem: Problem) -> bool:
    """Return whether an exact objective may be rewritten in any basis, and has not been yet."""
    objective = problem.objective
    if not isinstance(objective, ExactObjective):
        return False
    return not (objective.is_reduced or problem.constraints.has_bounds)


def setup_seconds(problem: Problem) -> float:
    """Return roughly how long it takes to factor and reduce the objective."""
    n = problem.n
    factoring = (3e-8 if problem.objective.is_exact else 1e-9) * n**3
    return (
        1e-3
        + factoring
        + (1e-10 * problem.objective.rows + 1e-7 * len(problem.constraints.C)) * n * n
    )


def relaxation_seconds(problem: Problem) -> float:
    """Return roughly how long it takes to set up a mixed programme and solve its root."""
    objective = problem.objective
    n = objective.joint.n if isinstance(objective, ConstrainedObjective) else problem.n
    return 1e-3 + 2e-10 * (n + objective.rows) * n * n


def mixed_programme(problem: Problem, control: Control) -> Generator[None, None, MixedProgramme]:
    """Return the problem as a mixed programme. Short numbers get their exact step."""

    def made() -> MixedProgramme:
        objective = problem.objective
        joint = objective.joint if isinstance(objective, ConstrainedObjective) else objective
        if isinstance(joint, FloatObjective) and prefers_exact(joint, problem):
            joint.exact()
        return MixedProgramme(problem)

    return in_slices(made, relaxation_seconds(problem), control)


def exact_in_slices(problem: Problem, control: Control) -> Generator[None, None, ExactObjective]:
    """Return the exact objective, which may take long to form."""
    objective = problem.objective
    seconds = objective.exact_seconds if isinstance(objective, FloatObjective) else 0.0
    return in_slices(objective.exact, seconds, control)
