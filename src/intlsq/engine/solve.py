"""The main solve: presolve, then let the methods take turns."""

from __future__ import annotations

from .context import GO_ON, Context, Work
from .incumbents import Incumbents
from .methods import METHODS, METHODS_FOR_ROWS
from .model.problem import Problem
from .presolve import STEPS
from .runtime.control import Halted
from .scheduler import schedule


def solve(problem: Problem, incumbents: Incumbents, context: Context) -> Work:
    """Work until the incumbents are proved, or within the gap, or the call is stopped."""
    try:
        yield from _presolve_or_schedule(problem, incumbents, context)
    except Halted:
        context.control.run_out_of_time()  # Unless the call is already stopped for another reason.
    if not incumbents.finished and not len(incumbents.best()):
        # However early the stop, bounds alone leave a point to show.
        incumbents.offer_if_allowed(problem.constraints.obvious_point())


def _presolve_or_schedule(problem: Problem, incumbents: Incumbents, context: Context) -> Work:
    """Hand the problem to the first presolve step that applies, or else to the methods.

    A step settles the problem, or turns it into simpler ones, which come back to `solve`, and maps
    their points back.
    """
    for step in () if problem.has_rows else STEPS:
        work = step(problem, incumbents, context)
        took_over = work is not None and (yield from work) is not GO_ON
        if took_over or incumbents.finished:
            return
    methods = METHODS_FOR_ROWS if problem.has_rows else METHODS
    yield from schedule(methods, problem, incumbents, context)
