"""The best points and the best lower bound of one problem, from its first step to its last."""

from __future__ import annotations

import contextlib
import math
from fractions import Fraction

import numpy as np

from .model.constrained import ConstrainedObjective
from .model.local import Baseline
from .model.numbers import Imprecise, Integers, no_points
from .model.objective import Objective
from .model.problem import Problem
from .ranking import Ranking
from .runtime.control import Halted


class Incumbents:
    """What is known of a problem's answer. Methods add to it, and nothing takes from it.

    Attributes:
        lower_bound: No point that the problem asks for has a smaller rss.
        proved: Whether the points are the whole answer. With none, the problem is infeasible.
        accepted: Whether they are within the problem's gap, which ends the work as a proof does.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lower_bound = problem.objective.floor
        self.proved = self.accepted = False
        self._answer = self._last_offer = self._last_from_above = no_points(problem.n)
        # Points are ranked only when someone asks, which spares an easy problem the work.
        self._unranked: list[Integers] = []
        self._ranking: Ranking | None = None

    @property
    def finished(self) -> bool:
        """Whether nothing more is wanted."""
        return self.proved or self.accepted

    def offer(self, z: Integers) -> None:
        """Take points that meet the constraints. They need not be good, new or within max_rss."""
        if len(z) and not np.array_equal(z, self._last_offer):
            self._unranked.append(z)
            self._last_offer = z

    def offer_if_allowed(self, z: Integers) -> None:
        """Take those of any points that are known to meet the constraints."""
        with contextlib.suppress(Imprecise, Halted):
            self.offer(z[self.problem.allows(z)])

    def raise_bound(self, rss: Fraction) -> None:
        """Take a proof that no point has a smaller rss."""
        self.lower_bound = max(self.lower_bound, rss)

    def prove(self, answer: Integers) -> None:
        """Take a proof that these points, best first, are the answer."""
        self._answer = answer
        self.proved = True

    def prove_infeasible(self) -> None:
        """Take a proof that there is no point."""
        self.prove(no_points(self.problem.n))

    def prove_only(self, z: Integers | None) -> None:
        """Take a proof that no point but this one, if any, meets the constraints."""
        max_rss = self.problem.max_rss
        if z is None or (
            max_rss is not None and self.problem.objective.rss(z[None, :])[0] > max_rss
        ):
            self.prove_infeasible()
        else:
            self.prove(z[None, :])

    def adopt(self, equivalent: Incumbents, z: Integers) -> None:
        """Take over from a problem with the same answer, whose points are z here."""
        if equivalent.proved:
            self.prove(z)
        else:
            self.offer(z)
            self.raise_bound(equivalent.lower_bound)
            self.accepted = equivalent.accepted

    def accept(self) -> None:
        """Take a proof that no unseen point beats the p-th by more than the gap."""
        self.accepted = True

    def review(self) -> None:
        """Finish, if the points have met the floor, or have come within the gap of the bound."""
        if not self._has_unproved_points:
            return
        ranking = self.ranking()
        with contextlib.suppress(Halted):
            ranking.merge_if_due()
            ranking.close_at_floor()
            if ranking.full and ranking.radius == -math.inf:
                self.prove(ranking.settle())
        sufficient = self.sufficient_bound()
        if sufficient is not None and self.lower_bound >= sufficient:
            self.accept()

    def sufficient_bound(self) -> Fraction | None:
        """Return a bound on the unseen points that would meet the gap, if there is a margin."""
        if self.problem.gap.is_zero or (last := self.last_rss()) is None:
            return None
        return self.problem.gap.sufficient_bound(last)

    def cutoff(self) -> Fraction | None:
        """Return an rss above which no unseen point is wanted, if there is one yet."""
        last = self.last_rss()
        better = None if last is None else last - self.problem.objective.step
        limits = self.problem.max_rss, better, self.sufficient_bound()
        return min((limit for limit in limits if limit is not None), default=None)

    def wants(self, rss: Fraction) -> bool:
        """Return whether an unseen point with exactly that rss would change the answer."""
        cutoff = self.cutoff()
        if cutoff is not None and rss > cutoff:
            return False
        points = self.ranking().settle()
        return len(points) != self.problem.p or rss < self.problem.objective.rss(points[-1:])[0]

    def bound_unseen(self, rss: Fraction | None) -> None:
        """Take a bound on the points that are neither offered nor cut off; None if none is left."""
        if self.proved:
            return
        ranking, objective = self.ranking(), self.problem.objective
        limits = [rss, self.sufficient_bound()]
        if math.isfinite(low := ranking.least_low):
            limits.append(ranking.baseline.any_below(low))
        elif low < 0:
            return
        known = [limit for limit in limits if limit is not None]
        if known and isinstance(objective, ConstrainedObjective):
            self.raise_bound(min(known) - objective.x_error)
        elif known:
            self.raise_bound(min(known))

    def exhaust(self) -> None:
        """Take a proof that every point up to the cutoff has been offered."""
        last, sufficient = self.last_rss(), self.sufficient_bound()
        if (
            last is not None
            and sufficient is not None
            and sufficient < last - self.problem.objective.step
        ):
            self.bound_unseen(None)
            self.accept()
        elif not self.proved:
            self.prove(self.ranking().settle())

    def thin_out_ties(self) -> None:
        """Put the points in their exact order, if many nearly tie."""
        if self._has_unproved_points and self.ranking().crowded:
            self.ranking().settle()

    def fit_to_rounding(self) -> bool:
        """Return whether p points fit to the rounding of the data, and the gap allows that."""
        if not self.problem.gap.rounding or (last := self.last_rss()) is None:
            return False
        return last <= self.problem.objective.rounding_level(self.best())

    def ranking(self) -> Ranking:
        """Return the points so far, each with an interval for its excess."""
        if self._ranking is None:
            objective = self.problem.objective
            return self.rank_from(objective, Baseline(Fraction(0), Fraction(0), objective.unit))
        while self._unranked:
            self._ranking.evaluate(self._unranked.pop(0))
        return self._ranking

    def rank_from(self, objective: Objective, baseline: Baseline) -> Ranking:
        """Measure all points afresh: from a baseline near them, or by the exact objective.

        This ends the ranking before it, so only one method at a time may rely on its baseline.
        """
        if self._ranking is not None:
            self._unranked.insert(0, self._ranking.everything()[0])
        self._ranking = Ranking(objective, baseline, self.problem.p, self.problem.max_rss)
        return self.ranking()

    def points(self) -> Integers:
        """Return the answer, or else the p best points so far, in order to within rounding."""
        return self.ranking().leading() if self._has_unproved_points else self._answer

    def best(self) -> Integers:
        """Return the first of `points`, as an array of one row or none, at little cost."""
        return self.ranking().best if self._has_unproved_points else self._answer[:1]

    def best_rss(self) -> Fraction | None:
        """Return a bound above the rss of the best unproved point, if one is known."""
        return self.ranking().best_rss() if self._has_unproved_points else None

    def last_rss(self) -> Fraction | None:
        """Likewise, of the p-th."""
        if not self._has_unproved_points:
            return None
        ranking = self.ranking()
        return ranking.best_rss() if self.problem.p == 1 else ranking.last_rss()

    def is_ahead_of(self, subproblem: Incumbents) -> bool:
        """Return True, once for each new best point, if a subproblem has none that is as good."""
        own, best = self.best_rss(), self.best()
        if own is None or subproblem.finished or best is subproblem._last_from_above:
            return False
        subproblem._last_from_above = best
        theirs = subproblem.best_rss()
        return theirs is None or own < theirs

    @property
    def _has_unproved_points(self) -> bool:
        return not self.proved and (self._ranking is not None or bool(self._unranked))
