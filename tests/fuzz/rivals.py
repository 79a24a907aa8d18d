"""Look for a feasible point that a result has overlooked.

The points of the box within a radius lie in an ellipsoid, which is found and reduced in rational
numbers. Floats list its lattice points with a wide margin, and each is then judged exactly.
"""

import copy
import itertools
import math

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from .ellipsoids import MARGIN, Ellipsoid, floats
from .exact import column, eliminated, part, real_optimum, sign_of

# An ellipsoid with more leaves is cut into slices, up to so many in all. Greater numbers judge
# more cases fully, and take longer.
MOST_LEAVES = 1000
MOST_SLICES = 30
# So many of its leaves are tried first, which catches a poor answer however many slices there are.
FEW_LEAVES = 20
# Where nothing confines an unknown, only so many steps from the start are looked at.
WINDOW = 1000
# A larger ellipsoid repays cutting the box to its extent, and finding a smaller one.
SMALL_VOLUME = 100


class RivalSearch:
    """A search among the feasible points with rss <= radius; None stands for any rss.

    Attributes:
        is_complete: Whether `points` has left none out.
    """

    def __init__(self, problem, radius, start):
        self.problem, self.radius = problem, radius
        self.lo, self.hi = list(problem.lo), list(problem.hi)
        self.start = start
        self.equations = problem.equations
        self.is_complete = True
        self.slices_left = iter(range(MOST_SLICES))

    def points(self):
        """Yield the points."""
        if self._is_empty():
            return
        self.start = [_clipped(*three) for three in zip(self.start, self.lo, self.hi, strict=True)]
        cost = self._cost()
        if cost is None or self._is_empty() or (T := self._lattice()) is None:
            return
        for z in self._candidates(cost, T):
            if self.problem.allows(z) and (self.radius is None or self._is_within(z)):
                yield z

    def _is_within(self, z):
        return self.problem.rss(z) <= self.radius

    def _is_empty(self):
        return any(None not in pair and pair[0] > pair[1] for pair in self._ranges())

    def _ranges(self):
        return zip(self.lo, self.hi, strict=True)

    def _cost(self):
        """Return a form that is between 0 and 1 at each point sought, and tighten the bounds."""
        n = self.problem.n
        if self.radius is None:
            return fmpq_mat(n + 1, n + 1)
        H = self.problem.penalised(self.equations, 2**100)
        v, slope = real_optimum(H, self.lo, self.hi, self.start)
        at = column([*v, 1])
        gap = self.radius - (at.transpose() * H * at)[0, 0]
        if gap < 0:
            return None
        # The rss is its least value, plus 2 slope . (z - v), plus the form of z - v; none negative.
        for j in range(n):
            if slope[j]:
                self._confine(j, v[j], gap / 2 / slope[j])
        G = part(H, range(n), range(n))
        self._confine_cone(G, v, gap)
        # Short numbers are far quicker. Moving v so little adds under 2^-30 to the cost's root.
        gap = _above(gap or self.radius / 2**200 or fmpq(1, 2**1000))
        grid = 2 ** max(_log2(max(G.entries()) * n * n / gap) // 2 + 32, 0)
        v = [fmpq((value * grid).round(), grid) for value in v]
        shift = fmpq_mat([[int(i == j) for j in range(n)] + [-v[i]] for i in range(n)])
        return shift.transpose() * G * shift / _above(gap * (1 + fmpq(1, 2**28)))

    def _confine(self, j, origin, reach):
        """Keep unknown j between the origin and origin + reach, or on that side of the latter."""
        if reach >= 0:
            self.hi[j] = _clipped(int((origin + reach).floor()), None, self.hi[j])
        if reach <= 0:
            self.lo[j] = _clipped(int((origin + reach).ceil()), self.lo[j], None)

    def _confine_cone(self, G, v, gap):
        """Confine unknowns far from a second bound, if no steps from their first one cancel."""
        signs = [_open_side(*three) for three in zip(self.lo, v, self.hi, strict=True)]
        bounded = [j for j, sign in enumerate(signs) if sign is not None]
        if not any(signs) or G.rank() == len(signs):
            return
        try:
            G = eliminated(G, [j for j in range(len(signs)) if j not in bounded])
        except ZeroDivisionError:
            return
        t = _separating(G, [signs[j] for j in bounded])
        rates = (G * column(t)).entries()
        if any(signs[j] and rate * signs[j] <= 0 for j, rate in zip(bounded, rates, strict=True)):
            return
        # By Cauchy and Schwarz, rates . (z - v) is at most the root of t'Gt times the gap.
        ends = [
            (self.lo if rate > 0 else self.hi)[j] for j, rate in zip(bounded, rates, strict=True)
        ]
        terms = [(j, rate, end) for j, rate, end in zip(bounded, rates, ends, strict=True) if rate]
        room = _root_above(sum(a * b for a, b in zip(t, rates, strict=True)) * gap)
        room += sum(rate * (v[j] - end) for j, rate, end in terms)
        for j, rate, end in terms:
            self._confine(j, end, room / rate)

    def _lattice(self):
        """Return T such that the points T (u, 1) are the (z, 1) that keep the equalities."""
        n = self.problem.n
        fixed = [(j, lo) for j, (lo, hi) in enumerate(self._ranges()) if lo == hi is not None]
        rows = self.equations + [[int(i == j) for i in range(n)] + [-v] for j, v in fixed]
        q, order = len(rows), [n, *range(n)]
        stacked = [[row[j] for row in rows] + [int(i == j) for i in order] for j in order]
        kernel = [row[q:] for row in fmpz_mat(stacked).hnf().tolist() if not any(row[:q])]
        if not kernel or kernel[0][0] != 1:
            return None
        return fmpq_mat([[*row[1:], row[0]] for row in [*kernel[1:], kernel[0]]]).transpose()

    def _ellipsoid(self, cost):
        """Return a form that is at most 1 at each point sought."""
        n = self.problem.n
        closed = [(j, lo, hi) for j, (lo, hi) in enumerate(self._ranges()) if None not in (lo, hi)]
        # Each range counts as one term and the cost as a few. None of the terms is above 1.
        share = max(n // 3, 1)
        E = cost * share
        for j, lo, hi in closed:
            weight = 1 / _above(fmpq(max(hi - lo, 1) ** 2))
            E[j, j] += 4 * weight
            E[j, n] = E[n, j] = E[j, n] - 2 * (lo + hi) * weight
            E[n, n] += (lo + hi) ** 2 * weight
        return E / (share + len(closed))

    def _candidates(self, cost, T):
        d = T.ncols() - 1
        if not d:
            return [tuple(int(v.p) for v in T.entries()[:-1])]
        if part(T.transpose() * self._ellipsoid(cost) * T, range(d), range(d)).rank() < d:
            self.is_complete = False
            for j, v in enumerate(self.start):
                self._confine(j, fmpq(v), WINDOW)
                self._confine(j, fmpq(v), -WINDOW)
        ellipsoid = Ellipsoid(self._ellipsoid(cost), T)
        if ellipsoid.has_room and ellipsoid.radii.prod() > SMALL_VOLUME:
            for j, (middle, reach) in enumerate(ellipsoid.extents()):
                self._confine(j, middle, reach)
                self._confine(j, middle, -reach)
            if self._is_empty():
                return []
            ellipsoid = Ellipsoid(self._ellipsoid(cost), ellipsoid.T)
        if not ellipsoid.has_room:
            return []
        T = ellipsoid.T
        u, is_complete = ellipsoid.inside(self.lo, self.hi)
        u = _cheap(u, T.transpose() * cost * T)
        if not is_complete or len(u) > MOST_LEAVES:
            return itertools.chain(_points(u[:FEW_LEAVES], T), self._by_slices(ellipsoid))
        return _points(u, T)

    def _by_slices(self, ellipsoid):
        """Search each hyperplane of the lattice that cuts the ellipsoid, with one more equality."""
        for row in ellipsoid.hyperplanes():
            if next(self.slices_left, None) is None:
                self.is_complete = False
                return
            other = copy.copy(self)
            other.lo, other.hi = list(self.lo), list(self.hi)
            other.equations = [*self.equations, row]
            yield from other.points()
            self.is_complete &= other.is_complete


def _points(u, T):
    basis = np.array([[int(v.p) for v in row] for row in T.tolist()[:-1]], object)
    return map(tuple, (u.astype(int).astype(object) @ basis.T).tolist())


def _clipped(v, lo, hi):
    v = v if lo is None else max(v, lo)
    return v if hi is None else min(v, hi)


def _open_side(lo, v, hi):
    """Do as `sign_of`, with a bound that is far from v taken for none."""
    lo = None if lo is None or v - lo > 10**4 else lo
    hi = None if hi is None or hi - v > 10**4 else hi
    return sign_of(lo, hi)


def _separating(G, signs):
    """Return the shortest mean of the open unknowns' signed columns, as a multiple t of each."""
    n = len(signs)
    row = fmpq_mat([[*signs, -1]])
    H = fmpq_mat([[*entries, 0] for entries in G.tolist()] + [[0] * (n + 1)])
    lo, hi = ([None if s == side else 0 for s in signs] for side in (-1, 1))
    return real_optimum(H + row.transpose() * row, lo, hi, [0] * n)[0]


def _log2(value):
    return value.p.bit_length() - value.q.bit_length()


def _above(value):
    """Return a number of 40 bits that is a little above a value, and whose inverse is as short."""
    unit = fmpq(2) ** (_log2(value) + 40)
    return unit / (unit / value).floor()


def _root_above(value):
    if not value:
        return fmpq(0)
    unit = fmpq(2) ** (_log2(value) // 2 - 30)
    return (math.isqrt(int((value / unit**2).ceil())) + 1) * unit


def _cheap(u, cost):
    """Return the rows whose cost may be at most 1, cheapest first."""
    M = floats(cost)
    values = (u @ M * u).sum(axis=1) - MARGIN * (abs(u) @ abs(M) * abs(u)).sum(axis=1)
    order = np.argsort(values)
    return u[order[values[order] <= 1]]
