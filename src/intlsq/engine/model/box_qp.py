"""Minimise v'Gv - 2b'v less some penalties over a box, in float64. Any outcome is safe to use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.enumeration import penalties as kernels
from ..runtime.control import Control
from .linalg import padded_rows
from .numbers import Floats, Imprecise, Mask
from .penalties import Penalties

# Sweeps of coordinate descent, which cost far less than a Newton step, but converge slowly.
SWEEPS = 20


class BoxPoint(NamedTuple):
    """A point v of the box, and b - G v there."""

    point: Floats
    descent: Floats

    def packed(self) -> kernels.Relaxation:
        """Return a copy that kernels can work on."""
        structure = kernels.Relaxation(n=len(self.point))
        structure.point = self.point
        structure.descent = self.descent
        return structure


def minimise(G: Floats, b: Floats, box: Penalties, start: Floats, control: Control) -> BoxPoint:
    """Return a point near the optimum of the objective less curvature (v - low)(high - v).

    Newton steps on the unknowns between their bounds alternate with coordinate descent, which
    frees and binds them.
    """
    n = len(b)
    rows, packed_box = padded_rows(G), box.packed()
    Q = G + np.diag(box.curvature)
    q = b + box.curvature * box.middle
    v = np.clip(start, box.low, box.high)
    state = kernels.Relaxation(n=n)
    solved_for: Mask | None = None
    for attempt in range(2 * n + 2):
        state.point = v
        state.descent = b - G @ v
        kernels.relax(rows, packed_box, state, n, 1 if attempt else SWEEPS)
        v = state.point
        interior = (box.low < v) & (v < box.high)
        settled = solved_for is not None and np.array_equal(interior, solved_for)
        if settled or not interior.any() or control.overdue():
            break
        v, is_full_step = _newton_step(Q, q, v, interior, box)
        solved_for = interior if is_full_step else None
    if not (np.isfinite(state.point).all() and np.isfinite(state.descent).all()):
        raise Imprecise
    return BoxPoint(state.point, state.descent)


def _newton_step(
    Q: Floats, q: Floats, v: Floats, interior: Mask, box: Penalties
) -> tuple[Floats, bool]:
    """Return a better point of the box, and whether no bound cut the step short."""
    block = Q[interior][:, interior]
    np.fill_diagonal(block, (1 + 1e-13) * block.diagonal() + 1e-300)  # Even if it is singular.
    step = np.zeros(len(v))
    step[interior] = np.linalg.solve(block, (q - Q @ v)[interior])
    if ((box.low <= v + step) & (v + step <= box.high)).all():
        return v + step, True
    moving = step != 0
    to_first_bound = (np.where(step > 0, box.high - v, box.low - v)[moving] / step[moving]).min()
    step_lengths = 1.0, 0.3, to_first_bound * (1 + 1e-12)
    trials = [np.clip(v + length * step, box.low, box.high) for length in step_lengths]
    return min(trials, key=lambda x: (x - v) @ (Q @ (x + v) - 2 * q)), False


def rounded(G: Floats, box: Penalties, near: BoxPoint) -> Floats:
    """Return an integer point of the box, by coordinate descent from a real one."""
    state = near.packed()
    kernels.relax(padded_rows(G), Penalties.zero(box.low, box.high).packed(), state, 0, SWEEPS)
    return state.point


def with_slopes(box: Penalties, optimum: BoxPoint) -> Penalties:
    """Return penalties of the same curvature, whose slopes take up the gradient at the optimum."""
    packed = box.packed()
    kernels.set_slopes(packed, optimum.packed())
    return box._replace(anchor=packed.anchor, slope=packed.slope)
