"""Weigh a body's constraints so that their sum is a small ellipsoid. Any outcome is safe to use."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...model.numbers import Floats
from .body import Body
from .ellipsoid import Ellipsoid

# More steps fit closer, or get further toward a proof that the body is empty, in one round.
NEWTON_STEPS = 16
# A step goes this part of the way to where a slack or a weight would vanish.
DAMPING = 0.9
# The share of a constraint that shapes the body nowhere. Less fits closer, and converges later.
LEAST_SHARE = 0.03
# The objective's share, beside 1 for each range, when its least value is sought.
DOMINANT_SHARE = 1e9
# Weights stay within this factor of the greatest, which keeps the exact forms short.
WEIGHT_RANGE = 1e14


class Centre(NamedTuple):
    """A point [x; 1] and a weight for each constraint, with which their gradients cancel there."""

    point: Floats
    weights: Floats


class Fit:
    """A body's constraints as forms in [x; 1], where an ellipsoid around it is the unit ball."""

    def __init__(self, ellipsoid: Ellipsoid) -> None:
        self.ellipsoid = ellipsoid
        excess, self.unit = ellipsoid.excess
        steps = ellipsoid.steps[0]
        self.moving = np.flatnonzero(steps[:, :-1].any(axis=1))
        lo, hi = (side[self.moving] for side in ellipsoid.bounds())
        above, below = steps[self.moving], steps[self.moving]
        above[:, -1] -= lo
        below[:, -1] -= hi
        products = above[:, :, None] * below[:, None, :]
        ranges = (products + products.transpose(0, 2, 1)) / 2
        forms = np.concatenate([[ellipsoid.frame.T @ excess @ ellipsoid.frame], ranges])
        self.scales = np.maximum(np.abs(forms).max(axis=(1, 2)), 1e-300)
        self.forms = forms / self.scales[:, None, None]

    def refitted(self) -> Body:
        """Return the body with the cover that its centre suggests."""
        weights = _centre(self.forms, np.ones(len(self.forms)), adapt=True).weights
        weights = np.maximum(weights / weights.max(), 1 / WEIGHT_RANGE)
        exact = [Fraction(w) / Fraction(s) for w, s in zip(weights, self.scales, strict=True)]
        of_ranges = dict(zip(self.moving.tolist(), exact[1:], strict=True))
        return self.ellipsoid.body.weighted(exact[0] / self.unit, of_ranges)

    def lowest(self) -> tuple[int, float]:
        """Return about the least real value of f in the body, and the last u there."""
        shares = np.append(DOMINANT_SHARE, np.ones(len(self.moving)))
        point = _centre(self.forms, shares, adapt=False).point
        excess = Fraction(point @ self.forms[0] @ point * self.scales[0]) * self.unit
        return self.ellipsoid.body.level + int(excess), float(self.ellipsoid.frame[-2] @ point)


def _centre(forms: Floats, shares: Floats, *, adapt: bool) -> Centre:
    """Approach the point where weight times slack is each constraint's share.

    This is the primal-dual Newton method from an infeasible start. If no point is feasible, the
    weights grow toward a proof of that. With `adapt`, the shares follow the constraints' leverages,
    as at Vaidya's volumetric centre, so that idle constraints do not swell the ellipsoid.
    """
    count, d = len(forms), forms.shape[1] - 1
    curvatures = forms[:, :d, :d].reshape(count, -1)
    point = np.eye(d + 1)[d]
    slacks = np.maximum(-forms[:, d, d], 0.1)
    weights = shares.max() / slacks
    for _ in range(NEWTON_STEPS):
        products = forms @ point
        values, gradients = products @ point, products[:, :d]
        ratios = weights / slacks
        hessian = (weights @ curvatures).reshape(d, d) + 2 * (ratios * gradients.T) @ gradients
        inverse = np.linalg.inv(hessian + 1e-15 * hessian.trace() * np.eye(d))
        if adapt:
            leverages = weights * (curvatures @ inverse.ravel())
            leverages += 2 * ratios * (gradients @ inverse * gradients).sum(axis=1)
            shares = (shares + np.abs(leverages) + LEAST_SHARE) / 2
        pull = shares / slacks + ratios * values
        step = -inverse @ ((weights + pull) @ gradients)
        change = 2 * gradients @ step
        slack_step, weight_step = -values - slacks - change, pull + ratios * change
        fall = -min((slack_step / slacks).min(), (weight_step / weights).min())
        if not np.isfinite(fall):
            break
        length = DAMPING / max(fall, DAMPING)
        point[:d] += length * step
        slacks = slacks + length * slack_step
        weights = weights + length * weight_step
        if adapt and np.abs(weight_step / weights).max() < 0.1:
            break
    return Centre(point, weights)
