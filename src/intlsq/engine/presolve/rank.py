"""Refuse a problem that has no isolated minimum."""

from __future__ import annotations

from ..context import Context
from ..incumbents import Incumbents
from ..model.floating import FloatObjective
from ..model.problem import Problem
from ..model.rank import require_rank


def check_rank(problem: Problem, incumbents: Incumbents, context: Context) -> None:
    """Raise RankError for dependent columns. An exact objective comes from one that has passed."""
    if isinstance(problem.objective, FloatObjective):
        require_rank(problem.objective.model, problem.constraints, context.control)
