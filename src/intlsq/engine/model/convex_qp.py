"""A convex quadratic programme in float64, in the caller's units. The kernels solve it scaled."""

from __future__ import annotations

import copy
import enum
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...kernels.branching import active_set
from ...kernels.branching.bounds import Tangent, checked_bound, is_refuted
from ...kernels.branching.programme import Programme
from ...kernels.dense import EPS
from ..runtime.control import Control
from .numbers import Floats, Imprecise, Mask
from .quadratic import Gradient, Hessian
from .rows import ROW_TOLERANCE, Rows

# The operations of one call to a kernel, which take a few milliseconds.
SLICE_WORK = 2e7
# Each round of Ruiz's equilibration takes the square root of what imbalance is left.
SCALING_ROUNDS = 4
# Scales beyond 2 to this power could overflow or underflow in the kernels' products.
MOST_EXPONENT = 300


class Outcome(enum.IntEnum):
    """How a solve has ended, as far as float64 can tell."""

    SOLVED = active_set.SOLVED
    INFEASIBLE = active_set.INFEASIBLE
    UNBOUNDED = active_set.UNBOUNDED
    FAILED = active_set.FAILED


class Box(NamedTuple):
    """Bounds on all the unknowns, real ones first."""

    lo: Floats
    hi: Floats


class Basis(NamedTuple):
    """For each unknown and then each row: whether it is held, and whether at a bound."""

    held: Mask
    at_lo: Mask
    at_hi: Mask


class ConvexQP:
    """The least excess over real points of a box that meet the rows.

    Attributes:
        scale: What 1 stands for in the kernels, for each unknown. All scales are powers of two.
        weight: The kernels' objective is the excess times this.
    """

    def __init__(self, hessian: Hessian, rows: Rows, gradient: Gradient) -> None:
        self.rows = rows
        self.n = n = len(hessian.P)
        size = n + len(rows.A)
        self.scale, self._row_scale, self.weight = _equilibrated(hessian.P, rows.A, gradient.q)
        self.kernel = qp = Programme(size=size, slots=min(size, 2 * n) + 3)
        self.tangent = Tangent(size=size)
        qp.unknowns = n
        qp.M[:n, :n] = self.weight * hessian.P * self.scale * self.scale[:, None]
        qp.M[n:, :n] = rows.A * self.scale * self._row_scale[:, None]
        qp.M[:n, n:] = qp.M[n:, :n].T
        qp.entry_error[:n] = np.sqrt(self.weight) * self.scale * hessian.error
        qp.jitter = 1 + np.arange(size) * (np.sqrt(5) - 1) / 2 % 1
        self._sides = np.nan_to_num(np.abs([rows.lo, rows.hi]), posinf=0.0).max(axis=0)
        self.move_origin(gradient)

    def move_origin(self, gradient: Gradient) -> None:
        """Measure from another origin. The next solve is a cold one, from there."""
        qp, n = self.kernel, self.n
        self.origin, self.baseline = gradient.origin, gradient.baseline
        qp.linear[:n] = self.weight * self.scale * gradient.q
        qp.linear_error[:n] = self.weight * self.scale * gradient.error
        activity = self.rows.A @ self.origin
        qp.lo[n:] = (self.rows.lo - activity) * self._row_scale
        qp.hi[n:] = (self.rows.hi - activity) * self._row_scale
        qp.w[:] = 0.0
        self.is_cold = True

    def with_integers(self, secants: Floats) -> ConvexQP:
        """Return a copy that knows z is whole, with that much of the diagonal in secant terms."""
        twin = copy.copy(self)
        twin.kernel = qp = self.kernel.copy()
        twin.is_cold = True
        integers = np.arange(self.rows.k, self.n)
        qp.spacing[integers] = 1 / self.scale[integers]
        qp.curvature[: self.n] = self.weight * secants * self.scale**2
        qp.M[integers, integers] -= qp.curvature[integers]
        return twin

    def set_tolerances(self, magnitudes: Floats) -> None:
        """Allow for the rows' tolerance, and for rounding, at points up to these magnitudes."""
        A = self.rows.A
        # Four times the tolerance also covers a point on the way to one that is further out.
        relative = 4 * ROW_TOLERANCE + 2 * (np.count_nonzero(A, axis=1) + 8) * EPS
        sizes = np.abs(A) @ (magnitudes + np.abs(self.origin)) + self._sides
        self.kernel.tolerance[self.n :] = relative * sizes * self._row_scale

    def scaled(self, box: Box) -> Box:
        """Return a box in the kernels' units. That is exact for z, and rounded outward for x."""
        sides = []
        for side, outward in zip(box, (-np.inf, np.inf), strict=True):
            shifted = side - self.origin
            is_rounded = (self.origin != 0) & (shifted != 0) & (np.arange(self.n) < self.rows.k)
            sides.append(np.where(is_rounded, np.nextafter(shifted, outward), shifted) / self.scale)
        return Box(*sides)

    def unscaled(self, values: Floats) -> Floats:
        """Return the point that the kernels' values stand for."""
        return self.origin + values * self.scale

    def solve(self, box: Box, control: Control) -> Generator[None, None, Outcome]:
        """Solve within a box, from the last basis. It may raise Halted."""
        qp = self.kernel
        qp.lo[: self.n], qp.hi[: self.n] = self.scaled(box)
        for is_cold in (self.is_cold, True):
            active_set.begin(qp, is_cold)
            qp.work = 0.0
            status = active_set.advance(qp, SLICE_WORK, active_set.ANY_STEPS)
            while status == active_set.RUNNING:
                control.halt_if_overdue()
                yield
                status = active_set.advance(qp, qp.work + SLICE_WORK, active_set.ANY_STEPS)
            self._is_refuted = status == Outcome.INFEASIBLE and is_refuted(qp, self.tangent)
            checked_bound(qp, self.tangent)
            if status == Outcome.SOLVED or self._is_refuted or is_cold:
                break
        self.is_cold = False
        return Outcome(status)

    @property
    def bound(self) -> float:
        """A bound below the excess in the last box, which is infinite if it has no point."""
        return np.inf if self._is_refuted else self.tangent.bound / self.weight

    @property
    def value(self) -> float:
        """The excess of the last solution, roughly."""
        return self.tangent.value / self.weight

    @property
    def point(self) -> Floats:
        """The last solution."""
        return self.unscaled(self.kernel.w[: self.n])

    @property
    def multipliers(self) -> Floats:
        """Those of the rows: positive at hi, and negative at lo."""
        return self.kernel.w[self.n :] * self._row_scale / self.weight

    @property
    def basis(self) -> Basis:
        """The last basis."""
        qp = self.kernel
        return Basis(qp.held != 0, qp.anchor <= qp.lo, qp.anchor >= qp.hi)


def _equilibrated(P: Floats, A: Floats, q: Floats) -> tuple[Floats, Floats, float]:
    """Return scales for the unknowns, the rows and the objective that bring entries near 1."""
    sizes, diagonal = np.abs(A), np.abs(P.diagonal())
    columns, rows = np.ones(len(P)), 1 / _or_one(sizes.max(axis=1, initial=0))
    for _ in range(SCALING_ROUNDS):
        squares = (diagonal * columns**2)[diagonal > 0]
        weight = 1 / (np.median(squares) if len(squares) else _or_one(np.abs(q * columns).max()))
        scaled = sizes * columns * rows[:, None]
        # No entry of a convex P is greater than its diagonal allows.
        in_column = np.maximum(scaled.max(axis=0, initial=0), weight * diagonal * columns**2)
        columns = columns / np.sqrt(_or_one(in_column))
        rows = rows / np.sqrt(_or_one(scaled.max(axis=1, initial=0)))
    return _power_of_two(columns), _power_of_two(rows), float(_power_of_two(np.array(weight)))


def _or_one(sizes: Floats) -> Floats:
    return np.where(sizes > 0, sizes, 1.0)


def _power_of_two(scales: Floats) -> Floats:
    exponents = np.rint(np.log2(scales))
    if not (np.abs(exponents) < MOST_EXPONENT).all():
        raise Imprecise
    return 2.0**exponents
