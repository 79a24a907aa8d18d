"""Solve a problem whose scales are too far apart for one tree: coarse unknowns first, then fine.

The coarse unknowns get an objective of their own that is never much above the whole one. Their
points are taken in order, each with its best fine values, until that bound rules out the rest.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...errors import PrecisionError
from ..context import Context, Work
from ..incumbents import Incumbents
from ..model.constraints import WIDE_RANGE, Constraints
from ..model.exact import ExactObjective
from ..model.numbers import Floats, Indices, Integers, narrowed
from ..model.problem import Problem
from ..model.rational import integer_matrix
from .protocol import LAST_RESORT, Aim

# Each coarse point costs a solve of its own, so more of them would look like a hang.
MOST_COARSE_POINTS = 4096
# Unknowns with narrow bounds are simply tried in turn, if they have up to so many points.
FEW_POINTS = 256
# A list of coarse points that proves too short grows by this factor.
LIST_GROWTH = 4


class Split(NamedTuple):
    """The two layers, and an objective of the coarse one that is at most `slack` above f."""

    fine: Indices
    coarse: Indices
    bound: ExactObjective
    slack: Fraction


class Layers:
    """The last resort for an exact objective."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        return problem.objective.is_exact and problem.n > 1

    def cost(self, problem: Problem) -> float:
        return LAST_RESORT

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        context.control.halt_if_overdue()
        yield from _LayeredSearch(problem, incumbents, context).run()


class _LayeredSearch:
    def __init__(self, problem: Problem, incumbents: Incumbents, context: Context) -> None:
        self.problem = problem
        self.incumbents = incumbents
        self.context = context
        self.objective = problem.objective.exact()
        self.z = _as_integers(np.clip(0.0, problem.constraints.lo, problem.constraints.hi))
        self.split = _split(self.objective, problem.constraints, self.z)
        self.best: list[tuple[Fraction, Integers]] = []
        self.seen: set[tuple[int, ...]] = set()

    @property
    def max_rss(self) -> Fraction | None:
        """The rss of the p-th point so far, or else the problem's limit."""
        return self.best[-1][0] if len(self.best) == self.problem.p else self.problem.max_rss

    def run(self) -> Work:
        split, control = self.split, self.context.control
        count = 2
        while count <= 2 * MOST_COARSE_POINTS:
            limit = None if self.max_rss is None else self.max_rss + split.slack
            coarse = Problem(
                split.bound, self.problem.constraints.among(split.coarse), count, limit
            )
            points = (yield from self.context.subproblem(coarse)).points()
            finished = len(points) < count
            for point, bound in zip(points.tolist(), split.bound.rss(points), strict=True):
                if len(self.best) == self.problem.p and bound - split.slack >= self.best[-1][0]:
                    finished = True
                    break
                if tuple(point) not in self.seen and not (self.seen and control.stopped()):
                    yield from self._complete(point)
            if control.status is not None:
                return
            if finished:
                answer = narrowed([z for _, z in self.best])
                self.incumbents.prove(answer.reshape(-1, self.problem.n))
                return
            count *= LIST_GROWTH
        raise PrecisionError(
            "the columns' scales are too far apart to rank the points, and too many of them "
            "nearly tie; rescale the problem, or fix the unknowns that hardly matter"
        )

    def _complete(self, coarse_point: list[int]) -> Work:
        """Find the best points that have these coarse values."""
        fine, z = self.split.fine, self.z
        self.seen.add(tuple(coarse_point))
        z[self.split.coarse] = coarse_point
        constraints = self.problem.constraints.given(fine, z)
        rest = Problem(self.objective.restrict(fine, z), constraints, self.problem.p, self.max_rss)
        fine_points = (yield from self.context.subproblem(rest)).points()
        points = np.tile(z, (len(fine_points), 1))
        points[:, fine] = fine_points.astype(object)
        self.incumbents.offer(narrowed(points))
        self.best += zip(self.objective.rss(points), points, strict=True)
        self.best = sorted(self.best, key=lambda pair: pair[0])[: self.problem.p]


def _as_integers(values: Floats) -> Integers:
    return np.array([int(v) for v in values], object)


def _split(objective: ExactObjective, constraints: Constraints, z: Integers) -> Split:
    width = constraints.width
    narrow = np.flatnonzero(width < WIDE_RANGE)
    if 0 < len(narrow) < objective.n and np.prod(width[narrow] + 1) <= FEW_POINTS:
        # Trying each of a few points leaves the other unknowns free of narrow bounds.
        zero = ExactObjective(np.zeros((len(narrow) + 1,) * 2, object), objective.scale)
        return Split(np.flatnonzero(width >= WIDE_RANGE), narrow, zero, Fraction(0))
    if _needs_equalities(objective, constraints):
        objective = objective.penalised(constraints.C, constraints.d)
    fine, coarse = _cut(objective, width, z)
    return Split(fine, coarse, *_coarse_bound(objective, width, fine, coarse, z))


def _needs_equalities(objective: ExactObjective, constraints: Constraints) -> bool:
    """Return whether unknowns without two bounds are dependent but for the equalities."""
    if not constraints.has_equalities:
        return False
    loose = np.flatnonzero(np.isinf(constraints.width))
    return integer_matrix(objective.G[np.ix_(loose, loose)]).rank() < len(loose)


def _cut(objective: ExactObjective, width: Floats, z: Integers) -> tuple[Indices, Indices]:
    """Split the unknowns at the widest gap in how much a unit step of each matters."""
    slopes = abs(objective.H[:-1] @ np.append(z, 1)) * np.isfinite(width).astype(object)
    scales = np.array([math.log2(v or 1) for v in objective.G.diagonal() + slopes])
    order = np.argsort(scales, kind="stable")
    cut = int(np.argmax(np.diff(scales[order]))) + 1
    return np.sort(order[:cut]), np.sort(order[cut:])


def _coarse_bound(
    objective: ExactObjective, width: Floats, fine: Indices, coarse: Indices, z: Integers
) -> tuple[ExactObjective, Fraction]:
    """Return an objective of the coarse unknowns, and how far above the whole one it may lie.

    Fine unknowns whose whole range matters less than a coarse step are held at z. The others
    become real, unless their columns are dependent.
    """
    diagonal = objective.G.diagonal()
    step = min(diagonal[coarse] + abs(objective.H[coarse] @ np.append(z, 1)))
    slight = [j for j in fine if width[j] < np.inf and diagonal[j] * int(width[j]) ** 2 <= step]
    real = np.setdiff1d(fine, slight)
    if integer_matrix(objective.G[np.ix_(real, real)]).rank() < len(real):
        real = real[:0]
    held = np.setdiff1d(fine, real)
    kept = np.setdiff1d(np.arange(objective.n), real)
    relaxed = objective.relax(real)
    held_at, coarse_at = np.searchsorted(kept, held), np.searchsorted(kept, coarse)
    bound = relaxed.restrict(coarse_at, z[kept])
    bound.floor = Fraction(0)
    if not len(held):
        return bound, Fraction(0)
    if not np.isfinite(width[held]).all():
        raise PrecisionError("the columns' scales are too far apart; rescale them, or give bounds")
    rows, held_widths = relaxed.H[held_at], _as_integers(width[held])
    if np.isfinite(width[coarse]).all():
        # By convexity, f is above its tangent in the held unknowns, whose slopes are at most these.
        slopes = abs(rows @ np.append(z[kept], 1))
        slopes += abs(rows[:, coarse_at]) @ _as_integers(width[coarse])
        return bound, 2 * relaxed.scale * (held_widths @ slopes)
    # With r the residual at z and e the held unknowns' change, |r - e|² >= |r|² / 2 - |e|².
    change = held_widths @ abs(rows[:, held_at]) @ held_widths
    return ExactObjective(bound.H, bound.scale / 2), relaxed.scale * change
