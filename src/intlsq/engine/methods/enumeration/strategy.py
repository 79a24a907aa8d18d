"""Decide, round by round, which trees a search runs and how many nodes each may visit."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator

import numpy as np

from ...model.numbers import Imprecise, to_float
from ...ranking import Ranking
from .builder import TreeBuilder
from .planner import Planner
from .runs import PRUNED_COPY, Role, Run, Runs
from .tree import Tree

# The nodes of the first round, which take about as long as planning another would.
FIRST_EFFORT = 6_000
# Rounds lengthen by this factor: fewer plans, against a longer stay with a poor tree.
GROWTH = 4
# From this p on, guessing the radius from the count of points beats shrinking it from infinity.
MANY_POINTS = 16
# Targets end here, well short of overflow.
LARGEST_TARGET = 1e280
# The time of a node with the remainder bound, in plain nodes.
REMAINDER_BOUND_PRICE = 3.0
# The `pruning` of successive pruned copies: each takes longer and misses fewer points.
PRUNING_SPREADS = (0.3, 1.1, 1.9)
# A pruned copy may have this part of its tree's nodes: a good radius sooner, against the proof.
PRUNED_SHARE = 0.06
# A shorter turn for a pruned copy would cost less than the planning after it.
LEAST_PRUNED_NODES = 2e5
# With fewer nodes left, the main tree ends before a pruned copy, or an exact-fit tree, would pay.
PRUNE_FROM_NODES = 3e5
EXACT_FIT_FROM_NODES = 3e6


class Strategy:
    """Plans the rounds of one search.

    Attributes:
        effort: The nodes of the current round.
        attempts: How often a guessed radius has held too few points.
    """

    def __init__(self, builder: TreeBuilder, ranking: Ranking, runs: Runs) -> None:
        self.builder = builder
        self.planner = Planner(builder)
        self.ranking = ranking
        self.runs = runs
        self.effort = float(FIRST_EFFORT)
        self.attempts = 0

    def target(self, tree: Tree, cleared: float) -> float:
        """Return the excess within which the tree should hold enough points, or infinity."""
        p = self.ranking.p
        first_leaves_serve = self.ranking.full or not tree.has_leaf_constraints
        if p == math.inf or (p < MANY_POINTS and first_leaves_serve):
            return math.inf
        # Some to spare, as the count is an estimate and a second attempt repeats the first.
        wanted = (1.3 * p + 8) * 4.0**self.attempts
        zero = tree.least_excess(0.0)
        limit = min(self.ranking.radius, LARGEST_TARGET)
        cost = _cost_that_holds(tree, wanted, zero, cleared - zero, limit - zero)
        target = zero + max(cost, (cleared - zero) * (1 + 1 / tree.levels))
        return target if target < limit else math.inf

    def plan_round(self, cleared: float) -> Generator[None, None, None]:
        """Choose the trees and the allowances of the next round."""
        self.ranking.merge()
        self.ranking.close_at_floor()
        if self.ranking.radius == -math.inf:
            return
        self.effort *= GROWTH
        main = yield from self._choose_main()
        self.builder.control.fraction = main.nodes / (main.nodes + main.nodes_left + 1)
        exact_fit = yield from self._choose_exact_fit(main.nodes_left, cleared)
        is_pruning = self._allow_pruned_copy(Role.MAIN)
        if exact_fit or is_pruning:
            # What these find shrinks the main tree, so that only ticks over.
            main.allowance = self.effort / (8 if exact_fit else 64)
        elif Role.RIVAL in self.runs:
            main.allowance = self.runs[Role.RIVAL].allowance = self.effort
        else:
            # Unless its estimate is long overrun, a run without competitors is left to finish.
            self.effort = max(self.effort, min(2 * main.nodes_left, 30 * self.effort))
            main.allowance = self.effort
        if exact_fit and not self._allow_pruned_copy(Role.EXACT_FIT):
            exact_fit.allowance = self.effort

    def _size(self, tree: Tree, target: float) -> float:
        return tree.size(min(self.ranking.radius, target)).nodes + 1

    def _choose_main(self) -> Generator[None, None, Run]:
        """Replace the main tree by a much smaller one, or give it a rival if it overruns."""
        main = self.runs[Role.MAIN]
        main.size = self._size(main.tree, main.target)
        excess = min(self.ranking.radius, main.target)
        points = self.ranking.z
        rivals = yield from self.builder.in_slices(
            lambda: self.planner.rivals(main.tree, excess, main.nodes_left, self.effort, points)
        )
        priced = [(self._size(tree, main.target) * _price(tree), tree) for tree in rivals]
        price, best = min(priced, key=lambda pair: pair[0], default=(math.inf, main.tree))
        if price < _margin(best) * (main.size - main.nodes) * _price(main.tree):
            self._replace_main(best, price / _price(best))
        elif main.nodes > 4 * main.size and not best.is_same_as(main.tree):
            self.runs.setdefault(Role.RIVAL, Run.start(best, main.target))
        return self.runs[Role.MAIN]

    def _replace_main(self, tree: Tree, size: float) -> None:
        self.runs.drop(Role.RIVAL)
        self.runs.drop(Role.PRUNED_MAIN)
        self.runs[Role.MAIN] = Run.start(tree, self.runs[Role.MAIN].target)
        self.runs[Role.MAIN].size = size

    def _choose_exact_fit(
        self, nodes_left: float, cleared: float
    ) -> Generator[None, None, Run | None]:
        """Keep or start an exact-fit search, if it promises to be ten times the quicker."""
        run = None
        has_bounds = self.builder.problem.constraints.has_bounds
        if has_bounds and self.ranking.full and nodes_left > EXACT_FIT_FROM_NODES:
            run = yield from self.builder.in_slices(lambda: self._best_exact_fit(cleared))
        if run and (run.target >= self.ranking.radius or run.size > nodes_left / 10):
            run = None
        if run is not self.runs.get(Role.EXACT_FIT):
            self.runs.drop(Role.EXACT_FIT)
        if run:
            self.runs[Role.EXACT_FIT] = run
        return run

    def _best_exact_fit(self, cleared: float) -> Run | None:
        run = self.runs.get(Role.EXACT_FIT)
        with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
            run = run or self._start_exact_fit(cleared)
            run = self._strengthened(run)
        return run

    def _start_exact_fit(self, cleared: float) -> Run:
        objective, floor = self.builder.objective, self.ranking.floor
        room = self.ranking.radius - floor
        half_step = min(to_float(objective.step / objective.unit) / 2, room)
        # Each one that finds nothing is followed by one with twice the residual.
        target = floor + max(half_step, 1e-4 * room, 4 * (cleared - floor))
        return Run.start(self.builder.ball(target), target)

    def _strengthened(self, run: Run) -> Run:
        """Return the exact-fit run, or a fresh one on a basis that is reduced further."""
        size = self._size(run.tree, run.target)
        better = self.planner.stronger(run.tree, run.target, size, self.effort)
        if better and self._size(better, run.target) < _margin(better) * (size - run.nodes):
            run = Run.start(better, run.target)
            size = self._size(better, run.target)
        run.size = size
        return run

    def _allow_pruned_copy(self, role: Role) -> bool:
        """Give a run's pruned copy an allowance, starting a wider one if the last has ended."""
        run, pruned = self.runs[role], self.runs.get(PRUNED_COPY[role])
        if run.nodes_left < PRUNE_FROM_NODES or self.ranking.p >= MANY_POINTS:
            return False
        share = PRUNED_SHARE * run.nodes_left
        if pruned is None or not pruned.open:
            spread = pruned.tree.recipe.pruning if pruned else 0.0
            if spread >= PRUNING_SPREADS[-1]:
                return False
            tree = run.tree.pruned(min(s for s in PRUNING_SPREADS if s > spread))
            if pruned and self._size(tree, run.target) > share:
                return False
            pruned = self.runs[PRUNED_COPY[role]] = Run.start(tree, run.target)
        elif pruned.nodes > 2 * share:
            return False
        pruned.allowance = max(self.effort, min(share, LEAST_PRUNED_NODES))
        return True


def _cost_that_holds(tree: Tree, leaves: float, zero: float, least: float, most: float) -> float:
    """Return about the cost within which the tree has so many leaves. `zero` is cost 0's excess."""

    def is_too_small(cost: float) -> bool:
        return tree.size(zero + cost).leaves < leaves

    low = high = max(least, 1e-6 * float(tree.packed.weight.min()))
    while high < most and is_too_small(high):
        low, high = high, 16 * high
    for _ in range(9):  # To within half a percent.
        middle = math.sqrt(low * high)
        if is_too_small(middle):
            low = middle
        else:
            high = middle
    return high


def _margin(tree: Tree) -> float:
    """Return the part of the nodes left below which a tree is worth a fresh start."""
    return 0.7 if tree.recipe.boxed else 0.95  # A box's estimate is rougher.


def _price(tree: Tree) -> float:
    return REMAINDER_BOUND_PRICE if tree.recipe.remainder_bound else 1.0
