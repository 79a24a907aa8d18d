"""A convex quadratic programme in rational numbers, by principal pivots from a proposed basis.

The words are those of `kernels/branching/programme.py`. Float64's basis is nearly always right, so
each pivot simply solves afresh.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from ..runtime.slicing import halt_if_overdue
from .convex_qp import Basis, Box
from .exact import ExactObjective
from .numbers import Floats, Imprecise, to_float
from .rational import as_integers, integer_matrix, solve
from .rows import Rows

# Beyond so many pivots and one for each unknown, the basis is taken to be cycling.
MOST_PIVOTS = 60

ZERO = fmpq(0)
# None stands for an infinity.
Limit: TypeAlias = fmpq | None


class Unbounded(Exception):
    """The objective falls without end along a ray that the constraints allow."""


class Solution(NamedTuple):
    """A minimiser, correctly rounded, and the exact minimum."""

    point: Floats
    value: Fraction


class ExactQP:
    """The least of an exact objective over real points of a box that meet the rows."""

    def __init__(self, objective: ExactObjective, rows: Rows) -> None:
        self.objective, self.rows, self.n = objective, rows, objective.n
        A, unit = as_integers(rows.A)
        self.row_unit = fmpq(*unit.as_integer_ratio())
        self.M = np.block([[objective.G, A.T], [A, np.zeros((len(A), len(A)), object)]])
        self.linear = [*objective.linear.tolist(), *[0] * len(A)]
        self._G, self._A = integer_matrix(objective.G), integer_matrix(A)
        self._transposed = self._A.transpose()

    def solve(self, box: Box, basis: Basis, widening: Floats) -> Solution | None:
        """Return the solution with each row widened by so much, or None if there is no point.

        Raises:
            Unbounded: There is no minimum, or perhaps no point either.
            Imprecise: The pivots have not ended.
        """
        lo = [*map(_limit, box.lo.tolist()), *self._sides(self.rows.lo, -widening)]
        hi = [*map(_limit, box.hi.tolist()), *self._sides(self.rows.hi, widening)]
        try:
            w = _Pivoting(self, lo, hi, basis).run()
        except ZeroDivisionError:  # Rounding has hidden that the basis is singular.
            empty = basis._replace(held=np.arange(len(lo)) < self.n)
            w = _Pivoting(self, lo, hi, empty).run()
        return None if w is None else self._solution(w[: self.n])

    def _sides(self, sides: Floats, shifts: Floats) -> list[Limit]:
        pairs = zip(map(_limit, sides.tolist()), map(_limit, shifts.tolist()), strict=True)
        return [None if a is None or b is None else (a + b) / self.row_unit for a, b in pairs]

    def times(self, w: list[fmpq]) -> list[fmpq]:
        """Return M w."""
        numerators, denominator = fmpq_mat(len(w), 1, w).numer_denom()
        v, multipliers = np.split(np.array(numerators.entries(), object)[:, None], [self.n])
        top = self._G * integer_matrix(v) + self._transposed * integer_matrix(multipliers)
        entries = top.entries() + (self._A * integer_matrix(v)).entries()
        return [fmpq(entry, denominator) for entry in entries]

    def _solution(self, v: list[fmpq]) -> Solution:
        Gv = self.times(v + [ZERO] * len(self.rows.A))
        terms = (value * (g + 2 * c) for value, g, c in zip(v, Gv, self.linear, strict=False))
        value = _fraction(sum(terms, fmpq(self.objective.constant)))
        point = np.array([to_float(_fraction(entry)) for entry in v])
        return Solution(point, self.objective.scale * value)


class _Pivoting:
    """One solve. `anchor` is None for what is not held."""

    def __init__(self, qp: ExactQP, lo: list[Limit], hi: list[Limit], basis: Basis) -> None:
        self.qp, self.lo, self.hi = qp, lo, hi
        self.anchor = [self._first_anchor(i, basis) for i in range(len(lo))]

    def _first_anchor(self, i: int, basis: Basis) -> Limit:
        if not basis.held[i]:
            return None
        sides = (self.hi[i], self.lo[i]) if basis.at_hi[i] else (self.lo[i], self.hi[i])
        return next((side for side in sides if side is not None), ZERO if i < self.qp.n else None)

    def _is_basic(self, i: int) -> bool:
        return (self.anchor[i] is None) == (i < self.qp.n)

    def _range(self, i: int) -> tuple[Limit, Limit]:
        """Return the range of an output."""
        anchor = self.anchor[i]
        if anchor is None:
            return self.lo[i], self.hi[i]
        below, above = (None if side == anchor else ZERO for side in (self.lo[i], self.hi[i]))
        return (above, below) if i < self.qp.n else (below, above)

    def _respond(self, inputs: list[fmpq], linear: list[int]) -> tuple[list[fmpq], list[fmpq]]:
        """Return w and the outputs."""
        qp, basic = self.qp, [i for i in range(len(inputs)) if self._is_basic(i)]
        w = [ZERO if self._is_basic(i) else value for i, value in enumerate(inputs)]
        product = qp.times(w)
        if basic:
            gaps = [inputs[i] - product[i] - linear[i] for i in basic]
            numerators, denominator = fmpq_mat(len(basic), 1, gaps).numer_denom()
            solved = solve(integer_matrix(qp.M[np.ix_(basic, basic)]), numerators) / denominator
            for i, value in zip(basic, solved.entries(), strict=True):
                w[i] = value
            product = qp.times(w)
        return w, [w[i] if self._is_basic(i) else product[i] + linear[i] for i in range(len(w))]

    def run(self) -> list[fmpq] | None:
        """Return the optimal w, or None if there is no point."""
        for _ in range(MOST_PIVOTS + self.qp.n):
            halt_if_overdue()
            inputs = [ZERO if anchor is None else anchor for anchor in self.anchor]
            w, outputs = self._respond(inputs, self.qp.linear)
            violation = self._first_violation(outputs)
            if violation is None:
                return w
            if not self._pivot(*violation, inputs, outputs):
                return None
        raise Imprecise

    def _first_violation(self, outputs: list[fmpq]) -> tuple[int, bool] | None:
        """Return an output that is out of its range, and whether above. Values go first."""
        for i in sorted(range(len(outputs)), key=lambda i: self.anchor[i] is not None):
            low, high = self._range(i)
            if (high is not None and outputs[i] > high) or (low is not None and outputs[i] < low):
                return i, high is not None and outputs[i] > high
        return None

    def _cross(self, i: int, is_above: bool) -> None:
        self.anchor[i] = (self.hi if is_above else self.lo)[i] if self.anchor[i] is None else None

    def _pivot(self, i: int, is_above: bool, inputs: list[fmpq], outputs: list[fmpq]) -> bool:
        """Let i cross its limit. Return False if that proves that there is no point."""
        size, was_held = len(inputs), self.anchor[i] is not None
        direction = fmpq(1 if is_above == (i >= self.qp.n) else -1)
        _, rates = self._respond([direction if j == i else ZERO for j in range(size)], [0] * size)
        self._cross(i, is_above)
        if rates[i]:
            return True
        # Without curvature, i's old input moves until something blocks it.
        rates[i], outputs[i] = direction, inputs[i]
        blocks: list[tuple[fmpq, int]] = []
        for j in (j for j, rate in enumerate(rates) if rate):
            if (limit := self._range(j)[rates[j] > 0]) is not None:
                blocks.append((max((limit - outputs[j]) / rates[j], ZERO), j))
        if not blocks and was_held:
            raise Unbounded
        if blocks:
            j = min(blocks)[1]
            self._cross(j, rates[j] > 0)
        return bool(blocks)


def _limit(value: float) -> Limit:
    return fmpq(*value.as_integer_ratio()) if math.isfinite(value) else None


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
