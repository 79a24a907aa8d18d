"""Choose how much of the Hessian's diagonal to move into secant terms.

At integers, d v² / 2 equals its interpolant between them, which is higher everywhere else. So the
relaxation gains up to d / 8 for each unknown, as long as P - diag(d) stays convex. The greatest sum
is a semidefinite programme, and a few Newton steps on its barrier come near enough.
"""

from __future__ import annotations

import numpy as np

from ...model.linalg import definite_solver, inverse_definite
from ...model.numbers import Floats, Mask
from ...model.quadratic import Hessian
from ...runtime.slicing import heed

# An unknown that the root holds at a bound is seldom fractional, and counts for so much.
HELD_WEIGHT = 0.1
# The barrier's weight falls fourfold so many times, with two Newton steps each.
STAGES = 4
# Beyond this size, only the diagonal's starting point is worth its time.
MOST_FOR_NEWTON = 400
# Terms below this part of the diagonal gain nothing, and would leave P nearly singular.
LEAST_GAIN = 1e-4
# Part of each term is kept back, so that what is left of P is well away from singular.
KEPT_BACK = 1e-3


def secant_curvatures(hessian: Hessian, k: int, is_held: Mask) -> Floats:
    """Return d, which is zero for the k real unknowns, and for all if P is singular."""
    P, d = hessian.P, np.zeros(len(hessian.P))
    used = np.flatnonzero(P.diagonal() > 0)
    integers = used[used >= k]
    if not len(integers) or not hessian.exceeds(d):
        return d
    # The best real unknowns leave the integers a Schur complement, whose inverse is a submatrix.
    inverse = inverse_definite(P[np.ix_(used, used)])[-len(integers) :, -len(integers) :]
    lengths = np.sqrt(inverse.diagonal())
    if (1 / lengths**2 < LEAST_GAIN * P.diagonal()[integers]).all():
        return d
    try:
        correlations = inverse / lengths / lengths[:, None]
        weights = np.where(is_held[integers], HELD_WEIGHT, 1.0) / lengths**2
        d[integers] = (1 - KEPT_BACK) * _greatest_diagonal(correlations, weights) / lengths**2
    except np.linalg.LinAlgError:
        return np.zeros(len(P))
    return d if hessian.exceeds(d) else np.zeros(len(P))


def _greatest_diagonal(inverse: Floats, weights: Floats) -> Floats:
    """Return d > 0 with a great weights . d, such that inv(inverse) - diag(d) is definite."""
    n = len(inverse)
    if np.count_nonzero(np.abs(inverse) > 1e-9) == n:
        return np.ones(n)
    d = 1 / np.abs(inverse).sum(axis=1)  # By Gershgorin's theorem.
    if n > MOST_FOR_NEWTON:
        return d
    S, d = inverse_definite(inverse), d / 2
    weights = weights * n / (weights @ d)
    for step in range(2 * STAGES):
        heed()
        K = inverse_definite(S - np.diag(d))
        gradient = 4 ** (step // 2) * weights - K.diagonal() + 1 / d
        change = definite_solver(K * K + np.diag(d**-2))(gradient)
        d = _longest_step(S, d, change)
    return d


def _longest_step(S: Floats, d: Floats, change: Floats) -> Floats:
    """Return a point on the way to d + change that is well inside the barrier."""
    for length in 0.5 ** np.arange(30):
        beyond = d + 1.25 * length * change
        if (beyond > 0).all() and _is_definite(S - np.diag(beyond)):
            return d + length * change
    return d


def _is_definite(S: Floats) -> bool:
    try:
        np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return False
    return True
