"""The cheapest ways to take one entry from each of several sorted lists."""

from __future__ import annotations

import heapq
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..model.capacity import most_candidates, too_many
from ..runtime.control import Control

# More bins count the choices more closely, and take longer to convolve.
BINS = 256
CHOICES_BETWEEN_CHECKS = 4096


class Choice(NamedTuple):
    """An earlier choice, changed so that one list gives the entry of this rank, not its first."""

    earlier: int
    source: int
    rank: int


FIRST_OF_EACH = Choice(-1, 0, 0)


class Merged(NamedTuple):
    """The cheapest choices in order, and a cost that no other is below; None if there is none."""

    choices: list[Choice]
    next_cost: Fraction | None


def merge(
    extras: list[list[Fraction]], p: int | None, slack: Fraction | None, n: int, control: Control
) -> Merged:
    """Return the p cheapest choices that cost at most the slack, for points of n unknowns.

    Each list ascends from 0. With the lists sorted by their second entry, every choice follows
    from exactly one cheaper choice by one of three moves, so a heap yields them in order.
    """
    if slack is not None and slack < 0:
        return Merged([], slack)
    if p is None and slack:
        _refuse_too_many(extras, slack, n)
    unit = math.lcm(*{cost.denominator for costs in extras for cost in costs})
    sources = sorted((i for i, c in enumerate(extras) if len(c) > 1), key=lambda i: extras[i][1])
    costs = [[int(cost * unit) for cost in extras[i]] for i in sources]
    most = math.inf if slack is None else math.floor(slack * unit)
    choices = [FIRST_OF_EACH]
    cost = 0
    heap = [(costs[0][1], 0, 0, 1)] if sources else []
    while heap and heap[0][0] <= most and len(choices) != p:
        if len(choices) > most_candidates(n):
            raise too_many(n)
        if len(choices) % CHOICES_BETWEEN_CHECKS == 0 and control.stopped():
            break
        cost, earlier, place, rank = heapq.heappop(heap)
        choices.append(Choice(earlier, sources[place], rank))
        own = costs[place]
        if rank + 1 < len(own):  # Go further down this list.
            heapq.heappush(heap, (cost - own[rank] + own[rank + 1], earlier, place, rank + 1))
        if place + 1 < len(costs):  # Change the next list too, or instead.
            with_next = cost + costs[place + 1][1]
            heapq.heappush(heap, (with_next, len(choices) - 1, place + 1, 1))
            if rank == 1:
                heapq.heappush(heap, (with_next - own[1], earlier, place + 1, 1))
    if len(choices) == p:
        return Merged(choices, Fraction(cost, unit))
    return Merged(choices, None if slack is None else slack + Fraction(1, unit))


def _refuse_too_many(extras: list[list[Fraction]], slack: Fraction, n: int) -> None:
    """Count from below, with each cost rounded up to a bin."""
    counts = np.ones(1)
    for costs in extras:
        bins = np.bincount([math.ceil(BINS * cost / slack) for cost in costs])
        counts = np.convolve(counts, bins)[: BINS + 1]
        if counts.sum() > most_candidates(n):
            raise too_many(n)
