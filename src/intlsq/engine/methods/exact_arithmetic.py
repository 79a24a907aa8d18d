"""Solve the same problem with its objective in rational numbers."""

from __future__ import annotations

import contextlib
from dataclasses import replace

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.floating import FloatObjective
from ..model.problem import Problem
from . import preconditions
from .protocol import LAST_RESORT, Aim

# With more rows, the exact Gram matrix takes longer than the search that it might rescue.
MOST_RIVAL_ROWS = 5000
MOST_RIVAL_COVARIANCE_ROWS = 50


class ExactArithmetic:
    """The first choice for short numbers, which tie often, and the last resort for most others.

    On a small problem with bounds, it is a rival to the search in float64.
    """

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        objective = problem.objective
        return isinstance(objective, FloatObjective) and objective.is_coercive(problem.constraints)

    def cost(self, problem: Problem) -> float:
        if _is_first_choice(problem):
            return preconditions.setup_seconds(problem)
        return preconditions.STALLED_SECONDS if _is_rival(problem) else LAST_RESORT

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        objective = yield from preconditions.exact_in_slices(problem, context.control)
        incumbents.raise_bound(objective.floor)
        exact = replace(problem, objective=objective)
        if _is_rival(problem):
            yield from _beside_a_tree(exact, incumbents, context)
        else:
            # The unknowns are the same, so the incumbents are too: no point found so far is lost.
            yield from context.solve(exact, incumbents, context)


def _is_first_choice(problem: Problem) -> bool:
    objective = problem.objective
    return isinstance(objective, FloatObjective) and preconditions.prefers_exact(objective, problem)


def _is_rival(problem: Problem) -> bool:
    objective = problem.objective
    if not isinstance(objective, FloatObjective) or _is_first_choice(problem):
        return False
    most_rows = MOST_RIVAL_ROWS if objective.model.cov is None else MOST_RIVAL_COVARIANCE_ROWS
    return preconditions.is_small_and_bounded(problem) and objective.model.m <= most_rows


def _beside_a_tree(exact: Problem, incumbents: Incumbents, context: Context) -> Work:
    """Solve with incumbents of our own, since a tree in float64 relies on the others' baseline."""
    found = Incumbents(exact)
    found.offer(incumbents.points())
    with contextlib.closing(context.solve(exact, found, context)) as work:
        for _ in work:
            incumbents.offer(found.best())
            incumbents.raise_bound(found.lower_bound)
            # A stalled tree's estimate would starve the methods that run beside it.
            yield preconditions.STALLED_SECONDS
    incumbents.adopt(found, found.points())
