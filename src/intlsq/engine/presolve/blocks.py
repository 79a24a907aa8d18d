"""Solve independent groups of unknowns apart, and combine their best points."""

from __future__ import annotations

from collections import deque
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..context import TURN_SECONDS, Context, Work
from ..incumbents import Incumbents
from ..model.exact import ExactObjective
from ..model.floating import FloatObjective
from ..model.local import Baseline
from ..model.numbers import Integers, narrowed
from ..model.problem import NO_GAP, Gap, Problem
from .components import Block, exact_blocks, float_blocks
from .merging import FIRST_OF_EACH, Choice, merge

# One tree lists many points of few unknowns faster than blocks can be merged.
FEW_UNKNOWNS = 12
MANY_POINTS = 1000
# A list that proves too short grows by this factor: fewer searches, against more points unused.
LIST_GROWTH = 4


def split_into_blocks(problem: Problem, incumbents: Incumbents, context: Context) -> Work | None:
    """Solve the problem block by block, if it has more than one."""
    objective, constraints = problem.objective, problem.constraints
    many_points = problem.p is None or problem.p > MANY_POINTS
    if problem.n == 1 or (many_points and problem.n <= FEW_UNKNOWNS):
        return None
    blocks: list[Block] = []
    constant = Fraction(0)
    if isinstance(objective, FloatObjective):
        blocks = float_blocks(objective, constraints.C)
    # Without bounds, reduction comes first, since it may bring out more blocks.
    elif isinstance(objective, ExactObjective) and (constraints.has_bounds or objective.is_reduced):
        blocks, constant = exact_blocks(objective, constraints.C)
    return _Sum(blocks, constant, problem, incumbents, context).solve() if blocks else None


class _Sum:
    """A problem whose objective is a constant plus the blocks' terms.

    Attributes:
        found: The incumbents of each block.
    """

    def __init__(
        self,
        blocks: list[Block],
        constant: Fraction,
        problem: Problem,
        incumbents: Incumbents,
        context: Context,
    ) -> None:
        # Small blocks go first, so that a limit finds only the hard ones unfinished.
        self.blocks = sorted(blocks, key=lambda block: len(block.unknowns))
        self.constant = constant
        self.problem = problem
        self.incumbents = incumbents
        self.context = context
        # A second point shows whether a block's list needs to be any longer.
        count = 1 if problem.p in (1, None) else 2
        self.found = [Incumbents(self._problem_of(block, count, None)) for block in self.blocks]
        best = incumbents.best()
        for block, found in zip(self.blocks, self.found, strict=True) if len(best) else ():
            found.offer(best[:, block.unknowns])
        self._proved_rss: dict[Incumbents, Fraction] = {}

    def _problem_of(self, block: Block, p: int | None, max_rss: Fraction | None) -> Problem:
        constraints = self.problem.constraints.among(block.unknowns)
        return Problem(block.objective, constraints, p, max_rss, self._gap)

    @cached_property
    def _gap(self) -> Gap:
        """A gap for each block such that theirs add up to no more than the whole's."""
        gap = self.problem.gap
        if self.problem.p != 1 or self.problem.max_rss is not None:
            return NO_GAP
        if gap.relative and self.constant >= 0:
            return gap._replace(absolute=0.0)
        return gap._replace(relative=0.0, absolute=gap.absolute / len(self.blocks))

    def solve(self) -> Work:
        yield from self._solve_each()
        if self.incumbents.finished:
            return
        lists = [found.points() for found in self.found]
        all_proved = all(found.proved for found in self.found)
        if all_proved and self.problem.p == 1 and self.problem.max_rss is None:
            self.incumbents.prove(self._points(lists, [FIRST_OF_EACH]))
            return
        self._relay()
        if not all_proved and all(found.finished for found in self.found):
            self.incumbents.accept()
        elif all(map(len, lists)) and (all_proved or self.problem.p != 1):
            yield from self._combine(lists)

    def _solve_each(self) -> Work:
        """Let the blocks take turns, so that a hard one leaves no other without a point."""
        context, control = self.context, self.context.control
        queue = deque((found, context.solve(found.problem, found, context)) for found in self.found)
        turns = 0
        try:
            while queue:
                found, work = queue[0]
                ends_at = control.seconds + TURN_SECONDS
                turns += 1
                for seconds_left in work:
                    if turns >= len(self.found):
                        self._relay()
                        self.incumbents.review()
                        if self.incumbents.finished:
                            return
                    yield seconds_left and seconds_left * len(queue)
                    if control.seconds > ends_at:
                        queue.rotate(-1)
                        break
                else:
                    queue.popleft()
                    if found.proved and not len(found.points()):
                        self.incumbents.prove_infeasible()
                        return
        finally:
            for _, work in queue:
                work.close()

    def _relay(self) -> None:
        """Pass on the blocks' best points as one, and the sum of their lower bounds."""
        best = [found.best() for found in self.found]
        if all(map(len, best)):
            self.incumbents.offer(self._points(best, [FIRST_OF_EACH]))
        self.incumbents.raise_bound(sum(map(self._lower_bound, self.found), self.constant))

    def _lower_bound(self, found: Incumbents) -> Fraction:
        if found.proved and found not in self._proved_rss:
            objective = found.problem.objective
            zero = Baseline(Fraction(0), Fraction(0), objective.unit)
            self._proved_rss[found] = zero.rss_below(objective.excess(found.best(), zero).low[0])
        return self._proved_rss.get(found, found.lower_bound)

    def _combine(self, lists: list[Integers]) -> Work:
        """Merge the blocks' lists, and lengthen those that the merge runs to the end of."""
        problem, control = self.problem, self.context.control
        while True:
            costs = [b.objective.rss(z) for b, z in zip(self.blocks, lists, strict=True)]
            least = sum((own[0] for own in costs), self.constant)
            slack = None if problem.max_rss is None else problem.max_rss - least
            extras = [[cost - own[0] for cost in own] for own in costs]
            choices, next_cost = merge(extras, problem.p, slack, problem.n, control)
            if control.status is not None:
                self.incumbents.offer(self._points(lists, choices))
                return
            too_short = [
                i
                for i, own in enumerate(extras)
                if len(own) == self.found[i].problem.p != problem.p
                and (next_cost is None or own[-1] < next_cost)
            ]
            if not too_short:
                self.incumbents.prove(self._points(lists, choices))
                return
            for i in too_short:
                yield from self._lengthen(i, None if slack is None else costs[i][0] + slack)
                lists[i] = self.found[i].points()

    def _lengthen(self, i: int, max_rss: Fraction | None) -> Work:
        if self.context.control.stopped():
            return
        p = self.problem.p and min(LIST_GROWTH * len(self.found[i].points()), self.problem.p)
        longer = yield from self.context.subproblem(self._problem_of(self.blocks[i], p, max_rss))
        if longer.proved:
            self.found[i] = longer

    def _points(self, lists: list[Integers], choices: list[Choice]) -> Integers:
        has_long_integers = any(z.dtype == object for z in lists)
        z = np.zeros((len(choices), self.problem.n), object if has_long_integers else np.int64)
        for block, own in zip(self.blocks, lists, strict=True):
            z[:1, block.unknowns] = own[0]
        for row, choice in enumerate(choices[1:], 1):
            z[row] = z[choice.earlier]
            z[row, self.blocks[choice.source].unknowns] = lists[choice.source][choice.rank]
        return narrowed(z) if has_long_integers else z
