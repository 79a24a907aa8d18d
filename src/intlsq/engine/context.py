"""What presolve steps and methods work with, and how they hand a smaller problem back."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass

from .incumbents import Incumbents
from .model.problem import Problem
from .runtime.checkpoint import Checkpoint
from .runtime.control import Control
from .runtime.workers import Workers

# Work that is done in slices. After each it yields the seconds that it still expects to need, or
# None if it cannot tell. Once the call is stopped it ends by itself; if it is closed before, it
# leaves no job running.
Work = Generator[float | None, None, None]
# The work of a presolve step. It returns GO_ON if it leaves the problem to the steps after it.
StepWork = Generator[float | None, None, bool | None]
GO_ON = True
# Work that ends by returning the incumbents of a subproblem.
Subproblem = Generator[float | None, None, Incumbents]

# Work that shares its time with other work goes on for at least so long in one turn. Longer turns
# let more easy problems end before a second method starts; shorter ones share time more evenly.
TURN_SECONDS = 0.02


@dataclass(frozen=True)
class Context:
    """All that belongs to one call, and the engine's own entry for subproblems."""

    control: Control
    workers: Workers
    checkpoint: Checkpoint | None
    solve: Callable[[Problem, Incumbents, Context], Work]

    def subproblem(
        self, problem: Problem, relay: Callable[[Incumbents], None] | None = None
    ) -> Subproblem:
        """Solve another problem. `relay` may exchange what is known, before each of its slices."""
        found = Incumbents(problem)
        if relay:
            relay(found)
        with contextlib.closing(self.solve(problem, found, self)) as work:
            for seconds_left in work:
                if relay:
                    relay(found)
                yield seconds_left
        return found
