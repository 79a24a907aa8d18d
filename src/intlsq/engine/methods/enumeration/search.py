"""One search: give trees growing allowances of nodes, until one of them proves the answer."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator

import numpy as np

from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.capacity import most_candidates, too_many
from ...model.local import Interval
from ...model.numbers import Imprecise
from ...runtime.control import Halted
from .builder import TreeBuilder
from .construction import MANY_LEVELS
from .driver import Driver
from .runs import Role, Run, Runs
from .strategy import Strategy
from .tree import Tree

# Finding the lower bound retraces every open task, so between stops it is done only this often.
BOUND_SECONDS = 0.05
# A fresh start is charged so many nodes a level, so that a series of them still ends a round.
RESTART_NODES = 10


class Search:
    """The state of one search, all of which a checkpoint can hold.

    Attributes:
        cleared: Every point with an excess up to this has been seen.
    """

    def __init__(self, builder: TreeBuilder, incumbents: Incumbents, context: Context) -> None:
        self.builder = builder
        self.incumbents = incumbents
        self.control = context.control
        self.ranking = incumbents.rank_from(builder.objective, builder.local.baseline)
        self.ranking.radius = min(self.ranking.radius, builder.greatest_excess())
        self.runs = Runs()
        self.strategy = Strategy(builder, self.ranking, self.runs)
        self.cleared = -math.inf
        self.proved = False
        self._driver = Driver(self.ranking, builder.local.origin, context)
        self._bound_is_due_at = self.control.seconds + BOUND_SECONDS

    def begin(self, tree: Tree) -> Generator[None, None, None]:
        """Open the first tree, and follow it to a first point."""
        problem, ranking = self.builder.problem, self.ranking
        every_leaf_counts = problem.p is None and not tree.has_leaf_constraints
        # The estimate is rough, so only a count well past the limit is refused unseen.
        if every_leaf_counts and tree.size(ranking.radius).leaves > 3 * most_candidates(problem.n):
            raise too_many(problem.n)
        origin = self.builder.local.origin[None, :]
        if problem.constraints.has_bounds and problem.constraints.hold_at(origin)[0]:
            ranking.add(origin, Interval(np.zeros(1), np.zeros(1)))
        main = self.runs[Role.MAIN] = Run.start(tree, self.strategy.target(tree, self.cleared))
        self._driver.dive(main)
        main.allowance = self.strategy.effort
        may_stray = self.builder.is_skewed or not (tree.recipe.boxed or ranking.full)
        if may_stray and problem.constraints.has_bounds and self.builder.can_permute:
            with contextlib.suppress(Imprecise):
                near = yield from self.builder.in_slices(self.builder.neighbourhood)
                self.runs[Role.NEIGHBOURHOOD] = Run.start(near, allowance=self.strategy.effort)

    def run(self) -> Work:
        """Search until the answer is proved or the call is stopped."""
        while not self._review():
            if self.cleared >= self._sufficient_excess():
                self._raise_bound()
                self.incumbents.accept()
                return
            yield self._report()
            if self.control.stopped():
                self._raise_bound()
                return
            due = self.runs.next_due()
            if due is None:
                with contextlib.suppress(Halted):
                    yield from self.strategy.plan_round(self.cleared)
                continue
            self._prune_by_the_gap(due)
            with contextlib.closing(self._driver.advance(due)) as turn:
                for _ in turn:
                    self._settle_if_crowded()
                    self._prune_by_the_gap(due)
                    yield self._report()
        self.incumbents.prove(self.ranking.settle())

    def _sufficient_excess(self) -> float:
        """Return the excess up to which all points must be seen, if the gap leaves some out."""
        rss = self.incumbents.sufficient_bound()
        return math.inf if rss is None else self.ranking.baseline.excess_above(rss)

    def _prune_by_the_gap(self, run: Run) -> None:
        # A run keeps its target, so that a later call with no gap knows what it has left out.
        if (sufficient := self._sufficient_excess()) < self.ranking.radius:
            run.target = min(run.target, sufficient)

    def _review(self) -> bool:
        """Draw the conclusions from runs that have ended. Return whether the answer is proved."""
        self._settle_if_crowded()
        for role, run in list(self.runs.items()):
            if run.is_exhaustive and not run.open and not self.proved:
                self.ranking.merge()
                self.cleared = max(self.cleared, run.target)
                self.proved = self.cleared >= self.ranking.radius
                if role is not Role.MAIN:
                    self.runs.drop(role)
                elif not self.proved:
                    self._restart_with_a_wider_target(run)
        self.proved |= self.ranking.radius == -math.inf
        return self.proved

    def _restart_with_a_wider_target(self, run: Run) -> None:
        self.strategy.attempts += 1
        target = self.strategy.target(run.tree, self.cleared)
        allowance = run.allowance - RESTART_NODES * run.tree.levels
        self.runs[Role.MAIN] = Run.start(run.tree, target, allowance)

    def _settle_if_crowded(self) -> None:
        """Take in what other methods have found, and deal with a crowd of near ties."""
        self.incumbents.ranking().merge_if_due()
        if self.ranking.crowded:
            objective = self.builder.objective
            # Among many unknowns the intervals are wide, and a crowd need not mean ties.
            if not objective.is_exact and (objective.n <= MANY_LEVELS or objective.has_exact):
                raise Imprecise
            self.ranking.settle()

    def _report(self) -> float | None:
        """Raise the lower bound if that is due, and return the seconds that the main tree needs."""
        if self.control.seconds >= self._bound_is_due_at:
            self._raise_bound()
            self._bound_is_due_at = self.control.seconds + BOUND_SECONDS
        main = self.runs[Role.MAIN]
        return main.nodes_left * self._driver.seconds_per_node if main.size < math.inf else None

    def _raise_bound(self) -> None:
        bounds = [run.least_unseen_excess() for run in self.runs.values() if run.is_exhaustive]
        unseen = min(max(self.cleared, *bounds), self.ranking.radius)
        self.incumbents.raise_bound(
            self.ranking.baseline.rss_below(min(unseen, self.ranking.least_low))
        )
