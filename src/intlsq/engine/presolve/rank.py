"""Refuse a problem that has no isolated minimum."""

from __future__ import annotations

from ..context import GO_ON, Context, StepWork
from ..incumbents import Incumbents
from ..methods.preconditions import setup_seconds
from ..model.floating import FloatObjective
from ..model.problem import Problem
from ..model.rank import require_rank
from ..runtime.slicing import in_slices
from ..shares import is_affordable


def check_rank(problem: Problem, incumbents: Incumbents, context: Context) -> StepWork:
    """Raise RankError for dependent columns. An exact objective comes from one that has passed.

    Only a proof needs the rank, so the check is skipped where there is no time for one.
    """
    objective, given, control = problem.objective, problem.constraints, context.control
    seconds = setup_seconds(problem)
    if isinstance(objective, FloatObjective) and is_affordable(seconds, control):

        def check() -> None:
            if not objective.is_coercive(given):
                require_rank(objective.model, given, control)

        yield from in_slices(check, seconds / 4, control)
    return GO_ON
