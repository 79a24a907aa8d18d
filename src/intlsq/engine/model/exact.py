"""The objective in rational numbers, for when float64 cannot rank the points."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.dense import EPS
from .bases import BasisCache
from .local import Baseline, Gram, Interval, LocalObjective
from .numbers import EXACT_IN_FLOAT, Floats, Imprecise, Indices, Integers, largest, to_float
from .rational import entries, integer_matrix, long_product, rounded_solution, solve

# Within this factor of the unit, the squares that a tree forms stay in float64's range.
RANGE = 2.0**400


class RealMap(NamedTuple):
    """The best real unknowns for a point z are numerators [z; 1] / denominator."""

    numerators: Integers
    denominator: int


class ExactObjective:
    """f(z) = scale [z; 1]' H [z; 1], for an integer matrix H. It is an `Objective`.

    Attributes:
        real_map: The values of the unknowns that `relax` eliminated.
        is_reduced: Whether the unknowns are already the coordinates of a reduced basis.
        floor_was_sought: Whether presolve has tried to raise the floor.
    """

    is_exact = True
    has_exact = True
    norm_error = 0.0

    def __init__(self, H: Integers, scale: Fraction, floor: Fraction = Fraction(0)) -> None:
        self.H = H
        self.scale = scale
        self.floor = floor
        self.n = len(H) - 1
        self.real_map = RealMap(np.zeros((0, len(H)), object), 1)
        self.is_reduced = False
        self.floor_was_sought = False
        self.bases = BasisCache()

    @property
    def G(self) -> Integers:
        """The quadratic part of H."""
        return self.H[:-1, :-1]

    @property
    def linear(self) -> Integers:
        """Half the linear part of H."""
        return self.H[:-1, -1]

    @property
    def constant(self) -> int:
        """f(0) / scale."""
        return self.H[-1, -1]

    @cached_property
    def _divisor(self) -> int:
        """The power of two that brings the greatest diagonal entry of G near 1."""
        return 1 << max(largest(self.G.diagonal()).bit_length() - 1, 0)

    @property
    def rows(self) -> int:
        return self.n

    @property
    def unit(self) -> Fraction:
        return self.scale * self._divisor

    @cached_property
    def step(self) -> Fraction:
        # z² and z have the same parity, so these generate all differences of f / scale.
        unit_steps = self.G.diagonal() + 2 * self.linear
        return self.scale * math.gcd(*unit_steps, 2 * math.gcd(*self.G.ravel()))

    def exact(self) -> ExactObjective:
        return self

    def defining_arrays(self) -> list[ArrayLike | None]:
        return [self.H, np.array(self.scale.as_integer_ratio(), object)]

    def gram(self, Z: Integers) -> Gram:
        """Return Z'GZ, correctly rounded."""
        numerators = _congruent(self.G, Z)
        G = self._in_units(numerators)
        if ((np.abs(G.diagonal()) < 1 / RANGE) & (numerators.diagonal() != 0)).any():
            raise Imprecise
        return Gram(G, np.zeros(len(G)))

    def at(self, origin: Integers) -> LocalObjective:
        point = np.append(origin.astype(object), 1)
        half_gradient = self.H @ point
        baseline = Baseline(self.scale * (half_gradient @ point), Fraction(0), self.unit)
        numerators = -half_gradient[:-1]
        b = self._in_units(numerators)
        return LocalObjective(
            origin, baseline, b, EPS * np.abs(b), 0.0, (numerators, self._divisor)
        )

    def _in_units(self, numerators: Integers) -> Floats:
        if largest(numerators) > self._divisor * int(RANGE):
            raise Imprecise
        return (numerators.astype(object) / self._divisor).astype(float)

    def excess(self, z: Integers, baseline: Baseline) -> Interval:
        values = self.rss(z)
        low = np.array([baseline.excess_below(rss) for rss in values])
        high = np.array([baseline.excess_above(rss) for rss in values])
        return Interval(low, high)

    def rounding_level(self, z: Integers) -> float:
        return 0.0  # The data that it came from are no longer known.

    def ranks(self, z: Integers) -> Integers:
        return self.numerators(z)

    def numerators(self, z: Integers) -> Integers:
        """Return f / scale at each row of z."""
        points = _with_ones(z)
        used = np.flatnonzero(points.any(axis=0))
        points, H = points[:, used], self.H[np.ix_(used, used)]
        if largest(H) * (max(largest(points), 1) * len(H)) ** 2 < EXACT_IN_FLOAT:
            points = points.astype(float)
            return np.einsum("ij,ij->i", points @ H.astype(float), points).astype(np.int64)
        return (long_product(points, H) * points.astype(object)).sum(axis=1)

    def rss(self, z: Integers) -> list[Fraction]:
        return [self.scale * value for value in self.numerators(z).tolist()]

    def values(self, z: Integers) -> tuple[Floats, Floats]:
        """Return x and rss for each row of z, correctly rounded."""
        distinct, which = np.unique(self.numerators(z), return_inverse=True)
        rss = np.array([to_float(self.scale * value) for value in distinct.tolist()])
        x = long_product(_with_ones(z), self.real_map.numerators.T)
        rounded = [to_float(Fraction(value, self.real_map.denominator)) for value in x.flat]
        return np.array(rounded).reshape(x.shape), rss[which]

    def rounded_optimum(self) -> Integers | None:
        """Return the integers nearest to the real optimum, or None if G is singular."""
        try:
            return rounded_solution(integer_matrix(self.G), integer_matrix(-self.H[:-1, -1:]))
        except ZeroDivisionError:
            return None

    def substitute(self, Z: Integers, origin: Integers) -> ExactObjective:
        """Return u -> f(origin + Z u)."""
        T = np.zeros((self.n + 1, Z.shape[1] + 1), object)
        T[:-1, :-1] = Z.astype(object)
        T[:-1, -1] = origin.astype(object)
        T[-1, -1] = 1
        return ExactObjective(_congruent(self.H, T), self.scale, self.floor)

    def restrict(self, kept: Indices, z: Integers) -> ExactObjective:
        """Return f of the kept unknowns, with the others as in z."""
        point = np.append(z.astype(object), 1)
        point[kept] = 0
        half_gradient = self.H @ point
        index = np.append(kept, self.n)
        H = self.H[np.ix_(index, index)]
        H[-1, :-1] = H[:-1, -1] = half_gradient[kept]
        H[-1, -1] = half_gradient @ point
        return ExactObjective(H, self.scale, self.floor)

    def penalised(self, C: Integers, d: Integers, firmness: int = 1) -> ExactObjective:
        """Return f plus the equalities' squares: the same where they hold, and of fuller rank."""
        rows = np.column_stack([C.astype(object), -d.astype(object)])
        weight = firmness * max(largest(self.G.diagonal()), 1)
        return ExactObjective(self.H + weight * (rows.T @ rows), self.scale)

    def relax(self, real: Indices) -> ExactObjective:
        """Return the least f over real values of some unknowns, as a function of the others.

        This is a Schur complement, so it raises ZeroDivisionError if their columns are dependent.
        """
        if not len(real):
            return self
        rest = np.setdiff1d(np.arange(self.n + 1), real)
        cross = integer_matrix(self.H[np.ix_(real, rest)])
        solved, denominator = solve(integer_matrix(self.H[np.ix_(real, real)]), cross).numer_denom()
        H = self.H[np.ix_(rest, rest)] * int(denominator) - entries(cross.transpose() * solved)
        common = math.gcd(*H.ravel()) or 1
        relaxed = ExactObjective(H // common, self.scale * Fraction(common, int(denominator)))
        relaxed.real_map = RealMap(-entries(solved), int(denominator))
        return relaxed


def _with_ones(z: Integers) -> Integers:
    return np.column_stack([z, np.ones(len(z), np.int64)])


def _congruent(H: Integers, T: Integers) -> Integers:
    """Return T' H T."""
    columns = T.shape[1]
    if not T.size:
        return np.zeros((columns, columns), object)
    chosen = np.argmax(T == 1, axis=0)
    only_selects = np.count_nonzero(T) == columns and (T[chosen, np.arange(columns)] == 1).all()
    if only_selects:
        return H[np.ix_(chosen, chosen)]
    return long_product(T.T, long_product(H, T))
