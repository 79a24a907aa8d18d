"""The bounds and the equalities on z."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .numbers import EXACT_IN_FLOAT, Floats, Indices, Integers, Mask, affine, largest, whole

# Within bounds this wide, a reduced lattice is usually a better tree than the box.
WIDE_RANGE = 16

# One of Python's integers, or an infinity.
Bound = int | float


@dataclass(frozen=True)
class Constraints:
    """lo <= z <= hi and C z = d, with whole or infinite bounds.

    Attributes:
        propagated: Whether presolve has already drawn its conclusions from the equalities.
    """

    lo: Floats
    hi: Floats
    C: Integers
    d: Integers
    propagated: bool = False

    @classmethod
    def box(cls, lo: Floats, hi: Floats) -> Constraints:
        """Return bounds alone."""
        return cls(lo, hi, np.zeros((0, len(lo)), np.int64), np.zeros(0, np.int64))

    @classmethod
    def none(cls, n: int) -> Constraints:
        """Return no constraint on n unknowns."""
        return cls.box(np.full(n, -np.inf), np.full(n, np.inf))

    @classmethod
    def of(cls, box: tuple[Floats, Floats] | None, C: Integers, d: Integers) -> Constraints:
        """Return the constraints of a call, which may have no bounds."""
        if box is None:
            return cls(np.full(C.shape[1], -np.inf), np.full(C.shape[1], np.inf), C, d)
        return cls(box[0].reshape(-1), box[1].reshape(-1), C, d)

    @cached_property
    def has_bounds(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite(self.lo).any() or np.isfinite(self.hi).any())

    @property
    def has_equalities(self) -> bool:
        """Whether C has a row."""
        return len(self.C) > 0

    @property
    def width(self) -> Floats:
        """hi - lo."""
        return self.hi - self.lo

    def whole_bounds(self) -> tuple[list[Bound], list[Bound]]:
        """Return lo and hi as Python's integers and infinities."""
        return _whole_or_infinite(self.lo), _whole_or_infinite(self.hi)

    def with_bounds(self, lo: Floats, hi: Floats) -> Constraints:
        """Return the same equalities within other bounds."""
        return Constraints(lo, hi, self.C, self.d)

    def among(self, unknowns: Indices) -> Constraints:
        """Return the constraints that involve these unknowns and no others."""
        C, d = self.C[:, unknowns], self.d
        if self.has_equalities:
            own = np.count_nonzero(C, axis=1) == np.count_nonzero(self.C, axis=1)
            C, d = C[own], d[own]
        return Constraints(self.lo[unknowns], self.hi[unknowns], C, d)

    def given(self, unknowns: Indices, z: Integers) -> Constraints:
        """Return the constraints on these unknowns when the others are as in z."""
        others = z.copy()
        others[unknowns] = 0
        d = -affine(-self.d, self.C, others[None, :])[0]
        return Constraints(self.lo[unknowns], self.hi[unknowns], self.C[:, unknowns], d)

    def obvious_point(self) -> Integers:
        """Return the point of the box nearest to 0 as a row, if it is feasible and fits int64."""
        z = whole(np.clip(0.0, self.lo, self.hi)[None, :])
        return z[self.hold_at(z) & (largest(z) < EXACT_IN_FLOAT)]

    def hold_at(self, z: Integers) -> Mask:
        """Return which rows of z meet the bounds and the equalities."""
        inside = np.all((z >= self.lo) & (z <= self.hi), axis=1)
        if not self.has_equalities:
            return inside
        return inside & (affine(-self.d, self.C, z) == 0).all(axis=1)


def _whole_or_infinite(bounds: Floats) -> list[Bound]:
    return [int(v) if math.isfinite(v) else v for v in bounds.tolist()]
