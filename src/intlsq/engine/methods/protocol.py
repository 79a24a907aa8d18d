"""What the scheduler asks of a method."""

from __future__ import annotations

import enum
import math
from typing import Protocol

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.problem import Problem

# The cost of a method that is to start only when every other has retired.
LAST_RESORT = math.inf


class Aim(enum.Enum):
    """What a method is for, which decides its share of the time."""

    PROOF = enum.auto()
    POINTS = enum.auto()
    BOUND = enum.auto()


class Method(Protocol):
    """A way to find points, to raise the lower bound, or to prove the answer.

    A method knows no other. It keeps no state between calls.
    """

    aim: Aim

    def suits(self, problem: Problem) -> bool:
        """Return whether the method can work on the problem."""

    def cost(self, problem: Problem) -> float:
        """Return roughly the seconds that it needs before it has anything to show.

        This is asked first, and must be quick even where the method does not suit.
        """

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        """Work in slices, and tell the incumbents of points, bounds and a proof.

        A method retires by returning without a proof, or by raising Imprecise. What it has
        offered stays.
        """
