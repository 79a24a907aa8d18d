"""Solve the same problem with its objective in rational numbers."""

from __future__ import annotations

from dataclasses import replace

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.floating import FloatObjective
from ..model.problem import Problem
from . import preconditions
from .protocol import LAST_RESORT, Aim


class ExactArithmetic:
    """The first choice for short numbers, which tie often, and otherwise the last resort."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        objective = problem.objective
        return isinstance(objective, FloatObjective) and objective.is_coercive(problem.constraints)

    def cost(self, problem: Problem) -> float:
        objective = problem.objective
        if isinstance(objective, FloatObjective) and preconditions.prefers_exact(
            objective, problem
        ):
            return preconditions.setup_seconds(problem)
        return LAST_RESORT

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        exact = yield from preconditions.exact_in_slices(problem, context.control)
        incumbents.raise_bound(exact.floor)
        # The unknowns are the same, so the incumbents are too: no point found so far is lost.
        yield from context.solve(replace(problem, objective=exact), incumbents, context)
