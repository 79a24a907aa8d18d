"""Make the objective v'Pv / 2 + q'v exact, and prove it convex or put a convex one below it."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...errors import InputError
from .constrained import ConstrainedObjective
from .constraints import Constraints
from .exact import ExactObjective
from .numbers import Floats, Indices, Integers, Mask, whole
from .problem import NO_FLOOR
from .quadratic import Hessian
from .rational import as_integers, integer_matrix
from .rows import Rows

# An eigenvalue of P with a unit diagonal is no more than rounding, down to minus this.
ROUNDING = 1e-12
# An exact rank takes a tenth of a second at about this size. Larger matrices get one only if no
# shift of the diagonal can do instead.
QUICK_RANK = 60
# A shift exceeds what is needed by the first of these that can be proved. A smaller margin would
# leave the active-set method pivots that it cannot tell from zero.
MARGINS = (1e-6, 1e-3, 1.0)


def quadratic_objective(
    P: Floats, q: Floats, side: Rows, given: Constraints
) -> ConstrainedObjective:
    """Return the objective of [x; z], or raise InputError. Only P's symmetric part counts."""
    integers, unit = as_integers(np.vstack([P, q]))
    H = np.zeros((len(q) + 1, len(q) + 1), object)
    H[:-1, :-1] = integers[:-1] + integers[:-1].T
    H[-1, :-1] = H[:-1, -1] = 2 * integers[-1]
    joint = ExactObjective(H, unit / 4, NO_FLOOR)
    lo, hi = np.floor(np.append(side.x_lo, given.lo)), np.ceil(np.append(side.x_hi, given.hi))
    is_bounded = np.isfinite(hi - lo)
    may_shift = is_bounded & (np.arange(len(q)) >= side.k)
    if _is_convex(joint.G, is_urgent=not may_shift.all()):
        return ConstrainedObjective(joint, side)
    if (convex := _shifted(joint, may_shift, lo, hi)) is not None:
        return ConstrainedObjective(joint, side, convex)
    is_real = np.arange(len(q)) < side.k
    nearly_convex = (
        _least_eigenvalue(_rounded(joint.G[np.ix_(~may_shift, ~may_shift)]).P) > -ROUNDING
    )
    if nearly_convex and (convex := _shifted(joint, is_bounded, lo, hi, is_real)) is not None:
        shifts = convex.scale * convex.G.diagonal() - joint.scale * joint.G.diagonal()
        widths = whole((hi - lo)[is_real & is_bounded]).astype(object)
        return ConstrainedObjective(joint, side, convex, shifts[is_real & is_bounded] @ widths**2)
    raise InputError(
        "P is not convex: it may have negative eigenvalues only on integer unknowns that have two "
        "bounds"
        + ("; they may be only rounding, so add a little to its diagonal" if nearly_convex else "")
    )


def _rounded(G: Integers) -> Hessian:
    return Hessian.of(ExactObjective(np.pad(G, (0, 1)).astype(object), Fraction(1)))


def _unit_scales(P: Floats) -> Floats:
    """Return the lengths of the columns, or a stand-in where the diagonal is too small for one."""
    diagonal = np.abs(P.diagonal())
    squares = np.where(diagonal > 0, diagonal, np.abs(P).max(axis=1, initial=0))
    return np.sqrt(np.where(squares > 0, squares, 1.0))


def _least_eigenvalue(P: Floats) -> float:
    scales = _unit_scales(P)
    return float(np.linalg.eigvalsh(P / scales / scales[:, None]).min(initial=0))


def _is_convex(G: Integers, *, is_urgent: bool) -> bool:
    """Return True only if an integer matrix is positive semidefinite."""
    used = np.flatnonzero(G.any(axis=1))
    if not len(used):
        return True
    G = G[np.ix_(used, used)]
    hessian = _rounded(G)
    if (G.diagonal() > 0).all() and hessian.exceeds(np.zeros(len(G))):
        return True
    if _least_eigenvalue(hessian.P) < -ROUNDING or (len(G) > QUICK_RANK and not is_urgent):
        return False
    # The submatrix on a basis of the columns is not singular, and has the same inertia otherwise.
    basis = _independent_columns(G)
    core = G[np.ix_(basis, basis)]
    if (core.diagonal() > 0).all() and _rounded(core).exceeds(np.zeros(len(core))):
        return True
    # The eigenvalues are real, so all are positive if the coefficients of -core's polynomial are.
    return all(c > 0 for c in integer_matrix(-core).charpoly().coeffs())


def _independent_columns(G: Integers) -> Indices:
    echelon, _, rank = integer_matrix(G).rref()
    return np.array([next(j for j in range(i, len(G)) if echelon[i, j]) for i in range(rank)])


def _shifted(
    joint: ExactObjective, shifted: Mask, lo: Floats, hi: Floats, barely: Mask | None = None
) -> ExactObjective | None:
    """Add multiples of (v - lo)(v - hi), which is never positive, until the objective is convex.

    Of the shifted unknowns, those that are `barely` so get no more than covers rounding.
    """
    P = _rounded(joint.G).P
    shifted = shifted & P.any(axis=1)
    scales = _unit_scales(P)
    small = shifted & barely if barely is not None else np.zeros(len(P), bool)
    needed = _needed_shift(
        P / scales / scales[:, None] + np.diag(small * ROUNDING), shifted & ~small
    )
    divisor = joint.unit / joint.scale
    for margin in MARGINS if math.isfinite(needed) else ():
        shifts = np.where(small, 2 * ROUNDING, needed * (1 + margin) + margin) * scales**2 / 2
        # Finer numbers let a small shift be whole.
        H, finer = joint.H * 2**64, 2**63 * divisor
        for j in np.flatnonzero(shifted):
            half, low, high = math.ceil(Fraction(shifts[j]) * finer), int(lo[j]), int(hi[j])
            H[j, j] += 2 * half
            H[j, -1] = H[-1, j] = H[j, -1] - half * (low + high)
            H[-1, -1] += 2 * half * low * high
        if _is_convex(H[:-1, :-1], is_urgent=bool(P[~shifted].any())):
            return ExactObjective(H, joint.scale / 2**64, NO_FLOOR)
    return None


def _needed_shift(P: Floats, shifted: Mask) -> float:
    """Return the least that those diagonal entries must gain, by a Schur complement."""
    fixed, cross = P[np.ix_(~shifted, ~shifted)], P[np.ix_(~shifted, shifted)]
    if np.linalg.eigvalsh(fixed).min(initial=0) < -ROUNDING:
        return math.inf
    complement = P[np.ix_(shifted, shifted)] - cross.T @ np.linalg.pinv(fixed) @ cross
    return -float(np.linalg.eigvalsh(complement).min(initial=0))
