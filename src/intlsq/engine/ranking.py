"""Keep the p best points. Each has an interval for its excess; overlaps are settled exactly."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .model.capacity import most_candidates, too_many
from .model.local import Baseline, Interval
from .model.numbers import Floats, Indices, Integers, Mask, no_points, overlapping, to_float
from .model.objective import Objective

# Points that rounding cannot tell from the p-th are kept, up to so many: a longer list puts off
# exact arithmetic, and slows every merge.
MOST_NEAR_TIES = 200
# New points wait until they number half of p, less this. Waiting saves sorts but leaves the radius
# wide, so a small p never waits.
MERGE_AT_ONCE = 64
# An odd multiplier, whose powers hash a row.
MIXER = 6364136223846793005


class Ranking:
    """The candidates for an answer, measured from a baseline.

    Invariant: a point that belongs in the answer, and is not kept, has an excess within `radius`.

    Attributes:
        z, low, high: The points as of the last merge, and their intervals, sorted by `low`.
        best: The point with the least `high` that is surely within max_rss, or no point.
        floor: No excess is below this.
    """

    def __init__(
        self, objective: Objective, baseline: Baseline, p: int | None, max_rss: Fraction | None
    ) -> None:
        self.objective = objective
        self.baseline = baseline
        self.p = math.inf if p is None else p
        self.z = self.best = no_points(objective.n)
        self.low = self.high = np.zeros(0)
        self.floor = baseline.excess_below(objective.floor)
        self._best_high = self._last_high = math.inf
        self._is_known_above_floor = False
        self._waiting: list[tuple[Integers, Floats, Floats]] = []
        # A little less than the step, which leaves room for the rounding of a radius.
        self._step = min(to_float(objective.step / baseline.unit), 1e300) * (1 - 1e-9)
        self._max_rss = max_rss
        # Excesses up to the first are within max_rss, and those above the second are not.
        self._allowed = math.inf if max_rss is None else baseline.excess_below(max_rss)
        self._maybe_allowed = math.inf if max_rss is None else baseline.excess_above(max_rss)
        out_of_reach = max_rss is not None and max_rss < objective.floor
        self.radius = -math.inf if out_of_reach else self._maybe_allowed

    @property
    def full(self) -> bool:
        """Whether p points are known."""
        return len(self.z) >= self.p

    @property
    def least_low(self) -> float:
        """A bound below the excess of every point held."""
        lows = [self.low, *(low for _, low, _ in self._waiting)]
        return min(float(low.min(initial=math.inf)) for low in lows)

    @property
    def crowded(self) -> bool:
        """Whether so many points nearly tie that they must be settled."""
        return len(self.z) > self.p + MOST_NEAR_TIES

    def evaluate(self, z: Integers) -> None:
        """Take points whose excess is not known yet."""
        if len(z):
            self._hold(z, self.objective.excess(z, self.baseline))

    def add(self, z: Integers, excess: Interval) -> None:
        """Take points whose excesses lie in these intervals, and merge if it is time to."""
        self._hold(z, excess)
        self.merge_if_due()

    def merge_if_due(self) -> None:
        """Merge, if enough points are waiting."""
        waiting = sum(len(points) for points, _, _ in self._waiting)
        room = most_candidates(self.objective.n)
        if 2 * waiting >= self.p - MERGE_AT_ONCE or len(self.z) + waiting > room:
            self.merge()
            if self.p == math.inf and len(self.z) > room:
                raise too_many(self.objective.n)

    def _hold(self, z: Integers, excess: Interval) -> None:
        self._waiting.append((z, *excess))
        if len(z):
            i = int(excess.high.argmin())
            if excess.high[i] <= min(self._best_high, self._allowed):
                self.best = z[i : i + 1]
                self._best_high = float(excess.high[i])

    def best_rss(self) -> Fraction | None:
        """Return a bound above the rss of `best`, if one is known."""
        return self.baseline.rss_above(self._best_high) if self._best_high < math.inf else None

    def last_rss(self) -> Fraction | None:
        """Return a bound above the rss of the p-th point as of the last merge, if one is known."""
        return self.baseline.rss_above(self._last_high) if self._last_high < math.inf else None

    def everything(self) -> tuple[Integers, Interval]:
        """Return the points and their intervals, merged or not."""
        if not self._waiting:
            return self.z, Interval(self.low, self.high)
        z, low, high = zip((self.z, self.low, self.high), *self._waiting, strict=True)
        return np.concatenate(z), Interval(np.concatenate(low), np.concatenate(high))

    def leading(self) -> Integers:
        """Return the p best points as far as their intervals tell, without exact arithmetic."""
        z, (low, high) = self.everything()
        # A merge has already compared its points with max_rss exactly.
        allowed = np.flatnonzero((high <= self._allowed) | (np.arange(len(z)) < len(self.z)))
        kept = allowed[_distinct(z[allowed], (high - low)[allowed])]
        # Where nothing is known of the values, a later point is likely the better.
        return z[kept[np.lexsort((-kept, high[kept]))][: self._count]]

    def merge(self) -> None:
        """Sort in the new points, drop those that are surely out, and shrink the radius."""
        if not self._waiting:
            return
        z, (low, high) = self.everything()
        kept = _distinct(z, high - low)
        kept = kept[low[kept] <= self._maybe_allowed]
        doubtful = kept[high[kept] > self._allowed]
        if len(doubtful):
            beyond = doubtful[~self._exactly_allowed(z[doubtful])]
            kept = np.setdiff1d(kept, beyond, assume_unique=True)
        if len(kept) >= self.p:
            last = int(self.p) - 1
            worst = float(np.partition(high[kept], last)[last])
            kept = kept[low[kept] <= worst]
            self.radius = min(self.radius, worst - self._step)
            self._last_high = worst
            self._is_known_above_floor = False
        self._waiting = []
        self._keep(z, low, high, kept[np.argsort(low[kept])])

    def _exactly_allowed(self, z: Integers) -> Mask:
        assert self._max_rss is not None
        return np.array([rss <= self._max_rss for rss in self.objective.rss(z)])

    def settle(self) -> Integers:
        """Put the points in their exact order, keep the first p, and return those."""
        self.merge()
        order = np.arange(len(self.z))
        doubtful = overlapping(self.low, self.high)
        if len(doubtful):
            # Exact ties go in an order of their own, so that it does not matter who found them.
            by_rows = doubtful[_distinct(self.z[doubtful], np.zeros(len(doubtful)))]
            ranks = self.objective.ranks(self.z[by_rows])
            order[doubtful] = by_rows[np.argsort(ranks, kind="stable")]
        self._keep(self.z, self.low, self.high, order[: self._count])
        return self.z

    def close_at_floor(self) -> None:
        """Close the radius if the p-th point has the least rss that any point can have."""
        if not self.full or self._is_known_above_floor:
            return
        objective = self.objective
        # A point of which nothing is known is not worth exact arithmetic.
        if -math.inf < self.low[int(self.p) - 1] <= self.baseline.excess_above(objective.floor):
            values = objective.rss(self.z)
            floor = (objective.exact() if objective.has_exact else objective).floor
            if sum(rss <= floor for rss in values) >= self.p:
                self.radius = -math.inf
        self._is_known_above_floor = self.radius > -math.inf

    @property
    def _count(self) -> int | None:
        return None if self.p == math.inf else int(self.p)

    def _keep(self, z: Integers, low: Floats, high: Floats, which: Indices) -> None:
        self.z = z.take(which, axis=0)
        self.low = low[which]
        self.high = high[which]


def _distinct(z: Integers, widths: Floats) -> Indices:
    """Return an index for each distinct row, in an order that depends only on the rows.

    Of equal rows, that with the least width is chosen.
    """
    if z.dtype == object:
        chosen = {tuple(z[i]): i for i in np.argsort(-widths)}
        return np.array([i for _, i in sorted(chosen.items())], np.intp)
    hashes = z @ np.cumprod(np.full(z.shape[1], MIXER))
    order = np.argsort(hashes)
    repeats = np.flatnonzero(hashes[order[1:]] == hashes[order[:-1]]) + 1
    if not len(repeats):
        return order
    order = np.lexsort((widths, hashes))
    if (z[order[repeats]] != z[order[repeats - 1]]).any():
        return order[np.unique(z[order], axis=0, return_index=True)[1]]
    return np.delete(order, repeats)
