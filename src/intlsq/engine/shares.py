"""Share out time among methods, by what each expects to cost and by what each has yielded.

The *leader* is the method that expects to finish a proof first. It has a share of 1. Each turn goes
to the method that is furthest behind its share, as in weighted fair queueing.
"""

from __future__ import annotations

import enum
import math

from .entrant import Entrant
from .methods.protocol import LAST_RESORT, Aim
from .runtime.control import GRACE_SECONDS, Control

# What a right estimate wastes on each rival; its inverse is the most that a wrong one can cost.
RIVAL_SHARE = 1 / 16
# While a proof is in reach, a heuristic only shrinks its radius, which is worth less.
HEURISTIC_SHARE = 1 / 32
# Estimates are rough, so a proof that is expected to miss the time limit by up to this factor may
# yet come. So may one whose first steps have not taken, and will not take, more than this part of
# the limit. The shares below are then cut by the last figure.
NEAR_MISS = 3
SETUP_PART = 0.3
NEAR_MISS_FACTOR = 1 / 14
# Beyond that, the point and the bound are the product. The first heuristic in the list has more
# than the others. A bound's method ends by itself, so it goes first if it takes little of the time.
FIRST_HEURISTIC_SHARE = 9.0
LATER_HEURISTIC_SHARE = 1.5
BOUND_SHARE = 40.0
QUICK_BOUND = 1 / 3
# A method's share is multiplied by this after it has found a better point, for a further half of
# its time so far.
FRUITFUL_FACTOR = 3
# A proof that is expected within so long, and this part of the limit, is left alone, so that easy
# problems pay nothing.
EASY_SECONDS = 0.5
EASY_PART = 0.04
# Early estimates are often far too high, as when an exact fit ends a search. So a search that has
# begun is left alone for so long, and this part of the limit, whatever it expects.
HEAD_START_SECONDS = 0.35
HEAD_START_PART = 0.1
# A method's first steps may take only this part of its cost.
COST_UNDERRUN = 1 / 4


class _Prospect(enum.Enum):
    """Of a proof within the time limit."""

    EASY = enum.auto()
    IN_REACH = enum.auto()
    DOUBTFUL = enum.auto()
    OUT_OF_REACH = enum.auto()


def is_affordable(cost: float, control: Control) -> bool:
    """Return whether a step of that cost has any hope of ending within the time limit."""
    time_left = max(control.seconds_left, 0.0) + GRACE_SECONDS
    return cost == LAST_RESORT or COST_UNDERRUN * cost < time_left


class Shares:
    """Decides whose turn it is."""

    def __init__(self, entrants: list[Entrant], control: Control) -> None:
        self.entrants = entrants
        self.control = control
        self._fruitful_until: dict[Entrant, float] = {}
        # Each method's time over its share, and the least of those at the latest turn.
        self._weighted: dict[Entrant, float] = {}
        self._now = 0.0
        self._improved_at = 0.0
        self._share_of_turn = 1.0

    def leader(self) -> Entrant | None:
        """Return the method that expects to finish a proof first, if any can."""
        provers = [entrant for entrant in self.entrants if entrant.aim is Aim.PROOF]
        if started := [entrant.spent for entrant in provers if entrant.started]:
            spent = max(started)
            provers = [e for e in provers if e.started or spent >= min(e.cost, self._head_start)]
        return min(provers, key=lambda entrant: entrant.seconds_left, default=None)

    @property
    def _head_start(self) -> float:
        return min(HEAD_START_SECONDS, HEAD_START_PART * self.control.limits.time_limit)

    def proof_seconds(self) -> float | None:
        """Return the leader's own estimate, if it has given one."""
        leader = self.leader()
        return None if leader is None else leader.estimate

    def next_entrant(self) -> Entrant:
        """Return the method whose turn it is."""
        leader = self.leader()
        prospect = self._prospect(leader)
        shares = {entrant: self._share(entrant, leader, prospect) for entrant in self.entrants}
        due = [entrant for entrant, share in shares.items() if _is_due(entrant, share, leader)]
        # Time spent waiting earns nothing, and of equals the greater share goes first.
        entrant = min(due, key=lambda e: (self._weighted_time(e), -shares[e], e.cost))
        self._now = self._weighted_time(entrant)
        self._share_of_turn = shares[entrant]
        return entrant

    def charge(self, entrant: Entrant, seconds: float) -> None:
        """Count the turn that `next_entrant` gave out."""
        self._weighted[entrant] = self._now + seconds / self._share_of_turn

    def reward(self, entrant: Entrant) -> None:
        """Note that a method has found a better point."""
        self._fruitful_until = {entrant: 1.5 * entrant.spent}
        self._improved_at = self.control.seconds

    def _weighted_time(self, entrant: Entrant) -> float:
        return max(self._weighted.get(entrant, 0.0), self._now)

    def _share(self, entrant: Entrant, leader: Entrant | None, prospect: _Prospect) -> float:
        is_futile = entrant.aim is Aim.PROOF and prospect is _Prospect.OUT_OF_REACH
        if is_futile and not entrant.started and any(e.aim is Aim.POINTS for e in self.entrants):
            return 0.0  # Its first steps would take long, and give nothing.
        if entrant is leader:
            return 1.0
        is_fruitful = entrant.spent < self._fruitful_until.get(entrant, 0.0)
        return (FRUITFUL_FACTOR if is_fruitful else 1) * self._plain_share(entrant, prospect)

    def _plain_share(self, entrant: Entrant, prospect: _Prospect) -> float:
        if entrant.aim is Aim.PROOF:
            return RIVAL_SHARE
        time_left = self.control.seconds_left
        if prospect is _Prospect.EASY:
            return 0.0
        if prospect is _Prospect.IN_REACH:
            return HEURISTIC_SHARE
        factor = NEAR_MISS_FACTOR if prospect is _Prospect.DOUBTFUL else 1.0
        if entrant.aim is Aim.BOUND:
            seconds = entrant.cost - entrant.spent
            is_hopeless = seconds > time_left and len(self.entrants) > 1
            quick = seconds < QUICK_BOUND * time_left
            return 0.0 if is_hopeless else factor * (BOUND_SHARE if quick else 1.0)
        first = next(e for e in self.entrants if e.aim is Aim.POINTS)
        return factor * (FIRST_HEURISTIC_SHARE if entrant is first else LATER_HEURISTIC_SHARE)

    def _prospect(self, leader: Entrant | None) -> _Prospect:
        if leader is None:
            return _Prospect.OUT_OF_REACH
        seconds, limit = _expected(leader), self.control.limits.time_limit
        if seconds < min(EASY_SECONDS, EASY_PART * limit):
            return _Prospect.EASY
        if leader.estimate is not None and self.control.seconds < self._head_start:
            return _Prospect.EASY
        if leader.estimate is None and limit < math.inf:
            # Until its first tree is built, a large problem may be easy or hopeless.
            points_have_stalled = self.control.seconds - self._improved_at > SETUP_PART * limit
            could_end = leader.spent < leader.cost < leader.spent + 2 * self.control.seconds_left
            is_worth_a_try = seconds < SETUP_PART * limit or (points_have_stalled and could_end)
            return _Prospect.DOUBTFUL if is_worth_a_try else _Prospect.OUT_OF_REACH
        if seconds <= self.control.seconds_left:
            return _Prospect.IN_REACH
        is_near_miss = seconds < NEAR_MISS * self.control.seconds_left
        return _Prospect.DOUBTFUL if is_near_miss else _Prospect.OUT_OF_REACH


def _expected(leader: Entrant) -> float:
    """Return the leader's seconds left. A last resort's cost says nothing of them."""
    is_unknown = leader.estimate is None and leader.cost == LAST_RESORT
    return leader.spent if is_unknown else leader.seconds_left


def _is_due(entrant: Entrant, share: float, leader: Entrant | None) -> bool:
    """Return whether a method may have turns. It starts once its share would cover its cost."""
    if entrant is leader or leader is None or not share:
        return share > 0
    begun = leader.cost if leader.cost < LAST_RESORT else 0.0
    return (
        entrant.started
        or share > FRUITFUL_FACTOR * RIVAL_SHARE
        or entrant.cost <= share * max(leader.spent, begun)
    )
