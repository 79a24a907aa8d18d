"""Turn the points that a call begins from into incumbents."""

from __future__ import annotations

import numpy as np

from .model.constraints import Constraints
from .model.numbers import Floats, Integers, narrowed, whole
from .model.repair import repaired

# Each repair takes some milliseconds, so only the first few hints get one.
MOST_REPAIRS = 4


def feasible_starts(start: Floats, constraints: Constraints) -> Integers:
    """Return the rows that are feasible, or become so by rounding, clipping and a short repair."""
    points = np.clip(np.rint(start), constraints.lo, constraints.hi)
    rng = np.random.default_rng(0)
    for i in np.flatnonzero(~constraints.hold_at(whole(points)))[:MOST_REPAIRS]:
        points[i] = repaired(points[i], constraints, rng)
    z = narrowed(whole(points))
    return z[constraints.hold_at(z)]
