"""Answers to small problems with rows, in fractions. It shares no code with the library."""

import itertools
from fractions import Fraction

import numpy as np

TOLERANCE = Fraction(1, 2**48)


def fractions(array):
    """Return an array of fractions, in which infinities stay floats."""
    array = np.asarray(array, float)
    exact = [Fraction(v) if np.isfinite(v) else v for v in array.ravel().tolist()]
    return np.array(exact, object).reshape(array.shape)


def solved(K, b):
    """Return the x with K x = b, or None if K is singular."""
    table = np.column_stack([K, b]) if len(b) else np.zeros((0, 1), object)
    for j in range(len(b)):
        pivot = next((i for i in range(j, len(b)) if table[i, j]), None)
        if pivot is None:
            return None
        table[[j, pivot]] = table[[pivot, j]]
        table[j] = table[j] / Fraction(table[j, j])
        for i in set(range(len(b))) - {j}:
            table[i] = table[i] - table[i, j] * table[j]
    return table[:, -1]


class Programme:
    """min v'Pv / 2 + q'v + r over v = [x; z], with lo <= A v <= hi. The box is among the rows."""

    def __init__(self, P, q, r, k, rows, box):
        self.P, self.q, self.r, self.k = P, q, r, k
        A, lo, hi = rows
        numbers = np.column_stack([A, lo, hi])
        is_whole = (numbers == np.rint(numbers)).all(axis=1) & ~A[:, :k].any(axis=1)
        self.slack = np.append(np.where(is_whole, 0, TOLERANCE), [0] * len(q))
        self.A = fractions(np.vstack([A, np.eye(len(q))]))
        self.lo, self.hi = fractions(np.append(lo, box[0])), fractions(np.append(hi, box[1]))
        self.on_x = np.flatnonzero(self.A[:, :k].any(axis=1))

    def holds(self, v, *, exactly_on_x=False):
        allowed = self.slack * (abs(self.A) @ abs(v))
        if exactly_on_x:
            allowed[self.on_x] = 0
        return all(self.lo <= self.A @ v + allowed) and all(self.A @ v - allowed <= self.hi)

    def value(self, v):
        return v @ self.P @ v / 2 + self.q @ v + self.r

    def least(self, z):
        """Return the least value over x, by trying every set of active rows, or None."""
        k, z = self.k, np.array(z, object)
        sides = [(i, s[i]) for i in self.on_x for s in (self.lo, self.hi) if abs(s[i]) < np.inf]
        values = []
        for count in range(k + 1):
            for active in itertools.combinations(sides, count):
                rows = self.A[[i for i, _ in active]]
                zeros = np.zeros((count, count), object)
                K = np.block([[self.P[:k, :k], rows[:, :k].T], [rows[:, :k], zeros]])
                totals = np.array([side for _, side in active], object) - rows[:, k:] @ z
                w = solved(K, np.append(-self.q[:k] - self.P[:k, k:] @ z, totals))
                if w is not None and self.holds(v := np.append(w[:k], z), exactly_on_x=True):
                    values.append(self.value(v))
        return min(values, default=None)

    def ranked(self, lo, hi):
        """Return the values of all the feasible z of a box, least first."""
        points = itertools.product(
            *(range(int(a), int(b) + 1) for a, b in zip(lo, hi, strict=True))
        )
        return sorted(value for z in points if (value := self.least(z)) is not None)
