"""The main solve: presolve, then let the methods take turns."""

from __future__ import annotations

import contextlib

from .context import Context, Work
from .incumbents import Incumbents
from .methods import METHODS
from .model.problem import Problem
from .presolve import STEPS
from .runtime.control import Halted
from .scheduler import schedule


def solve(problem: Problem, incumbents: Incumbents, context: Context) -> Work:
    """Work until the incumbents are proved or the call is stopped.

    The first presolve step that applies takes over. It settles the problem, or turns it into
    simpler ones, which come back here, and maps their points back. A problem that no step can
    simplify goes to the methods that suit it.
    """
    with contextlib.suppress(Halted):
        for step in STEPS:
            work = step(problem, incumbents, context)
            if work is not None:
                yield from work
            if work is not None or incumbents.proved:
                return
        methods = [method for method in METHODS if method.suits(problem)]
        yield from schedule(methods, problem, incumbents, context)
