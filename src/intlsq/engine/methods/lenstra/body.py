"""A convex body of lattice points, and the exact quadratic forms that enclose it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpz_mat

from ...model.active_set import RealOptimum
from ...model.constraints import Bound
from ...model.equalities import AffineLattice
from ...model.numbers import Integers
from ...model.rational import entries, integer_matrix

# The bits that are kept of each weight. Any weights are valid, and longer ones slow the reduction.
WEIGHT_BITS = 30


class Relaxed(NamedTuple):
    """A box, and the real optimum in it of the objective plus the equalities' squares."""

    lo: list[Bound]
    hi: list[Bound]
    optimum: RealOptimum


@dataclass(frozen=True)
class Body:
    """The points [z; 1] = T [u; 1], u integer, with lo <= z <= hi and [z; 1]' H [z; 1] <= level.

    Attributes:
        cover: An integer matrix whose form in [z; 1] is not positive at any of those points.
    """

    H: fmpz_mat
    T: fmpz_mat
    lo: list[Bound]
    hi: list[Bound]
    level: int
    cover: fmpz_mat

    @classmethod
    def of(cls, H: Integers, lattice: AffineLattice, relaxed: Relaxed, level: int) -> Body:
        """Return a body with a first cover. The level must not be below the real optimum."""
        T = np.zeros((len(H), lattice.dimension + 1), object)
        T[:-1] = np.column_stack([lattice.basis.astype(object), lattice.start.astype(object)])
        T[-1, -1] = 1
        lo, hi = list(relaxed.lo), list(relaxed.hi)
        depth = level - math.floor(relaxed.optimum.value) + 1
        weights = {}
        for j, slope in enumerate(relaxed.optimum.slopes):
            # Each step from a bound that holds the real optimum costs at least twice its slope.
            if slope > 0:
                hi[j] = min(hi[j], lo[j] + depth // (2 * slope))
            elif slope < 0:
                lo[j] = max(lo[j], hi[j] - depth // (-2 * slope))
            if -math.inf < lo[j] and hi[j] < math.inf:
                width = max(int(hi[j] - lo[j]), 1)
                weights[j] = max(Fraction(1, width), abs(2 * slope) / depth) ** 2
        form = integer_matrix(H)
        uncovered = cls(form, integer_matrix(T), lo, hi, level, form)
        return uncovered.weighted(Fraction(1, depth), weights)

    @property
    def dimension(self) -> int:
        """The length of u."""
        return self.T.ncols() - 1

    def weighted(self, of_objective: Fraction, of_ranges: dict[int, Fraction]) -> Body:
        """Return the body with a new cover: about these multiples of the constraints, summed.

        The objective's constraint is f - level <= 0, and a range's is (z - lo)(z - hi) <= 0.
        """
        least = min([of_objective, *of_ranges.values()])
        unit = Fraction(2) ** (_log2(least) - WEIGHT_BITS)
        n = len(self.lo)
        cover = self.H * int(of_objective / unit)
        cover[n, n] -= self.level * int(of_objective / unit)
        cover *= 2
        for j, fraction in of_ranges.items():
            weight, lo, hi = int(fraction / unit), int(self.lo[j]), int(self.hi[j])
            cover[j, j] += 2 * weight
            cover[j, n] = cover[n, j] = cover[j, n] - weight * (lo + hi)
            cover[n, n] += 2 * weight * lo * hi
        return replace(self, cover=cover)

    def in_lattice(self, form: fmpz_mat) -> fmpz_mat:
        """Return a form in [z; 1] as one in [u; 1]."""
        return self.T.transpose() * form * self.T

    def slice(self, value: int, count: int = 1) -> Body:
        """Return the part in which the last of the u has a value, and `count` - 1 before it 0."""
        T = entries(self.T)
        T[:, -1] += value * T[:, -2]
        return replace(self, T=integer_matrix(np.delete(T, range(-1 - count, -1), axis=1)))

    def points(self, u: Integers) -> Integers:
        """Return z for each row [u, 1]."""
        return entries(integer_matrix(u) * self.T.transpose())[:, :-1]


def _log2(value: Fraction) -> int:
    return value.numerator.bit_length() - value.denominator.bit_length()
