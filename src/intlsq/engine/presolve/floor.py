"""Where columns cancel exactly within wide bounds, find the least rss without the bounds.

Very many points tie then, and a search can stop at the first that has this rss.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ..context import GO_ON, Context, StepWork
from ..incumbents import Incumbents
from ..model.constraints import WIDE_RANGE, Constraints
from ..model.exact import ExactObjective
from ..model.numbers import Imprecise, identity
from ..model.problem import Problem
from ..model.rational import integer_matrix
from ..model.reduction import gram_function, reduce_lll

# The problem without bounds is a search of its own, which is sure to be quick only up to here.
MOST_UNKNOWNS = 40
# Added to the diagonal, it makes LLL put the vectors that cancel first, and changes nothing else.
RIDGE = 2.0**-80


def raise_floor(problem: Problem, incumbents: Incumbents, context: Context) -> StepWork | None:
    """Raise the objective's floor to the least rss of any integer point."""
    objective, constraints = problem.objective, problem.constraints
    if not isinstance(objective, ExactObjective) or objective.floor_was_sought:
        return None
    if constraints.has_equalities or not constraints.has_bounds:
        return None
    if constraints.width.max() < WIDE_RANGE or problem.n > MOST_UNKNOWNS:
        return None
    objective.floor_was_sought = True
    rest = _without_cancelling_vectors(objective, context)
    return None if rest is None else _set_floor(rest, problem, incumbents, context)


def _without_cancelling_vectors(
    objective: ExactObjective, context: Context
) -> ExactObjective | None:
    """Return an objective of full rank with the same values, if columns are dependent."""
    n = objective.n
    rank = integer_matrix(objective.G).rank()
    if 0 < rank < n:
        with contextlib.suppress(Imprecise):
            gram_of = gram_function(objective, np.full(n, RIDGE))
            Z = reduce_lll(gram_of, identity(n), context.control)
            Z = Z[:, objective.gram(Z).G.diagonal() > 0]
            if Z.shape[1] == rank:
                return objective.substitute(Z, np.zeros(n, np.int64))
    return None


def _set_floor(
    rest: ExactObjective, problem: Problem, incumbents: Incumbents, context: Context
) -> StepWork:
    found = yield from context.subproblem(Problem(rest, Constraints.none(rest.n)))
    if found.proved:
        problem.objective.floor = rest.rss(found.points())[0]
        incumbents.raise_bound(problem.objective.floor)
    return GO_ON
