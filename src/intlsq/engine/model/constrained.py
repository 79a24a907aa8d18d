"""The objective of a problem with rows, with bounded real unknowns, or given as a quadratic."""

from __future__ import annotations

import contextlib
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.control import Control
from .bases import BasisCache
from .convex_qp import Basis, Box, ConvexQP
from .exact import ExactObjective
from .exact_qp import ExactQP, Solution
from .local import Baseline, Gram, Interval, LocalObjective
from .numbers import EXACT_IN_FLOAT, Floats, Imprecise, Integers, Mask, largest, to_float
from .objective import Objective
from .quadratic import Gradient, Hessian
from .rows import ROW_TOLERANCE, Rows


class ConstrainedObjective:
    """f(z), the least of a joint objective of [x; z] over the x that the rows allow.

    It is an `Objective` for the points that it `allows`, and can rank them. But f is not quadratic,
    so a method must work on the joint objective and the rows.

    Attributes:
        convex: A convex quadratic that is nowhere above the joint objective within the bounds.
        x_error: By how much f may be overstated, since it is convex in x only up to rounding.
    """

    is_exact = has_exact = False

    def __init__(
        self,
        joint: Objective,
        side: Rows,
        convex: Objective | None = None,
        x_error: Fraction = Fraction(0),
    ) -> None:
        self.joint, self.side, self.k = joint, side, side.k
        self.convex, self.x_error = convex or joint, x_error
        self.n = joint.n - self.k
        self.floor = joint.floor
        self.bases = BasisCache()
        self._solutions: dict[tuple[int, ...], Solution | None] = {}

    @property
    def rows(self) -> int:
        return self.joint.rows

    @property
    def unit(self) -> Fraction:
        return self.joint.unit

    @property
    def step(self) -> Fraction:
        return self.joint.exact().step if self.joint.has_exact and not self.k else Fraction(0)

    @property
    def norm_error(self) -> float:
        return self.joint.norm_error

    def exact(self) -> ExactObjective:
        raise Imprecise

    def gram(self, Z: Integers) -> Gram:
        raise Imprecise

    def at(self, origin: Integers) -> LocalObjective:
        raise Imprecise

    def defining_arrays(self) -> list[ArrayLike | None]:
        side = self.side
        return [*self.joint.defining_arrays(), side.A, side.lo, side.hi, side.x_lo, side.x_hi]

    def allows(self, z: Integers) -> Mask:
        """Return which points meet the rows with some x. It may raise Imprecise."""
        allowed = self.side.hold_at(z)
        for i in np.flatnonzero(allowed) if self.k else ():
            allowed[i] = self._solution(z[i]) is not None
        return allowed

    def excess(self, z: Integers, baseline: Baseline) -> Interval:
        if not self.k:
            return self.joint.excess(z, baseline)
        values = self.rss(z)
        low = np.array([baseline.excess_below(rss) for rss in values])
        return Interval(low, np.array([baseline.excess_above(rss) for rss in values]))

    def rss(self, z: Integers) -> list[Fraction]:
        return [found.value for found in self._feasible(z)] if self.k else self.joint.rss(z)

    def ranks(self, z: Integers) -> Integers:
        return np.array(self.rss(z), object) if self.k else self.joint.ranks(z)

    def rounding_level(self, z: Integers) -> float:
        x = np.ceil(np.abs(self.values(z)[0])) if self.k else z[:, :0]
        level = self.joint.rounding_level(np.hstack([x, z]))
        return level if self.floor == 0 else -np.inf

    def values(self, z: Integers) -> tuple[Floats, Floats]:
        """Return the constrained x and f for each row of z, correctly rounded."""
        found = self._feasible(z)
        x = np.array([solution.point[: self.k] for solution in found]).reshape(len(z), self.k)
        return x, np.array([to_float(solution.value) for solution in found])

    def _feasible(self, z: Integers) -> list[Solution]:
        return [found for point in z if (found := self._solution(point)) is not None]

    def _solution(self, z: Integers) -> Solution | None:
        """Return the best x. Rows are met exactly if they can be, and else within tolerance."""
        key = tuple(z.tolist())
        if key not in self._solutions:
            if largest(z) >= EXACT_IN_FLOAT:
                raise Imprecise
            box = Box(np.append(self.side.x_lo, z), np.append(self.side.x_hi, z))
            basis, point = self._proposal(box)
            qp = self._exact_qp
            found = qp.solve(box, basis, np.zeros(len(qp.rows.A)))
            # Less than the whole tolerance leaves room for the rounding of x.
            widening = 0.9 * ROW_TOLERANCE * (np.abs(qp.rows.A) @ np.abs(point))
            self._solutions[key] = found or qp.solve(box, basis, widening)
        return self._solutions[key]

    def _proposal(self, box: Box) -> tuple[Basis, Floats]:
        """Return float64's basis and point."""
        qp = self._float_qp
        qp.set_tolerances(np.nan_to_num(np.abs(box), posinf=0.0).max(axis=0))
        for _ in qp.solve(box, Control()):
            pass
        return qp.basis, np.nan_to_num(np.clip(qp.point, *box), posinf=0.0, neginf=0.0)

    @cached_property
    def _rows_on_x(self) -> Rows:
        side, kept = self.side, ~self.side.on_z
        return side.with_rows(side.A[kept], side.lo[kept], side.hi[kept])

    @cached_property
    def _exact_qp(self) -> ExactQP:
        return ExactQP(self.joint.exact(), self._rows_on_x)

    @cached_property
    def _float_qp(self) -> ConvexQP:
        objective, hessian = self.curvature
        origin = np.zeros(objective.n, np.int64)
        return ConvexQP(hessian, self._rows_on_x, Gradient.of(objective, hessian, origin))

    @cached_property
    def curvature(self) -> tuple[Objective, Hessian]:
        """The convex objective, in float64 unless it cannot cope, and its Hessian."""
        with contextlib.suppress(Imprecise):
            if not self.convex.has_exact:
                return self.convex, Hessian.of(self.convex)
        return self.convex.exact(), Hessian.of(self.convex.exact())
