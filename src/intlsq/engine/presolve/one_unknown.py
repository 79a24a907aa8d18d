"""A parabola on a range of integers needs no search."""

from __future__ import annotations

from ..context import Context
from ..incumbents import Incumbents
from ..model.capacity import most_candidates, too_many
from ..model.numbers import narrowed
from ..model.parabola import greatest_sum, parabolas_of
from ..model.problem import Problem


def solve_one_unknown(problem: Problem, incumbents: Incumbents, context: Context) -> None:
    """Settle an exact objective of one unknown without equalities."""
    if problem.n > 1 or not problem.objective.is_exact or problem.constraints.has_equalities:
        return
    (parabola,) = parabolas_of(problem)
    if parabola.low > parabola.high:
        incumbents.prove_infeasible()
        return
    most = greatest_sum(problem)
    if problem.p is None:
        far = (parabola.best() + side * most_candidates(1) for side in (-1, 1))
        if any(parabola.low <= v <= parabola.high and parabola.at(v) <= most for v in far):
            raise too_many(1)
    values: list[int] = []
    for v in parabola.ascending():
        if len(values) == problem.p or parabola.at(v) > most:
            break
        values.append(v)
    incumbents.prove(narrowed(values).reshape(-1, 1))
