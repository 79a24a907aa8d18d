"""The lattice points of an ellipsoid. It is reduced exactly, and then floats can list them."""

import math

import numpy as np
from flint import fmpq_mat

from .exact import part, rational

# A level with more nodes is cut short: time against the number of slices.
MOST_NODES = 20_000
# Floats widen everything by this part, which is far more than they could be wrong by.
MARGIN = 1e-6


def floats(M):
    return np.array([_float(v) for v in M.entries()]).reshape(M.nrows(), M.ncols())


def _float(value):
    return float(min(max(value, -(2**900)), 2**900))


def _reduced(E, T):
    """Return the same lattice in a basis that is reduced for E, with its origin near the centre."""
    d = T.ncols() - 1
    form = (T.transpose() * E * T).numer_denom()[0]
    G = part(form, range(d), range(d)).numer_denom()[0]
    U = G.lll(transform=True, rep="gram", gram="exact")[1].transpose()
    centre = fmpq_mat(G * U).solve(-part(form, range(d), [d]))
    origin = U * fmpq_mat([[v.round()] for v in centre.entries()])
    rows = [[*row, v] for row, v in zip(U.tolist(), origin.entries(), strict=True)]
    return T * fmpq_mat([*rows, [0] * d + [1]])


class Ellipsoid:
    """The points (z, 1) = T (u, 1) at which the form E is at most 1.

    Attributes:
        rows, radii: They have sum((rows . (u, 1) / radii)²) <= 1.
        axes: The change in z with each of those products.
    """

    def __init__(self, E, T):
        self.T = T = _reduced(E, T)
        n, d = T.nrows() - 1, T.ncols() - 1
        form, denominator = (T.transpose() * E * T).numer_denom()
        form[d, d] -= denominator
        U = [[int(v) for v in row] for row in form.fflu()[3].tolist()]
        minors = [1] + [U[k][k] for k in range(d + 1)]
        self.has_room = minors[-1] <= 0
        self.rows = np.array([[v / row[k] for v in row] for k, row in enumerate(U[:d])])
        squares = [(-minors[-1] * minors[k], minors[d] * minors[k + 1]) for k in range(d)]
        # Widening the thinnest levels keeps rounding harmless.
        squares = [max(min(a, b << 900), b >> 26) / b + 1e-8 for a, b in squares]
        self.radii = np.sqrt(squares) * (1 + MARGIN)
        basis, inverse = floats(part(T, range(n), range(d))), np.linalg.inv(self.rows[:, :d])
        self.axes = basis @ inverse
        self.middle = -self.axes @ self.rows[:, d]
        self.slack = MARGIN * (abs(basis) @ abs(inverse) @ (1 + self.radii))
        self.origin = [T[j, d] for j in range(n)]

    def _reach(self, levels):
        return np.hypot.reduce(self.axes[:, :levels] * self.radii[:levels], axis=1, initial=0)

    def extents(self):
        """Yield the middle of each unknown's range, and half its width."""
        reaches = self._reach(None) + self.slack
        for origin, middle, reach in zip(self.origin, self.middle, reaches, strict=True):
            yield origin + rational(middle), rational(reach)

    def hyperplanes(self):
        """Yield an equation for each value of the last u."""
        T, centre, reach = self.T, -self.rows[-1, -1], self.radii[-1]
        inverse, denominator = (T.transpose() * T).solve(T.transpose()).numer_denom()
        *row, constant = map(int, inverse.tolist()[-2])
        for value in range(math.ceil(centre - reach), math.floor(centre + reach) + 1):
            yield [*row, constant - value * int(denominator)]

    def inside(self, lo, hi):
        """Return the rows (u, 1) that may be in the box too, and whether that is all of them."""
        lo, hi = self._shifted(lo, -math.inf), self._shifted(hi, math.inf)
        d = len(self.radii)
        u, room, z = np.eye(d + 1)[-1:], np.ones(1), self.middle[None, :]
        is_complete = True
        for k in reversed(range(d)):
            centre, reach = -u @ self.rows[k], self.radii[k] * np.sqrt(room)
            if 2 * reach.sum() > MOST_NODES:
                is_complete = False
                best = np.argsort(-room)[:100]
                u, room, z, centre = u[best], room[best], z[best], centre[best]
                reach = np.minimum(reach[best], 1.5)
            first = np.ceil(centre - reach)
            counts = (np.floor(centre + reach) - first + 1).astype(int)
            parent = np.repeat(np.arange(len(u)), counts)
            values = first[parent] + np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
            step = values - centre[parent]
            room = np.maximum(room[parent] - (step / self.radii[k]) ** 2, 0) + 1e-12
            z = z[parent] + np.outer(step, self.axes[:, k])
            free = np.outer(np.sqrt(room), self._reach(k)) + self.slack
            kept = ((z + free >= lo) & (z - free <= hi)).all(axis=1)
            u, room, z = u[parent[kept]], room[kept], z[kept]
            u[:, k] = values[kept]
        return u, is_complete

    def _shifted(self, bounds, missing):
        pairs = zip(bounds, self.origin, strict=True)
        return np.array([missing if v is None else _float(v - origin) for v, origin in pairs])
