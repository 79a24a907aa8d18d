"""Let the methods take turns, until the problem is settled or the call is stopped."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

from ..errors import PrecisionError
from ..result import Status
from .context import TURN_SECONDS, Context, Work
from .entrant import Entrant
from .incumbents import Incumbents
from .methods.protocol import LAST_RESORT, Aim, Method
from .model.problem import Problem
from .runtime.control import GRACE_SECONDS
from .shares import Shares, is_affordable

# Points that fit to the data's rounding end a search, once a proof has had so long and does not
# expect to end within the second figure. Longer waits prove a few more such fits.
FIT_PATIENCE_SECONDS = 0.3
FIT_PROOF_SECONDS = 10.0
# A resumed search may be nearly done, so it has a longer first turn before rivals start afresh.
RESUMED_TURN_SECONDS = 0.1


def schedule(
    methods: Sequence[Method], problem: Problem, incumbents: Incumbents, context: Context
) -> Work:
    """Give turns to those of the methods that suit the problem, and that there is time for."""
    return _Scheduler(methods, problem, incumbents, context).run()


class _Scheduler:
    def __init__(
        self, methods: Sequence[Method], problem: Problem, incumbents: Incumbents, context: Context
    ) -> None:
        self.problem = problem
        self.incumbents = incumbents
        self.control = context.control
        self.is_resumed = context.checkpoint is not None and context.checkpoint.is_resumed
        costs = [(method, method.cost(problem)) for method in methods]
        too_dear = [method for method, cost in costs if not is_affordable(cost, self.control)]
        # Without the time for a proof, a stop is the expected end, and no last resort would help.
        self.lacks_time = any(method.aim is Aim.PROOF for method in too_dear)
        self.entrants = [
            Entrant(method.aim, cost, method.run(problem, incumbents, context))
            for method, cost in costs
            if method not in too_dear and not (self.lacks_time and cost == LAST_RESORT)
            if method.suits(problem)
        ]
        self.shares = Shares(self.entrants, self.control)
        self.one_has_wound_down = False
        self.fit_found_at: float | None = None

    def run(self) -> Work:
        seconds = RESUMED_TURN_SECONDS if self.is_resumed else TURN_SECONDS
        try:
            while not self.incumbents.finished and self.control.status is None:
                if not (self.shares.leader() or (self.lacks_time and self.entrants)):
                    self._give_up()
                    break
                yield from self._turn(self.shares.next_entrant(), seconds)
                seconds = TURN_SECONDS
                if not self.incumbents.finished:
                    self.control.stopped()
            yield from self._wind_down()
        finally:
            for entrant in self.entrants:
                entrant.work.close()

    def _give_up(self) -> None:
        if not self.lacks_time:
            raise PrecisionError("no method can rank this problem's points; rescale its columns")
        self.control.run_out_of_time()

    def _turn(self, entrant: Entrant, seconds: float) -> Work:
        has_rivals = any(other.started for other in self.entrants if other is not entrant)
        rss_before = self.incumbents.last_rss() if has_rivals else None
        spent_before = entrant.spent
        while not entrant.ended and entrant.spent - spent_before < seconds:
            entrant.advance(self.control)
            if not entrant.ended:
                yield self.shares.proof_seconds()
        self.shares.charge(entrant, entrant.spent - spent_before)
        if entrant.ended:
            self.entrants.remove(entrant)
            if entrant.lacked_time and entrant.aim is Aim.PROOF:
                self._do_without_last_resorts()
            self.one_has_wound_down |= self.control.status is not None and not entrant.retired
        if not self.incumbents.finished:
            self.incumbents.review()
            if has_rivals and self.incumbents.last_rss() != rss_before:
                self.shares.reward(entrant)
            self._accept_a_fit_beyond_proof()

    def _do_without_last_resorts(self) -> None:
        self.lacks_time = True
        self.entrants[:] = [e for e in self.entrants if e.started or e.cost < LAST_RESORT]

    def _accept_a_fit_beyond_proof(self) -> None:
        if not self.incumbents.fit_to_rounding():
            return
        if self.fit_found_at is None:
            self.fit_found_at = self.control.seconds
        waited = self.control.seconds - self.fit_found_at
        leader = self.shares.leader()
        longest_wait = min(FIT_PROOF_SECONDS, self.control.limits.time_limit / 3)
        if leader is None or leader.estimate is None:
            # With independent columns, the proof is at hand as soon as the tree is built.
            is_tall = self.problem.objective.rows >= self.problem.n
            in_reach = leader is not None and is_tall and waited < longest_wait + 20 * leader.cost
        else:
            in_reach = max(leader.estimate, waited) < longest_wait
        if waited >= FIT_PATIENCE_SECONDS and not in_reach:
            self.incumbents.accept()

    def _wind_down(self) -> Work:
        """After a stop, let each method hand in what it has, within the period of grace."""
        while not self.incumbents.finished and (entrant := self._next_after_a_stop()):
            # A first point or a quick bound is worth a short delay, and nothing else is.
            is_needless = (
                entrant.started and len(self.incumbents.best()) and not _is_quick_bound(entrant)
            )
            with self.control.without_grace() if is_needless else contextlib.nullcontext():
                yield from self._turn(entrant, math.inf)

    def _next_after_a_stop(self) -> Entrant | None:
        leader = self.shares.leader()
        started = [entrant for entrant in self.entrants if entrant.started]
        has_point = len(self.incumbents.best()) > 0
        if started:
            return min(started, key=lambda entrant: entrant.aim is not Aim.POINTS)
        # A search that has not begun may hold a first point, or the bound of a checkpoint.
        is_wanted = not has_point or not self.one_has_wound_down
        if leader and is_wanted and not (leader.cost == LAST_RESORT and self.one_has_wound_down):
            return leader
        is_patient = self.control.status is Status.NODE_LIMIT
        waiting = [
            e
            for e in self.entrants
            if _is_quick_bound(e)
            or (e.aim is Aim.BOUND and is_patient)
            or (e.aim is Aim.POINTS and not has_point)
        ]
        return None if self.control.overdue() else min(waiting, key=lambda e: e.cost, default=None)


def _is_quick_bound(entrant: Entrant) -> bool:
    return entrant.aim is Aim.BOUND and entrant.cost < GRACE_SECONDS / 2
