"""The objective in rational numbers, for when float64 cannot rank the points."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

from ..kernels.dense import EPS
from .floating import View
from .query import Floats, Imprecise, Integers, size, to_float

RANGE = 2.0**400
FEW_PRODUCTS = 2000


def integer_matrix(X: Integers) -> Any:
    """Return X as one of FLINT's matrices."""
    return flint.fmpz_mat(*X.shape, X.ravel().tolist())


def entries(X: Any) -> Integers:
    """Return one of FLINT's integer matrices as an array of Python's integers."""
    return np.array([int(x) for x in X.entries()], dtype=object).reshape(X.nrows(), X.ncols())


def times(X: Integers, Y: Integers) -> Integers:
    """Return X Y as an array of Python's integers."""
    if X.size * Y.shape[1] <= FEW_PRODUCTS or 1 in (len(X), Y.shape[1]):
        return X.astype(object) @ Y.astype(object)
    return entries(integer_matrix(X) * integer_matrix(Y))


class ExactForm:
    """f(z) = scale [z; 1]' H [z; 1], for an integer matrix H.

    Attributes:
        floor: No point has a smaller f.
        real_map: After `relax`, numerators and a denominator that take [z; 1] to the best x.
    """

    is_exact = True
    metric_blur = 0.0

    def __init__(self, H: Integers, scale: Fraction, floor: Fraction = Fraction(0)) -> None:
        self.H, self.scale, self.floor = H, scale, floor
        self.n = len(H) - 1
        self.real_map: tuple[Integers, int] = (np.zeros((0, len(H)), object), 1)
        self.memo: dict[Any, Any] = {}

    def exact(self) -> ExactForm:
        """Return the form itself."""
        return self

    def identity(self) -> list[Any]:
        """Return the arrays that define the objective."""
        return [self.H, np.array(self.scale.as_integer_ratio(), object)]

    @cached_property
    def _divisor(self) -> int:
        """The power of two that brings the greatest diagonal entry of G near 1."""
        return 1 << max(size(self.H.diagonal()[:-1]).bit_length() - 1, 0)

    @property
    def unit(self) -> Fraction:
        """What 1 in a tree's cost stands for."""
        return self.scale * self._divisor

    @cached_property
    def grain(self) -> Fraction:
        """Values of f differ by multiples of this."""
        G, n = self.H[:-1, :-1], self.n
        steps = G.diagonal() + 2 * self.H[:n, n]
        return self.scale * math.gcd(*steps, 2 * math.gcd(*G.ravel()))

    def numerators(self, z: Integers) -> Integers:
        """Return f / scale at each row of z."""
        points = np.column_stack([z, np.ones(len(z), np.int64)])
        if size(self.H) * (max(size(points), 1) * len(self.H)) ** 2 < 2**53:
            points = points.astype(float)
            return np.einsum("ij,ij->i", points @ self.H.astype(float), points).astype(np.int64)
        return (times(points, self.H) * points.astype(object)).sum(axis=1)

    ranked = numerators

    def rss(self, z: Integers) -> list[Fraction]:
        """Return f at each row of z."""
        return [self.scale * value for value in self.numerators(z).tolist()]

    def values(self, z: Integers) -> tuple[Floats, Floats]:
        """Return x and rss for each row of z, correctly rounded."""
        distinct, which = np.unique(self.numerators(z), return_inverse=True)
        rss = np.array([to_float(self.scale * value) for value in distinct.tolist()])
        numerators, denominator = self.real_map
        x = times(np.column_stack([z, np.ones(len(z), np.int64)]), numerators.T)
        rounded = [to_float(Fraction(value, denominator)) for value in x.flat]
        return np.array(rounded).reshape(x.shape), rss[which]

    def substitute(self, Z: Integers, origin: Integers) -> ExactForm:
        """Return u -> f(origin + Z u)."""
        T = np.zeros((self.n + 1, Z.shape[1] + 1), object)
        T[:-1, :-1], T[:-1, -1], T[-1, -1] = Z.astype(object), origin.astype(object), 1
        return ExactForm(_congruent(self.H, T), self.scale, self.floor)

    def restrict(self, kept: NDArray[Any], z: Integers) -> ExactForm:
        """Return f of the kept unknowns, with the others as in z."""
        point = np.append(z.astype(object), 1)
        point[kept] = 0
        pull, index = self.H @ point, np.append(kept, self.n)
        H = self.H[np.ix_(index, index)]
        H[-1, :-1] = H[:-1, -1] = pull[kept]
        H[-1, -1] = pull @ point
        return ExactForm(H, self.scale, self.floor)

    def penalised(self, C: Integers, d: Integers) -> ExactForm:
        """Return f plus the equalities' squares: the same where they hold, and of fuller rank."""
        rows = np.column_stack([C.astype(object), -d.astype(object)])
        weight = max(size(self.H.diagonal()[:-1]), 1)
        return ExactForm(self.H + weight * (rows.T @ rows), self.scale)

    def relax(self, real: NDArray[Any]) -> ExactForm:
        """Return the least f over real values of some unknowns, as a function of the others."""
        rest = np.setdiff1d(np.arange(self.n + 1), real)
        cross = integer_matrix(self.H[np.ix_(real, rest)])
        solved, denominator = integer_matrix(self.H[np.ix_(real, real)]).solve(cross).numer_denom()
        H = self.H[np.ix_(rest, rest)] * int(denominator) - entries(cross.transpose() * solved)
        common = math.gcd(*H.ravel()) or 1
        form = ExactForm(H // common, self.scale * Fraction(common, int(denominator)))
        form.real_map = -entries(solved), int(denominator)
        return form

    def rounded(self, numerators: Integers) -> Floats:
        """Return multiples of `scale` as floats, in units of `unit`."""
        if size(numerators) > self._divisor * int(RANGE):
            raise Imprecise
        return (numerators.astype(object) / self._divisor).astype(float)

    def quadratic(self, Z: Integers) -> tuple[Floats, Floats]:
        """Return Z'GZ, correctly rounded, and the error of its vectors: none."""
        numerators = _congruent(self.H[:-1, :-1], Z)
        G = self.rounded(numerators)
        if ((G.diagonal() < 1 / RANGE) & (numerators.diagonal() != 0)).any():
            raise Imprecise
        return G, np.zeros(len(G))

    def view(self, origin: Integers) -> View:
        """Return the objective as seen from a point."""
        point = np.append(origin.astype(object), 1)
        pull = self.H @ point
        b, rss = self.rounded(-pull[:-1]), self.scale * (pull @ point)
        exact = -pull[:-1], self._divisor
        return View(origin, b, EPS * np.abs(b), 0.0, rss, Fraction(0), exact)


def _congruent(H: Integers, T: Integers) -> Integers:
    """Return T' H T."""
    if not T.size:
        return np.zeros((T.shape[1],) * 2, object)
    chosen = np.argmax(T == 1, axis=0)
    if np.count_nonzero(T) == T.shape[1] and (T[chosen, np.arange(T.shape[1])] == 1).all():
        return H[np.ix_(chosen, chosen)]
    right = integer_matrix(T)
    return entries(right.transpose() * integer_matrix(H) * right)
