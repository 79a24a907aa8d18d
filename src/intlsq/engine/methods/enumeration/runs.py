"""The trees that one search has open, and what each is for."""

from __future__ import annotations

import enum
import math
from concurrent.futures import Future
from dataclasses import dataclass, field

from . import jobs
from .jobs import Job, Outcome, Task
from .tree import Tree


class Role(enum.Enum):
    """Why a tree is searched. The runs of one search share their points."""

    MAIN = enum.auto()
    """It is expected to finish first."""
    RIVAL = enum.auto()
    """The main tree has outgrown its estimate, and this one may not."""
    EXACT_FIT = enum.auto()
    """It is made for a residual near the least possible, in case a point has one."""
    NEIGHBOURHOOD = enum.auto()
    """It is a small box around the origin, where bounds are wide and first points may be poor."""
    PRUNED_MAIN = enum.auto()
    """It is a pruned copy of the main tree, which finds good points early."""
    PRUNED_EXACT_FIT = enum.auto()
    """Likewise, of the exact-fit tree."""


PRUNED_COPY = {Role.MAIN: Role.PRUNED_MAIN, Role.EXACT_FIT: Role.PRUNED_EXACT_FIT}


@dataclass
class Run:
    """A tree under search for the points whose excess is within `target`.

    Attributes:
        open: The tasks still to do. Together with those in flight, they hold every such point
            that has not been ruled out or ranked.
        allowance: The nodes that it may visit before the strategy is reconsidered.
        size: An estimate of all its nodes.
    """

    tree: Tree
    open: list[Task]
    target: float = math.inf
    nodes: float = 0.0
    allowance: float = 0.0
    size: float = math.inf
    in_flight: dict[Future[Outcome], Job] = field(default_factory=dict)

    @classmethod
    def start(cls, tree: Tree, target: float = math.inf, allowance: float = 0.0) -> Run:
        """Return a run with the whole tree open."""
        return cls(tree, [jobs.whole_task(tree.packed)], target, allowance=allowance)

    @property
    def is_exhaustive(self) -> bool:
        """Whether finishing it proves anything."""
        return not self.tree.recipe.pruning

    @property
    def unfinished(self) -> list[Task]:
        """The open tasks and those in flight."""
        return self.open + [job.task for job in self.in_flight.values()]

    @property
    def nodes_left(self) -> float:
        """An estimate. A run that has overrun its size is taken to be two thirds done."""
        return max(self.size - self.nodes, self.nodes / 2)

    def least_unseen_excess(self) -> float:
        """Return a bound below the excess of every point that the run has not seen."""
        costs = (jobs.least_cost(self.tree.packed, task) for task in self.unfinished)
        return min(self.tree.least_excess(min(costs, default=math.inf)), self.target)


class Runs(dict[Role, Run]):
    """The open runs. Of those that have an allowance, the last goes first."""

    def drop(self, role: Role) -> None:
        """Give up a run, and its pruned copy."""
        self.pop(role, None)
        if role in PRUNED_COPY:
            self.pop(PRUNED_COPY[role], None)

    def next_due(self) -> Run | None:
        """Return the run whose turn it is, or None at the end of a round."""
        return next((r for r in reversed(self.values()) if r.allowance > 0 and r.open), None)
