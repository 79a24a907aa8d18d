"""The lower bound that follows from any real point and any multipliers, with rounding allowed for.

At a real point v, a feasible z = v + s has

    f(z) = f(v) - multipliers . (C v - d) + g . s + s'Gs,    g = gradient - C' multipliers.

The term g[j] s[j] is bounded by the box if s[j] cannot go far downhill. Otherwise s'Gs makes up for
it, since |s[j]| is at most the length of dual vector j times sqrt(s'Gs).
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...kernels.dense import EPS
from .constraints import Constraints
from .floating import FloatObjective
from .linalg import inverse_upper, lengths, upper_factor
from .numbers import Floats


def dual_lengths(objective: FloatObjective) -> Floats:
    """Return bounds above the lengths of the dual vectors; infinite if G may be singular."""
    factors = objective.factors
    duals = lengths(inverse_upper(upper_factor(factors.R)).T)
    # The columns' errors, and those of this factorisation, may at most halve the length of any R s.
    errors = (2 * factors.error + 4 * factors.R.size * EPS) * factors.magnitude
    return 2 * duals if errors @ duals < 0.25 else np.full(objective.n, np.inf)


def dual_bound(
    objective: FloatObjective, given: Constraints, v: Floats, multipliers: Floats, duals: Floats
) -> Fraction:
    """Return a bound below f at every real point that meets the constraints. v is in the box."""
    local = objective.at(v)
    C, d = given.C.astype(float), given.d.astype(float)
    rounding = (len(v) + len(d) + 8) * EPS
    g = -2 * local.b - multipliers @ C
    g_error = 2 * local.b_error + rounding * (2 * np.abs(local.b) + np.abs(multipliers) @ np.abs(C))
    loss = multipliers @ (C @ v - d)
    loss += rounding * np.abs(multipliers) @ (np.abs(C) @ np.abs(v) + np.abs(d))
    # The steepest that f may fall as each unknown rises, and as it falls.
    rising, falling = np.maximum(g_error - g, 0.0), np.maximum(g_error + g, 0.0)
    by_box = np.maximum(_times(rising, given.hi - v), _times(falling, v - given.lo))
    by_curvature = _times(np.maximum(rising, falling), duals)
    uses_box = by_box <= len(v) * by_curvature**2
    # Half of s'Gs pays for those unknowns, and the other half for the residual's own error.
    falls = by_box[uses_box].sum() + by_curvature[~uses_box].sum() ** 2 / 2
    falls += 3 * local.residual_error**2
    loss += falls + 2 * rounding * (falls + abs(loss))
    if not math.isfinite(loss):
        return Fraction(0)
    return local.baseline.rss - local.baseline.error - Fraction(loss)


def _times(slopes: Floats, distances: Floats) -> Floats:
    """Return the products, with 0 for no slope over an infinite distance."""
    return np.where(slopes == 0, 0.0, slopes * distances)
