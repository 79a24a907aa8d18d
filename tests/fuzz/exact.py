"""A case in rational numbers: a quadratic form in (z, 1), bounds and equalities, all real."""

import copy
import math
from functools import cached_property

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

# A squared sine below this is dependence up to rounding. The library's own limit is 2^-94.
NEARLY_DEPENDENT = fmpq(1, 2**84)


def rational(value):
    return fmpq(*value.as_integer_ratio())


def matrix(rows):
    rows = np.asarray(rows, object)
    return fmpq_mat(*rows.shape, [rational(entry) for entry in rows.flat])


def column(values):
    return fmpq_mat(len(values), 1, list(values))


def part(M, rows, columns):
    return fmpq_mat(len(rows), len(columns), [M[i, j] for i in rows for j in columns])


def eliminated(M, gone):
    """Return the Schur complement. Dependent columns raise ZeroDivisionError."""
    if not gone:
        return M
    kept = [j for j in range(M.nrows()) if j not in gone]
    cross = part(M, gone, kept)
    return part(M, kept, kept) - cross.transpose() * part(M, gone, gone).solve(cross)


def real_optimum(H, lo, hi, start):
    """Return where (v, 1)' H (v, 1) is least in the box, and half its gradient there."""
    n = len(start)
    v, moving = [fmpq(value) for value in start], []
    while True:
        slope = (H * column([*v, 1])).entries()[:n]
        if not any(slope[j] for j in moving):
            drawn = [j for j in range(n) if slope[j] and v[j] != (lo if slope[j] > 0 else hi)[j]]
            if not drawn:
                return v, slope
            moving.append(max(drawn, key=lambda j: slope[j] ** 2 / H[j, j]))
        step = part(H, moving, moving).solve(column([-slope[j] for j in moving])).entries()
        ends = [(hi if s > 0 else lo)[j] for j, s in zip(moving, step, strict=True)]
        stops = [
            ((end - v[j]) / s, j)
            for j, s, end in zip(moving, step, ends, strict=True)
            if s and end is not None
        ]
        length, blocker = min([*stops, (fmpq(1), n)])
        for j, s in zip(moving, step, strict=True):
            v[j] += length * s
        moving = [j for j in moving if j != blocker]


def _doubled(M):
    return np.block([[M.real, -M.imag], [M.imag, M.real]])


def _parts(v):
    return np.concatenate([v.real, v.imag], axis=-1)


class Exact:
    """The problem of a case. A missing bound is None.

    Attributes:
        H: The rss of z is (z, 1)' H (z, 1). Reading it raises ZeroDivisionError if A has no rank.
        equations: Rows r with r . (z, 1) = 0.
    """

    def __init__(self, case):
        B, y, model = case.B, case.y, case.model
        m, n = B.shape
        A = model.get("A", np.zeros((m, 0)))
        lo, hi = model.get("bounds", (np.full(n, -np.inf), np.full(n, np.inf)))
        C, d = model.get("equality", (np.zeros((0, n)), np.zeros(0)))
        weights, cov = model.get("weights", np.ones(m)), model.get("cov")
        self.is_complex = case.is_complex
        if self.is_complex:
            A, B, C, y, d = _doubled(A), _doubled(B), _doubled(C), _parts(y), _parts(d)
            lo, hi = (_parts(s) if np.iscomplexobj(s) else np.tile(s, 2) for s in (lo, hi))
            weights, cov = np.tile(weights, 2), None if cov is None else _doubled(cov)
        self.k, self.n = A.shape[1], B.shape[1]
        self.lo = [math.ceil(v) if v > -math.inf else None for v in lo.tolist()]
        self.hi = [math.floor(v) if v < math.inf else None for v in hi.tolist()]
        self.equations = np.column_stack([C, -d]).astype(int).tolist()
        X = matrix(np.column_stack([v.astype(object) for v in (A, B, -y)]))
        weighted = matrix(np.diag(weights)) * X if cov is None else matrix(cov).solve(X)
        self.gram = X.transpose() * weighted

    @cached_property
    def H(self):
        return eliminated(self.gram, list(range(self.k)))

    def points(self, z):
        return [tuple(map(int, row)) for row in (_parts(z) if self.is_complex else z).tolist()]

    def rss(self, z):
        v = column([*z, 1])
        return (v.transpose() * self.H * v)[0, 0]

    def rss_with(self, x, z):
        """Return the rss at a given x, and a measure of its terms' size."""
        values = [*map(rational, (_parts(x) if self.is_complex else x).tolist()), *z, 1]
        v = column(values)
        size = sum(self.gram[j, j] * value**2 for j, value in enumerate(values))
        # An integer's step is a size of the data too, even where y and z are zero.
        size += sum(self.gram[j, j] for j in range(len(values) - len(z) - 1, len(values) - 1))
        return (v.transpose() * self.gram * v)[0, 0], size

    def allows(self, z):
        sides = zip(self.lo, z, self.hi, strict=True)
        if any((lo is not None and v < lo) or (hi is not None and v > hi) for lo, v, hi in sides):
            return False
        return not any(np.dot(np.array([*z, 1], object), row) for row in self.equations)

    def penalised(self, equations, weight):
        """Return H plus the equations' squares, each that many times G's greatest entry."""
        if not equations:
            return self.H
        rows = fmpq_mat(fmpz_mat(equations))
        greatest = max(self.H[j, j] for j in range(self.n)) or fmpq(1)
        return self.H + rows.transpose() * rows * (weight * greatest)

    def without_bounds_beyond(self, limit):
        other = copy.copy(self)
        other.lo, other.hi = (
            [None if v is None or abs(v) > limit else v for v in side]
            for side in (self.lo, self.hi)
        )
        return other

    def lacks_rank_in_A(self):
        return part(self.gram, range(self.k), range(self.k)).rank() < self.k

    def lacks_rank(self):
        """Return whether x and z can run off in some direction at no cost, up to rounding."""
        k, n = self.k, self.n
        G = part(self.gram, range(k + n), range(k + n))
        rows = matrix([[0] * k + row[:-1] for row in self.equations] or [[0] * (k + n)])
        least = min((G[j, j] for j in range(k + n) if G[j, j]), default=1)
        G += rows.transpose() * rows * least
        signs = [None] * k + [sign_of(lo, hi) for lo, hi in zip(self.lo, self.hi, strict=True)]
        return _has_a_free_ride(G, signs)


def sign_of(lo, hi):
    """Return the way in which an unknown may run off: 1, -1, 0 for neither and None for both."""
    return None if lo is hi is None else (hi is None) - (lo is None)


def _has_a_free_ride(G, signs):
    """Return whether a step of some unknown is nearly cancelled by steps that the others allow."""
    n = len(signs)
    H = fmpq_mat([[*row, 0] for row in G.tolist()] + [[0] * (n + 1)])
    for j, sign in enumerate(signs):
        for step in {None: (1, -1), 0: ()}.get(sign, (sign,)):
            lo = [None if s in (None, -1) else 0 for s in signs]
            hi = [None if s in (None, 1) else 0 for s in signs]
            start = [step * (i == j) for i in range(n)]
            lo[j] = hi[j] = step
            if real_optimum(H, lo, hi, start)[1][j] * step <= NEARLY_DEPENDENT * G[j, j]:
                return True
    return False
