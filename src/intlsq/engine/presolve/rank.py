"""Refuse a problem that has no isolated minimum."""

from __future__ import annotations

from ..context import Context
from ..incumbents import Incumbents
from ..model.floating import FloatObjective
from ..model.problem import Problem
from ..model.rank import require_rank


def check_rank(problem: Problem, incumbents: Incumbents, context: Context) -> None:
    """Raise RankError for dependent columns. An exact objective comes from one that has passed."""
    objective = problem.objective
    if isinstance(objective, FloatObjective) and not objective.is_coercive(problem.constraints):
        require_rank(objective.model, problem.constraints, context.control)
