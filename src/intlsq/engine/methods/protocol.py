"""What the scheduler asks of a method."""

from __future__ import annotations

import math
from typing import Protocol

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.problem import Problem

# The cost of a method that is to start only when every other has retired.
LAST_RESORT = math.inf


class Method(Protocol):
    """A way to find points, to raise the lower bound, or to prove the answer.

    A method knows no other. It keeps no state between calls.
    """

    def suits(self, problem: Problem) -> bool:
        """Return whether the method can work on the problem. This must be quick."""

    def cost(self, problem: Problem) -> float:
        """Return roughly the seconds that it needs before it has anything to show."""

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        """Work in slices, and tell the incumbents of points, bounds and a proof.

        A method retires by returning without a proof, or by raising Imprecise. What it has
        offered stays.
        """
