"""One search: give trees growing allowances of nodes, until one of them proves the answer.

The runs share their points, and each has a role:

- main: the tree that is expected to finish first;
- rival: another, when the main one has outgrown its estimate;
- hunter: a tree made for a residual near the least possible, in case a point has one;
- near: a small box around the origin, where the bounds are wide and first points may be poor;
- a scout of the main tree or of the hunter: a pruned copy that finds good points early.
"""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .control import Control, Halted
from .driver import Driver, Run
from .keeper import Keeper
from .origins import first_tree
from .planner import Planner
from .query import Found, Imprecise, Integers, Query, most_candidates, to_float, too_many
from .trees import Tree

FIRST_EFFORT = 6_000
GROWTH = 4
# From this p on, the radius is guessed from the count of points, not shrunk from infinity.
MANY = 16
RESTED_PRICE = 3.0  # of a node with the rest bound
SCOUT_SPREADS = (0.3, 1.1, 1.9)
SCOUT_SHARE = 0.06
LEAST_SCOUTING = 2e5  # nodes, which cost about what planning does
SCOUT_FROM_NODES = 3e5
HUNT_FROM_NODES = 3e6


class Search:
    """The state of one search, all of which a checkpoint can hold."""

    def __init__(self, planner: Planner, control: Control) -> None:
        self.planner, self.control, self.query = planner, control, planner.query
        self.keeper = Keeper(planner.form, planner.view, planner.query, planner.cap())
        self.runs: dict[str, Run] = {}
        self.effort = float(FIRST_EFFORT)
        # Every point with a gain up to this has been seen.
        self.cleared = -math.inf
        self.attempts = 0
        self.proved = False
        self._driver = Driver(self.keeper, control, self._save_if_due)

    def begin(self, tree: Tree) -> None:
        """Open the first tree."""
        keeper, n = self.keeper, self.planner.form.n
        every_leaf_counts = keeper.p == math.inf and not tree.sides.count
        if every_leaf_counts and tree.estimate(keeper.radius)[1] > 3 * most_candidates(n):
            raise too_many(n)
        if self.query.bounded and self.query.holds(origin := keeper.view.origin[None, :])[0]:
            keeper.offer(origin, np.zeros(1), np.zeros(1))
        self.runs["main"] = main = Run.start(tree, self._target(tree))
        self._driver.dive(main)
        main.allowance = self.effort
        stranded = self.planner.skewed or not (tree.recipe.boxed or keeper.full)
        if stranded and self.query.bounded and self.planner.can_permute:
            with contextlib.suppress(Imprecise):
                self.runs["near"] = Run.start(self.planner.neighbourhood())
                self.runs["near"].allowance = self.effort

    def finish(self) -> Found:
        """Search until the answer is proved or the call is stopped."""
        try:
            while not self._review() and not self.control.stopped():
                due = [run for run in self.runs.values() if run.allowance > 0 and run.open]
                if due:
                    self._driver.advance(due[-1])
                else:
                    self._plan()
            self.keeper.settle()
        except Halted:
            return Found(self.keeper.z[: self.query.p], self.planner.form.floor)
        finally:
            self._driver.workers.close()
        return Found(self.keeper.z, None if self.proved else self.keeper.rss(self._least_gain()))

    def _least_gain(self) -> float:
        exact = [run for run in self.runs.values() if not run.tree.recipe.pruning]
        unseen = min(max(self.cleared, *(run.least_gain() for run in exact)), self.keeper.radius)
        return min(unseen, float(self.keeper.low.min(initial=math.inf)))

    def _save_if_due(self) -> None:
        if self.control.store is not None:
            self.control.store.save_if_due()

    def _review(self) -> bool:
        """Draw the conclusions from runs that have ended. Return whether the answer is proved."""
        for role, run in list(self.runs.items()):
            if not (run.open or run.tree.recipe.pruning or self.proved):
                self.keeper.merge()
                self.cleared = max(self.cleared, run.target)
                self.proved = self.cleared >= self.keeper.radius
                if role == "main" and not self.proved:
                    self.attempts += 1
                    self.runs[role] = Run.start(run.tree, self._target(run.tree))
                    self.runs[role].allowance = run.allowance - 10 * run.tree.levels
                elif role != "main":
                    self._drop(role)
        self.proved |= self.keeper.radius == -math.inf
        return self.proved

    def _drop(self, role: str) -> None:
        self.runs.pop(role, None)
        self.runs.pop(f"{role} scout", None)

    def _target(self, tree: Tree) -> float:
        """Return the gain within which the tree should hold enough points, or infinity."""
        keeper = self.keeper
        if keeper.p == math.inf or (keeper.p < MANY and (keeper.full or not tree.sides.count)):
            return math.inf
        wanted, zero = (1.3 * keeper.p + 8) * 4.0**self.attempts, tree.gains(0.0)[0]
        low = high = max(self.cleared - zero, 1e-6 * float(tree.grid.weight.min()))
        while zero + high < min(keeper.radius, 1e280) and tree.estimate(zero + high)[1] < wanted:
            low, high = high, 16 * high
        for _ in range(9):
            middle = math.sqrt(low * high)
            low, high = (
                (middle, high) if tree.estimate(zero + middle)[1] < wanted else (low, middle)
            )
        high = max(high, (self.cleared - zero) * (1 + 1 / tree.levels))
        return zero + high if zero + high < min(keeper.radius, 1e280) else math.inf

    def _size(self, tree: Tree, target: float) -> float:
        return tree.estimate(min(self.keeper.radius, target))[0] + 1

    def _plan(self) -> None:
        """Choose the trees and the allowances of the next round."""
        self.keeper.merge()
        self.keeper.check_floor()
        if self.keeper.radius == -math.inf:
            return
        self.effort *= GROWTH
        main = self._choose_main()
        left = _left(main)
        self.control.fraction = main.nodes / (main.nodes + left + 1)
        hunter = self._choose_hunter(left)
        scouting = self._scout("main")
        # Unless its estimate is long overrun, a run without competitors is left to finish.
        main.allowance = max(self.effort, min(2 * left, 30 * self.effort))
        if scouting or hunter:
            main.allowance = self.effort / (8 if hunter else 64)
        elif "rival" in self.runs:
            main.allowance = self.runs["rival"].allowance = self.effort
        else:
            self.effort = main.allowance
        if hunter and not self._scout("hunter"):
            hunter.allowance = self.effort

    def _choose_main(self) -> Run:
        main = self.runs["main"]
        main.size = self._size(main.tree, main.target)
        gain = min(self.keeper.radius, main.target)
        rivals = self.planner.rivals(main.tree, gain, _left(main), self.effort, self.keeper.z)
        priced = [(self._size(tree, main.target) * _price(tree), tree) for tree in rivals]
        cost, best = min(priced, key=lambda pair: pair[0], default=(math.inf, main.tree))
        if cost < _margin(best) * (main.size - main.nodes) * _price(main.tree):
            self._drop("main")
            self._drop("rival")
            self.runs = {"main": Run.start(best, main.target), **self.runs}
            self.runs["main"].size = cost / _price(best)
        elif main.nodes > 4 * main.size and best.grid.tobytes() != main.tree.grid.tobytes():
            self.runs.setdefault("rival", Run.start(best, main.target))
        return self.runs["main"]

    def _choose_hunter(self, left: float) -> Run | None:
        """Keep or start a hunter, if it promises to be much quicker than the main tree."""
        keeper, form = self.keeper, self.planner.form
        if not (self.query.bounded and keeper.full and left > HUNT_FROM_NODES):
            self._drop("hunter")
            return None
        hunter = self.runs.get("hunter")
        with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
            if hunter is None:
                step = min(to_float(form.grain / form.unit) / 2, keeper.radius - keeper.floor)
                least = max(step, 1e-4 * (keeper.radius - keeper.floor))
                target = keeper.floor + max(least, 4 * (self.cleared - keeper.floor))
                hunter = Run.start(self.planner.ball(target), target)
            size = self._size(hunter.tree, hunter.target)
            stronger = self.planner.stronger(hunter.tree, hunter.target, size, self.effort)
            better = next(stronger, None)
            if better and self._size(better, hunter.target) < _margin(better) * (
                size - hunter.nodes
            ):
                self._drop("hunter")
                hunter = Run.start(better, hunter.target)
            hunter.size = self._size(hunter.tree, hunter.target)
        if hunter is None or hunter.target >= keeper.radius or hunter.size > left / 10:
            self._drop("hunter")
            return None
        self.runs["hunter"] = hunter
        return hunter

    def _scout(self, role: str) -> bool:
        """Give a run's scout an allowance, starting a bolder one if the last has ended."""
        run, scout = self.runs[role], self.runs.get(f"{role} scout")
        if _left(run) < SCOUT_FROM_NODES or self.keeper.p >= MANY:
            return False
        if scout is None or not scout.open:
            spreads = [s for s in SCOUT_SPREADS if scout is None or s > scout.tree.recipe.pruning]
            if not spreads:
                return False
            tree = run.tree.pruned(spreads[0])
            if scout and self._size(tree, run.target) > SCOUT_SHARE * _left(run):
                return False
            scout = self.runs[f"{role} scout"] = Run.start(tree, run.target)
        elif scout.nodes > 2 * SCOUT_SHARE * _left(run):
            return False
        scout.allowance = max(self.effort, min(SCOUT_SHARE * _left(run), LEAST_SCOUTING))
        return True


def _left(run: Run) -> float:
    return max(run.size - run.nodes, run.nodes / 2)


def _margin(tree: Tree) -> float:
    """Return the part of the nodes left below which a tree is worth a fresh start."""
    return 0.7 if tree.recipe.boxed else 0.95  # A box's estimate is rougher.


def _price(tree: Tree) -> float:
    return RESTED_PRICE if tree.recipe.rested else 1.0


def search(form: Any, query: Query, start: Integers, basis: Integers, control: Control) -> Found:
    """Answer the query among the points start + basis u, or raise Imprecise."""
    planner = Planner(form, query, start, basis, control)
    if control.store is not None:
        return control.store.search(planner, _begun)
    return _begun(planner).finish()


def _begun(planner: Planner) -> Search:
    try:
        tree = first_tree(planner)
    except Imprecise:
        origin = planner.view.origin[None, :]
        if not planner.form.is_exact and planner.query.ceiling is None:
            planner.form.salvaged = origin
        raise
    state = Search(planner, planner.control)
    state.begin(tree)
    return state
