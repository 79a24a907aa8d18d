"""Share out time among methods, by what each expects to cost and by what each has yielded."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..errors import PrecisionError
from .context import TURN_SECONDS, Context, Work
from .incumbents import Incumbents
from .methods.protocol import Method
from .model.numbers import Imprecise
from .model.problem import Problem
from .runtime.control import Halted

# The method that expects to finish first has a share of 1, and each other has this one. It is what
# a right estimate wastes on each rival, and its inverse is the most that a wrong one can cost.
RIVAL_SHARE = 1 / 16
# A rival has this share while it is the last to have found a better point.
FRUITFUL_SHARE = 1 / 2


class _Entrant:
    """A method at work on one problem.

    Attributes:
        spent: Its seconds so far.
        retired: Whether it could not cope numerically.
    """

    def __init__(self, work: Work, cost: float) -> None:
        self.work = work
        self.cost = cost
        self.spent = 0.0
        self.started = self.ended = self.retired = False
        self._estimate = cost

    @property
    def seconds_left(self) -> float:
        """Its own estimate, unless it has already taken longer than that."""
        return max(self._estimate, self.spent)

    def advance(self) -> None:
        """Do one slice."""
        self.started = True
        try:
            estimate = next(self.work)
        except (StopIteration, Halted):
            self.ended = True
        except Imprecise:
            self.ended = self.retired = True
        else:
            self._estimate = self._estimate if estimate is None else estimate


def schedule(
    methods: Sequence[Method], problem: Problem, incumbents: Incumbents, context: Context
) -> Work:
    """Give the methods turns until one has a proof, or the call is stopped."""
    control = context.control
    entrants = [_Entrant(m.run(problem, incumbents, context), m.cost(problem)) for m in methods]
    fruitful = None
    try:
        while entrants and not incumbents.proved:
            entrant = _next_turn(entrants, fruitful)
            rss_before = incumbents.best_rss() if len(entrants) > 1 else None
            yield from _turn(entrant, context)
            if rss_before is not None and incumbents.best_rss() != rss_before:
                fruitful = entrant
            if entrant.ended:
                entrants.remove(entrant)
                if control.status is not None and not (entrant.retired or incumbents.proved):
                    entrants = _needed_after_a_stop(entrants, incumbents)
    finally:
        for entrant in entrants:
            entrant.work.close()
    if not incumbents.proved and control.status is None:
        raise PrecisionError("no method can rank the points of this problem; rescale its columns")


def _next_turn(entrants: list[_Entrant], fruitful: _Entrant | None) -> _Entrant:
    """Return the method that is furthest behind its share. Its cost counts as already spent."""
    leader = min(entrants, key=lambda entrant: entrant.seconds_left)

    def weighted_time(entrant: _Entrant) -> float:
        if entrant is leader:
            return entrant.spent
        share = FRUITFUL_SHARE if entrant is fruitful else RIVAL_SHARE
        return max(entrant.spent, entrant.cost) / share

    return min(entrants, key=weighted_time)


def _turn(entrant: _Entrant, context: Context) -> Work:
    ends_at = entrant.spent + TURN_SECONDS
    while entrant.spent < ends_at:
        before = context.control.seconds
        entrant.advance()
        entrant.spent += context.control.seconds - before
        if entrant.ended:
            return
        yield entrant.seconds_left


def _needed_after_a_stop(entrants: list[_Entrant], incumbents: Incumbents) -> list[_Entrant]:
    """Return the methods that must hand in what they have, or that may yet give a first point."""
    has_point = len(incumbents.best()) > 0
    return [e for e in entrants if e.started or not (has_point or e.cost == math.inf)]
