"""The terms of a diagonal objective, in integer arithmetic."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from .constraints import Bound
from .problem import Problem


class Parabola(NamedTuple):
    """a v² + b v on the integers from low to high. If a is 0, they are finitely many."""

    a: int
    b: int
    low: Bound
    high: Bound

    def at(self, v: int) -> int:
        """Return the value."""
        return (self.a * v + self.b) * v

    def best(self) -> int:
        """Return where the value is least."""
        if not (self.a or self.b):  # All tie, and a far bound might not fit int64.
            return int(min(max(0, self.low), self.high))
        if not self.a:
            return int(self.low if self.b >= 0 else self.high)
        nearest_to_vertex = (self.a - self.b) // (2 * self.a)
        return int(min(max(nearest_to_vertex, self.low), self.high))

    def ascending(self) -> Iterator[int]:
        """Yield the integers in order of value."""
        right = self.best()
        left = right - 1
        while left >= self.low or right <= self.high:
            if left < self.low or (right <= self.high and self.at(right) <= self.at(left)):
                yield right
                right += 1
            else:
                yield left
                left -= 1


def parabolas_of(problem: Problem) -> list[Parabola]:
    """Return each unknown's own term of f / scale."""
    H = problem.objective.exact().H
    lo, hi = problem.constraints.whole_bounds()
    return [Parabola(H[j, j], 2 * H[j, -1], lo[j], hi[j]) for j in range(problem.n)]


def greatest_sum(problem: Problem) -> Bound:
    """Return the greatest sum of those terms that max_rss allows."""
    if problem.max_rss is None:
        return math.inf
    objective = problem.objective.exact()
    return math.floor(problem.max_rss / objective.scale) - objective.constant
