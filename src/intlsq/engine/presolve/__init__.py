"""Steps that settle a problem, or turn it into simpler ones, before any method starts."""

from __future__ import annotations

from typing import Protocol

from ..context import Context, StepWork
from ..incumbents import Incumbents
from ..model.problem import Problem
from .blocks import split_into_blocks
from .floor import raise_floor
from .one_unknown import solve_one_unknown
from .propagation import propagate_equalities
from .rank import check_rank


class Step(Protocol):
    """A presolve step."""

    def __call__(
        self, problem: Problem, incumbents: Incumbents, context: Context
    ) -> StepWork | None:
        """Return the work that solves the problem by way of simpler ones, if there are any.

        A step may instead prove the incumbents at once, or raise an error for the user.
        """


STEPS: tuple[Step, ...] = (
    solve_one_unknown,
    propagate_equalities,
    split_into_blocks,
    check_rank,
    raise_floor,
)
