"""Close the open sides of the box, and prove what lies beyond them.

A checked bound needs finite ranges. The relaxation is convex, so if every point on the new faces is
worse than one inside, every point outside is worse still.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...model.convex_qp import Box
from ...model.linalg import inverse_definite
from ...model.mixed_programme import MixedProgramme
from ...model.numbers import Floats
from ...model.quadratic import Hessian
from ...runtime.control import Control

# A given bound is kept if it is within so many radii. That spares its face a solve, and a wider
# box only adds rounding errors.
NEAR_RADII = 16
# Below this part of the diagonal, curvature would need a box so wide that solves do better.
LEAST_CURVATURE = 1e-9
# Integers stay within this of the origin, so that float64 counts them.
WIDEST = 2.0**50


class Enclosure(NamedTuple):
    """A finite box around the relaxation's solution.

    Attributes:
        outside: No feasible point outside has a smaller excess. It is -inf if nothing is known.
        weakest: The unknown on whose face that is so.
    """

    box: Box
    outside: float
    weakest: int


class Encloser:
    """Makes boxes around the root's solution, which `programme.qp` must hold at first."""

    def __init__(self, programme: MixedProgramme) -> None:
        self.programme, qp = programme, programme.qp
        self.centre = np.clip(np.nan_to_num(qp.point), *programme.box)
        self.value = qp.value
        self.curvatures = _least_curvatures(programme.hessian)
        # The solution meets the rows only as well as the kernels do.
        product, n = qp.kernel.product, qp.n
        self.violation = np.maximum(np.maximum(qp.kernel.lo - product, product - qp.kernel.hi), 0)[
            n:
        ]
        sizes = np.abs(np.concatenate([self.centre / qp.scale, qp.kernel.lo[n:], qp.kernel.hi[n:]]))
        self.unit = np.maximum(np.median(sizes[np.isfinite(sizes)]) * qp.scale, np.abs(self.centre))
        self.unit = np.maximum(self.unit, np.where(np.arange(n) < programme.k, qp.scale, 1.0))

    def enclose(self, size: float, control: Control) -> Generator[None, None, Enclosure]:
        """Return the box of that size, in units of the solution's own."""
        given, qp = self.programme.box, self.programme.qp
        box = self._box(size * self.unit)
        qp.set_tolerances(np.abs(box).max(axis=0))
        qp.kernel.tolerance[qp.n :] += 2 * self.violation
        if self.curvatures is not None and (np.array(box) != given).any():
            return (yield from self._by_curvature(box, self.curvatures, control))
        outside, weakest = math.inf, -1
        for side, j in zip(*np.nonzero(np.array(box) != given), strict=True):
            face = Box(box.lo.copy(), box.hi.copy())
            face.lo[j] = face.hi[j] = box[side][j]
            yield from qp.solve(face, control)
            control.halt_if_overdue()
            yield
            if not qp.bound >= outside:
                outside, weakest = qp.bound, int(j)
            if not outside > self.value + 1e-9 * abs(self.value):
                return Enclosure(box, -math.inf, weakest)
        return Enclosure(box, outside, weakest)

    def _by_curvature(
        self, box: Box, curvatures: Floats, control: Control
    ) -> Generator[None, None, Enclosure]:
        """Bound every face at once, by the quadratic term that a tangent's bound leaves out."""
        qp = self.programme.qp
        yield from qp.solve(box, control)
        distances = np.where(np.array(box) != self.programme.box, np.abs(box - qp.point), np.inf)
        rises = 0.49 * curvatures * distances.min(axis=0) ** 2
        outside = qp.bound + float(rises.min())
        is_above = outside > self.value + 1e-9 * abs(self.value)
        return Enclosure(box, outside if is_above else -math.inf, int(rises.argmin()))

    def _box(self, radius: Floats) -> Box:
        given, is_integer = self.programme.box, np.arange(len(radius)) >= self.programme.k
        near = np.where(is_integer, np.minimum(NEAR_RADII * radius, WIDEST), NEAR_RADII * radius)
        lo, hi = self.centre - near / NEAR_RADII, self.centre + near / NEAR_RADII
        lo, hi = np.where(is_integer, np.floor(lo), lo), np.where(is_integer, np.ceil(hi), hi)
        lo = np.where(given.lo >= self.centre - near, given.lo, lo)
        return Box(lo, np.where(given.hi <= self.centre + near, given.hi, hi))


def _least_curvatures(hessian: Hessian) -> Floats | None:
    """Return a positive diagonal that P exceeds, if it is well away from singular."""
    P = hessian.P
    try:
        diagonal = 1 / (2 * len(P) * inverse_definite(P).diagonal())
    except np.linalg.LinAlgError:
        return None
    is_ample = (diagonal > LEAST_CURVATURE * P.diagonal()).all()
    return diagonal if is_ample and hessian.exceeds(diagonal) else None
