"""A body's cover in a reduced basis, where float64 sees it well whatever the body's shape."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.numbers import Floats, Imprecise, Integers, to_float
from ...model.rational import entries, integer_matrix
from .body import Body

# Whatever floats compute here is widened by this part of its terms' size. In a reduced basis of
# few unknowns, rounding is thousands of times smaller.
MARGIN = 1e-8
# A level with less than this radius holds one value at most, which needs no floats.
THIN = 0.45
# Products of two radii must stay within float64's range.
LARGEST_RADIUS = 2.0**480


@dataclass(frozen=True)
class Ellipsoid:
    """The u for which x = (rows [u; 1]) / radii has a length of at most 1.

    Attributes:
        body: In the basis of u, whose origin is the Babai point.
        rows: Unit upper triangular, with a column more.
    """

    body: Body
    rows: Floats
    radii: Floats

    @classmethod
    def around(cls, body: Body) -> Ellipsoid | None:
        """Return the body's cover, or None if that is empty. The lattice must not be one point."""
        body, d = _reduced(body), body.dimension
        # Bareiss's elimination: row k is a multiple of the k-th square, and its pivot is a minor.
        U = entries(body.in_lattice(body.cover).fflu()[3])
        minors = [1, *U.diagonal()]
        if minors[-1] > 0:
            return None
        origin = _babai_point(U)
        U[:d, d] = U[:d] @ origin
        shift = np.eye(d + 1, dtype=object)
        shift[:, d] = origin
        squares = [_ratio(-minors[-1] * minors[k], minors[d] * minors[k + 1]) for k in range(d)]
        rows = (U[:d] / U.diagonal()[:d, None]).astype(float)
        radii = np.sqrt(squares) * (1 + MARGIN)
        return cls(replace(body, T=body.T * integer_matrix(shift)), rows, radii)

    @property
    def thin_levels(self) -> int:
        """How many of the last u can only be 0."""
        return int(np.cumprod(self.radii[::-1] < THIN).sum())

    @property
    def log_volume(self) -> float:
        """Up to a constant."""
        return float(np.log(self.radii).sum())

    @property
    def nodes(self) -> float:
        """Roughly the nodes of the widest level of a listing."""
        levels = np.arange(1, len(self.radii) + 1)
        growth = self.radii[::-1] * np.sqrt(2 * np.pi / (levels + 0.5))
        return float(np.cumprod(np.maximum(growth, 0.5)).max())

    @cached_property
    def frame(self) -> Floats:
        """The matrix that takes [x; 1] to [u; 1]."""
        if self.radii.max() > LARGEST_RADIUS:
            raise Imprecise
        d = len(self.radii)
        return np.linalg.inv(np.vstack([self.rows, np.eye(d + 1)[d]])) * np.append(self.radii, 1)

    @cached_property
    def _lattice(self) -> Integers:
        return entries(self.body.T)[:-1]

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The matrix that takes [x; 1] to z less the origin, and a bound on each row's error."""
        basis = _floats(self._lattice[:, :-1])
        error = MARGIN * np.abs(basis) @ (1 + np.abs(self.frame[:-1]).sum(axis=1))
        if not error.max() < LARGEST_RADIUS:
            raise Imprecise
        return basis @ self.frame[:-1], error

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the bounds on z less the origin."""
        origin = self._lattice[:, -1]
        lo, hi = (np.array(side, object) - origin for side in (self.body.lo, self.body.hi))
        return _floats(lo), _floats(hi)

    def tightened(self) -> Ellipsoid | None:
        """Return it with the bounds cut to its extent, or None if they then cross."""
        steps, error = self.steps
        reach = np.linalg.norm(steps[:, :-1], axis=1) + error
        lo, hi = list(self.body.lo), list(self.body.hi)
        for j, origin in enumerate(self._lattice[:, -1]):
            lo[j] = max(lo[j], origin + math.ceil(steps[j, -1] - reach[j]))
            hi[j] = min(hi[j], origin + math.floor(steps[j, -1] + reach[j]))
            if lo[j] > hi[j]:
                return None
        return replace(self, body=replace(self.body, lo=lo, hi=hi))

    @cached_property
    def excess(self) -> tuple[Floats, int]:
        """The form in [u; 1] of f - level, over a unit that brings it near 1; and that unit."""
        form = entries(self.body.in_lattice(self.body.H))
        form[-1, -1] -= self.body.level
        extents = np.array([math.ceil(r) for r in (*self.radii, 1)], object)
        unit = max((abs(form) * np.outer(extents, extents)).max(), 1)
        return (form / unit).astype(float), unit


def _reduced(body: Body) -> Body:
    """Return the body in a basis that is LLL-reduced for its cover."""
    d = body.dimension
    G = integer_matrix(entries(body.in_lattice(body.cover))[:d, :d])
    if G.rank() < d:  # Nothing confines some direction. FLINT's LLL would end the process.
        raise Imprecise
    change = np.eye(d + 1, dtype=object)
    change[:d, :d] = entries(G.lll(transform=True, rep="gram", gram="exact")[1]).T
    return replace(body, T=body.T * integer_matrix(change))


def _babai_point(U: Integers) -> Integers:
    """Return [u; 1], with each u the nearest integer to its centre."""
    point = np.zeros(len(U), object)
    point[-1] = 1
    for k in reversed(range(len(U) - 1)):
        point[k] = (U[k, k] - 2 * (U[k] @ point)) // (2 * U[k, k])
    return point


def _ratio(numerator: int, denominator: int) -> float:
    if numerator.bit_length() - denominator.bit_length() > 1000:
        return math.inf
    return numerator / denominator


def _floats(values: Integers) -> Floats:
    return np.array([to_float(v) for v in values.flat]).reshape(values.shape)
