"""The search over bodies, and the best points that set its level."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.active_set import real_optimum
from ...model.constraints import Bound
from ...model.equalities import AffineLattice, integer_solutions
from ...model.numbers import Imprecise, Integers, narrowed
from ...model.problem import Problem
from ...runtime.control import Halted
from ..preconditions import STALLED_SECONDS, is_small_and_bounded
from ..protocol import Aim
from .body import Body, Relaxed
from .ellipsoid import Ellipsoid
from .fitting import Fit
from .listing import listed

# Each point is ranked in rational numbers, so a longer list is left to a tree.
MOST_POINTS = 2000
# So many points of a listing are ranked. If there are more, a lower level or a cut is cheaper.
RANKED_AT_ONCE = 300
# An ellipsoid with fewer nodes is listed as it is. One with more than the second is not tried.
FEW_NODES = 30_000
HOPELESS_NODES = 1e8
# A fit is repeated while it shrinks the volume by this factor, at some milliseconds a time.
WORTHWHILE_SHRINKAGE = 8.0
# With this radius at its thinnest, a body is more cheaply searched at a lower level than cut up.
FAT = 4.0
# A trial level keeps at least this part of the depth, which float64 finds to a few more digits.
LEAST_TRIAL_DEPTH = 1e-6
# While too few points are known, the level's height above the real optimum grows by this factor,
# then by its square, its cube and so on. Trial levels undo an overshoot.
FIRST_GROWTH = 16
# The weight of the equalities' squares in the real optimum. More comes closer, in longer numbers.
FIRMNESS = 2**64
# Values within this range are tried first, so that of tied points one that fits int64 is found.
MODEST = 2**50

# Work that ends by returning an ellipsoid that is still to be searched, if any.
Fitting = Generator[float, None, Ellipsoid | None]


class Lenstra:
    """Few unknowns with wide bounds on skewed or dependent columns, or with equalities."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        return problem.objective.is_exact and is_small_and_bounded(problem)

    def cost(self, problem: Problem) -> float:
        return STALLED_SECONDS

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        lattice = integer_solutions(problem.constraints)
        if lattice is None:
            incumbents.prove_infeasible()
            return
        search = _Search(problem, lattice, incumbents, context)
        lo, hi = problem.constraints.whole_bounds()
        if any(MODEST < abs(bound) < math.inf for bound in lo + hi):
            yield from search.within([max(v, -MODEST) for v in lo], [min(v, MODEST) for v in hi])
        yield from search.within(lo, hi)
        incumbents.prove(narrowed([z for _, z in search.best]).reshape(-1, problem.n))


class _Search:
    """Values and levels are numerators of the exact objective.

    Attributes:
        best: The p best points so far, each after its value.
    """

    def __init__(
        self, problem: Problem, lattice: AffineLattice, incumbents: Incumbents, context: Context
    ) -> None:
        self.problem = problem
        self.objective = objective = problem.objective.exact()
        self.lattice = lattice
        self.incumbents = incumbents
        self.control = context.control
        self.best: list[tuple[int, tuple[int, ...]]] = []
        self._floor = 0
        self._step = max(int(objective.step / objective.scale), 1)
        max_rss = problem.max_rss
        self._limit = math.inf if max_rss is None else math.floor(max_rss / objective.scale)
        self._take(incumbents.points())

    @property
    def level(self) -> Bound:
        """The greatest value of a point that would still enter the list."""
        return self.best[-1][0] - self._step if len(self.best) == self.problem.p else self._limit

    def within(self, lo: list[Bound], hi: list[Bound]) -> Work:
        """Find every point of a box that belongs in the list."""
        if any(low > high for low, high in zip(lo, hi, strict=True)):
            return
        objective, given = self.objective, self.problem.constraints
        optimum = real_optimum(objective.penalised(given.C, given.d, FIRMNESS).H, lo, hi)
        self._take(np.array([list(map(round, optimum.point))], object))
        self._floor = math.ceil(max(objective.floor / objective.scale, optimum.value))
        if (lo, hi) == given.whole_bounds():
            self.incumbents.raise_bound(self._floor * objective.scale)
        ceiling = self._ceiling(lo, hi)
        depth = objective.G.trace() + 1  # About what rounding the real optimum costs.
        relaxed, growth = Relaxed(lo, hi, optimum), FIRST_GROWTH
        while (level := int(min(self._floor + depth, self.level, ceiling))) >= self._floor:
            yield from self._search(Body.of(objective.H, self.lattice, relaxed, level))
            if level >= min(self.level, ceiling):
                return
            depth *= growth
            growth *= FIRST_GROWTH

    def _ceiling(self, lo: list[Bound], hi: list[Bound]) -> Bound:
        """Return a value that no point of the box exceeds."""
        extents = [max(-low, high) for low, high in zip(lo, hi, strict=True)]
        if math.inf in extents:
            return math.inf
        farthest = np.array([*extents, 1], object)
        return farthest @ abs(self.objective.H) @ farthest

    def _search(self, body: Body) -> Work:
        """Find every point of a body that belongs in the list."""
        while ellipsoid := (yield from self._fitted(body)):
            body = ellipsoid.body
            radius = ellipsoid.radii[-1]
            is_vast = radius >= FAT or ellipsoid.nodes >= HOPELESS_NODES
            lowest, last_u = Fit(ellipsoid).lowest() if is_vast else (body.level, 0.0)
            for level in _trial_levels(max(lowest, self._floor), body.level, radius):
                if self.level < body.level:
                    break
                yield from self._search(replace(body, level=level))
                if self.level <= level:
                    return
            for value in _outward(ellipsoid, last_u):
                # A lower level may shrink a vast body, which is cheaper than shrinking each slice.
                if is_vast and self.level < body.level:
                    break
                yield from self._search(body.slice(value))
            else:
                return

    def _fitted(self, body: Body) -> Fitting:
        """Shrink the ellipsoid around a body. Return it, unless its points could be listed."""
        before = None
        while (level := int(min(body.level, self.level))) >= self._floor:
            yield from self._pause()
            body = replace(body, level=level)
            if not body.dimension:
                self._take(body.points(np.ones((1, 1), np.int64)))
                break
            ellipsoid = Ellipsoid.around(body)
            if ellipsoid and ellipsoid.thin_levels:
                body, before = ellipsoid.body.slice(0, ellipsoid.thin_levels), None
                continue
            ellipsoid = ellipsoid and ellipsoid.tightened()
            if not ellipsoid or (ellipsoid.nodes < FEW_NODES and self._list(ellipsoid)):
                break
            if before and before.log_volume - ellipsoid.log_volume < math.log(WORTHWHILE_SHRINKAGE):
                ellipsoid = min(ellipsoid, before, key=lambda each: each.log_volume)
                is_done = FEW_NODES <= ellipsoid.nodes < HOPELESS_NODES and self._list(ellipsoid)
                return None if is_done else ellipsoid
            body, before = Fit(ellipsoid).refitted(), ellipsoid
        return None

    def _pause(self) -> Iterator[float]:
        yield STALLED_SECONDS  # Nothing tells how many bodies are left, but they are seldom many.
        if self.control.stopped():
            raise Halted
        self.control.nodes += 1

    def _list(self, ellipsoid: Ellipsoid) -> bool:
        """Take the points of an ellipsoid's body. Return False if there are too many."""
        u, nodes = listed(ellipsoid)
        self.control.nodes += int(max(min(nodes, self.control.nodes_left), 0))
        if u is None:
            return False
        self._take(ellipsoid.body.points(u[:RANKED_AT_ONCE]))
        return len(u) <= RANKED_AT_ONCE

    def _take(self, z: Integers) -> None:
        z = narrowed(z)
        z = z[self.problem.constraints.hold_at(z)]
        if not len(z):
            return
        level = self.level
        pairs = zip(self.objective.numerators(z).tolist(), map(tuple, z.tolist()), strict=True)
        new = {(value, point) for value, point in pairs if value <= level}.difference(self.best)
        self.best = sorted([*self.best, *new])[: self.problem.p]
        entered = [point for _, point in sorted(new.intersection(self.best))]
        self.incumbents.offer(narrowed(entered).reshape(-1, self.problem.n))
        if len(self.best) > MOST_POINTS:
            raise Imprecise


def _trial_levels(lowest: int, level: int, radius: float) -> Iterator[int]:
    """Yield rising levels below that of a fat body, the first of which should make it thin."""
    part = max(radius**-2, LEAST_TRIAL_DEPTH) if radius >= FAT else 1.0
    while part < 0.5 and lowest < level:
        yield lowest + ((level - lowest) * int(part * 2**40) >> 40)
        part = math.sqrt(part)


def _outward(ellipsoid: Ellipsoid, start: float) -> Iterator[int]:
    """Yield the values that the last u has in the ellipsoid, by their distance from the start."""
    centre, radius = -ellipsoid.rows[-1, -1], ellipsoid.radii[-1]
    low, high = math.ceil(centre - radius), math.floor(centre + radius)
    right = min(max(math.ceil(start), low), high + 1)
    left = right - 1
    while left >= low or right <= high:
        if left < low or (right <= high and right - start <= start - left):
            yield right
            right += 1
        else:
            yield left
            left -= 1
