"""Linear constraints with any real coefficients, and the rule for when one holds."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...kernels.dense import EPS
from .numbers import EXACT_IN_FLOAT, Floats, Integers, Mask

# A row that is not of whole numbers on z holds if it is violated by no more than this part of the
# sum of its terms' magnitudes. That is a few roundings, so three items at 0.1 fit a budget of 0.3.
ROW_TOLERANCE = 2.0**-48


@dataclass(frozen=True)
class Rows:
    """lo <= A [x; z] <= hi and x_lo <= x <= x_hi. If nothing constrains x, it is left out."""

    A: Floats
    lo: Floats
    hi: Floats
    x_lo: Floats
    x_hi: Floats

    @classmethod
    def none(cls, n: int) -> Rows:
        """Return no constraint on n integer unknowns."""
        return cls(np.zeros((0, n)), *np.zeros((4, 0)))

    @property
    def k(self) -> int:
        """The number of real unknowns."""
        return len(self.x_lo)

    @cached_property
    def on_z(self) -> Mask:
        """Which rows involve no real unknown."""
        return np.count_nonzero(self.A[:, : self.k], axis=1) == 0

    @cached_property
    def is_whole(self) -> Mask:
        """Which rows are of whole numbers on z. Those hold exactly."""
        numbers = np.column_stack([self.A, self.lo, self.hi])
        return self.on_z & (numbers == np.rint(numbers)).all(axis=1)

    def with_rows(self, A: Floats, lo: Floats, hi: Floats) -> Rows:
        """Return other rows within the same bounds on x."""
        return Rows(A, lo, hi, self.x_lo, self.x_hi)

    def hold_at(self, z: Integers) -> Mask:
        """Return which points meet the rows that involve no real unknown."""
        A, lo, hi = self.A[self.on_z, self.k :], self.lo[self.on_z], self.hi[self.on_z]
        is_whole = self.is_whole[self.on_z]
        points = np.clip(z, -(2**62), 2**62).astype(float)
        activity, size = points @ A.T, np.abs(points) @ np.abs(A).T
        excess = np.maximum(lo - activity, activity - hi) - ~is_whole * ROW_TOLERANCE * size
        error = 2 * (A.shape[1] + 8) * EPS * size * ~(is_whole & (size < EXACT_IN_FLOAT))
        is_long = (np.abs(points) >= 2**62).any(axis=1, keepdims=True)
        holds = ~(excess > error) | is_long
        is_doubtful = (~(excess <= -error) | is_long) & holds.all(axis=1, keepdims=True)
        for point, i in zip(*np.nonzero(is_doubtful), strict=True):
            holds[point, i] = _holds_exactly(A[i], lo[i], hi[i], z[point], is_whole=is_whole[i])
        return holds.all(axis=1)


def _holds_exactly(row: Floats, lo: float, hi: float, z: Integers, *, is_whole: bool) -> bool:
    terms = [Fraction(a) * v for a, v in zip(row.tolist(), z.tolist(), strict=True) if a and v]
    allowed = 0 if is_whole else Fraction(ROW_TOLERANCE) * sum(map(abs, terms))
    return float(lo) <= sum(terms) + allowed and sum(terms) - allowed <= float(hi)
