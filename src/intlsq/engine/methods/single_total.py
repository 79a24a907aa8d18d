"""A diagonal objective with one equality, by dynamic programming in integer arithmetic.

A multiple of the equality, added to the objective, makes the best separate values nearly keep it.
Dynamic programming over the running total then tries all cheap departures from those values.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.numbers import narrowed
from ..model.parabola import Parabola, greatest_sum, parabolas_of
from ..model.problem import Problem
from ..runtime.control import Control
from ..runtime.slicing import heed, in_slices
from .protocol import Aim

# A table of more steps than this takes seconds in Python, and a tree is then the better bet.
MOST_STEPS = 3 * 10**6
# The first table allows departures of this many bits below the flattest parabola's curvature, and
# each next one four times as much. A small table is quick, but may hold no point.
FIRST_SLACK_BITS = 12
SLACK_GROWTH = 4
# The multiplier is found to this many bits below that curvature.
MULTIPLIER_BITS = 20


class Option(NamedTuple):
    """A value of one unknown, its cost above the best value's, and its term of the equality."""

    value: int
    cost: int
    term: int


class Path(NamedTuple):
    """Values for the first unknowns: the last of them, and the path before it."""

    cost: int
    value: int
    earlier: Path | None


class SingleTotal:
    """Apportionment, and the like."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        C = problem.constraints.C
        if not (problem.objective.is_exact and len(C) == 1 and problem.n > 1 and C.all()):
            return False
        G = problem.objective.exact().G
        return bool(np.count_nonzero(G) == np.count_nonzero(G.diagonal()) == problem.n)

    def cost(self, problem: Problem) -> float:
        return 1e-5 * problem.n

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        objective, p = problem.objective.exact(), problem.p
        row, total = problem.constraints.C[0].tolist(), int(problem.constraints.d[0])
        if total % math.gcd(*row):
            incumbents.prove_infeasible()
            return
        parabolas = parabolas_of(problem)
        control, seconds = context.control, self.cost(problem)
        multiplier = yield from in_slices(
            functools.partial(_multiplier, parabolas, row, total), seconds, control
        )
        parabolas = _with_multiplier(parabolas, row, multiplier)
        least = sum(q.at(q.best()) for q in parabolas) - multiplier * total
        incumbents.raise_bound(objective.scale * (least + objective.constant))
        most_slack = _greatest_departure(parabolas)
        if problem.max_rss is not None:
            most_slack = min(greatest_sum(problem) - least, most_slack)
        if most_slack < 0:
            incumbents.prove_infeasible()
            return
        slack = max(min(q.a for q in parabolas) >> FIRST_SLACK_BITS, 1)
        while True:
            slack = int(most_slack if p is None else min(slack, most_slack))
            table = functools.partial(_cheapest, parabolas, row, total, slack, p, control)
            cheapest = yield from in_slices(table, seconds, control)
            if cheapest is None:
                return
            if len(cheapest) == p or slack == most_slack:
                incumbents.prove(narrowed(cheapest).reshape(-1, problem.n))
                return
            slack *= SLACK_GROWTH
            yield None


def _with_multiplier(parabolas: list[Parabola], row: list[int], multiplier: int) -> list[Parabola]:
    pairs = zip(parabolas, row, strict=True)
    return [Parabola(q.a, q.b + multiplier * c, q.low, q.high) for q, c in pairs]


def _greatest_departure(parabolas: list[Parabola]) -> float:
    """Return how far the sum can rise above its least within the box."""
    if any(math.inf in (-q.low, q.high) for q in parabolas):
        return math.inf
    return sum(max(q.at(int(q.low)), q.at(int(q.high))) - q.at(q.best()) for q in parabolas)


def _multiplier(parabolas: list[Parabola], row: list[int], total: int) -> int:
    """Return a whole multiplier near that at which the best values' total crosses the one asked."""

    def surplus(multiplier: int) -> int:
        heed()
        shifted = _with_multiplier(parabolas, row, multiplier)
        return sum(c * q.best() for q, c in zip(shifted, row, strict=True)) - total

    high = max(q.a + abs(q.b) for q in parabolas)
    for _ in range(70):  # Any total that fits int64 is passed by then, if it can be.
        if surplus(-high) >= 0 >= surplus(high):
            break
        high *= 2
    low = -high
    tolerance = max(min(q.a for q in parabolas) >> MULTIPLIER_BITS, 1)
    while high - low > tolerance:
        middle = (low + high) // 2
        sign = surplus(middle)
        if sign >= 0:
            low = middle
        if sign <= 0:
            high = middle
    return low


def _options(parabola: Parabola, coefficient: int, slack: int, most: int) -> list[Option]:
    """Return the values that cost at most the slack above the best, up to one more than `most`."""
    least = parabola.at(parabola.best())
    cheap = itertools.takewhile(lambda v: parabola.at(v) - least <= slack, parabola.ascending())
    return [
        Option(v, parabola.at(v) - least, coefficient * v)
        for v in itertools.islice(cheap, most + 1)
    ]


def _cheapest(
    parabolas: list[Parabola],
    row: list[int],
    total: int,
    slack: int,
    p: int | None,
    control: Control,
) -> list[list[int]] | None:
    """Return the p cheapest points that keep the total and cost at most `slack` above the least.

    Returns None if the table would be too large, or if the call is stopped.
    """
    most_options = MOST_STEPS // len(row)
    options = []
    for parabola, coefficient in zip(parabolas, row, strict=True):
        options.append(_options(parabola, coefficient, slack, most_options))
        if len(options[-1]) > most_options:
            return None
    # What the unknowns still to come can add to the running total.
    least_to_come = sum(min(option.term for option in own) for own in options)
    most_to_come = sum(max(option.term for option in own) for own in options)
    paths_by_total = {0: [Path(0, 0, None)]}
    steps = 0
    for own in options:
        least_to_come -= min(option.term for option in own)
        most_to_come -= max(option.term for option in own)
        longer: dict[int, list[Path]] = {}
        for running, paths in paths_by_total.items():
            steps += len(own) * len(paths)
            if steps > MOST_STEPS or control.overdue():
                return None
            for value, cost, term in own:
                if least_to_come <= total - running - term <= most_to_come:
                    cheap = [Path(s.cost + cost, value, s) for s in paths if s.cost + cost <= slack]
                    longer.setdefault(running + term, []).extend(cheap)
        paths_by_total = {
            running: sorted(paths, key=lambda path: path.cost)[:p]
            for running, paths in longer.items()
            if paths
        }
    return [_values_of(path) for path in paths_by_total.get(total, [])]


def _values_of(path: Path) -> list[int]:
    values = []
    while path.earlier is not None:
        values.append(path.value)
        path = path.earlier
    return values[::-1]
